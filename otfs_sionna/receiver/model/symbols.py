"""Data symbols as the detectors hold them: `[Doppler bin, data row, batch]`."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...core.tensors import abs2, constant_like, reshape, shape_of, stored, take, transposed
from ...numerics.dft import dft
from ...waveform.grid import DelayDopplerGrid


class Belief(NamedTuple):
    """A Gaussian belief about the data.

    The Doppler transform spreads a symbol evenly over its row's samples, so one variance a row is
    all that the time domain can use.
    """

    mean: tf.Tensor  #: `[N, rows, batch]`
    variance: tf.Tensor  #: `[1, rows, batch]`


class SoftSignal(NamedTuple):
    """A belief about the transmitted frame, pilot included; each is `[T, batch]`."""

    mean: tf.Tensor
    variance: tf.Tensor

    @property
    def power(self) -> tf.Tensor:
        return abs2(self.mean) + self.variance


def ignorance(grid: DelayDopplerGrid, y: tf.Tensor, energy: Any = 1.0) -> Belief:
    """The belief before any observation, for the batch of `y [T, antenna, batch]`."""
    shape = [len(grid.data_rows), shape_of(y)[-1]]
    variance = energy * tf.ones([1, *shape], y.dtype.real_dtype)
    return Belief(tf.zeros([grid.num_doppler_bins, *shape], y.dtype), variance)


def _spread(grid: DelayDopplerGrid, blocks: tf.Tensor) -> tf.Tensor:
    """`[N or 1, rows, batch]` to `[T, batch]`, with zeros at the pilot's samples."""
    count = blocks.shape[0] * blocks.shape[1]
    index = np.where(grid.data_mask, (np.cumsum(grid.data_mask) - 1) % count, count)
    return take(reshape(blocks, [count], 1), index)


def data_signal(grid: DelayDopplerGrid, symbols: tf.Tensor) -> tf.Tensor:
    """The time signal `[T, batch]` of data symbols alone."""
    return _spread(grid, dft(symbols, inverse=True))


def data_symbols(grid: DelayDopplerGrid, signal: tf.Tensor) -> tf.Tensor:
    """The adjoint of `data_signal`."""
    return dft(tf.gather(signal, np.flatnonzero(grid.data_mask).reshape(grid.num_doppler_bins, -1)))


def soft_signal(grid: DelayDopplerGrid, belief: Belief) -> SoftSignal:
    data = data_signal(grid, belief.mean)
    mean = data + constant_like(grid.pilot_signal, data)
    return SoftSignal(stored(mean), stored(_spread(grid, belief.variance)))


def read_symbols(grid: DelayDopplerGrid, name: str, x: tf.Tensor, each: int = 1) -> tf.Tensor:
    """`[batch, 1, 1, num_data_symbols·each]` to `[each, N, rows, batch]`."""
    checks.shape(name, x, ["batch", 1, 1, grid.num_data_symbols * each], "one stream")
    shape = [shape_of(x)[0], len(grid.data_rows), grid.num_doppler_bins, each]
    return transposed(tf.reshape(x, shape), [3, 2, 1, 0])


def read_belief(layer: Layer, grid: DelayDopplerGrid, x_mean: Any, x_var: Any) -> Belief:
    x_mean, x_var = layer.as_complex(x_mean), layer.as_real("x_var", x_var)
    mean = read_symbols(grid, "x_mean", x_mean)[0]
    if x_var.shape.rank == 0:
        x_var = tf.broadcast_to(layer.as_variance("x_var", x_var), shape_of(x_mean))
    return Belief(mean, tf.reduce_mean(read_symbols(grid, "x_var", x_var), 1))


def write_belief(belief: Belief) -> tuple[tf.Tensor, tf.Tensor]:
    """`(x_hat, no_eff)`, each `[batch, 1, 1, num_data_symbols]`."""
    columns, rows, batch = shape_of(belief.mean)
    variance = tf.broadcast_to(belief.variance, [columns, rows, batch])
    x_hat, no_eff = (transposed(x, [2, 1, 0]) for x in (belief.mean, variance))
    shape = [batch, 1, 1, rows * columns]
    return tf.reshape(x_hat, shape), tf.reshape(no_eff, shape)
