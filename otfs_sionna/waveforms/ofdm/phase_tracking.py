"""A 5G receiver's usual estimate: Sionna's linear interpolation, and a common phase from PT-RS."""

import numpy as np
import tensorflow as tf
from sionna.phy import ofdm

from ...core.tensors import TINY, abs2, scale, shape_of
from .numerology import OFDMNumerology


class PhaseTrackingInterpolator(ofdm.BaseChannelInterpolator):
    """Interpolates between the pilot symbols, and fits each other symbol's gain to its PT-RS."""

    def __init__(self, numerology: OFDMNumerology, grid: ofdm.ResourceGrid) -> None:
        super().__init__()
        pattern, count = grid.pilot_pattern, grid.num_ofdm_symbols
        self._reserved = np.asarray(pattern.mask[0, 0], bool)
        sounding = np.asarray(pattern.pilots) * numerology.comb(count)[self._reserved]
        self._linear = ofdm.LinearInterpolator(
            ofdm.PilotPattern(pattern.mask, sounding, precision=grid.precision)
        )
        own = numerology.pilots(self._reserved, grid.num_streams_per_tx) != 0
        self._tracking = own & numerology.tracking_pilots(count)

    def __call__(self, h_hat: tf.Tensor, err_var: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        h, h_err_var = self._linear(h_hat, err_var)
        shape = [*shape_of(h_hat)[:-1], *self._reserved.shape]
        h, h_err_var = tf.reshape(h, shape), tf.reshape(tf.broadcast_to(h_err_var, shape), shape)
        index = np.maximum(np.cumsum(self._reserved) - 1, 0).reshape(self._reserved.shape)
        seen, weight = tf.gather(h_hat, index, axis=-1), tf.constant(self._tracking, err_var.dtype)
        # All antennas and streams share the oscillator.
        axes = (2, 3, 4, 6)
        match = tf.reduce_sum(scale(seen * tf.math.conj(h), weight), axes, True)
        gain = scale(match, 1 / (tf.reduce_sum(abs2(h) * weight, axes, True) + TINY))
        return h * tf.where(
            self._tracking.any((0, 2))[:, None], gain, tf.ones_like(gain)
        ), h_err_var
