"""The Bayesian fit of a centred CE-BEM to the pilots."""

import math

import numpy as np
import tensorflow as tf
from scipy.linalg import matmul_toeplitz

from ...core.tensors import TINY, abs2, constant_like, reshape, scale, short_sum, transform
from ...waveform.grid import DelayDopplerGrid
from ..model.prior import IMAGE_VARIANCE, ChannelPrior, check_setup, doppler_span, time_correlation
from ..model.taps import Taps, mean_over_time
from .basis import check_identifiable, delay_basis, num_exponentials, time_basis

#: A sample counts as a pilot sample if pilots make up at least this share of its taps' power.
MIN_PILOT_SHARE = 0.2
#: The pilot samples' covariance is diagonalized once, in a time that grows with its size cubed.
#: Past the first limit only the best samples of each block are used; the second is a hard one.
PREFERRED_SAMPLES, MAX_SAMPLES = 1536, 4096
#: The basis is widened until it leaves out only this share of the phase noise's power.
PHASE_NOISE_LEFT_OUT = 0.02
#: Each round shrinks the error of the image ratio by about the ratio itself.
IMAGE_ROUNDS = 3
#: The least noise that the fit assumes, over the power of a pilot sample.
NOISE_FLOOR = 1e-7
#: The noise levels, as log₁₀ over the channel's gain, at which the error variance is tabulated.
TABLE_LEVELS = np.arange(-8.0, 4.01, 0.5)
#: The residual must exceed the stated noise by this factor before it is believed instead.
RESIDUAL_MARGIN = 2.0


def default_num_basis(grid: DelayDopplerGrid, prior: ChannelPrior, oversampling: float) -> int:
    """Doppler, CFO, a bin and a half to spare, and the phase noise as far as the pilots see it."""
    skirt = (
        2 * prior.phase_noise_bandwidth / grid.doppler_resolution / math.pi / PHASE_NOISE_LEFT_OUT
    )
    core = doppler_span(grid, prior) + 1.5
    return num_exponentials(max(core, min(skirt, 0.6 * grid.num_doppler_bins)), oversampling)


