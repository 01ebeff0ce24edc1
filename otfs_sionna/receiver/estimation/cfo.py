"""The CFO that an estimated channel implies."""

import math

import tensorflow as tf

from ...core.tensors import TINY
from ...frame.frame import Frame
from ..model.channel import Channel
from ..model.prior import ChannelPrior, doppler_span, phase_step_variance


def estimate_cfo(grid: Frame, prior: ChannelPrior, channel: Channel) -> tf.Tensor:
    """`[batch]`, the channel's mean rotation in Doppler bins, shrunk by the prior.

    Doppler and phase noise turn the channel too, and nothing in one frame tells them from a CFO.
    The shrinkage takes their worst case, a single path, so that the mean squared error stays
    under that of answering 0.
    """
    drift = phase_step_variance(grid, prior) * grid.duration / (2 * math.pi) ** 2  # in bins²
    # Over this lag the largest likely shift turns by a quarter, so the angle does not wrap.
    shift = doppler_span(grid, prior) + 2 * math.sqrt(drift)
    turn, error, lag = channel.turn(grid, max(1, int(grid.size / (4 * max(shift, 0.5)))))
    angle = tf.atan2(tf.math.imag(turn), tf.math.real(turn) + TINY)
    noise = error / (2 * math.pi)
    doppler = (prior.max_doppler / grid.doppler_resolution) ** 2 / 2
    variance = prior.max_cfo**2 / 3
    cfo = (
        angle
        * grid.duration
        / (2 * math.pi * lag)
        * variance
        / (variance + doppler + drift + noise + TINY)
    )
    return tf.clip_by_value(cfo, -prior.max_cfo, prior.max_cfo)
