"""Many small dense systems at once, with the systems on the last axes."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..core.tensors import constant_like, repeat, reshape, short_sum, stored


class Solution(NamedTuple):
    """Of A = G + diag(ridge); each is `[n, systems]`."""

    x: tf.Tensor  #: A⁻¹·rhs
    variance: tf.Tensor  #: diag(A⁻¹)
    gain: tf.Tensor  #: diag(A⁻¹·G), accurate also where it is far below 1


def solve_dense(gram: tf.Tensor, ridge: tf.Tensor, rhs: tf.Tensor) -> Solution:
    """Solves (G + diag(ridge))·x = rhs for a positive semidefinite `gram [n, n, systems]`."""
    return solution_of(inverse_of(gram, ridge), gram, rhs)


def inverse_of(gram: tf.Tensor, ridge: tf.Tensor) -> tf.Tensor:
    """A⁻¹."""
    eye = constant_like(np.eye(gram.shape[0]), gram)
    return invert_positive_definite(gram + eye * ridge, ridge)


def solution_of(inverse: tf.Tensor, gram: tf.Tensor, rhs: tf.Tensor) -> Solution:
    n = gram.shape[0]
    diagonal = tf.gather(reshape(inverse, [n * n], 1), np.arange(n) * (n + 1))
    x, gain = (stored(short_sum(inverse * y, 0, n)) for y in (stored(rhs)[:, None], gram))
    return Solution(x, tf.abs(diagonal), gain)


def invert_positive_definite(matrix: tf.Tensor, least_pivot: tf.Tensor | None = None) -> tf.Tensor:
    """Inverts real symmetric positive definite matrices `[n, n, ...]` by Gauss-Jordan sweeps.

    `least_pivot [n, ...]` is a known bound, which keeps rounding from making a pivot negative.
    """
    n = matrix.shape[0]
    trailing = [1] * (matrix.shape.rank - 2)

    def sweep(i: tf.Tensor, a: tf.Tensor) -> tf.Tensor:
        pivot = tf.reshape(tf.one_hot(i, n, dtype=a.dtype), [n, *trailing])
        rest = 1 - pivot
        size = a[i, i] if least_pivot is None else tf.maximum(a[i, i], least_pivot[i])
        row = stored(a[i] * rest - pivot)
        return a * (rest[:, None] * rest[None]) - row[:, None] * stored(row * (1 / size))[None]

    return -repeat(n, sweep, matrix)
