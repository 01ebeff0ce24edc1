"""Many small dense systems at once, with the systems on the last axes."""

import tensorflow as tf

from .tensors import repeat, stored


def invert_positive_definite(matrix: tf.Tensor) -> tf.Tensor:
    """Inverts real symmetric positive definite matrices `[n, n, ...]` by Gauss-Jordan sweeps."""
    n = matrix.shape[0]
    trailing = [1] * (matrix.shape.rank - 2)

    def sweep(i: tf.Tensor, a: tf.Tensor) -> tf.Tensor:
        pivot = tf.reshape(tf.one_hot(i, n, dtype=a.dtype), [n, *trailing])
        rest = 1 - pivot
        row = stored(a[i] * rest - pivot)
        return a * (rest[:, None] * rest[None]) - row[:, None] * stored(row * (1 / a[i, i]))[None]

    return -repeat(n, sweep, matrix)
