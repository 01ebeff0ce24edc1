"""A grid of one row: each symbol may spread over the whole frame."""

from functools import cached_property
from typing import ClassVar

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.tensors import transposed
from .frame import MAX_STREAMS
from .layout import Layout
from .pilots.base import Pilot, Placement
from .symbol_grid import MAX_FRAME_SIZE, SymbolGrid

#: The receiver cuts a long channel into about so many blocks, as in a 5G slot. Fewer than the least
#: would not follow a usual Doppler, and more than the most would be short beside the channel.
USUAL_BLOCKS, MIN_BLOCKS, MAX_BLOCKS = 14, 8, 32


class SpreadGrid(SymbolGrid):
    """`size` symbols behind one prefix. A subclass gives the map along the last axis."""

    block_size: int | None
    data_covers_pilot: ClassVar[bool] = True

    def _forward(self, x: tf.Tensor) -> tf.Tensor:
        raise NotImplementedError

    def _inverse(self, x: tf.Tensor) -> tf.Tensor:
        raise NotImplementedError

    @property
    def bins_per_tap(self) -> float:
        """By how many bins a delay of one sample moves a symbol."""
        return 1.0

    def _check_fields(self, size_name: str) -> None:
        size = checks.integer(size_name, getattr(self, size_name), 1, MAX_FRAME_SIZE)
        self._set(
            **{size_name: size},
            sample_rate=checks.positive("sample_rate", self.sample_rate),
            num_streams=checks.integer("num_streams", self.num_streams, 1, MAX_STREAMS),
            cyclic_prefix_length=checks.integer(
                "cyclic_prefix_length", self.cyclic_prefix_length, 0, size
            ),
        )
        if self.block_size is not None:
            self._set(block_size=checks.integer("block_size", self.block_size, 1))
            if size % self.block_size:
                raise ValueError(f"block_size={self.block_size} must divide {size_name}={size}.")
        if self.pilot is not None:
            checks.instance("pilot", self.pilot, Pilot)

    @cached_property
    def _placement(self) -> Placement:
        if self.pilot is not None:
            return self.pilot.place_spread(self)
        empty = np.zeros((self.num_streams, 1, self.size), complex)
        return Placement(empty, np.ones((1, self.size), bool))

    @property
    def symbol_shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def num_blocks(self) -> int:
        if self.block_size:
            return self.size // self.block_size
        counts = [n for n in range(MIN_BLOCKS, MAX_BLOCKS + 1) if self.size % n == 0]
        return min(counts, key=lambda n: abs(n - USUAL_BLOCKS), default=1)

    @property
    def block_length(self) -> int:
        return self.size // self.num_blocks

    @property
    def block_period(self) -> int:
        return self.block_length

    @property
    def has_blocks(self) -> bool:
        return self.num_blocks > 1 and self.prefix_turns(1) is None

    @property
    def layout(self) -> Layout:
        return Layout(1, self.size, self.cyclic_prefix_length)

    def to_samples(self, symbols: tf.Tensor) -> tf.Tensor:
        return _reversed(self._forward(_reversed(symbols)))

    def to_symbols(self, samples: tf.Tensor) -> tf.Tensor:
        return _reversed(self._inverse(_reversed(samples)))

    def check_resolves(self, unknowns: int) -> None:
        self._checked_pilot().check_resolves(unknowns, self.block_length, self.num_streams)


def _reversed(x: tf.Tensor) -> tf.Tensor:
    return transposed(x, list(range(x.shape.rank))[::-1])
