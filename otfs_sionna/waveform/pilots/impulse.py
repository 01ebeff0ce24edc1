"""The embedded impulse pilot."""

from dataclasses import dataclass

import numpy as np

from ...core import checks
from ...core.value import serializable
from .base import Pilot, Placement, check_rows


@serializable
@dataclass(frozen=True)
class ImpulsePilot(Pilot):
    """One entry with empty bins around it, in the last rows.

    It lies a quarter of the way along Doppler, as far as can be from its own image. Further streams
    have an entry each, one delay guard apart.

    Attributes:
        delay_guard: The empty rows on each side; at least the channel's L − 1.
        doppler_guard: The empty bins on each side; `None` empties the whole rows.
        power_db: The entry's power over that of a data symbol. By default it has the energy of the
            data that it displaces.
    """

    delay_guard: int
    doppler_guard: int | None = None
    power_db: float | None = None

    def __post_init__(self) -> None:
        self._set(delay_guard=checks.integer("delay_guard", self.delay_guard, 0))
        if self.doppler_guard is not None:
            self._set(doppler_guard=checks.integer("doppler_guard", self.doppler_guard, 0))
        if self.power_db is not None:
            self._set(power_db=checks.real("power_db", self.power_db, -60, 60))

    def place(self, rows: int, columns: int, num_streams: int) -> Placement:
        guard, column = self.delay_guard, columns // 4
        taken = num_streams * (guard + 1) + guard
        check_rows(f"A pilot with delay_guard={guard}", taken, rows)
        reach = columns if self.doppler_guard is None else self.doppler_guard
        is_data = np.ones((rows, columns), bool)
        is_data[rows - taken :, (column + np.arange(-reach, reach + 1)) % columns] = False
        power = np.sum(~is_data) if self.power_db is None else 10 ** (self.power_db / 10)
        symbols, streams = np.zeros((num_streams, rows, columns), complex), np.arange(num_streams)
        symbols[streams, rows - taken + guard + streams * (guard + 1), column] = np.sqrt(power)
        return Placement(symbols, is_data)

    def check_resolves(self, unknowns: int, rows: int, num_streams: int) -> None:
        if unknowns > self.delay_guard + 1:
            raise ValueError(
                f"The channel spreads over {unknowns} rows, and would mix the data into a pilot "
                f"with "
                f"delay_guard={self.delay_guard}: it must be at least {unknowns - 1}."
            )
