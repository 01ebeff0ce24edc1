"""Data and pilot onto the grid."""

from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import shape_of
from ..core.value import serializable
from .grid import DelayDopplerGrid


@serializable
class PCPInserter(Layer):
    """Fills the grid's free rows with data, in row-major order, and adds the pilot.

    Call with `x [..., num_data_symbols]`; returns `[..., M, N]`.
    """

    def __init__(self, grid: DelayDopplerGrid, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        grid, x = self.grid, self.as_complex(x)
        checks.shape("x", x, [..., grid.num_data_symbols], "the grid's num_data_symbols")
        rows = tf.reshape(x, [*shape_of(x)[:-1], len(grid.data_rows), grid.num_doppler_bins])
        start = grid.pilot_rows.start
        padding = [[0, 0]] * (rows.shape.rank - 2) + [[0, len(grid.pilot_rows)], [0, 0]]
        data = tf.concat([tf.pad(rows[..., :start, :], padding), rows[..., start:, :]], -2)
        return data + tf.constant(grid.pilot_grid, self.cdtype)
