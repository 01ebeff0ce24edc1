"""Comparing an estimate with the truth."""

from typing import Any

import tensorflow as tf

from ..core.estimate import ChannelEstimate
from ..core.tensors import abs2, shape_of


@tf.autograph.experimental.do_not_convert
def channel_error(
    estimate: ChannelEstimate, truth: ChannelEstimate, timing_error: Any = 0
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each frame's squared error and true energy, `[batch]`, of `h` and `h_image` together.

    The NMSE is the ratio of their sums over many frames.

    Args:
        estimate, truth: Of the same frames, and with the same first tap.
        timing_error: `[batch, 1]`, the estimated offset less the true one. A receiver that is a
            sample late sees every tap one earlier, so the estimate is moved back before it is
            compared. What then falls outside the true taps, or is missing, counts as error.
    """
    num_taps = max(estimate.h.shape[-1], truth.h.shape[-1])

    def arranged(x: ChannelEstimate) -> tf.Tensor:
        """`[batch, time, taps, antenna, streams and their images]`."""
        both = tf.transpose(tf.concat([x.h, x.h_image], 4)[:, 0, :, 0], [0, 3, 4, 1, 2])
        return tf.pad(both, [[0, 0], [0, 0], [0, num_taps - both.shape[2]], [0, 0], [0, 0]])

    guess, true = arranged(estimate), arranged(truth)
    batch, size = shape_of(true)[:2]
    late = tf.broadcast_to(tf.reshape(tf.cast(timing_error, tf.int32), [-1, 1]), [batch, 1])
    moved = tf.gather(guess, tf.clip_by_value(tf.range(size) - late, 0, size - 1), batch_dims=1)
    source = tf.range(num_taps) - late
    moved = tf.gather(moved, tf.clip_by_value(source, 0, num_taps - 1), axis=2, batch_dims=1)

    def inside(index: tf.Tensor) -> tf.Tensor:
        return tf.cast((index >= 0) & (index < num_taps), true.dtype)[:, None, :, None, None]

    stray = guess * (1 - inside(tf.range(num_taps) + late))
    error = abs2(moved * inside(source) - true) + abs2(stray)
    return tf.reduce_sum(error, (1, 2, 3, 4)), tf.reduce_sum(abs2(true), (1, 2, 3, 4))
