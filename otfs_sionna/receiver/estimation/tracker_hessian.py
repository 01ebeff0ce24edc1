"""The Gauss-Newton Hessian of the tracker's objective J, from sums over segments of the frame.

With B the basis in time, and u the weighted power of the signal in one direction of delay, the
Hessian in that direction's coefficients is Bᵀ·diag(u)·B + diag(1/λ). The terms between two
directions are dropped: they vanish on average for data and for a Zadoff-Chu pilot. It preconditions
the steps and gives the error variance; the gradients themselves are exact.
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...core.tensors import (
    abs2,
    constant_like,
    phasor,
    reshape,
    scale,
    short_sum,
    stored,
    transform,
)
from ...numerics.dense import invert_positive_definite

#: Segments for each vector of the time basis: enough to sample the product of two of them.
SEGMENTS_PER_VECTOR = 4
#: The slow part of the phase has this many more cosines than the time basis has vectors.
EXTRA_COSINES = 2


class Hessian(NamedTuple):
    #: `[segments, D, stream, antenna, batch]`: u, summed in each segment.
    information: tf.Tensor
    #: `[Q, Q, D, stream, antenna, batch]`, which is the coefficients' posterior covariance.
    inverse: tf.Tensor

    def solve(self, x: tf.Tensor) -> tf.Tensor:
        inverse = tf.cast(self.inverse, x.dtype.real_dtype)
        return stored(short_sum(scale(stored(x)[:, None], inverse), 0))


def _pair_sums(a: np.ndarray, b: np.ndarray, weights: tf.Tensor) -> tf.Tensor:
    """`Σ_s a[s, i]·b[s, j]·weights[s, ...]`."""
    products = transform((a[:, :, None] * b[:, None]).reshape(len(a), -1).T, weights)
    return reshape(products, [a.shape[1], b.shape[1]], weights.shape.rank - 1)


class SegmentSums:
    """Its small matrices are in double precision: priors and data differ by six decades."""

    def __init__(self, basis: np.ndarray, step_variance: float) -> None:
        size, count = basis.shape
        self.step = max(1, size // max(SEGMENTS_PER_VECTOR * count, 16))
        starts = np.arange(math.ceil(size / self.step)) * self.step
        centres = (starts + np.minimum(starts + self.step, size)) // 2
        self._basis, self.num_segments = basis[centres], len(centres)
        # Cosines diagonalize the prior of a random walk. The constant one is left to g.
        orders = np.arange(1, min(count + EXTRA_COSINES, size))
        self._cosines = np.sqrt(2 / size) * np.cos(
            np.pi * np.outer(np.arange(size) + 0.5, orders) / size
        )
        self._coarse_cosines = self._cosines[centres]
        self._phase_precision = (
            2 * np.sin(np.pi * orders / (2 * size)) ** 2 / (step_variance or math.inf)
        )

    def hessian(self, information: tf.Tensor, precision: tf.Tensor) -> Hessian:
        """From each segment's `information` and the prior's `precision`."""
        matrix = _pair_sums(self._basis, self._basis, tf.cast(information, tf.float64))
        matrix += constant_like(np.eye(matrix.shape[0]), matrix) * tf.cast(precision, tf.float64)
        return Hessian(information, invert_positive_definite(matrix))

    def variance(self, hessian: Hessian) -> tf.Tensor:
        """`[segments, D, stream, antenna, batch]`, the posterior variance of g."""
        products = (self._basis[:, :, None] * self._basis[:, None]).reshape(len(self._basis), -1)
        variance = transform(products, reshape(hessian.inverse, [products.shape[1]], 4))
        return tf.cast(variance, hessian.information.dtype)

    def step_slow_phase(
        self,
        hessian: Hessian,
        coefficients: tf.Tensor,
        gradient: tf.Tensor,
        phase: tf.Tensor,
        phase_gradient: tf.Tensor,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """A Gauss-Newton step on the slow part of φ, with g rotating back to follow it.

        `gradient` is the gradient in c, and `phase_gradient` that of J's first term in φ. Returns
        the new c and φ.
        """
        g = transform(self._basis, coefficients)
        information, wide_g = tf.cast(hessian.information, tf.float64), tf.cast(g, tf.complex128)
        parts = tf.concat(
            [tf.math.real(wide_g) * information, tf.math.imag(wide_g) * information], 1
        )
        cross = _pair_sums(self._basis, self._coarse_cosines, parts)  # [Q, cosines, 2D, ...]
        coupling = tf.einsum("pqdsab,qjdsab->pjdsab", tf.concat([hessian.inverse] * 2, 2), cross)
        # The Hessian in φ's cosines, less what c takes up by following them.
        phase_information = tf.reduce_sum(information * abs2(wide_g), (1, 2, 3))
        schur = _pair_sums(self._coarse_cosines, self._coarse_cosines, phase_information)
        schur += constant_like(np.diag(self._phase_precision), schur)
        schur -= tf.einsum("qidsab,qjdsab->ijb", cross, coupling)

        phase_gradient = transform(self._cosines.T, phase_gradient)
        phase_gradient -= constant_like(self._phase_precision, phase_gradient) * transform(
            self._cosines.T, phase
        )
        gradient = tf.cast(
            tf.concat([tf.math.imag(gradient), -tf.math.real(gradient)], 1), tf.float64
        )
        reduced = tf.cast(phase_gradient, tf.float64) - tf.einsum(
            "qjdsab,qdsab->jb", coupling, gradient
        )
        step = short_sum(invert_positive_definite(stored(schur)) * reduced[:, None], 0)
        step = tf.cast(step, phase.dtype)

        # g·exp(−j·step) − g, projected back on the basis.
        rotation = stored(phasor(-transform(self._coarse_cosines, step)) - 1)[:, None, None, None]
        change = hessian.solve(transform(self._basis.T, scale(g * rotation, hessian.information)))
        return coefficients + change, phase + transform(self._cosines, step)
