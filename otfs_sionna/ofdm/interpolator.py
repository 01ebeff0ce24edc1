"""LMMSE interpolation over time and frequency at once, for Sionna's `LSChannelEstimator`."""

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import BaseChannelInterpolator

from ..core.tensors import constant_like, scale, shape_of, transform

#: Directions of a covariance with less of the power than this are dropped.
TOLERANCE = 1e-6


def _root(covariance: np.ndarray) -> np.ndarray:
    powers, vectors = np.linalg.eigh(covariance)
    keep = powers > TOLERANCE * powers.sum()
    return vectors[:, keep] * np.sqrt(powers[keep])


class JointInterpolator(BaseChannelInterpolator):
    """The exact two-dimensional LMMSE interpolator, for pilots of equal power.

    Sionna's `LMMSEInterpolator` takes time and frequency in turn, which loses a little, and solves
    a system for each frame with an op that XLA lacks. Here one decomposition serves every SNR.
    """

    def __init__(
        self, mask: np.ndarray, time_covariance: np.ndarray, frequency_covariance: np.ndarray
    ) -> None:
        super().__init__()
        self._shape = mask.shape
        root = np.kron(_root(time_covariance), _root(frequency_covariance))
        at_pilots = root[mask.ravel()]
        powers, directions = np.linalg.eigh(at_pilots.conj().T @ at_pilots)
        self._powers = np.maximum(powers, 0)
        self._analysis = (at_pilots @ directions).conj().T
        self._synthesis = root @ directions
        self._shares = np.abs(self._synthesis) ** 2
        self._floor = TOLERANCE * self._shares.sum(1).mean()

    def mean_error(self, err_var: np.ndarray) -> np.ndarray:
        """The mean error variance on the grid, for each error variance at the pilots."""
        noise = err_var[..., None] + self._floor
        return (noise / (self._powers + noise)) @ self._shares.mean(0)

    def __call__(self, h_hat: tf.Tensor, err_var: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        *batch, num_pilots = shape_of(h_hat)
        pilots = tf.transpose(tf.reshape(h_hat, [-1, num_pilots]))
        noise = tf.reshape(tf.broadcast_to(err_var[..., 0], batch), [1, -1]) + self._floor
        weight = 1 / (constant_like(self._powers, noise) + noise)
        h = transform(self._synthesis, scale(transform(self._analysis, pilots), weight))
        err_var = transform(self._shares, noise * weight)
        shape = [*batch, *self._shape]
        return tf.reshape(tf.transpose(h), shape), tf.reshape(tf.transpose(err_var), shape)
