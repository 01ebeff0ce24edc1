"""Tracking h[k, l] = exp(jφ[k])·g[k, l], with φ a Wiener process and g smooth.

One step moves three sets of unknowns, each at a cost linear in the frame's size:

1. The split. A slow turn can sit in φ or in g, and only the two priors decide where, so updating
   them in turn barely moves it. A small Newton step on the slow part of φ, with g eliminated, does.
2. g's coefficients and the image ratio, by preconditioned conjugate gradients.
3. φ at every sample, by smoothing a random walk.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, constant_like, phasor, scale, short_sum, stored, transform
from ...numerics.random_walk import smooth_random_walk
from ...waveform.grid import DelayDopplerGrid
from ..model.prior import (
    IMAGE_VARIANCE,
    ChannelPrior,
    check_setup,
    doppler_span,
    phase_step_variance,
)
from ..model.symbols import SoftSignal
from ..model.taps import Taps, convolve, delayed, mean_over_time
from .basis import delay_basis, num_exponentials, time_basis
from .fit_linear import LinearFit
from .tracker_hessian import Curvature, SegmentedHessian

#: The share of the phase noise that g's prior allows for too. It makes the split forgiving.
PHASE_NOISE_SHARE = 0.25
#: g's basis reaches this many Doppler bins past the Doppler and the CFO.
SPARE_BINS = 1.5
#: Directions in time with less of the power than this are dropped. Without phase noise nothing else
#: limits the estimate, so all are kept.
TOLERANCE = 1e-4
#: The least error assumed of the model, over the signal's power. The residual raises it.
MIN_MODEL_ERROR = 1e-4
#: The fit trusts no sample to better than this share of the signal's power. With less, a step at a
#: high SNR follows its linearization too far, and a few frames do not recover.
CAUTION = 2e-3
#: The model error of the first step, before any of the phase noise has been tracked.
FIRST_MODEL_ERROR = 0.01
#: Each direction in delay keeps this share of its prior power, however weak it looks.
PRIOR_SHARE = 0.02
#: The preconditioner is nearly exact, and each step goes on from the last one's result.
CONJUGATE_GRADIENT_STEPS = 2


class Track(NamedTuple):
    """The state of the tracker, for a batch of normalized frames."""

    coefficients: tf.Tensor  #: `[Q, D, antenna, batch]`, of g
    phase: tf.Tensor  #: `[T, batch]`
    image_ratio: tf.Tensor  #: `[batch]`
    powers: tf.Tensor  #: `[D, antenna, batch]`, the mean power in each direction of delay
    model_error: tf.Tensor  #: `[antenna, batch]`, over the signal's power
    own_gain: tf.Tensor  #: `[T, batch]`, by how much each sample lowers its own phase's variance
    taps: Taps  #: each sample's phase is estimated from the other samples only
    phase_variance: tf.Tensor  #: `[T, batch]`, of that phase


class _Problem(NamedTuple):
    """What stays fixed within a step."""

    x: tf.Tensor  #: `[T, D, 1, batch]`, the signal through each direction of delay
    sent: tf.Tensor  #: the same with its image
    weight: tf.Tensor  #: `[T, antenna, batch]`, 1 / each sample's noise
    precision: tf.Tensor  #: `[Q, D, antenna, batch]`, of the coefficients' prior
    curvature: Curvature


def _inner(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Re Σ conj(a)·b for each frame."""
    product = tf.math.real(a) * tf.math.real(b) + tf.math.imag(a) * tf.math.imag(b)
    return tf.reduce_sum(product, list(range(a.shape.rank - 1)))


def _turn_back(y: tf.Tensor, phase: tf.Tensor) -> tf.Tensor:
    return stored(y * phasor(-phase)[:, None])