def pilot_samples(
    grid: DelayDopplerGrid, tap_powers: np.ndarray, pilot_length: int, lead: int
) -> np.ndarray:
    """The times, counted from `lead` samples before the frame, at which it is mostly pilot."""
    rows, blocks = grid.num_delay_bins, grid.num_doppler_bins
    if blocks * pilot_length > MAX_SAMPLES:
        raise ValueError(
            f"num_doppler_bins={blocks} times the pilot's length={pilot_length} is more than "
            f"{MAX_SAMPLES}, the most that the estimator supports: its set-up grows with the cube."
        )
    sent = np.arange(rows)[:, None] - np.arange(len(tap_powers))
    share = ~grid.data_mask[sent % grid.size] @ tap_powers
    count = min(np.sum(share > MIN_PILOT_SHARE), PREFERRED_SAMPLES // blocks)
    best = np.argsort(-share, kind="stable")[: max(count, pilot_length)]
    return np.flatnonzero(np.isin(np.arange(-lead, grid.size) % rows, best))


class LinearFit:
    """The LMMSE estimate of the basis coefficients, and one image ratio for all of them.

    The covariance of the pilot samples holds the whole prior, phase noise beyond the basis and
    data that leaks in among them too. In its eigenbasis, the estimate at any SNR is a weighting.
    """

    def __init__(
        self,
        grid: DelayDopplerGrid,
        prior: ChannelPrior,
        num_basis: int | None = None,
        oversampling: float = 2.0,
        lead: int = 0,
    ) -> None:
        length = check_setup(grid, prior).length
        check_identifiable(grid, prior, length)
        delay = delay_basis(grid, prior)
        num_basis = num_basis or default_num_basis(grid, prior, oversampling)
        time = time_basis(grid, prior, num_basis, oversampling, lead=lead)
        self._delay, self._time = delay.vectors, time.vectors
        self._tap_powers = delay.vectors**2 @ delay.powers
        self._times = times = pilot_samples(grid, self._tap_powers, length, lead)
        sent = (times[:, None] - lead - np.arange(prior.num_taps)) % grid.size
        pilots = grid.pilot_signal[sent] @ delay.vectors  # [samples, D]
        self._floor = NOISE_FLOOR * np.max(np.abs(grid.pilot_signal)) ** 2
        self._mean_power = np.mean(np.abs(grid.pilot_signal) ** 2 + grid.data_mask)

        covariance = (pilots * delay.powers) @ pilots.conj().T
        covariance *= time_correlation(grid, prior, times[:, None] - times)
        covariance += np.diag(grid.data_mask[sent] @ self._tap_powers)
        powers, directions = np.linalg.eigh(covariance)
        self._powers, self._rotate = np.maximum(powers, 0), directions.conj().T

        def rotated(in_time: np.ndarray, in_delay: np.ndarray) -> np.ndarray:
            return self._rotate @ (in_time[times, :, None] * in_delay[:, None]).reshape(
                len(times), -1
            )

        correlation = time_correlation(grid, prior, np.arange(lead + grid.size))
        smoothed = matmul_toeplitz(correlation, time.vectors).reshape(time.vectors.shape)
        self._gain = rotated(smoothed, pilots * delay.powers).conj().T  # [Q·D, samples]
        self._image = rotated(time.vectors, pilots.conj())
        self._error = self._tabulate_error(time.powers)

    def _tabulate_error(self, powers: np.ndarray) -> np.ndarray:
        """`[T, levels]`, the error variance of all taps together at unit gain."""
        basis = self._time
        gain = self._gain.reshape(basis.shape[1], -1)
        spectrum = np.tile(self._powers, self._delay.shape[1])
        table = []
        for noise in np.maximum(10**TABLE_LEVELS, self._floor):
            explained = ((gain / (spectrum + noise)) @ gain.conj().T).real
            inside = np.sum(basis @ (np.diag(powers) - explained) * basis, 1)
            table.append(np.maximum(inside, 0))
        left_out = np.maximum(1 - basis**2 @ powers, 0)
        return np.stack(table, 1) + np.minimum(left_out, 4 * left_out.mean())[:, None]

    def __call__(self, y: tf.Tensor, no: tf.Tensor) -> tuple[Taps, tf.Tensor]:
        """The taps and the image ratio `[batch]`, for a normalized `y [T, antenna, batch]`."""
        gain = tf.maximum(mean_over_time(abs2(y)) - no, 1e-3 * no + TINY) / self._mean_power
        stated = tf.maximum(no / gain, self._floor)  # [antenna, batch], as all noise levels here
        observed = scale(transform(self._rotate, tf.gather(y, self._times)), tf.math.rsqrt(gain))
        powers = constant_like(self._powers, tf.math.real(observed))

        # The image is noise until its ratio is known.
        weight = 1 / (powers + stated + 1e-2 * IMAGE_VARIANCE * self._powers.mean())
        clean = observed
        for _ in range(IMAGE_ROUNDS):
            image = transform(self._image, transform(self._gain, scale(clean, weight)))
            match = short_sum(tf.reduce_sum(scale(tf.math.conj(image) * observed, weight), 0), 0)
            energy = short_sum(tf.reduce_sum(abs2(image) * weight, 0), 0)
            ratio = scale(match, 1 / (energy + 1 / IMAGE_VARIANCE))
            clean = observed - ratio * image
            weight = 1 / (powers + stated)

        # The weakest directions hold little but noise. More there means a wrong prior or `no`.
        quiet = max(1, len(self._powers) // 3)
        measured = tf.reduce_mean(abs2(clean[:quiet]) - RESIDUAL_MARGIN * powers[:quiet], 0)
        excess = tf.maximum(measured - (RESIDUAL_MARGIN + 8 / quiet) * stated, 0)
        noise = stated + excess
        coefficients = transform(self._gain, scale(clean, tf.sqrt(gain) / (powers + noise)))
        coefficients = reshape(coefficients, [self._time.shape[1], self._delay.shape[1]], 2)
        in_taps = tf.einsum("ld,qdab->qlab", tf.constant(self._delay, y.dtype), coefficients)
        h = transform(self._time, in_taps)
        tap_powers = tf.reduce_sum(abs2(in_taps), 0) / len(self._time)
        err_var = self._error_variance(h, tap_powers, gain, noise)
        err_var += excess / self._mean_power * tap_powers
        return Taps(h, ratio * h, err_var), ratio

    def _error_variance(
        self, h: tf.Tensor, tap_powers: tf.Tensor, gain: tf.Tensor, noise: tf.Tensor
    ) -> tf.Tensor:
        level = tf.clip_by_value(
            tf.math.log(noise) / math.log(10), TABLE_LEVELS[0], TABLE_LEVELS[-1]
        )
        distance = tf.abs(level[None] - constant_like(TABLE_LEVELS, level[None]))
        nearness = tf.nn.relu(1 - distance / (TABLE_LEVELS[1] - TABLE_LEVELS[0]))
        from_noise = transform(np.maximum(self._error - self._error[:, :1], 0), nearness * gain)
        # What remains without noise is the channel's own motion between the pilots. It is
        # proportional to each tap, partly to its power at the moment and partly to its mean.
        from_motion = constant_like(self._error[:, 0], tf.math.real(h)) * (abs2(h) + tap_powers) / 2
        return from_motion + from_noise[:, None] * constant_like(self._tap_powers, from_motion, 1)
