"""The channel and the phase noise, by maximum a posteriori estimation.

The channel is h[k, l] = exp(jφ[k])·g[k, l], with φ a Wiener process and g an expansion with the
coefficients c. For the soft signal x and the image ratio α, let s = g ∗ (x + α·conj(x)) be the
predicted frame without the phase noise. The tracker minimizes

    J(c, α, φ) = Σ_k w[k]·|y[k]·exp(−jφ[k]) − s[k]|²  +  Σ |c|²/λ  +  |α|²/σ_α²
                 +  Σ_k (φ[k] − φ[k−1])² / 2σ_φ²

where 1/w is the variance of the noise, of the signal's unknown part and of the model's error, and
λ is the prior variance of each coefficient. One step updates three blocks of unknowns, each at a
cost linear in the frame's size:

1. The slow part of φ, by a Gauss-Newton step with c eliminated through its Schur complement. A slow
   rotation can lie in φ or in g, and only the priors decide where, so alternating updates alone
   would barely move it.
2. c and α, by preconditioned conjugate gradients (Hestenes and Stiefel).
3. φ at every sample, by a Gauss-Newton step, which is a smoother for a random walk.

It then estimates λ anew by expectation maximization, and the model's error from the residual. The
combination is ours. A "gradient" here is −½ of that of J, so it points downhill.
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
from .tracker_hessian import Hessian, SegmentSums

#: The share of the phase noise that g's prior allows for too. Step 1 then need not be exact.
PHASE_NOISE_SHARE = 0.25
#: g's basis reaches this many Doppler bins past the Doppler and the CFO.
SPARE_BINS = 1.5
#: Directions in time with less of the power than this are dropped. Without phase noise nothing else
#: limits the estimate, so all are kept.
TOLERANCE = 1e-4
#: The least error assumed of the model, over the signal's power. The residual raises it.
MIN_MODEL_ERROR = 1e-4
#: The model's error in the first step, before any phase noise has been tracked. With less, a strong
#: pilot at a high SNR leads about one frame in a hundred astray.
FIRST_MODEL_ERROR = 0.01
#: The fit trusts no sample to better than this share of the signal's power. With less, a step at a
#: high SNR follows its linearization too far, and a few frames do not recover.
LEAST_NOISE = 2e-3
#: Those two floors hold for a constellation of up to so many points, and fall for a denser one.
COARSE_POINTS = 16
#: Each direction in delay keeps this share of its prior power, however weak it looks.
PRIOR_SHARE = 0.02
#: The preconditioner is nearly exact, and each step goes on from the last one's result.
CONJUGATE_GRADIENT_STEPS = 2


class Phase(NamedTuple):
    """The estimate of φ. Each is `[T, batch]`."""

    posterior: tf.Tensor
    extrinsic: tf.Tensor  #: each sample's, from the other samples only
    variance: tf.Tensor  #: of the extrinsic estimate
    variance_drop: tf.Tensor  #: by how much each sample lowers its own phase's variance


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
    hessian: Hessian


def _inner(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    return inner(a, b, range(a.shape.rank - 1))


def _derotated(y: tf.Tensor, phase: tf.Tensor) -> tf.Tensor:
    return stored(y * phasor(-phase)[:, None])


def _phase_gradient(problem: _Problem, predicted: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
    """The gradient of J's first term in φ."""
    return short_sum(problem.weight * tf.math.imag(tf.math.conj(predicted) * y), 1)


def _gradient(problem: _Problem, coefficients: tf.Tensor, residual: tf.Tensor) -> tf.Tensor:
    """The gradient in c."""
    matched = problem.regression.match(scale(residual, problem.weight))
    return matched - scale(coefficients, problem.precision)


def _model_error(problem: _Problem, squared_residual: tf.Tensor, least: float) -> tf.Tensor:
    """The share of the signal's level that explains the `squared_residual` beyond the noise."""
    weight, level = problem.weight, problem.level
    information = tf.reduce_sum(tf.square(weight * level), 0) + 1e-12
    share = (
        tf.reduce_sum(weight * level * weight * (squared_residual - problem.noise), 0) / information
    )
    return tf.clip_by_value(share, least, 1e3)


