"""Tracking h[k, l] = exp(jφ[k])·g[k, l], with φ a Wiener process and g smooth.

One step moves three sets of unknowns, each at a cost linear in the frame's size:

1. The split. A slow turn can sit in φ or in g, and only the two priors decide where, so updating
   them in turn barely moves it. A small Newton step on the slow part of φ, with g eliminated, does.
2. g's coefficients and the image ratio, by preconditioned conjugate gradients.
3. φ at every sample, by smoothing a random walk.
"""

import math, os
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..core.dense import invert_positive_definite
from ..core.random_walk import smooth_random_walk
from ..core.tensors import TINY, abs2, constant_like, phasor, reshape, scale, short_sum, transform
from ..waveform.grid import DelayDopplerGrid
from .basis import Basis, delay_basis, num_exponentials, time_basis
from .fit_linear import LinearFit
from .prior import IMAGE_VARIANCE, ChannelPrior, doppler_span, phase_step_variance
from .symbols import SoftSignal
from .taps import Taps, convolve, delayed, mean_over_time

K = lambda n, d: float(os.environ.get(n, d))
#: The share of the phase noise that g's prior allows for too. It makes the split forgiving.
PHASE_NOISE_SHARE = K("SHARE", 0.25)
#: g's basis reaches this many Doppler bins past Doppler and CFO, and drops weaker directions.
SPARE_BINS, TOLERANCE = K("SPARE", 1.0), K("TOL", 1e-4)
#: The least error that the model is assumed to make, over the signal's power.
MODEL_ERROR = K("MERR", 1e-4)
#: Each direction in delay keeps this share of its prior power, however weak it looks.
PRIOR_SHARE = K("PSH", 0.02)
#: The Hessians are summed over this many segments for each basis vector.
SEGMENTS_PER_VECTOR = 4
CONJUGATE_GRADIENT_STEPS = int(K("CG", 2))


class Track(NamedTuple):
    """The state of the tracker, for a batch of normalized frames."""

    coefficients: tf.Tensor  #: `[Q, D, antenna, batch]`, of g
    phase: tf.Tensor  #: `[T, batch]`
    image_ratio: tf.Tensor  #: `[batch]`
    powers: tf.Tensor  #: `[D, antenna, batch]`, the mean power in each direction of delay
    model_error: tf.Tensor  #: `[antenna, batch]`, over the signal's power
    taps: Taps  #: what a detector should use


