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

from ...core.tensors import (
    TINY,
    abs2,
    constant_like,
    inner,
    phasor,
    scale,
    shape_of,
    short_sum,
    stored,
    transform,
)
from ...frame.frame import Frame
from ...numerics.random_walk import smooth_random_walk
from ..model.basis import Basis, delay_basis, num_exponentials, time_basis
from ..model.channel import Channel
from ..model.prior import IMAGE_VARIANCE, ChannelPrior, Window, doppler_span, phase_step_variance
from ..model.shapes import mean_over_time
from ..model.symbols import SoftSignal
from .expansion import Expansion, Parameters, Regression
from .forms import expand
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


class Phase(NamedTuple):
    """Each is `[T, batch]`."""

    best: tf.Tensor
    others: tf.Tensor  #: each sample's, from the other samples only
    variance: tf.Tensor  #: of that
    own_gain: tf.Tensor  #: by how much each sample lowers its own phase's variance


class Track(NamedTuple):
    """The state of the tracker, for a batch of normalized frames."""

    coefficients: tf.Tensor  #: `[Q, D, stream, antenna, batch]`, of g
    image_ratio: tf.Tensor  #: `[stream, batch]`
    phase: Phase
    powers: tf.Tensor  #: `[D, stream, antenna, batch]`, the mean power in each direction of delay
    model_error: tf.Tensor  #: `[antenna, batch]`, over the signal's power
    tap_error: tf.Tensor  #: `[segments, L, stream, antenna, batch]`, the error variance of g
    gains: tf.Tensor  #: as from `Expansion.gains`
    noise_share: tf.Tensor  #: `[batch]`, the noise that there is, over what the fit has assumed


class _Problem(NamedTuple):
    """What stays fixed within a step."""

    regression: Regression
    noise: tf.Tensor  #: `[T, antenna, batch]`, with the signal's unknown part
    level: tf.Tensor  #: the same shape, the signal's power
    weight: tf.Tensor  #: the same shape, 1 / the noise and the model's error
    precision: tf.Tensor  #: of the coefficients' prior
    curvature: Curvature


