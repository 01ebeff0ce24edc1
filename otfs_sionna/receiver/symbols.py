"""Data symbols as the detectors hold them: `[batch, data row, Doppler bin]`."""

from typing import Any, NamedTuple

import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import abs2, shape_of
from ..waveform.grid import DelayDopplerGrid
from ..waveform.inserter import insert_pilot, spread_rows
from ..waveform.zak import to_delay_doppler, to_time


class Belief(NamedTuple):
    """A Gaussian belief about the data.

    The Doppler transform spreads a symbol evenly over its row's samples, so one variance a row is
    all that the time domain can use.
    """

    mean: tf.Tensor  #: `[batch, rows, N]`
    variance: tf.Tensor  #: `[batch, rows, 1]`


def ignorance(grid: DelayDopplerGrid, y: tf.Tensor, energy: Any = 1.0) -> Belief:
    """The belief before any observation, for the batch of `y [T, antenna, batch]`."""
    shape = [shape_of(y)[-1], len(grid.data_rows)]
    variance = energy * tf.ones([*shape, 1], y.dtype.real_dtype)
    return Belief(tf.zeros([*shape, grid.num_doppler_bins], y.dtype), variance)


def data_signal(grid: DelayDopplerGrid, symbols: tf.Tensor) -> tf.Tensor:
    """The time signal `[T, batch]` of data symbols alone."""
    return tf.transpose(to_time(spread_rows(grid, symbols)))


def data_symbols(grid: DelayDopplerGrid, signal: tf.Tensor) -> tf.Tensor:
    """The adjoint of `data_signal`."""
    symbols = to_delay_doppler(tf.transpose(signal), grid.num_delay_bins)
    return tf.gather(symbols, grid.data_rows, axis=1)


class SoftSignal(NamedTuple):
    """A belief about the transmitted frame, pilot included; each is `[T, batch]`."""

    mean: tf.Tensor
    variance: tf.Tensor

    @property
    def power(self) -> tf.Tensor:
        return abs2(self.mean) + self.variance


def soft_signal(grid: DelayDopplerGrid, belief: Belief) -> SoftSignal:
    variance = tf.transpose(spread_rows(grid, belief.variance)[..., 0])
    mean = tf.transpose(to_time(insert_pilot(grid, belief.mean)))
    return SoftSignal(mean, tf.tile(variance, [grid.num_doppler_bins, 1]))


def read_symbols(grid: DelayDopplerGrid, name: str, x: tf.Tensor, each: int = 1) -> tf.Tensor:
    """`[batch, 1, 1, num_data_symbols·each]` to `[batch, rows, N·each]`."""
    checks.shape(name, x, ["batch", 1, 1, grid.num_data_symbols * each], "one stream")
    return tf.reshape(x, [shape_of(x)[0], len(grid.data_rows), grid.num_doppler_bins * each])


def read_belief(layer: Layer, grid: DelayDopplerGrid, x_mean: Any, x_var: Any) -> Belief:
    x_mean = layer.as_complex(x_mean)
    mean = read_symbols(grid, "x_mean", x_mean)
    x_var = layer.as_real("x_var", x_var)
    if x_var.shape.rank == 0:
        x_var = tf.broadcast_to(layer.as_variance("x_var", x_var), shape_of(x_mean))
    return Belief(mean, tf.reduce_mean(read_symbols(grid, "x_var", x_var), -1, keepdims=True))


def write_belief(belief: Belief) -> tuple[tf.Tensor, tf.Tensor]:
    """`(x_hat, no_eff)`, each `[batch, 1, 1, num_data_symbols]`."""
    batch, rows, columns = shape_of(belief.mean)
    variance = tf.broadcast_to(belief.variance, [batch, rows, columns])
    shape = [batch, 1, 1, rows * columns]
    return tf.reshape(belief.mean, shape), tf.reshape(variance, shape)
