"""The embedded impulse pilot."""

import math
from dataclasses import dataclass

import numpy as np

from ...core import checks
from ...core.value import serializable
from .base import Pilot, Placement, Spread, check_rows, zadoff_chu


@serializable
@dataclass(frozen=True)
class ImpulsePilot(Pilot):
    """One entry with empty bins around it, in the last rows.

    It lies a quarter of the way along Doppler, as far as can be from its own image. Further streams
    have an entry each, one delay guard apart. In OTSM each is shared by two neighbouring bins, a
    quarter turn apart.

    On an `AFDMGrid` it is one chirp, with 2N·c₁·`delay_guard` + 2·`doppler_guard` empty ones on
    each side. Where c₁ is too small to tell delay from Doppler, as in OCDM, several such chirps lie
    evenly apart and share the power.

    Attributes:
        delay_guard: The empty rows on each side; at least the channel's L − 1.
        doppler_guard: The empty bins on each side; `None` empties the whole rows. For AFDM it is
            the Doppler α + ξ in bins, by default that which c₁ is made for.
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

    def apart_from_image(self, placed: Placement) -> Placement:
        if self.doppler_guard == 0 or placed.symbols.shape[-1] == 1:
            return placed
        pair = placed.symbols + 1j * np.roll(placed.symbols, 1, -1)
        return placed._replace(symbols=pair / math.sqrt(2))

    def place_spread(self, grid: Spread) -> Placement:
        size, slope, streams = grid.size, grid.bins_per_tap, grid.num_streams
        reach = max(int(slope - 1) // 2, 0) if self.doppler_guard is None else self.doppler_guard
        guard = math.ceil(slope * self.delay_guard) + 2 * reach
        # A chirp sweeps the band `slope` times, and each frequency must be visited twice for each
        # bin of Doppler. Without a slope, each tap needs a subcarrier of its own.
        count = math.ceil((2 * reach + 1) / slope) if slope >= 1 else self.delay_guard + 1
        taken = streams * (guard + 1) + guard
        if taken >= size // count:
            raise ValueError(
                f"A pilot with delay_guard={self.delay_guard} and doppler_guard={reach} takes "
                f"{count * taken} of the grid's {size} symbols: use a larger grid, smaller guards, "
                "or a SuperimposedPilot."
            )
        starts, is_data = np.arange(count) * size // count, np.ones((1, size), bool)
        is_data[0, starts[:, None] + np.arange(taken)] = False
        power = np.sum(~is_data) if self.power_db is None else 10 ** (self.power_db / 10)
        symbols = np.zeros((streams, 1, size), complex)
        for stream in range(streams):
            own = starts + guard + stream * (guard + 1)
            symbols[stream, 0, own] = np.sqrt(power / count) * zadoff_chu(count)
        return Placement(symbols, is_data)

    def check_resolves(self, unknowns: int, rows: int, num_streams: int) -> None:
        if unknowns > self.delay_guard + 1:
            raise ValueError(
                f"The channel spreads over {unknowns} rows, and would mix the data into a pilot "
                f"with "
                f"delay_guard={self.delay_guard}: it must be at least {unknowns - 1}."
            )
