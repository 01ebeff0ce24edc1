"""The unitary discrete Zak transform. Time sample n·M + m belongs to block n and delay row m."""

import tensorflow as tf

from ..core.tensors import scale, shape_of


def to_time(symbols: tf.Tensor) -> tf.Tensor:
    """`[..., M, N]` to `[..., M·N]`."""
    *batch, rows, columns = shape_of(symbols)
    blocks = tf.linalg.matrix_transpose(scale(tf.signal.ifft(symbols), columns**0.5))
    return tf.reshape(blocks, [*batch, rows * columns])


def to_delay_doppler(samples: tf.Tensor, num_rows: int) -> tf.Tensor:
    """`[..., M·N]` to `[..., M, N]`."""
    *batch, size = shape_of(samples)
    columns = size // num_rows
    blocks = tf.reshape(samples, [*batch, columns, num_rows])
    return scale(tf.signal.fft(tf.linalg.matrix_transpose(blocks)), columns**-0.5)
