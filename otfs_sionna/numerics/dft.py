"""The unitary DFT, as matrix products.

Short transforms along the first axis are faster so than by `fft`, and cannot hang either.
"""

import math

import numpy as np
import tensorflow as tf

from ..core.tensors import constant_like, reshape, transform

#: A longer transform is split in two, so that the cost a sample stays low.
MAX_DIRECT_SIZE = 64


def dft(x: tf.Tensor, inverse: bool = False) -> tf.Tensor:
    """Transforms the first axis."""
    n, others = x.shape[0], x.shape.rank - 1
    outer = max(d for d in range(1, math.isqrt(n) + 1) if n % d == 0)

    def twiddles(rows: int, columns: int) -> np.ndarray:
        turns = np.outer(np.arange(rows), np.arange(columns)) % n / n
        return np.exp((2j if inverse else -2j) * np.pi * turns)

    if n <= MAX_DIRECT_SIZE or outer == 1:
        return transform(twiddles(n, n) / math.sqrt(n), x)
    x = dft(reshape(x, [outer, n // outer], others), inverse)
    x *= constant_like(twiddles(outer, n // outer), x)
    return reshape(dft(tf.transpose(x, [1, 0, *range(2, others + 2)]), inverse), [n], others)
