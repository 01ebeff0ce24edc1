"""The frame format."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core import checks
from ..core.value import Value, serializable
from .pilot import PCP

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The largest M·N. The receivers' constants and the working set of one frame grow with it.
MAX_FRAME_SIZE = 2**16


@serializable
@dataclass(frozen=True)
class DelayDopplerGrid(Value):
    """The format of an OTFS frame, as Sionna's `ResourceGrid` is of an OFDM one.

    Attributes:
        num_delay_bins: M.
        num_doppler_bins: N.
        cyclic_prefix_length: The samples of the one prefix before the frame.
        sample_rate: In Hz.
        pilot: A `PCP`, or `None` for a frame of data only.
    """

    num_delay_bins: int
    num_doppler_bins: int
    cyclic_prefix_length: int = 0
    sample_rate: float = 960e3
    pilot: PCP | None = None

    def __post_init__(self) -> None:
        self._set(
            num_delay_bins=checks.integer("num_delay_bins", self.num_delay_bins, 1),
            num_doppler_bins=checks.integer("num_doppler_bins", self.num_doppler_bins, 1),
            sample_rate=checks.positive("sample_rate", self.sample_rate),
        )
        if self.size > MAX_FRAME_SIZE:
            raise ValueError(
                f"num_delay_bins={self.num_delay_bins} by num_doppler_bins={self.num_doppler_bins} "
                f"is {self.size} samples, and at most {MAX_FRAME_SIZE} are supported: "
                "a larger frame's receiver takes too much memory."
            )
        prefix = checks.integer("cyclic_prefix_length", self.cyclic_prefix_length, 0, self.size)
        self._set(cyclic_prefix_length=prefix)
        if self.pilot is not None:
            self._check_pilot_fits(checks.instance("pilot", self.pilot, PCP))

    def _check_pilot_fits(self, pilot: PCP) -> None:
        rows, columns = self.num_delay_bins, self.num_doppler_bins
        if pilot.num_rows >= rows:
            raise ValueError(
                f"A pilot of length={pilot.length} takes {pilot.num_rows} rows and does not fit "
                f"num_delay_bins={rows}: with one row of data it needs {pilot.num_rows + 1}."
            )
        if pilot.delay_bin is not None:
            checks.integer("delay_bin", pilot.delay_bin, pilot.length - 1, rows - pilot.length)
        checks.integer("doppler_bin", pilot.doppler_bin, 0, columns - 1)

    def check_prefix(self, l_min: int, l_max: int) -> None:
        """Raises unless the prefix makes a channel with these taps act cyclically."""
        if l_max - l_min >= self.size:
            raise ValueError(
                f"A channel with taps {l_min} to {l_max} is longer than the frame of {self.size} "
                f"samples: the frame needs at least {l_max - l_min + 1}."
            )
        if l_max - l_min > self.cyclic_prefix_length:
            raise ValueError(
                f"cyclic_prefix_length={self.cyclic_prefix_length} does not cover a channel with "
                f"taps {l_min} to {l_max}: it must be at least {l_max - l_min}."
            )

    @property
    def num_streams(self) -> int:
        return 1

    @property
    def size(self) -> int:
        """M·N."""
        return self.num_delay_bins * self.num_doppler_bins

    @property
    def num_time_samples(self) -> int:
        """M·N plus the prefix."""
        return self.size + self.cyclic_prefix_length

    @property
    def doppler_resolution(self) -> float:
        """One Doppler bin, in Hz."""
        return self.sample_rate / self.size

    @property
    def pilot_rows(self) -> range:
        """The delay rows of the pilot and its prefix."""
        if self.pilot is None:
            return range(0)
        length, start = self.pilot.length, self.pilot.delay_bin
        start = self.num_delay_bins - length if start is None else start
        return range(start - length + 1, start + length)

    @property
    def data_rows(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.num_delay_bins), self.pilot_rows)

    @property
    def data_bins(self) -> np.ndarray:
        """Where each data symbol lies in the flattened `[M, N]` grid."""
        columns = self.num_doppler_bins
        return (self.data_rows[:, None] * columns + np.arange(columns)).ravel()

    @property
    def num_data_symbols(self) -> int:
        return (self.num_delay_bins - len(self.pilot_rows)) * self.num_doppler_bins

    @cached_property
    def pilot_grid(self) -> np.ndarray:
        """`[M, N]`, the frame without its data."""
        symbols = np.zeros((self.num_delay_bins, self.num_doppler_bins), complex)
        if self.pilot is not None:
            power_db = self.pilot.power_db
            power = self.num_doppler_bins if power_db is None else 10 ** (power_db / 10)
            symbols[self.pilot_rows, self.pilot.doppler_bin] = np.sqrt(power) * self.pilot.sequence
        symbols.flags.writeable = False
        return symbols

    @property
    def pilot_signal(self) -> np.ndarray:
        """`[M·N]`, the pilot in time."""
        return np.fft.ifft(self.pilot_grid, axis=1, norm="ortho").T.ravel()

    @property
    def data_mask(self) -> np.ndarray:
        """`[M·N]`, true on the time samples that carry data."""
        return np.isin(np.arange(self.size) % self.num_delay_bins, self.data_rows)

    def frame_energy(self, symbol_energy: float = 1.0) -> float:
        """The mean transmitted energy, pilot and prefix included, for data of a given energy."""
        sent = np.arange(-self.cyclic_prefix_length, self.size)
        pilot = float(np.sum(np.abs(self.pilot_signal[sent]) ** 2))
        return pilot + symbol_energy * int(self.data_mask[sent].sum())

    @property
    def energy(self) -> float:
        """The mean transmitted energy with unit-energy data."""
        return self.frame_energy()

    def show(self, ax: "Axes | None" = None) -> "Axes":
        """Draws which bins hold data, the pilot, its prefix or nothing, and returns the axes."""
        import matplotlib.pyplot as plt
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch
        from matplotlib.ticker import MaxNLocator

        colors = {"data": "#4477aa", "empty": "#eeeeee", "pilot": "#cc3311", "prefix": "#ee9955"}
        kinds = np.zeros(self.pilot_grid.shape)
        if self.pilot is not None:
            kinds[self.pilot_rows] = 1
            kinds[self.pilot_rows, self.pilot.doppler_bin] = 2
            kinds[self.pilot_rows[: self.pilot.length - 1], self.pilot.doppler_bin] = 3
        ax = ax or plt.subplots(layout="constrained")[1]
        cmap = ListedColormap(list(colors.values()))
        ax.imshow(kinds, cmap=cmap, vmin=-0.5, vmax=3.5, aspect="auto", interpolation="nearest")
        ax.legend(handles=[Patch(color=c, label=k) for k, c in colors.items()], loc="upper right")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="Doppler bin", ylabel="Delay bin")
        return ax
