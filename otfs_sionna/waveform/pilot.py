"""The pilot with cyclic prefix."""

import math
from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.value import Value, serializable


@serializable
@dataclass(frozen=True)
class PCP(Value):
    """A Zadoff-Chu sequence along delay, behind its own cyclic prefix, in one Doppler bin.

    It takes `2·length − 1` delay rows, whose other bins stay empty.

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
        m = np.arange(self.length)
        zadoff_chu = np.exp(-1j * np.pi * self.root * m * (m + self.length % 2) / self.length)
        return np.concatenate([zadoff_chu[1:], zadoff_chu])
