"""Preconditioned conjugate gradients on a batch of real-linear systems, with the batch first."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from ..core.tensors import TINY, inner, scale, stored

Operator = Callable[[tf.Tensor], tf.Tensor]


def conjugate_gradients(
    multiply: Operator, precondition: Operator, rhs: tf.Tensor, enough: tf.Tensor, max_steps: int
) -> tf.Tensor:
    """Each system stops once rᴴ·precondition(r) is under `enough [batch]`, on its own."""
    axes = range(1, rhs.shape.rank)

    def by_system(x: tf.Tensor, factor: tf.Tensor) -> tf.Tensor:
        return scale(x, factor[(slice(None), *[None] * len(axes))])

    def step(x: tf.Tensor, r: tf.Tensor, way: tf.Tensor, descent: tf.Tensor) -> Any:
        pushed = stored(multiply(way))
        length = descent / (inner(way, pushed, axes) + TINY)
        length = tf.where(descent > enough, length, tf.zeros_like(length))
        x, r = x + by_system(way, length), stored(r - by_system(pushed, length))
        newton = stored(precondition(r))
        left = inner(r, newton, axes)
        new = x, r, newton + by_system(way, left / (descent + TINY)), left
        return [tf.ensure_shape(a, b.shape) for a, b in zip(new, state, strict=True)]

    rhs = stored(rhs)
    way = stored(precondition(rhs))
    state = [tf.zeros_like(rhs), rhs, way, inner(rhs, way, axes)]
    return tf.while_loop(
        lambda *s: tf.reduce_any(s[3] > enough), step, state, maximum_iterations=max_steps
    )[0]
