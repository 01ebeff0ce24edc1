"""A pilot laid over the data."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import golden

from ...core import checks
from ...core.value import serializable
from .base import Pilot, Placement, Spread, doppler_bins, streams_note, zadoff_chu


@serializable
@dataclass(frozen=True)
class SuperimposedPilot(Pilot):
    """A chirp over all rows in one Doppler bin, added to the data. It takes no bin.

    The data is noise to it until detected, so it suits the iterative receivers, and turbo best.
    On an `AFDMGrid` or a `UnitaryGrid` it is a Zadoff-Chu sequence over all samples in time.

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

    def place_spread(self, grid: Spread) -> Placement:
        # A delay of l samples looks like a shift of root·l bins, modulo the size. Multiples of the
        # golden ratio keep that furthest from any real Doppler.
        size, signals = grid.size, []
        for stream in range(grid.num_streams):
            roots = itertools.count(round((stream + 1) * golden % 1 * size))
            signals.append(zadoff_chu(size, next(r for r in roots if math.gcd(r, size) == 1)))
        symbols = grid.mapped(np.transpose(signals), inverse=True).T[:, None]
        return Placement(symbols * np.sqrt(self.share / (1 - self.share)), np.ones((1, size), bool))

    def check_resolves(self, unknowns: int, rows: int, num_streams: int) -> None:
        if unknowns * num_streams > rows:
            raise ValueError(
                f"The channel leaves {unknowns * num_streams} unknowns a "
                f"block{streams_note(num_streams)}, "
                f"more than a chirp over num_delay_bins={rows} resolves: use that many rows."
            )
