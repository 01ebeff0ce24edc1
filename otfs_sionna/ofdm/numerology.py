"""The format of the OFDM baseline's frame."""

from dataclasses import dataclass

import numpy as np
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ..core import checks
from ..core.value import Value, serializable
from ..waveform.grid import DelayDopplerGrid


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
    """

    fft_size: int
    cyclic_prefix_length: int
    pilot_spacing: int = 4
    pilot_interval: int = 1
    pilot_power_db: float = 0.0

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
        )

    @property
    def symbol_length(self) -> int:
        return self.fft_size + self.cyclic_prefix_length

    @property
    def pilot_power(self) -> float:
        return 10 ** (self.pilot_power_db / 10)

    def pilot_mask(self, num_samples: int) -> np.ndarray:
        """`[symbols, fft_size]`, for a frame of at most `num_samples`."""
        count = num_samples // self.symbol_length
        if count == 0:
            raise ValueError(
                f"fft_size={self.fft_size} and its prefix do not fit the frame: together they must "
                f"be at most {num_samples} samples."
            )
        mask = np.zeros((count, self.fft_size), bool)
        for i, symbol in enumerate(
            range((count - 1) % self.pilot_interval // 2, count, self.pilot_interval)
        ):
            mask[symbol, i % 2 * (self.pilot_spacing // 2) :: self.pilot_spacing] = True
        if mask.all():
            raise ValueError(
                f"{self} leaves no room for data: raise pilot_spacing or pilot_interval."
            )
        return mask

    def frame_energy(self, mask: np.ndarray, symbol_energy: float = 1.0) -> float:
        """The mean transmitted energy, pilots and prefixes included."""
        on_grid = self.pilot_power * int(mask.sum()) + symbol_energy * int((~mask).sum())
        return on_grid * self.symbol_length / self.fft_size

    def resource_grid(self, grid: DelayDopplerGrid, precision: str | None = None) -> ResourceGrid:
        """Sionna's `ResourceGrid` with this format, at the grid's sample rate and length."""
        mask = self.pilot_mask(grid.num_time_samples)
        quadrants = np.random.default_rng(0).integers(4, size=mask.sum())
        pilots = np.sqrt(self.pilot_power) * np.exp(0.5j * np.pi * (quadrants + 0.5))
        return ResourceGrid(
            *(len(mask), self.fft_size, grid.sample_rate / self.fft_size),
            cyclic_prefix_length=self.cyclic_prefix_length,
            pilot_pattern=PilotPattern(mask[None, None], pilots[None, None], precision=precision),
            precision=precision,
        )
