"""LMMSE interpolation over time and frequency at once, for Sionna's `LSChannelEstimator`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy.linalg import eigh
from sionna.phy.ofdm import BaseChannelInterpolator

from ...core.tensors import abs2, constant_like, reshape, scale, shape_of, take, transform

#: Directions of a covariance with less of the power than this are dropped.
TOLERANCE = 1e-6
#: The error variance is worked out on at most this many subcarriers, each for its neighbours.
MAX_ERROR_SUBCARRIERS = 128


def root(covariance: np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
    powers, vectors = np.linalg.eigh(covariance)
    keep = powers > tolerance * powers.sum()
    return vectors[:, keep] * np.sqrt(powers[keep])


class MeanError(NamedTuple):
    """A fit's mean error variance on the grid, for each error variance at the pilots."""

    powers: np.ndarray  #: of each direction, at the pilots
    shares: np.ndarray  #: its mean power on the grid

    def __call__(self, err_var: np.ndarray) -> np.ndarray:
        noise = err_var[..., None] + TOLERANCE * self.shares.sum()
        return (noise / (self.powers + noise)) @ self.shares


class SeparableFit:
    """The LMMSE fit of `in_time [N, Q] ⊗ in_frequency [M, D]`, with white coefficients, to pilots.

    One decomposition serves every SNR, and nothing in it grows with the frame's size squared.
    Streams that share their pilots under the `signs [streams, M]` of a cover code are fitted
    together, each with D directions of its own.
    """

    def __init__(
        self, mask: np.ndarray, in_time: np.ndarray, in_frequency: np.ndarray, signs: Any = (1,)
    ) -> None:
        self.uncovered, size = in_frequency, in_frequency.shape[1]
        #: Each stream's directions in frequency.
        self.members = [slice(i * size, (i + 1) * size) for i in range(len(signs))]
        in_frequency = np.hstack([(x * in_frequency.T).T for x in signs])
        self.mask, self.in_time, self.in_frequency = mask, in_time, in_frequency
        self.shape = in_time.shape[1], in_frequency.shape[1]
        combs, which = np.unique(mask, axis=0, return_inverse=True)
        gram = sum(
            np.kron(t.conj().T @ t, f.conj().T @ f)
            for t, f in (
                (in_time[which.ravel() == i], in_frequency[comb]) for i, comb in enumerate(combs)
            )
        )
        powers, self.directions = eigh(gram)  # SciPy's driver is the faster on these
        self.powers = np.maximum(powers, 0)

    @cached_property
    def mean_error(self) -> MeanError:
        t, f = (x.conj().T @ x / len(x) for x in (self.in_time, self.in_frequency))
        shares = np.sum(self.directions.conj() * (np.kron(t, f) @ self.directions), 0).real
        return MeanError(self.powers, shares)

    def analyse(self, grid: tf.Tensor) -> tf.Tensor:
        """From `[M, N, k]`, with zeros off the pilots, to the directions `[Q·D, k]`."""
        x = tf.transpose(transform(self.in_frequency.conj().T, grid), [1, 0, 2])
        x = reshape(transform(self.in_time.conj().T, x), [len(self.powers)], 1)
        return transform(self.directions.conj().T, x)

    def weights(self, noise: tf.Tensor) -> tf.Tensor:
        """`[Q·D, k]`, 1 / each direction's power with the pilots' `noise [k]`."""
        return 1 / (constant_like(self.powers, noise[None]) + noise)

    def on_grid(self, coefficients: tf.Tensor) -> tf.Tensor:
        """From one stream's `[Q, D, k]` to `[M, N, k]`."""
        x = tf.transpose(transform(self.in_time, coefficients), [1, 0, 2])
        return transform(self.uncovered, x)

    def directions_of(self, member: slice) -> np.ndarray:
        """`[Q, D, directions]`."""
        return self.directions.reshape(*self.shape, -1)[:, member]

    def unexplained(self, a: tf.Tensor, b: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        """`[k]`, aᴴC⁻¹b for two grids, with C the covariance of the pilots at that `noise`."""
        weight = self.weights(noise)
        inside = scale(tf.math.conj(self.analyse(a)) * self.analyse(b), weight)
        whole = tf.reduce_sum(tf.math.conj(a) * b, (0, 1))
        return scale(whole - tf.reduce_sum(inside, 0), 1 / noise)

    def misfit(self, grid: tf.Tensor, noise: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """`[k]` each: the energy that the fit leaves of the pilots, and its degrees of freedom."""
        powers = constant_like(self.powers, noise[None])
        taken = abs2(self.analyse(grid)) * (powers + 2 * noise) / tf.square(powers + noise)
        left = tf.reduce_sum(abs2(grid), (0, 1)) - tf.reduce_sum(taken, 0)
        return left, int(self.mask.sum()) - tf.reduce_sum(powers / (powers + noise), 0)

    def coefficients(self, analysed: tf.Tensor, noise: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """`[Q, D, k]` for the pilots' `noise [k]`, and each direction's error variance."""
        weight = self.weights(noise)
        return reshape(
            transform(self.directions, scale(analysed, weight)), self.shape, 1
        ), noise * weight


class JointInterpolator(BaseChannelInterpolator):
    """The exact two-dimensional LMMSE interpolator, for pilots of equal power.

    Sionna's `LMMSEInterpolator` takes time and frequency in turn, which loses a little, and solves
    a system for each frame with an op that XLA lacks. `masks` holds each stream's own pilots,
    `covers` is as from the numerology, and `reserved` is the mask of Sionna's pattern, with the
    empty subcarriers.
    """

    def __init__(
        self,
        masks: Sequence[np.ndarray],
        covers: Sequence[np.ndarray],
        reserved: np.ndarray,
        time_covariance: np.ndarray,
        frequency_root: np.ndarray,
    ) -> None:
        super().__init__()
        self._pilots = reserved
        # Divided by its own pilots, each of a pair sees the other under the same signs.
        pairs = zip(masks, (signs for signs in covers for _ in signs), strict=True)
        self._fits = [SeparableFit(x, root(time_covariance), frequency_root, y) for x, y in pairs]

    def _interpolate(
        self, fit: SeparableFit, h_hat: tf.Tensor, err_var: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        (*batch, num_pilots), (symbols, size) = shape_of(h_hat), fit.mask.shape
        index = np.where(fit.mask, np.cumsum(self._pilots).reshape(symbols, size) - 1, num_pilots)
        grid = take(tf.transpose(tf.reshape(h_hat, [-1, num_pilots])), index.T)
        noise = tf.reshape(tf.broadcast_to(err_var[..., index.min()], batch), [-1])
        coefficients, errors = fit.coefficients(
            fit.analyse(grid), noise + TOLERANCE * fit.mean_error.shares.sum()
        )
        h, step = fit.on_grid(coefficients[:, fit.members[0]]), -(-size // MAX_ERROR_SUBCARRIERS)
        own = fit.directions_of(fit.members[0]).reshape(-1, len(fit.powers))
        shares = np.abs(np.kron(fit.in_time, fit.uncovered[::step]) @ own) ** 2
        err_var = reshape(transform(shares, errors), [symbols, len(shares) // symbols], 1)
        err_var = tf.transpose(tf.gather(err_var, np.arange(size) // step, axis=1), [2, 0, 1])
        shape = [*batch, symbols, size]
        return tf.reshape(tf.transpose(h), shape), tf.reshape(err_var, shape)

    def __call__(self, h_hat: tf.Tensor, err_var: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        by_stream = [
            self._interpolate(fit, h_hat[..., i, :], err_var[..., i, :])
            for i, fit in enumerate(self._fits)
        ]
        h, err_var = (tf.stack(x, -3) for x in zip(*by_stream, strict=True))
        return h, err_var
