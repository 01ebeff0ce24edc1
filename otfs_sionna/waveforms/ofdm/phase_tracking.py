"""A 5G receiver's usual estimate: Sionna's linear interpolation, and a common phase from PT-RS."""

import numpy as np
import tensorflow as tf
from sionna.phy import ofdm

from ...core.tensors import TINY, abs2, scale, shape_of
from .numerology import OFDMNumerology


class PhaseTrackingInterpolator(ofdm.BaseChannelInterpolator):
    """Interpolates between the pilot symbols, and fits each other symbol's gain to its PT-RS.

    Ahead of that, it undoes a cover code by the mean of each two pilots, as Sionna's PUSCH does.
    """

    def __init__(self, numerology: OFDMNumerology, grid: ofdm.ResourceGrid) -> None:
        super().__init__()
        pattern, streams = grid.pilot_pattern, grid.num_streams_per_tx
        self._reserved = np.asarray(pattern.mask[0, 0], bool)
        self._tracking = numerology.tracking_pilots(grid.num_ofdm_symbols)
        self._tracked = numerology.pilots(self._reserved, streams) * self._tracking
        sounding = np.asarray(pattern.pilots) * ~self._tracking[self._reserved]
        self._linear = ofdm.LinearInterpolator(
            ofdm.PilotPattern(pattern.mask, sounding, precision=grid.precision)
        )
        self._partners = None
        if numerology.cover_codes and streams > 1:
            self._partners = np.arange(sounding.size)
            own = np.flatnonzero(sounding)
            self._partners[own] = own[np.arange(len(own)) ^ 1]

    def __call__(self, h_hat: tf.Tensor, err_var: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        sounded = h_hat
        if self._partners is not None:
            others = tf.gather(tf.reshape(h_hat, [-1, len(self._partners)]), self._partners, axis=1)
            sounded, err_var = (h_hat + tf.reshape(others, shape_of(h_hat))) / 2, err_var / 2
        shape = [*shape_of(h_hat)[:-1], *self._reserved.shape]
        h, h_err_var = self._linear(sounded, err_var)
        h, h_err_var = tf.reshape(h, shape), tf.reshape(tf.broadcast_to(h_err_var, shape), shape)
        index = np.maximum(np.cumsum(self._reserved) - 1, 0).reshape(self._reserved.shape)
        senders = np.maximum(np.count_nonzero(self._tracked, 0), 1)
        seen, expected = (
            tf.reduce_sum(x * tf.constant(pilots, x.dtype), 4, True)
            for x, pilots in (
                (tf.gather(h_hat, index, axis=-1), self._tracked / senders),
                (h, self._tracked),
            )
        )
        axes = (2, 3, 6)  # all antennas share the oscillator
        match = tf.reduce_sum(seen * tf.math.conj(expected), axes, True)
        gain = scale(match, 1 / (tf.reduce_sum(abs2(expected), axes, True) + TINY))
        return h * tf.where(
            self._tracking.any(1, keepdims=True), gain, tf.ones_like(gain)
        ), h_err_var