def _phase_slope(problem: _Problem, predicted: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
    return short_sum(problem.weight * tf.math.imag(tf.math.conj(predicted) * y), 1)


def _model_error(weight: tf.Tensor, level: tf.Tensor, excess: tf.Tensor) -> tf.Tensor:
    """The share of the signal's `level` that explains the residual's `excess` over the noise."""
    information = tf.reduce_sum(tf.square(weight * level), 0) + 1e-12
    share = tf.reduce_sum(weight * level * weight * excess, 0) / information
    return tf.clip_by_value(share, MIN_MODEL_ERROR, 1e3)


class PhaseTracker:
    """Holds the constants; `start` and `step` work on normalized frames `[T, antenna, batch]`.

    With `use_prefix`, time starts `lead` samples before the frame. The prefix usually holds a
    pilot. Without it the first block's channel is extrapolated, which causes most errors at a
    high SNR.
    """

    def __init__(self, grid: DelayDopplerGrid, prior: ChannelPrior, use_prefix: bool) -> None:
        check_setup(grid, prior)
        cyclic = grid.cyclic_prefix_length - (prior.num_taps - 1)
        self.lead = min(cyclic, len(grid.pilot_rows)) if use_prefix else 0
        self._linear = LinearFit(grid, prior, lead=self.lead)
        self._delay = delay_basis(grid, prior)
        self._free_taps = prior.l_min == 0
        self._step_variance = phase_step_variance(grid, prior)
        size = num_exponentials(doppler_span(grid, prior) + SPARE_BINS, 2)
        time = time_basis(grid, prior, size, 2, PHASE_NOISE_SHARE, self.lead)
        keep = time.powers > (TOLERANCE if self._step_variance else 0) * grid.size
        self._basis, self._powers = time.vectors[:, keep], time.powers[keep]
        self._hessian = SegmentedHessian(self._basis, self._step_variance)

    def start(self, y: tf.Tensor, no: tf.Tensor) -> Track:
        """The linear estimate, with all of the phase in g."""
        taps, ratio = self._linear(y, no)
        coefficients = self._along_delay(self._delay.vectors.T, transform(self._basis.T, taps.h))
        unseen = short_sum(mean_over_time(taps.err_var), 0)
        powers = self._learn_powers(
            coefficients, unseen * constant_like(self._delay.powers, unseen[None])
        )
        error = tf.ones_like(no) * (FIRST_MODEL_ERROR if self._step_variance else MIN_MODEL_ERROR)
        zeros = tf.zeros_like(tf.math.real(y[:, 0]))
        return Track(coefficients, zeros, ratio, powers, error, zeros, taps, zeros)

    def step(self, y: tf.Tensor, no: tf.Tensor, signal: SoftSignal, track: Track) -> Track:
        """Refines the track, with what is known of the signal as the pilot."""
        coefficients, phase, ratio, powers, error, _, taps, _ = track
        size, num_taps = taps.h.shape[:2]
        gains = abs2(taps.h) + abs2(taps.h_image) + taps.err_var
        noise = stored(no + convolve(gains, signal.variance, self.lead))
        level = stored(convolve(mean_over_time(gains)[None], stored(signal.power), self.lead))
        weight = stored(1 / (noise + (error + CAUTION) * level + 1e-12))
        x = self._along_delay(
            self._delay.vectors.T, tf.stack(delayed(signal.mean, num_taps, self.lead), 1)
        )
        sent = stored(x + ratio * tf.math.conj(x))
        precision = 1 / (constant_like(self._powers, powers[None]) * powers)
        curvature = self._hessian.curvature(abs2(sent) * weight[:, None], precision)
        problem = _Problem(x, sent, weight, precision, curvature)

        if self._step_variance:
            turned, predicted = _turn_back(y, phase), self._predict(problem, coefficients)
            pull = self._pull(problem, coefficients, turned - predicted)
            slope = _phase_slope(problem, predicted, turned)
            coefficients, phase = self._hessian.move_split(
                curvature, coefficients, pull, phase, slope
            )
            y = _turn_back(y, phase)
        coefficients, ratio, predicted = self._fit_smooth_part(problem, y, coefficients, ratio)
        if self._step_variance:
            phase, own_gain, others_phase, phase_variance = self._fit_phase(
                problem, y, predicted, phase
            )
            # The phase can absorb any residual across the signal, so only that along it tells.
            along = tf.math.real(tf.math.conj(predicted) * (y - predicted))
            misfit = 2 * tf.square(along) / (abs2(predicted) + TINY)
        else:
            own_gain = others_phase = phase_variance = tf.zeros_like(phase)
            misfit = abs2(y - predicted)
        error = _model_error(weight, level, misfit - noise)

        variance = self._hessian.variance(curvature)
        powers = self._learn_powers(coefficients, mean_over_time(variance))
        in_taps = self._along_delay(self._delay.vectors, coefficients)
        g = transform(self._basis, in_taps)
        h = g * stored(phasor(others_phase))[:, None, None]
        variance = self._along_delay(self._delay.vectors**2, variance)
        err_var = self._hessian.to_samples(
            variance + error * tf.reduce_sum(abs2(in_taps), 0) / size
        )
        err_var += phase_variance[:, None, None] * abs2(g)
        taps = Taps(h, ratio * h, err_var)
        return Track(coefficients, phase, ratio, powers, error, own_gain, taps, phase_variance)

    def detector_taps(self, track: Track) -> Taps:
        """The taps with the phase's error counted twice.

        That error lies in one real direction, and the equalizer spreads `err_var` over two. Counted
        once, it leaves the LLRs too confident in the rows that a strong pilot spills into.
        """
        h, image, err_var = track.taps
        err_var += track.phase_variance[:, None, None] * abs2(h)
        return Taps(*(x[self.lead :] for x in (h, image, err_var)))

    def best_taps(self, track: Track) -> Taps:
        """The taps with the smallest error: each sample's phase uses that sample too."""
        g = transform(self._basis, self._along_delay(self._delay.vectors, track.coefficients))
        h = g * phasor(track.phase)[:, None, None]
        err_var = track.taps.err_var - track.own_gain[:, None, None] * abs2(g)
        return Taps(*(x[self.lead :] for x in (h, track.image_ratio * h, tf.maximum(err_var, 0))))

    def _along_delay(self, matrix: np.ndarray, x: tf.Tensor) -> tf.Tensor:
        """Applies a change between taps and the delay basis to axis 1."""
        if self._free_taps:
            return x
        return tf.transpose(transform(matrix, tf.transpose(x, [1, 0, 2, 3])), [1, 0, 2, 3])

    def _learn_powers(self, coefficients: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
        powers = tf.reduce_sum(abs2(coefficients), 0) / len(self._basis) + variance
        kept = PRIOR_SHARE * short_sum(powers, 0) * constant_like(self._delay.powers, powers)
        return powers + kept + 1e-12

    def _predict(self, problem: _Problem, coefficients: tf.Tensor) -> tf.Tensor:
        return stored(short_sum(transform(self._basis, coefficients) * problem.sent, 1))

    def _pull(self, problem: _Problem, coefficients: tf.Tensor, residual: tf.Tensor) -> tf.Tensor:
        """Half the log-posterior's gradient in the coefficients."""
        matched = tf.math.conj(problem.sent) * stored(scale(residual, problem.weight))[:, None]
        return transform(self._basis.T, matched) - scale(coefficients, problem.precision)

    def _fit_smooth_part(
        self, problem: _Problem, y: tf.Tensor, coefficients: tf.Tensor, ratio: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """Conjugate gradients on the coefficients and image ratio; returns the prediction too."""
        weight, g = problem.weight, transform(self._basis, coefficients)
        predicted = stored(short_sum(g * problem.sent, 1))
        image = stored(short_sum(g * tf.math.conj(problem.x), 1))
        ratio_curvature = tf.reduce_sum(weight * abs2(image), (0, 1)) + 1 / IMAGE_VARIANCE
        way, ratio_way, last_descent = tf.zeros_like(coefficients), tf.zeros_like(ratio), 1.0
        for _ in range(CONJUGATE_GRADIENT_STEPS):
            pull = self._pull(problem, coefficients, y - predicted)
            ratio_pull = tf.reduce_sum(scale(tf.math.conj(image) * (y - predicted), weight), (0, 1))
            ratio_pull -= ratio / IMAGE_VARIANCE
            newton = problem.curvature.solve(pull)
            descent = _inner(pull, newton) + abs2(ratio_pull) / ratio_curvature + 1e-12
            way = newton + scale(way, descent / last_descent)
            ratio_way = scale(ratio_pull, 1 / ratio_curvature) + scale(
                ratio_way, descent / last_descent
            )
            change = stored(self._predict(problem, way) + ratio_way * image)
            bend = _inner(change, scale(change, weight)) + _inner(
                way, scale(way, problem.precision)
            )
            length = descent / (bend + abs2(ratio_way) / IMAGE_VARIANCE + 1e-12)
            coefficients, ratio = (
                coefficients + scale(way, length),
                ratio + scale(ratio_way, length),
            )
            predicted, last_descent = stored(predicted + scale(change, length)), descent
        return coefficients, ratio, predicted

    def _fit_phase(
        self, problem: _Problem, y: tf.Tensor, predicted: tf.Tensor, phase: tf.Tensor
    ) -> tuple[tf.Tensor, ...]:
        """The new phase and `own_gain`; then the phase and its variance from the other samples."""
        # The small constant anchors the walk on a frame of zeros.
        precision = 2 * short_sum(problem.weight * abs2(predicted), 1) + 1e-6 / phase.shape[0]
        precision, slope = stored(precision), stored(2 * _phase_slope(problem, predicted, y))
        new, variance = smooth_random_walk(
            precision, precision * phase + slope, self._step_variance
        )
        others = stored(tf.minimum(variance / tf.maximum(1 - precision * variance, 1e-3), 1))
        own_pull = slope - precision * (new - phase)
        return new, tf.nn.relu(others - variance), new - own_pull * others, others
