"""Data and pilot onto the grid."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import shape_of
from ..core.value import serializable
from .grid import DelayDopplerGrid


@serializable
class PCPInserter(Layer):
    """Fills the grid's data bins, in row-major order, and adds the pilot, of whatever kind.

    Call with `x [..., num_data_symbols]`; returns `[..., M, N]`. With several streams, they are
    the last axis of `...`.
    """

    def __init__(self, grid: DelayDopplerGrid, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        grid, x = self.grid, self.as_complex(x)
        streams = [grid.num_streams] if grid.num_streams > 1 else []
        checks.shape("x", x, [..., *streams, grid.num_data_symbols], "the grid's data symbols")
        rank, filled = x.shape.rank, grid.data_bins
        if filled[-1] - filled[0] < len(filled):  # one stretch, which needs no gather
            data = tf.pad(x, [[0, 0]] * (rank - 1) + [[filled[0], grid.size - filled[-1] - 1]])
        else:
            index = np.full(grid.size, len(filled))
            index[filled] = np.arange(len(filled))
            data = tf.gather(tf.pad(x, [[0, 0]] * (rank - 1) + [[0, 1]]), index, axis=-1)
        data = tf.reshape(data, [*shape_of(x)[:-1], *grid.pilot_grid.shape])
        return data + tf.constant(grid.pilot_symbols if streams else grid.pilot_grid, self.cdtype)
