"""The format of the OFDM baseline's frame."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ..core import checks
from ..core.value import Value, serializable
from ..waveform.grid import DelayDopplerGrid
from ..waveform.pilots.base import zadoff_chu

SLOT_PILOTS = {1: (2,), 2: (2, 11), 3: (2, 7, 11), 4: (2, 5, 8, 11)}


@serializable
@dataclass(frozen=True)
class OFDMNumerology(Value):
    """As many whole OFDM symbols as fit an OTFS frame's length, with a staggered comb of pilots.

    Attributes:
        fft_size: The subcarriers, all in use; their spacing is the sample rate over this.
        cyclic_prefix_length: Of each symbol. It may be shorter than a channel with weak ends.
        pilot_spacing: In subcarriers.
        pilot_interval: In symbols.
        pilot_power_db: The power of a pilot over that of a unit-energy data symbol.
        spread: DFT-spread OFDM: each symbol's data goes through a DFT first. Pilots then take whole
            symbols, so `pilot_spacing` must be 1.
        pilot_symbols: Which symbols hold pilots, unstaggered, in place of `pilot_interval`.
        num_symbols: In place of as many as fit.
    """

    fft_size: int
    cyclic_prefix_length: int
    pilot_spacing: int = 4
    pilot_interval: int = 1
    pilot_power_db: float = 0.0
    spread: bool = False
    pilot_symbols: tuple[int, ...] | None = None
    num_symbols: int | None = None

    def __post_init__(self) -> None:
        size = checks.integer("fft_size", self.fft_size, 2)
        self._set(
            fft_size=size,
            cyclic_prefix_length=checks.integer(
                "cyclic_prefix_length", self.cyclic_prefix_length, 0, size
            ),
            pilot_spacing=checks.integer("pilot_spacing", self.pilot_spacing, 1, size),
            pilot_interval=checks.integer("pilot_interval", self.pilot_interval, 1),
            pilot_power_db=checks.real("pilot_power_db", self.pilot_power_db, -60, 60),
            spread=bool(self.spread),
        )
        if self.spread and self.pilot_spacing != 1:
            raise ValueError(f"pilot_spacing={self.pilot_spacing} must be 1 with spread=True.")
        if self.num_symbols is not None:
            self._set(num_symbols=checks.integer("num_symbols", self.num_symbols, 1))
        if self.pilot_symbols is not None:
            listed = checks.reals("pilot_symbols", self.pilot_symbols)
            self._set(pilot_symbols=tuple(checks.integer("pilot_symbols", i, 0) for i in listed))

    @classmethod
    def slot(cls, fft_size: int, num_pilot_symbols: int = 2) -> Self:
        """A 5G slot: 14 symbols, the normal prefix, and pilots on every second subcarrier of 1 to
        4.
        """
        symbols = SLOT_PILOTS[checks.choice("num_pilot_symbols", num_pilot_symbols, SLOT_PILOTS)]
        prefix = round(checks.integer("fft_size", fft_size, 2) * 144 / 2048)
        return cls(fft_size, prefix, 2, pilot_symbols=symbols, num_symbols=14)

    @property
    def symbol_length(self) -> int:
        return self.fft_size + self.cyclic_prefix_length

    @property
    def pilot_power(self) -> float:
        return 10 ** (self.pilot_power_db / 10)

    def pilot_mask(self, num_samples: int) -> np.ndarray:
        """`[symbols, fft_size]`, for a frame of at most `num_samples`."""
        count = self.num_symbols or num_samples // self.symbol_length
        if count == 0:
            raise ValueError(
                f"fft_size={self.fft_size} and its prefix do not fit the frame: together they must "
                f"be at most {num_samples} samples."
            )
        mask = np.zeros((count, self.fft_size), bool)
        if self.pilot_symbols is None:
            first = (count - 1) % self.pilot_interval // 2
            for i, symbol in enumerate(range(first, count, self.pilot_interval)):
                mask[symbol, i % 2 * (self.pilot_spacing // 2) :: self.pilot_spacing] = True
        else:
            checks.integer("pilot_symbols", max(self.pilot_symbols, default=-1), 0, count - 1)
            mask[list(self.pilot_symbols), :: self.pilot_spacing] = True
        if mask.all():
            raise ValueError(
                f"{self} leaves no room for data: raise pilot_spacing or pilot_interval."
            )
        return mask

    def frame_energy(self, mask: np.ndarray, symbol_energy: float = 1.0) -> float:
        """The mean transmitted energy, pilots and prefixes included."""
        on_grid = self.pilot_power * int(mask.sum()) + symbol_energy * int((~mask).sum())
        return on_grid * self.symbol_length / self.fft_size

    def pilots(self, mask: np.ndarray, num_streams: int) -> np.ndarray:
        """`[streams, symbols, fft_size]`. The streams take turns, each with the power of all."""
        if mask.sum(1).max() < num_streams:
            raise ValueError(
                f"pilot_spacing={self.pilot_spacing} leaves a symbol fewer pilots than "
                f"num_streams={num_streams}: it must be at most {self.fft_size // num_streams}."
            )
        values = np.zeros(mask.shape, complex)
        quadrants = np.random.default_rng(0).integers(4, size=mask.sum())
        values[mask] = np.exp(0.5j * np.pi * (quadrants + 0.5))
        if self.spread:  # as flat in time as the data
            values = mask * zadoff_chu(self.fft_size)
        turn = (np.cumsum(mask, 1) - 1) % num_streams
        own = turn == np.arange(num_streams)[:, None, None]
        return np.sqrt(self.pilot_power * num_streams) * values * own

    def resource_grid(self, grid: DelayDopplerGrid, precision: str | None = None) -> ResourceGrid:
        """Sionna's `ResourceGrid` with this format, and the grid's rate, length and streams."""
        mask, streams = self.pilot_mask(grid.num_time_samples), grid.num_streams
        masks, pilots = np.tile(mask, (1, streams, 1, 1)), self.pilots(mask, streams)[None, :, mask]
        return ResourceGrid(
            num_ofdm_symbols=len(mask),
            fft_size=self.fft_size,
            subcarrier_spacing=grid.sample_rate / self.fft_size,
            num_streams_per_tx=streams,
            cyclic_prefix_length=self.cyclic_prefix_length,
            pilot_pattern=PilotPattern(masks, pilots, precision=precision),
            precision=precision,
        )
