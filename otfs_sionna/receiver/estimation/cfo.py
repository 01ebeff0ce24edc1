"""The CFO that an estimated channel implies."""

import math

import tensorflow as tf

from ...core.tensors import TINY, abs2
from ...waveform.grid import DelayDopplerGrid
from ..model.prior import ChannelPrior, doppler_span, phase_step_variance
from ..model.taps import Taps


def estimate_cfo(grid: DelayDopplerGrid, prior: ChannelPrior, taps: Taps) -> tf.Tensor:
    """`[batch]`, the channel's mean rotation in Doppler bins, shrunk by the prior.

    Doppler and phase noise turn the channel too, and nothing in one frame tells them from a CFO.
    The shrinkage takes their worst case, a single path, so that the mean squared error stays
    under that of answering 0.
    """
    drift = phase_step_variance(grid, prior) * grid.size / (2 * math.pi) ** 2  # in bins²
    # Over this lag the largest likely shift turns by a quarter, so the angle does not wrap.
    shift = doppler_span(grid, prior) + 2 * math.sqrt(drift)
    lag = max(1, int(grid.size / (4 * max(shift, 0.5))))
    power = tf.reduce_sum(abs2(taps.h), (0, 1, 2)) + TINY**2
    turn = tf.reduce_sum(taps.h[lag:] * tf.math.conj(taps.h[:-lag]), (0, 1, 2))
    angle = tf.atan2(tf.math.imag(turn) / power, tf.math.real(turn) / power + TINY)
    noise = tf.reduce_sum(taps.err_var, (0, 1, 2)) / power / (2 * math.pi)
    doppler = (prior.max_doppler / grid.doppler_resolution) ** 2 / 2
    variance = prior.max_cfo**2 / 3
    cfo = (
        angle
        * grid.size
        / (2 * math.pi * lag)
        * variance
        / (variance + doppler + drift + noise + TINY)
    )
    return tf.clip_by_value(cfo, -prior.max_cfo, prior.max_cfo)
