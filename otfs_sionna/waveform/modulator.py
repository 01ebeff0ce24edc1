"""From the delay-Doppler grid to time samples, and back."""

from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import shape_of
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


@serializable
class OTFSModulator(Layer):
    """An inverse DFT along Doppler, read out block by block, behind one cyclic prefix.

    Call with `[..., M, N]`; returns `[..., M·N + cp]`. It is unitary but for the prefix.
    """

    def __init__(self, grid: DelayDopplerGrid, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        grid, x = self.grid, self.as_complex(x)
        expected = [..., grid.num_delay_bins, grid.num_doppler_bins]
        checks.shape("x", x, expected, "delay bins by Doppler bins")
        samples = to_time(tf.ensure_shape(x, [*x.shape[:-2], *expected[1:]]))
        return tf.concat([samples[..., grid.size - grid.cyclic_prefix_length :], samples], -1)


@serializable
class OTFSDemodulator(Layer):
    """Drops the prefix and any channel tail, and takes the DFT along Doppler.

    Call with `[..., ≥ M·N + cp]`; returns `[..., M, N]`.
    """

    def __init__(self, grid: DelayDopplerGrid, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def call(self, y: tf.Tensor) -> tf.Tensor:
        grid, y = self.grid, self.as_complex(y)
        if checks.known_length("y", y) < grid.num_time_samples:
            raise ValueError(
                f"y has {y.shape[-1]} samples, but the frame and its prefix need "
                f"{grid.num_time_samples}."
            )
        frame = y[..., grid.cyclic_prefix_length : grid.num_time_samples]
        return to_delay_doppler(frame, grid.num_delay_bins)
