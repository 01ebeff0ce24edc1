"""Cutting each signal of a batch at its own position."""

import tensorflow as tf

from .tensors import shape_of


def cut_window(x: tf.Tensor, start: tf.Tensor, length: int) -> tf.Tensor:
    """`x[..., start : start + length]` for `x [..., T]` and `start [...]`; it must fit."""
    rows = tf.reshape(x, [-1, x.shape[-1]])
    index = tf.reshape(start, [-1, 1]) + tf.range(length)
    return tf.reshape(tf.gather(rows, index, batch_dims=1), [*shape_of(x)[:-1], length])