def _inner(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Re Σ conj(a)·b for each frame."""
    product = tf.math.real(a) * tf.math.real(b) + tf.math.imag(a) * tf.math.imag(b)
    return tf.reduce_sum(product, list(range(a.shape.rank - 1)))


def _apply(inverse: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    """Real matrices `[Q, Q, ...]` times complex vectors `[Q, ...]`."""
    return short_sum(scale(x[:, None], inverse), 0)


class PhaseTracker:
    """Holds the constants; `start` and `step` work on normalized frames."""

    def __init__(self, grid: DelayDopplerGrid, prior: ChannelPrior) -> None:
        self._linear = LinearFit(grid, prior)
        self._delay = delay_basis(grid, prior)
        self._free_taps = prior.l_min == 0
        self._step_variance = phase_step_variance(grid, prior)
        size = num_exponentials(doppler_span(grid, prior) + SPARE_BINS + 0.5, 2)
        time = time_basis(grid, prior, size, 2, PHASE_NOISE_SHARE)
        keep = time.powers > (TOLERANCE if self._step_variance else 1e-7) * grid.size
        self._time = Basis(time.vectors[:, keep], time.powers[keep])
        count = len(self._time.powers)

        # Cosines diagonalize the prior of a random walk. The constant one is left to g.
        orders = np.arange(1, min(count + int(K("JX", 3)), grid.size))
        angles = np.pi * np.outer(np.arange(grid.size) + 0.5, orders) / grid.size
        self._turns = np.sqrt(2 / grid.size) * np.cos(angles)
        self._stiffness = 2 * np.sin(np.pi * orders / (2 * grid.size)) ** 2 / (self._step_variance or 1)

        self._segment = max(1, grid.size // max(SEGMENTS_PER_VECTOR * count, 16))
        self._num_segments = math.ceil(grid.size / self._segment)
        starts = np.arange(self._num_segments) * self._segment
        self._centres = (starts + np.minimum(starts + self._segment, grid.size)) // 2
        self._coarse_time, self._coarse_turns = self._time.vectors[self._centres], self._turns[self._centres]

    def start(self, y: tf.Tensor, no: tf.Tensor) -> Track:
        """The linear estimate, with all of the phase in g."""
        taps, ratio = self._linear(y, no)
        coefficients = self._turn_delay(self._delay.vectors.T, transform(self._time.vectors.T, taps.h))
        power = tf.reduce_sum(mean_over_time(abs2(taps.h) + taps.err_var), 0) + TINY
        powers = tf.reduce_sum(abs2(coefficients), 0) / y.shape[0]
        powers += K("P0", 0.1) * power * constant_like(self._delay.powers, powers)
        error = tf.ones_like(no) * (K("E0", 0.01) if self._step_variance else MODEL_ERROR)
        return Track(coefficients, tf.zeros_like(tf.math.real(y[:, 0])), ratio, powers, error, taps)

    def _turn_delay(self, matrix: np.ndarray, x: tf.Tensor) -> tf.Tensor:
        """Applies a change between taps and the delay basis to axis 1."""
        if self._free_taps:
            return x
        order = [1, 0, *range(2, x.shape.rank)]
        return tf.transpose(transform(matrix, tf.transpose(x, order)), order)

    def _segment_sums(self, x: tf.Tensor) -> tf.Tensor:
        padding = [[0, self._num_segments * self._segment - x.shape[0]]] + [[0, 0]] * 3
        return tf.reduce_sum(reshape(tf.pad(x, padding), [self._num_segments, self._segment], 3), 1)

    def _pairs(self, a: np.ndarray, b: np.ndarray, weights: tf.Tensor) -> tf.Tensor:
        """`Σ_s a[s, i]·b[s, j]·weights[s, ...]` over the segments."""
        products = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
        return reshape(transform(products.T, weights), [a.shape[1], b.shape[1]], weights.shape.rank - 1)

    def step(self, y: tf.Tensor, no: tf.Tensor, signal: SoftSignal, track: Track) -> Track:
        c, phase, ratio, powers, error, taps = track
        basis = self._time.vectors
        size, num_taps = taps.h.shape[:2]
        tap_powers = mean_over_time(abs2(taps.h))
        level = convolve(tf.broadcast_to(tap_powers, tf.shape(taps.err_var)) + 0 * taps.err_var, signal.power)
        unknown = convolve(abs2(taps.h) + abs2(taps.h_image) + taps.err_var, signal.variance)
        expected = no + unknown
        weight = 1 / (expected + error * level + 1e-12)
        x = self._turn_delay(self._delay.vectors.T, tf.stack(delayed(signal.mean, num_taps), 1))
        sent = x + ratio * tf.math.conj(x)  # [T, D, 1, batch]
        precision = 1 / (constant_like(self._time.powers, powers[None]) * powers)
        load = self._segment_sums(abs2(sent) * weight[:, None])
        count = basis.shape[1]
        wide = tf.cast(load, tf.float64)
        hessian = self._pairs(self._coarse_time, self._coarse_time, wide)
        hessian += constant_like(np.eye(count), hessian) * tf.cast(precision, tf.float64)
        wide_inverse = invert_positive_definite(hessian)
        inverse = tf.cast(wide_inverse, weight.dtype)

        def descent(residual: tf.Tensor) -> tf.Tensor:
            return transform(basis.T, tf.math.conj(sent) * scale(residual, weight)[:, None])

        def fit_phase(turned, u, phase):
            curvature = 2 * short_sum(weight * abs2(u), 1) + 1e-6 / size
            slope = 2 * short_sum(weight * tf.math.imag(tf.math.conj(u) * turned), 1)
            new, variance = smooth_random_walk(curvature, curvature * phase + slope, self._step_variance)
            variance = variance / tf.maximum(1 - curvature * variance, 1e-3)
            return new, new - K("LOO", 1) * (slope - curvature * (new - phase)) * variance, variance

        if self._step_variance:
            turned = y * phasor(-phase)[:, None]
            u = short_sum(transform(basis, c) * sent, 1)
            if K("PRE", 0):
                phase = fit_phase(turned, u, phase)[0]
                turned = y * phasor(-phase)[:, None]
            pull = descent(turned - u) - scale(c, precision)
            slope = short_sum(weight * tf.math.imag(tf.math.conj(u) * turned), 1)
            stiffness = constant_like(self._stiffness, phase)
            slope = transform(self._turns.T, slope) - stiffness * transform(self._turns.T, phase)
            g = transform(self._coarse_time, c)
            wide_g = tf.cast(g, tf.complex128)
            cross = self._pairs(self._coarse_time, self._coarse_turns, scale(wide_g, wide))
            cross = tf.concat([tf.math.real(cross), tf.math.imag(cross)], 2)  # [Q, J, 2D, A, B]
            follow = tf.einsum("pqdab,qjdab->pjdab", tf.concat([wide_inverse] * 2, 2), cross)
            own = self._pairs(self._coarse_turns, self._coarse_turns, tf.reduce_sum(wide * abs2(wide_g), (1, 2)))
            schur = own - tf.einsum("qidab,qjdab->ijb", cross, follow)
            schur += constant_like(np.diag(self._stiffness), schur)
            parts = tf.cast(tf.concat([tf.math.imag(pull), -tf.math.real(pull)], 1), tf.float64)
            slope = tf.cast(slope, tf.float64) - tf.einsum("qjdab,qdab->jb", follow, parts)
            turn = tf.cast(short_sum(invert_positive_definite(schur) * slope[:, None], 0), phase.dtype) * K("GAUGE", 1)
            phase += transform(self._turns, turn)
            moved = g * (phasor(-transform(self._coarse_turns, turn)) - 1)[:, None, None]
            c += _apply(inverse, transform(self._coarse_time.T, scale(moved, load)))
            turned = y * phasor(-phase)[:, None]
        else:
            turned = y

        g = transform(basis, c)
        u = short_sum(g * sent, 1)
        image = short_sum(g * tf.math.conj(x), 1)
        image_curvature = tf.reduce_sum(weight * abs2(image), (0, 1)) + 1 / IMAGE_VARIANCE
        previous = None
        for _ in range(CONJUGATE_GRADIENT_STEPS):
            pull = descent(turned - u) - scale(c, precision)
            pull_ratio = tf.reduce_sum(scale(tf.math.conj(image) * (turned - u), weight), (0, 1)) - ratio / IMAGE_VARIANCE
            d, d_ratio = _apply(inverse, pull), scale(pull_ratio, 1 / image_curvature)
            size2 = _inner(pull, d) + _inner(pull_ratio, d_ratio)
            if previous is not None:
                keep = size2 / (previous[0] + TINY)
                d, d_ratio = d + scale(previous[1], keep), d_ratio + scale(previous[2], keep)
            previous = size2, d, d_ratio
            change = short_sum(transform(basis, d) * sent, 1) + d_ratio * image
            curvature = _inner(change, scale(change, weight)) + _inner(d, scale(d, precision)) + abs2(d_ratio) / IMAGE_VARIANCE
            length = size2 / (curvature + TINY)
            c, ratio, u = c + scale(d, length), ratio + scale(d_ratio, length), u + scale(change, length)

        phase_variance = tf.zeros_like(phase)
        shown = phase
        if self._step_variance:
            phase, shown, phase_variance = fit_phase(turned, u, phase)
            misfit = 2 * tf.square(tf.math.real(tf.math.conj(u) * (turned - u))) / (abs2(u) + TINY)
        else:
            misfit = abs2(turned - u)
        trust = tf.square(weight) * level
        information = tf.reduce_sum(trust * level, 0) + TINY
        error = tf.reduce_sum(trust * (misfit - expected), 0) / information
        error = tf.clip_by_value(error - K("SIG", 1) * tf.math.rsqrt(information), MODEL_ERROR, 1e3)

        # [segments, D, antenna, batch]
        spread = transform((self._coarse_time[:, :, None] * self._coarse_time[:, None]).reshape(-1, count**2), reshape(inverse, [count**2], 3))
        spread = tf.maximum(spread, 0)
        powers = tf.reduce_sum(abs2(c), 0) / size + tf.reduce_mean(spread, 0)
        powers += PRIOR_SHARE * short_sum(powers, 0) * constant_like(self._delay.powers, powers) + TINY
        in_taps = self._turn_delay(self._delay.vectors, c)
        g = transform(basis, in_taps)
        h = g * phasor(shown)[:, None, None]
        err_var = tf.gather(self._turn_delay(self._delay.vectors**2, spread), np.arange(size) // self._segment)
        err_var = K("CE", 1) * err_var + K("PE", 1) * tf.minimum(phase_variance, 1)[:, None, None] * abs2(g) + error * tf.reduce_sum(abs2(in_taps), 0) / size
        return Track(c, phase, ratio, powers, error, Taps(h, ratio * h, err_var))
