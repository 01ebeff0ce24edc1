"""The frame format."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core import checks
from ..core.value import serializable
from .frame import MAX_STREAMS, Frame
from .guards import GUARDS, Guard
from .layout import Layout
from .picture import draw_bins
from .pilots.base import Pilot, Placement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The largest M·N. The receivers' constants and the working set of one frame grow with it.
MAX_FRAME_SIZE = 2**16


@serializable
@dataclass(frozen=True)
class DelayDopplerGrid(Frame):
    """The format of an OTFS frame, as Sionna's `ResourceGrid` is of an OFDM one.

    Attributes:
        num_delay_bins: M.
        num_doppler_bins: N.
        cyclic_prefix_length: The guard's length c, in samples.
        sample_rate: In Hz.
        pilot: A `PCP`, `ImpulsePilot`, `SuperimposedPilot` or `CustomPilot`; `None` for data only.
        guard: `"rcp"` is one prefix before the frame, and `"cp"` one before each block. `"zp"`
            leaves the last c rows empty, and `"rzp"` sends c zeros after the frame.
        num_streams: Each has its own data, pilot and transmit antenna.
    """

    num_delay_bins: int
    num_doppler_bins: int
    cyclic_prefix_length: int = 0
    sample_rate: float = 960e3
    pilot: Pilot | None = None
    guard: str = "rcp"
    num_streams: int = 1

    def __post_init__(self) -> None:
        self._set(
            num_delay_bins=checks.integer("num_delay_bins", self.num_delay_bins, 1),
            num_doppler_bins=checks.integer("num_doppler_bins", self.num_doppler_bins, 1),
            sample_rate=checks.positive("sample_rate", self.sample_rate),
            guard=checks.choice("guard", self.guard, GUARDS),
            num_streams=checks.integer("num_streams", self.num_streams, 1, MAX_STREAMS),
        )
        if self.size > MAX_FRAME_SIZE:
            raise ValueError(
                f"num_delay_bins={self.num_delay_bins} by num_doppler_bins={self.num_doppler_bins} "
                f"is {self.size} samples, and at most {MAX_FRAME_SIZE} are supported: "
                "a larger frame's receiver takes too much memory."
            )
        prefix = checks.integer("cyclic_prefix_length", self.cyclic_prefix_length, 0, self.size)
        self._set(cyclic_prefix_length=prefix)
        checks.integer("cyclic_prefix_length", self.layout.prefix, high=self.layout.period)
        checks.integer("cyclic_prefix_length", self._guard.zero_rows, high=self.num_delay_bins - 1)
        if self.pilot is not None:
            checks.instance("pilot", self.pilot, Pilot)
        _ = self._placement  # raises if the pilot does not fit

    @cached_property
    def _guard(self) -> Guard:
        return GUARDS[self.guard](
            self.num_delay_bins, self.num_doppler_bins, self.cyclic_prefix_length
        )

    @cached_property
    def _placement(self) -> Placement:
        """The pilot, with the guard's zero rows under it."""
        empty = self._guard.zero_rows
        shape = (self.num_delay_bins - empty, self.num_doppler_bins)
        placed = Placement(np.zeros((self.num_streams, *shape), complex), np.ones(shape, bool))
        if self.pilot is not None:
            placed = self.pilot.place(*shape, self.num_streams)
        symbols = np.pad(placed.symbols, [(0, 0), (0, empty), (0, 0)])
        symbols.flags.writeable = False
        return placed._replace(
            symbols=symbols, is_data=np.pad(placed.is_data, [(0, empty), (0, 0)])
        )

    @property
    def block_length(self) -> int:
        return self.num_delay_bins

    @property
    def num_blocks(self) -> int:
        return self.num_doppler_bins

    @property
    def block_period(self) -> int:
        return self._guard.block_period

    @property
    def layout(self) -> Layout:
        return self._guard.layout

    @property
    def is_data(self) -> np.ndarray:
        """`[M, N]`, true on the bins that carry data."""
        return self._placement.is_data.copy()

    @property
    def data_rows(self) -> np.ndarray:
        """The rows with any data."""
        return np.flatnonzero(self.is_data.any(1))

    @property
    def data_bins(self) -> np.ndarray:
        """Where each data symbol lies in the flattened `[M, N]` grid."""
        return np.flatnonzero(self.is_data)

    @property
    def num_data_symbols(self) -> int:
        """Of each stream."""
        return len(self.data_bins)

    @property
    def pilot_rows(self) -> range:
        """The delay rows from the first that holds a pilot or its empty bins to the last."""
        used = np.sum(self.pilot_symbols.any(0) | ~self.is_data, 1)
        rows = np.flatnonzero(used[: len(used) - self._guard.zero_rows])
        return range(rows[0], rows[-1] + 1) if len(rows) else range(0)

    @property
    def pilot_symbols(self) -> np.ndarray:
        """`[streams, M, N]`, the frame without its data."""
        return self._placement.symbols

    @property
    def pilot_grid(self) -> np.ndarray:
        """`[M, N]`, the same of the first stream."""
        return self.pilot_symbols[0]

    @cached_property
    def pilot_signals(self) -> np.ndarray:
        return self._in_window(np.fft.ifft(self.pilot_symbols, norm="ortho").T)

    @property
    def pilot_signal(self) -> np.ndarray:
        """`[T]`, the first stream's pilot in time."""
        return self.pilot_signals[:, 0].copy()

    @cached_property
    def data_power(self) -> np.ndarray:
        return self._in_window(np.tile(self.is_data.mean(1), (self.num_doppler_bins, 1)))

    def _in_window(self, blocks: np.ndarray) -> np.ndarray:
        """`[N, M, ...]` to `[T, ...]`."""
        samples = np.zeros((self.window_size, *blocks.shape[2:]), blocks.dtype)
        samples[: self.size] = blocks.reshape(self.size, *blocks.shape[2:])
        samples.flags.writeable = False
        return samples

    def check_resolves(self, unknowns: int) -> None:
        """Raises unless the pilot tells this many directions in delay apart, for each stream."""
        if self.pilot is None:
            raise ValueError("The grid has pilot=None, but timing and estimation need a pilot.")
        rows = self.num_delay_bins - self._guard.zero_rows
        self.pilot.check_resolves(unknowns, rows, self.num_streams)

    def show(self, ax: "Axes | None" = None) -> "Axes":
        """Draws what each bin holds, and the guard where it is sent. Returns the axes."""
        has_pilot = self.pilot_symbols.any(0)
        kinds = np.where(self.is_data, "data", "empty").astype(object)
        kinds[has_pilot] = np.where(self.is_data, "pilot and data", "pilot")[has_pilot]
        if self._placement.is_prefix is not None:
            repeated = np.pad(self._placement.is_prefix, (0, self._guard.zero_rows))
            kinds[has_pilot & repeated[:, None]] = "pilot's prefix"
        kinds[self.num_delay_bins - self._guard.zero_rows :] = "zero guard"
        return draw_bins(kinds, self.layout, ax)