def _noise_share(problem: _Problem, model_error: tf.Tensor) -> tf.Tensor:
    """Each sample counts by the information that the fit draws from it."""
    information = problem.weight * problem.level
    share = problem.weight * (problem.noise + model_error * problem.level)
    seen, assumed = (tf.reduce_sum(x, (0, 1)) for x in (information * share, information))
    return tf.minimum(seen / (assumed + TINY), 1)


def calibrated(track: Track) -> Track:
    """With the errors that the estimate really has, for a caller who is told them.

    The fit's own variances are those of the noise plus `LEAST_NOISE`, which at a high SNR is far
    more than there is. Of a smoothed random walk's error, only half is from the noise.
    """
    share, phase = track.noise_share, track.phase
    variance, variance_drop = (x * (1 + share) / 2 for x in (phase.variance, phase.variance_drop))
    return track._replace(
        tap_error=track.tap_error * share,
        phase=phase._replace(variance=variance, variance_drop=variance_drop),
    )


def _fit_smooth_part(
    problem: _Problem, y: tf.Tensor, coefficients: tf.Tensor, ratio: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Conjugate gradients on the coefficients and image ratio; returns the prediction too."""
    regression, weight = problem.regression, problem.weight
    predicted, images = regression.predict(coefficients), regression.images(coefficients)
    ratio_curvature = tf.reduce_sum(weight[:, None] * abs2(images), (0, 2)) + 1 / IMAGE_VARIANCE
    direction, ratio_direction, last_norm = tf.zeros_like(coefficients), tf.zeros_like(ratio), 1.0
    for _ in range(CONJUGATE_GRADIENT_STEPS):
        gradient = _gradient(problem, coefficients, y - predicted)
        ratio_gradient = tf.math.conj(images) * scale(y - predicted, weight)[:, None]
        ratio_gradient = tf.reduce_sum(ratio_gradient, (0, 2)) - ratio / IMAGE_VARIANCE
        preconditioned = problem.hessian.solve(gradient)
        ratio_preconditioned = scale(ratio_gradient, 1 / ratio_curvature)
        norm = (
            _inner(gradient, preconditioned) + _inner(ratio_gradient, ratio_preconditioned) + 1e-12
        )
        direction = preconditioned + scale(direction, norm / last_norm)
        ratio_direction = ratio_preconditioned + scale(ratio_direction, norm / last_norm)
        change = stored(
            regression.predict(direction) + short_sum(ratio_direction[:, None] * images, 1)
        )
        # An exact line search, by the curvature of J along the direction.
        curvature = _inner(change, scale(change, weight))
        curvature += _inner(direction, scale(direction, problem.precision))
        curvature += _inner(ratio_direction, ratio_direction) / IMAGE_VARIANCE
        step_size = norm / (curvature + 1e-12)
        coefficients += scale(direction, step_size)
        ratio += scale(ratio_direction, step_size)
        predicted, last_norm = stored(predicted + scale(change, step_size)), norm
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

    def __init__(self, frame: Frame, prior: ChannelPrior, lead: int, num_points: int = 0) -> None:
        self._fineness = (COARSE_POINTS / max(num_points, COARSE_POINTS)) ** 1.5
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
        self._segments = SegmentSums(self._time.vectors, step_variance)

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
        error = FIRST_MODEL_ERROR if self._has_phase_noise else MIN_MODEL_ERROR * self._fineness
        return Track(
            coefficients=coefficients,
            image_ratio=first.ratio,
            phase=Phase(*[tf.zeros_like(first.relative_error)] * 4),
            powers=powers,
            model_error=error * tf.ones_like(unseen[0]),
            tap_error=tf.zeros([self._segments.num_segments, *shape_of(gains)[1:]], gains.dtype),
            gains=gains,
            noise_share=tf.ones_like(unseen[0, 0]),
        )

    def step(self, y: tf.Tensor, no: tf.Tensor, signal: SoftSignal, track: Track) -> Track:
        """Refines the track, with what is known of the signal as the pilot."""
        problem = self._linearize(no, signal, track)
        coefficients, phase = track.coefficients, track.phase
        if self._has_phase_noise:
            coefficients, linearized_at = self._step_slow_phase(
                problem, y, coefficients, phase.posterior
            )
            y = _derotated(y, linearized_at)
        coefficients, ratio, predicted = _fit_smooth_part(
            problem, y, coefficients, track.image_ratio
        )
        squared_residual = abs2(y - predicted)
        if self._has_phase_noise:
            phase = self._fit_phase(problem, y, predicted, linearized_at)
            # The phase can absorb any residual across the signal, so only that along it tells.
            along = tf.math.real(tf.math.conj(predicted) * (y - predicted))
            squared_residual = 2 * tf.square(along) / (abs2(predicted) + TINY)
        error, variance = (
            _model_error(problem, squared_residual, MIN_MODEL_ERROR * self._fineness),
            self._segments.variance(problem.hessian),
        )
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
        """With each sample's phase from the others: its error is then not that sample's noise."""
        phase = track.phase
        return self._expansion.channel(
            self._parameters(track, phase.extrinsic, phase_weight * phase.variance)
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
            self._parameters(track, phase.posterior, phase.variance - phase.variance_drop)
        )

    def _parameters(
        self, track: Track, phase: tf.Tensor | None, phase_error: tf.Tensor
    ) -> Parameters:
        tap_error = self._expansion.from_segments(track.tap_error, self._segments.step)
        return Parameters(track.coefficients, track.image_ratio, phase, tap_error, phase_error)

    def _linearize(self, no: tf.Tensor, signal: SoftSignal, track: Track) -> _Problem:
        unknown, level = self._expansion.levels(track.gains, signal)
        noise, level = stored(no + unknown), stored(level)
        weight = stored(
            1 / (noise + (track.model_error + LEAST_NOISE * self._fineness) * level + 1e-12)
        )
        regression = self._expansion.regression(signal.mean, track.image_ratio)
        precision = 1 / (constant_like(self._time.powers, track.powers[None]) * track.powers)
        information = regression.information(weight, level - unknown, self._segments.step)
        return _Problem(
            regression,
            noise,
            level,
            weight,
            precision,
            self._segments.hessian(information, precision),
        )

    def _learn_powers(self, coefficients: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
        powers = tf.reduce_sum(abs2(coefficients), 0) / len(self._time.vectors) + variance
        kept = PRIOR_SHARE * short_sum(powers, 0) * constant_like(self._delay.powers, powers)
        return powers + kept + 1e-12

    def _step_slow_phase(
        self, problem: _Problem, y: tf.Tensor, coefficients: tf.Tensor, phase: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        derotated, predicted = _derotated(y, phase), problem.regression.predict(coefficients)
        gradient = _gradient(problem, coefficients, derotated - predicted)
        phase_gradient = _phase_gradient(problem, predicted, derotated)
        return self._segments.step_slow_phase(
            problem.hessian, coefficients, gradient, phase, phase_gradient
        )

    def _fit_phase(
        self, problem: _Problem, y: tf.Tensor, predicted: tf.Tensor, phase: tf.Tensor
    ) -> Phase:
        # The small constant anchors the walk on a frame of zeros.
        precision = 2 * short_sum(problem.weight * abs2(predicted), 1) + 1e-6 / phase.shape[0]
        precision, phase_gradient = (
            stored(precision),
            stored(2 * _phase_gradient(problem, predicted, y)),
        )
        new, variance = smooth_random_walk(
            precision, precision * phase + phase_gradient, self._step_variances
        )
        extrinsic = stored(tf.minimum(variance / tf.maximum(1 - precision * variance, 1e-3), 1))
        # Taking a sample's own likelihood back out of its posterior leaves the extrinsic estimate.
        own_gradient = phase_gradient - precision * (new - phase)
        return Phase(
            new, new - own_gradient * extrinsic, extrinsic, tf.nn.relu(extrinsic - variance)
        )
