"""The delay-Doppler grid: the frame of OTFS and OTSM, and the measure of OFDM's length."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.value import serializable
from ..numerics.dft import dft
from ..numerics.walsh import walsh
from .frame import MAX_STREAMS
from .guards import GUARDS, Guard
from .layout import Layout
from .picture import draw_bins
from .pilots.base import Pilot, Placement
from .pilots.pcp import PCP
from .symbol_grid import MAX_FRAME_SIZE, SymbolGrid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: For each transform across the blocks, its waveform and its function.
TRANSFORMS = {"dft": ("otfs", dft), "walsh": ("otsm", walsh)}


@serializable
@dataclass(frozen=True)
class DelayDopplerGrid(SymbolGrid):
    """The format of an OTFS frame, as Sionna's `ResourceGrid` is of an OFDM one.

    Attributes:
        num_delay_bins: M, the rows of the grid and the samples of a block.
        num_doppler_bins: N, its columns and the blocks of a frame.
        cyclic_prefix_length: The guard's length c, in samples.
        sample_rate: In Hz.
        pilot: A `PCP`, `ImpulsePilot`, `SuperimposedPilot` or `CustomPilot`; `None` for data only.
        guard: `"rcp"` is one prefix before the frame, and `"cp"` one before each block. `"zp"`
            leaves the last c rows empty, and `"rzp"` sends c zeros after the frame.
        num_streams: Each has its own data, pilot and transmit antenna.
        transform: Across the blocks: `"dft"`, or `"walsh"` for OTSM, whose N is a power of two.
    """

    num_delay_bins: int
    num_doppler_bins: int
    cyclic_prefix_length: int = 0
    sample_rate: float = 960e3
    pilot: Pilot | None = None
    guard: str = "rcp"
    num_streams: int = 1
    transform: str = "dft"

    def __post_init__(self) -> None:
        self._set(
            num_delay_bins=checks.integer("num_delay_bins", self.num_delay_bins, 1),
            num_doppler_bins=checks.integer("num_doppler_bins", self.num_doppler_bins, 1),
            sample_rate=checks.positive("sample_rate", self.sample_rate),
            guard=checks.choice("guard", self.guard, GUARDS),
            num_streams=checks.integer("num_streams", self.num_streams, 1, MAX_STREAMS),
            transform=checks.choice("transform", self.transform, TRANSFORMS),
        )
        if self.transform == "walsh" and self.num_doppler_bins.bit_count() > 1:
            raise ValueError(
                f"num_doppler_bins={self.num_doppler_bins} has no Walsh-Hadamard matrix: with "
                "transform='walsh' it must be a power of two."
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
            placed = self.pilot.apart_from_image(placed) if self.transform == "walsh" else placed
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
    def waveform(self) -> str:  # type: ignore[override]
        return TRANSFORMS[self.transform][0]

    @property
    def symbol_shape(self) -> tuple[int, ...]:
        return self.num_delay_bins, self.num_doppler_bins

    def to_samples(self, symbols: tf.Tensor) -> tf.Tensor:
        return TRANSFORMS[self.transform][1](symbols, inverse=True)

    def to_symbols(self, samples: tf.Tensor) -> tf.Tensor:
        return TRANSFORMS[self.transform][1](samples)

    @property
    def pilot_rows(self) -> range:
        used = np.sum(self.pilot_symbols.any(0) | ~self.is_data, 1)
        rows = np.flatnonzero(used[: len(used) - self._guard.zero_rows])
        return range(rows[0], rows[-1] + 1) if len(rows) else range(0)

    def check_resolves(self, unknowns: int) -> None:
        rows = self.num_delay_bins - self._guard.zero_rows
        self._checked_pilot().check_resolves(unknowns, rows, self.num_streams)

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


PAPER_GRID = DelayDopplerGrid(32, 16, 9, 960e3, PCP(7, 30.0, 1))