def _inner(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    return inner(a, b, range(a.shape.rank - 1))


def _turn_back(y: tf.Tensor, phase: tf.Tensor) -> tf.Tensor:
    return stored(y * phasor(-phase)[:, None])


def _phase_slope(problem: _Problem, predicted: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
    return short_sum(problem.weight * tf.math.imag(tf.math.conj(predicted) * y), 1)


def _pull(problem: _Problem, coefficients: tf.Tensor, residual: tf.Tensor) -> tf.Tensor:
    """Half the log-posterior's gradient in the coefficients."""
    matched = problem.regression.match(scale(residual, problem.weight))
    return matched - scale(coefficients, problem.precision)


def _model_error(problem: _Problem, misfit: tf.Tensor) -> tf.Tensor:
    """The share of the signal's level that explains the `misfit` beyond the noise."""
    weight, level = problem.weight, problem.level
    information = tf.reduce_sum(tf.square(weight * level), 0) + 1e-12
    share = tf.reduce_sum(weight * level * weight * (misfit - problem.noise), 0) / information
    return tf.clip_by_value(share, MIN_MODEL_ERROR, 1e3)


def _noise_share(problem: _Problem, model_error: tf.Tensor) -> tf.Tensor:
    """Each sample counts by the information that the fit draws from it."""
    information = problem.weight * problem.level
    share = problem.weight * (problem.noise + model_error * problem.level)
    seen, assumed = (tf.reduce_sum(x, (0, 1)) for x in (information * share, information))
    return tf.minimum(seen / (assumed + TINY), 1)


def calibrated(track: Track) -> Track:
    """With the errors that the estimate really has, for a caller who is told them.

    The fit's own variances are those of the noise plus `CAUTION`, which at a high SNR is far more
    than there is. Of a smoothed random walk's error, only half is from the noise.
    """
    share, phase = track.noise_share, track.phase
    variance, own_gain = (x * (1 + share) / 2 for x in (phase.variance, phase.own_gain))
    return track._replace(
        tap_error=track.tap_error * share,
        phase=phase._replace(variance=variance, own_gain=own_gain),
    )


def _fit_smooth_part(
    problem: _Problem, y: tf.Tensor, coefficients: tf.Tensor, ratio: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Conjugate gradients on the coefficients and image ratio; returns the prediction too."""
    regression, weight = problem.regression, problem.weight
    predicted, images = regression.predict(coefficients), regression.images(coefficients)
    ratio_curvature = tf.reduce_sum(weight[:, None] * abs2(images), (0, 2)) + 1 / IMAGE_VARIANCE
    way, ratio_way, last_descent = tf.zeros_like(coefficients), tf.zeros_like(ratio), 1.0
    for _ in range(CONJUGATE_GRADIENT_STEPS):
        pull = _pull(problem, coefficients, y - predicted)
        ratio_pull = tf.math.conj(images) * scale(y - predicted, weight)[:, None]
        ratio_pull = tf.reduce_sum(ratio_pull, (0, 2)) - ratio / IMAGE_VARIANCE
        newton, ratio_newton = problem.curvature.solve(pull), scale(ratio_pull, 1 / ratio_curvature)
        descent = _inner(pull, newton) + _inner(ratio_pull, ratio_newton) + 1e-12
        way = newton + scale(way, descent / last_descent)
        ratio_way = ratio_newton + scale(ratio_way, descent / last_descent)
        change = stored(regression.predict(way) + short_sum(ratio_way[:, None] * images, 1))
        bend = _inner(change, scale(change, weight)) + _inner(way, scale(way, problem.precision))
        length = descent / (bend + _inner(ratio_way, ratio_way) / IMAGE_VARIANCE + 1e-12)
        coefficients += scale(way, length)
        ratio += scale(ratio_way, length)
        predicted, last_descent = stored(predicted + scale(change, length)), descent
    return coefficients, ratio, predicted


def tracker_lead(frame: Frame, prior: ChannelPrior) -> int:
    """How much of each prefix is worth tracking: the pilot in it that the channel leaves cyclic.

    Without it the first block's channel is extrapolated, which causes most errors at a high SNR.
    """
    window = Window.of(frame, prior)
    pilot = int(np.sum(frame.data_power[: frame.block_length] < 1))
    if window.is_long or frame.data_covers_pilot:
        return 0
    return max(min(frame.layout.prefix - window.num_taps + 1, pilot), 0)


class PhaseTracker:
    """Holds the constants. It works on normalized frames `[T, antenna, batch]`, with their lead."""

    def __init__(self, frame: Frame, prior: ChannelPrior, lead: int) -> None:
        self.lead, self._delay = lead, delay_basis(frame, prior)
        self._has_phase_noise = prior.phase_noise_bandwidth > 0
        times = frame.layout.times(lead)
        self._step_variances = np.diff(times) * phase_step_variance(frame, prior)
        size = num_exponentials(doppler_span(frame, prior) + SPARE_BINS, 2)
        time = time_basis(frame, prior, size, 2, PHASE_NOISE_SHARE, lead)
        keep = time.powers > (TOLERANCE if self._has_phase_noise else 0) * frame.size
        self._time = Basis(time.vectors[:, keep], time.powers[keep])
        self._expansion = expand(frame, prior, self._time, self._delay.vectors, lead)
        step_variance = phase_step_variance(frame, prior) * (times[-1] - times[0] + 1) / len(times)
        self._hessian = SegmentedHessian(self._time.vectors, step_variance)

    def start(self, first: Parameters, expansion: Expansion) -> Track:
        """From a linear estimate on its own `expansion`, with all of the phase in g."""
        size, gains = len(expansion.in_time), expansion.gains(first)
        coefficients = transform(self._time.vectors.T @ expansion.in_time, first.coefficients)
        moving = mean_over_time(first.relative_error) * tf.reduce_sum(
            abs2(first.coefficients), (0, 1)
        )
        unseen = short_sum(mean_over_time(first.tap_error), 0) + moving / size
        powers = self._learn_powers(
            coefficients, unseen * constant_like(self._delay.powers, unseen[None])
        )
        error = FIRST_MODEL_ERROR if self._has_phase_noise else MIN_MODEL_ERROR
        return Track(
            coefficients=coefficients,
            image_ratio=first.ratio,
            phase=Phase(*[tf.zeros_like(first.relative_error)] * 4),
            powers=powers,
            model_error=error * tf.ones_like(unseen[0]),
            tap_error=tf.zeros([self._hessian.num_segments, *shape_of(gains)[1:]], gains.dtype),
            gains=gains,
            noise_share=tf.ones_like(unseen[0, 0]),
        )

    def step(self, y: tf.Tensor, no: tf.Tensor, signal: SoftSignal, track: Track) -> Track:
        """Refines the track, with what is known of the signal as the pilot."""
        problem = self._pose(no, signal, track)
        coefficients, phase = track.coefficients, track.phase
        if self._has_phase_noise:
            coefficients, moved = self._move_split(problem, y, coefficients, phase.best)
            y = _turn_back(y, moved)
        coefficients, ratio, predicted = _fit_smooth_part(
            problem, y, coefficients, track.image_ratio
        )
        misfit = abs2(y - predicted)
        if self._has_phase_noise:
            phase = self._fit_phase(problem, y, predicted, moved)
            # The phase can absorb any residual across the signal, so only that along it tells.
            along = tf.math.real(tf.math.conj(predicted) * (y - predicted))
            misfit = 2 * tf.square(along) / (abs2(predicted) + TINY)
        error, variance = _model_error(problem, misfit), self._hessian.variance(problem.curvature)
        tap_powers = tf.reduce_sum(abs2(self._expansion.in_taps(coefficients)), 0) / len(
            self._time.vectors
        )
        track = track._replace(
            coefficients=coefficients,
            image_ratio=ratio,
            phase=phase,
            powers=self._learn_powers(coefficients, mean_over_time(variance)),
            model_error=error,
            tap_error=self._expansion.along_delay(self._delay.vectors**2, variance)
            + error * tap_powers,
            noise_share=_noise_share(problem, error),
        )
        return track._replace(
            gains=self._expansion.gains(self._parameters(track, None, phase.variance))
        )

    def extrinsic_channel(self, track: Track, phase_weight: float = 1.0) -> Channel:
        """With each sample's phase from the other samples, so that its error is not that sample's
        noise.
        """
        phase = track.phase
        return self._expansion.channel(
            self._parameters(track, phase.others, phase_weight * phase.variance)
        )

    def detector_channel(self, track: Track) -> Channel:
        """The same with the phase's error counted twice.

        That error lies in one real direction, and the equalizer spreads `err_var` over two. Counted
        once, it leaves the LLRs too confident in the rows that a strong pilot spills into.
        """
        return self.extrinsic_channel(track, 2.0)

    def best_channel(self, track: Track) -> Channel:
        """The one with the smallest error: each sample's phase uses that sample too."""
        phase = track.phase
        return self._expansion.channel(
            self._parameters(track, phase.best, phase.variance - phase.own_gain)
        )

    def _parameters(
        self, track: Track, phase: tf.Tensor | None, phase_error: tf.Tensor
    ) -> Parameters:
        tap_error = self._expansion.from_segments(track.tap_error, self._hessian.step)
        return Parameters(track.coefficients, track.image_ratio, phase, tap_error, phase_error)

    def _pose(self, no: tf.Tensor, signal: SoftSignal, track: Track) -> _Problem:
        unknown, level = self._expansion.levels(track.gains, signal)
        noise, level = stored(no + unknown), stored(level)
        weight = stored(1 / (noise + (track.model_error + CAUTION) * level + 1e-12))
        regression = self._expansion.regression(signal.mean, track.image_ratio)
        precision = 1 / (constant_like(self._time.powers, track.powers[None]) * track.powers)
        load = regression.load(weight, level - unknown, self._hessian.step)
        return _Problem(
            regression, noise, level, weight, precision, self._hessian.curvature(load, precision)
        )

    def _learn_powers(self, coefficients: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
        powers = tf.reduce_sum(abs2(coefficients), 0) / len(self._time.vectors) + variance
        kept = PRIOR_SHARE * short_sum(powers, 0) * constant_like(self._delay.powers, powers)
        return powers + kept + 1e-12

    def _move_split(
        self, problem: _Problem, y: tf.Tensor, coefficients: tf.Tensor, phase: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        turned, predicted = _turn_back(y, phase), problem.regression.predict(coefficients)
        pull = _pull(problem, coefficients, turned - predicted)
        slope = _phase_slope(problem, predicted, turned)
        return self._hessian.move_split(problem.curvature, coefficients, pull, phase, slope)

    def _fit_phase(
        self, problem: _Problem, y: tf.Tensor, predicted: tf.Tensor, phase: tf.Tensor
    ) -> Phase:
        # The small constant anchors the walk on a frame of zeros.
        precision = 2 * short_sum(problem.weight * abs2(predicted), 1) + 1e-6 / phase.shape[0]
        precision, slope = stored(precision), stored(2 * _phase_slope(problem, predicted, y))
        new, variance = smooth_random_walk(
            precision, precision * phase + slope, self._step_variances
        )
        others = stored(tf.minimum(variance / tf.maximum(1 - precision * variance, 1e-3), 1))
        own_pull = slope - precision * (new - phase)
        return Phase(new, new - own_pull * others, others, tf.nn.relu(others - variance))
