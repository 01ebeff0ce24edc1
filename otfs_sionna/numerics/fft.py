"""FFTs along the last axis that cannot hang.

XLA's FFT on a CPU asks for worker threads from 32,768 elements up, and waits for them while it
holds one itself, so a few such FFTs at once deadlock. Smaller pieces never ask.
"""

import math
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from ..core.device import has_gpu
from ..core.tensors import shape_of, under_xla
from .dft import dft

MAX_PIECE = 2**15 - 1


def in_pieces(function: Callable[[tf.Tensor], tf.Tensor], rows: tf.Tensor) -> tf.Tensor:
    """A function that acts on each of `rows [count, length]`, and holds an FFT of that length."""
    count, length = shape_of(rows)
    most = max(MAX_PIECE // length, 1)
    if has_gpu() or not under_xla() or (isinstance(count, int) and count <= most):
        return function(rows)
    size = most
    if isinstance(count, int):  # a divisor saves the padding
        size = next((d for d in range(most, most // 3, -1) if count % d == 0), most)
    pieces = (count + size - 1) // size
    padded = tf.reshape(tf.pad(rows, [[0, pieces * size - count], [0, 0]]), [pieces, size, length])
    result = tf.map_fn(function, padded, parallel_iterations=1)
    return tf.reshape(result, [pieces * size, result.shape[-1]])[:count]


def _transform(x: tf.Tensor, inverse: bool) -> tf.Tensor:
    length = x.shape[-1]
    rows = tf.reshape(x, [-1, length])
    if length > MAX_PIECE:
        result = tf.transpose(dft(tf.transpose(rows), inverse)) * length ** (
            -0.5 if inverse else 0.5
        )
    else:
        result = in_pieces(tf.signal.ifft if inverse else tf.signal.fft, rows)
    return tf.reshape(result, shape_of(x))


# With gradients of their own, the backward pass is in pieces too, and stores nothing. TensorFlow
# keeps those functions for good, so a tensor in them would keep its whole graph.
@tf.custom_gradient
def fft(x: tf.Tensor) -> Any:
    length = x.shape[-1]
    return _transform(x, False), lambda upstream: _transform(upstream, True) * length


@tf.custom_gradient
def ifft(x: tf.Tensor) -> Any:
    length = x.shape[-1]
    return _transform(x, True), lambda upstream: _transform(upstream, False) / length


def fast_size(least: int) -> int:
    """The next length that is a power of two times 1, 3, 5 or 9."""
    return min(odd << max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5, 9))
