"""A pilot laid over the data."""

from dataclasses import dataclass

import numpy as np

from ...core import checks
from ...core.value import serializable
from .base import Pilot, Placement, doppler_bins, streams_note, zadoff_chu


@serializable
@dataclass(frozen=True)
class SuperimposedPilot(Pilot):
    """A chirp over all rows in one Doppler bin, added to the data. It takes no bin.

    The data is noise to it until detected, so it suits the iterative receivers, and turbo best.

    Attributes:
        share: Its share of the frame's energy. Data symbols keep their own.
    """

    share: float = 0.3

    def __post_init__(self) -> None:
        self._set(share=checks.real("share", self.share))
        if not 0 < self.share < 1:
            raise ValueError(f"share={self.share} must lie between 0 and 1, as 0.3 does.")

    def place(self, rows: int, columns: int, num_streams: int) -> Placement:
        chirp = zadoff_chu(rows) * np.sqrt(columns * self.share / (1 - self.share))
        symbols = np.zeros((num_streams, rows, columns), complex)
        for stream, column in enumerate(doppler_bins(0, columns, num_streams)):
            symbols[stream, :, column] = np.roll(chirp, stream * rows // num_streams)
        return Placement(symbols, np.ones((rows, columns), bool))

    def check_resolves(self, unknowns: int, rows: int, num_streams: int) -> None:
        if unknowns * num_streams > rows:
            raise ValueError(
                f"The channel leaves {unknowns * num_streams} unknowns a "
                f"block{streams_note(num_streams)}, "
                f"more than a chirp over num_delay_bins={rows} resolves: use that many rows."
            )
