"""Data symbols as the detectors hold them: `[column, data row, stream, batch]`.

A row that is only partly data is held whole, and its other bins are symbols known to be 0.
"""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...core.tensors import abs2, constant_like, reshape, shape_of, stored, take, transposed
from ...frame.symbol_grid import SymbolGrid


class Belief(NamedTuple):
    """A Gaussian belief about the data.

    The waveform's map spreads a symbol evenly over its row's samples, so one variance a row is
    all that the time domain can use.
    """

    mean: tf.Tensor  #: `[N, rows, stream, batch]`
    variance: tf.Tensor  #: `[1, rows, stream, batch]`


class SoftSignal(NamedTuple):
    """A belief about the transmitted frame, pilot included; each is `[T, stream, batch]`."""

    mean: tf.Tensor
    variance: tf.Tensor

    @property
    def power(self) -> tf.Tensor:
        return abs2(self.mean) + self.variance


def slots(grid: SymbolGrid) -> np.ndarray:
    """`[N, rows]`, true on the bins of the data rows that carry data."""
    return grid.is_data[grid.data_rows].T


def only_data(is_data: np.ndarray, x: tf.Tensor) -> tf.Tensor:
    return x if is_data.all() else x * constant_like(is_data, x)


def ignorance(grid: SymbolGrid, y: tf.Tensor, energy: Any = 1.0) -> Belief:
    """The belief before any observation, for the batch of `y [T, antenna, batch]`."""
    shape = [len(grid.data_rows), grid.num_streams, shape_of(y)[-1]]
    variance = energy * tf.ones([1, *shape], y.dtype.real_dtype)
    variance *= constant_like(slots(grid).mean(0), variance, 1)
    return Belief(tf.zeros([grid.num_columns, *shape], y.dtype), variance)


def _spread(grid: SymbolGrid, blocks: tf.Tensor) -> tf.Tensor:
    """`[N or 1, rows, stream, batch]` to `[T, stream, batch]`, with zeros where no data is."""
    count = blocks.shape[0] * blocks.shape[1]
    index = np.where(grid.data_mask, (np.cumsum(grid.data_mask) - 1) % count, count)
    return take(reshape(blocks, [count], 2), index)


def data_signal(grid: SymbolGrid, symbols: tf.Tensor) -> tf.Tensor:
    """The time signal `[T, stream, batch]` of data symbols alone."""
    return _spread(grid, grid.to_samples(symbols))


def data_samples(grid: SymbolGrid, signal: tf.Tensor) -> tf.Tensor:
    """`[T, ...]` to `[N, rows, ...]`."""
    return tf.gather(signal, np.flatnonzero(grid.data_mask).reshape(grid.num_columns, -1))


def data_symbols(grid: SymbolGrid, signal: tf.Tensor) -> tf.Tensor:
    """The adjoint of `data_signal`."""
    return grid.to_symbols(data_samples(grid, signal))


def soft_signal(grid: SymbolGrid, belief: Belief) -> SoftSignal:
    data = data_signal(grid, belief.mean)
    mean = data + grid.pilot_in_time(data.dtype)[..., None]
    return SoftSignal(stored(mean), stored(_spread(grid, belief.variance)))


def read_symbols(grid: SymbolGrid, name: str, x: tf.Tensor, each: int = 1) -> tf.Tensor:
    """`[batch, 1, stream, num_data_symbols·each]` to `[each, N, rows, stream, batch]`."""
    streams, count, is_data = grid.num_streams, grid.num_data_symbols, slots(grid).T
    checks.shape(name, x, ["batch", 1, streams, count * each], "the grid's streams")
    x = tf.reshape(x, [shape_of(x)[0], streams, count, each])
    if not is_data.all():
        index = np.where(is_data.ravel(), np.cumsum(is_data) - 1, count)
        x = tf.gather(tf.pad(x, [[0, 0], [0, 0], [0, 1], [0, 0]]), index, axis=2)
    return transposed(tf.reshape(x, [*shape_of(x)[:2], *is_data.shape, each]), [4, 3, 2, 1, 0])


def read_belief(layer: Layer, grid: SymbolGrid, x_mean: Any, x_var: Any) -> Belief:
    x_mean, x_var = layer.as_complex(x_mean), layer.as_real("x_var", x_var)
    mean = read_symbols(grid, "x_mean", x_mean)[0]
    if x_var.shape.rank == 0:
        x_var = tf.broadcast_to(layer.as_variance("x_var", x_var), shape_of(x_mean))
    return Belief(mean, tf.reduce_mean(read_symbols(grid, "x_var", x_var), 1))


def write_belief(grid: SymbolGrid, belief: Belief) -> tuple[tf.Tensor, tf.Tensor]:
    """`(x_hat, no_eff)`, each `[batch, 1, stream, num_data_symbols]`."""
    columns, rows, streams, batch = shape_of(belief.mean)
    is_data = slots(grid).T

    def in_order(x: tf.Tensor) -> tf.Tensor:
        x = transposed(tf.broadcast_to(x, [columns, rows, streams, batch]), [3, 2, 1, 0])
        x = tf.reshape(x, [batch, 1, streams, rows * columns])
        return x if is_data.all() else tf.gather(x, np.flatnonzero(is_data), axis=-1)

    return in_order(belief.mean), in_order(belief.variance)
