"""The pilot with cyclic prefix."""

import math
from dataclasses import dataclass

import numpy as np

from ...core import checks
from ...core.value import serializable
from .base import Pilot, Placement, check_rows, doppler_bins, streams_note, zadoff_chu


@serializable
@dataclass(frozen=True)
class PCP(Pilot):
    """A Zadoff-Chu sequence along delay, behind its own cyclic prefix, in one Doppler bin.

    It takes `2·length − 1` delay rows, whose other bins stay empty. Further streams send cyclic
    shifts of the sequence, each in a Doppler bin of its own.

    Attributes:
        length: The sequence's length, L_p.
        power_db: The power of one entry over that of a data symbol. The default, 10·log10(N),
            gives pilot and data samples equal power in time.
        doppler_bin: Its Doppler bin, n_p.
        delay_bin: The row where the sequence starts, after its prefix, m_p. By default the
            pilot fills the last rows.
        root: The Zadoff-Chu root, coprime to `length`.
    """

    length: int = 7
    power_db: float | None = None
    doppler_bin: int = 1
    delay_bin: int | None = None
    root: int = 1

    def __post_init__(self) -> None:
        self._set(
            length=checks.integer("length", self.length, 1),
            doppler_bin=checks.integer("doppler_bin", self.doppler_bin, 0),
            root=checks.integer("root", self.root),
        )
        if self.power_db is not None:
            self._set(power_db=checks.real("power_db", self.power_db, -60, 60))
        if self.delay_bin is not None:
            self._set(delay_bin=checks.integer("delay_bin", self.delay_bin, 0))
        if math.gcd(self.root, self.length) != 1:
            raise ValueError(
                f"root={self.root} shares a factor with length={self.length}: "
                "it must be coprime to the length, as 1 is."
            )

    @property
    def num_rows(self) -> int:
        return 2 * self.length - 1

    @property
    def sequence(self) -> np.ndarray:
        """The `2·length − 1` entries at unit power, prefix first."""
        return self._behind_prefix(0)

    def _behind_prefix(self, shift: int) -> np.ndarray:
        sequence = np.roll(zadoff_chu(self.length, self.root), shift)
        return np.concatenate([sequence[1:], sequence])

    def place(self, rows: int, columns: int, num_streams: int) -> Placement:
        length = self.length
        check_rows(f"A pilot of length={length}", self.num_rows, rows)
        start = rows - length if self.delay_bin is None else self.delay_bin
        checks.integer("delay_bin", start, length - 1, rows - length)
        checks.integer("doppler_bin", self.doppler_bin, 0, columns - 1)
        power = columns if self.power_db is None else 10 ** (self.power_db / 10)
        symbols, is_data = (
            np.zeros((num_streams, rows, columns), complex),
            np.ones((rows, columns), bool),
        )
        own = slice(start - length + 1, start + length)
        is_data[own] = False
        for stream, column in enumerate(doppler_bins(self.doppler_bin, columns, num_streams)):
            shifted = self._behind_prefix(stream * length // num_streams)
            symbols[stream, own, column] = np.sqrt(power) * shifted
        return Placement(symbols, is_data, np.isin(np.arange(rows), range(own.start, start)))

    def check_resolves(self, unknowns: int, rows: int, num_streams: int) -> None:
        needed = unknowns * num_streams
        if needed > self.length:
            raise ValueError(
                f"The channel leaves {needed} unknowns a block{streams_note(num_streams)}, more "
                f"than the "
                f"{self.length} pilot samples: a PCP of length={self.length} needs at least "
                f"{needed}."
            )
