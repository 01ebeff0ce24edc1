"""The tracker's curvature, from sums over a few dozen segments of the frame.

It treats each direction in delay on its own, which holds on average for data and for a Zadoff-Chu
pilot. It steers the steps and gives the error variance; the gradients themselves are exact.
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
EXTRA_TURNS = 2


class Curvature(NamedTuple):
    load: (
        tf.Tensor
    )  #: `[segments, D, stream, antenna, batch]`, signal over noise, summed in each segment
    inverse: (
        tf.Tensor
    )  #: `[Q, Q, D, stream, antenna, batch]`, the coefficients' posterior covariance

    def solve(self, x: tf.Tensor) -> tf.Tensor:
        inverse = tf.cast(self.inverse, x.dtype.real_dtype)
        return stored(short_sum(scale(stored(x)[:, None], inverse), 0))


def _pair_sums(a: np.ndarray, b: np.ndarray, weights: tf.Tensor) -> tf.Tensor:
    """`Σ_s a[s, i]·b[s, j]·weights[s, ...]`."""
    products = transform((a[:, :, None] * b[:, None]).reshape(len(a), -1).T, weights)
    return reshape(products, [a.shape[1], b.shape[1]], weights.shape.rank - 1)


class SegmentedHessian:
    """Its small matrices are in double precision: priors and data differ by six decades."""

    def __init__(self, basis: np.ndarray, step_variance: float) -> None:
        size, count = basis.shape
        self.step = max(1, size // max(SEGMENTS_PER_VECTOR * count, 16))
        starts = np.arange(math.ceil(size / self.step)) * self.step
        centres = (starts + np.minimum(starts + self.step, size)) // 2
        self._basis, self.num_segments = basis[centres], len(centres)
        # Cosines diagonalize the prior of a random walk. The constant one is left to g.
        orders = np.arange(1, min(count + EXTRA_TURNS, size))
        self._turns = np.sqrt(2 / size) * np.cos(
            np.pi * np.outer(np.arange(size) + 0.5, orders) / size
        )
        self._coarse_turns = self._turns[centres]
        self._stiffness = 2 * np.sin(np.pi * orders / (2 * size)) ** 2 / (step_variance or math.inf)

    def curvature(self, load: tf.Tensor, precision: tf.Tensor) -> Curvature:
        """From each segment's `load` and the prior's `precision`."""
        hessian = _pair_sums(self._basis, self._basis, tf.cast(load, tf.float64))
        hessian += constant_like(np.eye(hessian.shape[0]), hessian) * tf.cast(precision, tf.float64)
        return Curvature(load, invert_positive_definite(hessian))

    def variance(self, curvature: Curvature) -> tf.Tensor:
        """`[segments, D, stream, antenna, batch]`, the posterior variance of g."""
        products = (self._basis[:, :, None] * self._basis[:, None]).reshape(len(self._basis), -1)
        variance = transform(products, reshape(curvature.inverse, [products.shape[1]], 4))
        return tf.cast(variance, curvature.load.dtype)

    def move_split(
        self,
        curvature: Curvature,
        coefficients: tf.Tensor,
        pull: tf.Tensor,
        phase: tf.Tensor,
        slope: tf.Tensor,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """A Newton step on the slow part of the phase, with g turning back to follow it.

        `pull` and `slope` are half the log-posterior's gradient in the coefficients, and half the
        log-likelihood's in the phase. Returns the new coefficients and phase.
        """
        g = transform(self._basis, coefficients)
        load, wide_g = tf.cast(curvature.load, tf.float64), tf.cast(g, tf.complex128)
        parts = tf.concat([tf.math.real(wide_g) * load, tf.math.imag(wide_g) * load], 1)
        cross = _pair_sums(self._basis, self._coarse_turns, parts)  # [Q, turns, 2D, ...]
        follow = tf.einsum("pqdsab,qjdsab->pjdsab", tf.concat([curvature.inverse] * 2, 2), cross)
        own = tf.reduce_sum(load * abs2(wide_g), (1, 2, 3))
        schur = _pair_sums(self._coarse_turns, self._coarse_turns, own)
        schur += constant_like(np.diag(self._stiffness), schur)
        schur -= tf.einsum("qidsab,qjdsab->ijb", cross, follow)

        slope = transform(self._turns.T, slope)
        slope -= constant_like(self._stiffness, slope) * transform(self._turns.T, phase)
        pull = tf.cast(tf.concat([tf.math.imag(pull), -tf.math.real(pull)], 1), tf.float64)
        slope = tf.cast(slope, tf.float64) - tf.einsum("qjdsab,qdsab->jb", follow, pull)
        turn = short_sum(invert_positive_definite(stored(schur)) * slope[:, None], 0)
        turn = tf.cast(turn, phase.dtype)

        back = stored(phasor(-transform(self._coarse_turns, turn)) - 1)[:, None, None, None]
        moved = curvature.solve(transform(self._basis.T, scale(g * back, curvature.load)))
        return coefficients + moved, phase + transform(self._turns, turn)
