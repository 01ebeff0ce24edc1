"""From the delay-Doppler grid to time samples, and back."""

from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import pad_to, shape_of
from ..core.value import serializable
from ..numerics.dft import dft
from .grid import DelayDopplerGrid


def to_time(symbols: tf.Tensor) -> tf.Tensor:
    """The inverse Zak transform, `[..., M, N]` to `[..., M·N]`; sample n·M + m is of row m."""
    *batch, rows, columns = shape_of(symbols)
    blocks = dft(tf.transpose(tf.reshape(symbols, [-1, rows, columns]), [2, 0, 1]), inverse=True)
    return tf.reshape(tf.transpose(blocks, [1, 0, 2]), [*batch, rows * columns])


def to_delay_doppler(samples: tf.Tensor, rows: int) -> tf.Tensor:
    """The Zak transform, `[..., M·N]` to `[..., M, N]`."""
    *batch, size = shape_of(samples)
    symbols = dft(tf.transpose(tf.reshape(samples, [-1, size // rows, rows]), [1, 0, 2]))
    return tf.reshape(tf.transpose(symbols, [1, 2, 0]), [*batch, rows, size // rows])


def fold(frame: tf.Tensor, size: int) -> tf.Tensor:
    """The first `size` samples of `[..., T]`, with any others added to their start."""
    if frame.shape[-1] == size:
        return frame
    return frame[..., :size] + pad_to(frame[..., size:], size)


@serializable
class OTFSModulator(Layer):
    """An inverse DFT along Doppler, read out block by block, with the grid's guard.

    Call with `[..., M, N]`; returns `[..., num_time_samples]`. It is unitary but for prefixes.
    """

    def __init__(self, grid: DelayDopplerGrid, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        grid, x = self.grid, self.as_complex(x)
        expected = [..., grid.num_delay_bins, grid.num_doppler_bins]
        checks.shape("x", x, expected, "delay bins by Doppler bins")
        samples = to_time(tf.ensure_shape(x, [*x.shape[:-2], *expected[1:]]))
        return grid.layout.extend(pad_to(samples, grid.window_size), grid.layout.prefix, axis=-1)


@serializable
class OTFSDemodulator(Layer):
    """Drops the prefixes and any channel tail, and takes the DFT along Doppler.

    Call with `[..., ≥ num_time_samples]`; returns `[..., M, N]`. What falls into zeros after the
    frame is added to its start, which makes the channel cyclic.
    """

    def __init__(self, grid: DelayDopplerGrid, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def call(self, y: tf.Tensor) -> tf.Tensor:
        grid, y = self.grid, self.as_complex(y)
        if checks.known_length("y", y) < grid.num_time_samples:
            raise ValueError(
                f"y has {y.shape[-1]} samples, but the frame and its guard need "
                f"{grid.num_time_samples}."
            )
        frame = grid.layout.crop(y[..., : grid.num_time_samples], grid.layout.prefix, axis=-1)
        return to_delay_doppler(fold(frame, grid.size), grid.num_delay_bins)
