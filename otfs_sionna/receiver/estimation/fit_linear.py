"""The Bayesian fit of a centred CE-BEM to the pilots."""

import math
from collections.abc import Callable

import numpy as np
import tensorflow as tf
from scipy.linalg import eigh

from ...core.tensors import (
    TINY,
    abs2,
    constant_like,
    matrix_product,
    reshape,
    scale,
    short_sum,
    transform,
)
from ...waveform.frame import Frame
from ...waveform.grid import DelayDopplerGrid
from ..model.prior import IMAGE_VARIANCE, ChannelPrior, check_setup, doppler_span, time_correlation
from ..model.shapes import mean_over_time
from .basis import (
    check_identifiable,
    correlate,
    delay_basis,
    num_exponentials,
    time_basis,
    unknowns_in_delay,
)
from .expansion import Parameters
from .forms import expand
from .pilot_samples import data_covariance, pilot_samples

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


def default_num_basis(grid: Frame, prior: ChannelPrior, oversampling: float) -> int:
    """Doppler, CFO, a bin and a half to spare, and the phase noise as far as the pilots see it."""
    skirt = (
        2 * prior.phase_noise_bandwidth / grid.doppler_resolution / math.pi / PHASE_NOISE_LEFT_OUT
    )
    core = doppler_span(grid, prior) + 1.5
    return num_exponentials(max(core, min(skirt, 0.6 * grid.num_blocks)), oversampling)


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
        check_setup(grid, prior)
        check_identifiable(grid, prior)
        layout, streams, delay = grid.layout, grid.num_streams, delay_basis(grid, prior)
        num_basis = num_basis or default_num_basis(grid, prior, oversampling)
        time = time_basis(grid, prior, num_basis, oversampling, lead=lead)
        self.expansion = expand(grid, prior, time, delay.vectors, lead)
        self._shape = (len(time.powers), len(delay.powers), streams)
        self._tap_powers = delay.vectors**2 @ delay.powers
        # Half of a pilot's rows are its prefix or its guard.
        least = max(
            int(np.sum(~grid.is_data[grid.pilot_rows].all(1)) + 1) // 2,
            streams * unknowns_in_delay(grid, prior),
        )
        self._places = places = pilot_samples(grid, self._tap_powers, least, lead)
        sent = layout.shift(layout.sources(lead)[places, None], -np.arange(len(delay.vectors)))
        pilots = np.einsum("kls,ld->kds", grid.pilot_signals[sent], delay.vectors, optimize=True)
        weighted = (pilots * delay.powers[:, None]).reshape(len(places), -1)
        pilots = pilots.reshape(len(places), -1)
        self._floor = NOISE_FLOOR * np.max(np.abs(grid.pilot_signals)) ** 2
        self._mean_power = np.mean(
            np.sum(np.abs(grid.pilot_signals) ** 2, 1) + streams * grid.data_power
        )

        times = layout.times(lead)
        covariance = weighted @ pilots.conj().T + streams * data_covariance(
            grid, sent, self._tap_powers
        )
        by_lag = time_correlation(grid, prior, np.arange(times[-1] - times[0] + 1))
        covariance *= by_lag[np.abs(times[places, None] - times[places])]
        powers, directions = eigh(covariance)
        self._powers, self._rotate = np.maximum(powers, 0), directions.conj().T

        def rotated(in_time: np.ndarray, in_delay: np.ndarray) -> np.ndarray:
            products = in_time[places, :, None] * in_delay[:, None]
            return self._rotate @ products.reshape(len(places), -1)

        smoothed = correlate(grid, prior, times, time.vectors)
        self._gain = rotated(smoothed, weighted).conj().T  # [Q·D·stream, samples]
        self._image = rotated(time.vectors, pilots.conj())
        self.error_table = self._tabulate_error(time.powers)

    def _tabulate_error(self, powers: np.ndarray) -> np.ndarray:
        """`[T, levels]`, the error variance of all taps together at unit gain."""
        basis, streams = self.expansion.in_time, self._shape[2]
        gain = self._gain.reshape(basis.shape[1], -1, len(self._powers))
        # [samples, Q, Q]: what each direction of the samples tells of the basis, over all taps.
        pairs = (gain.transpose(2, 0, 1) @ gain.conj().transpose(2, 1, 0)).real / streams
        table = []
        for noise in np.maximum(10**TABLE_LEVELS, self._floor):
            explained = np.tensordot(1 / (self._powers + noise), pairs, 1)
            inside = np.sum(basis @ (np.diag(powers) - explained) * basis, 1)
            table.append(np.maximum(inside, 0))
        left_out = np.maximum(1 - basis**2 @ powers, 0)
        return np.stack(table, 1) + np.minimum(left_out, 4 * left_out.mean())[:, None]

    def __call__(self, y: tf.Tensor, no: tf.Tensor) -> Parameters:
        """For a normalized `y [T, antenna, batch]`."""
        gain = tf.maximum(mean_over_time(abs2(y)) - no, 1e-3 * no + TINY) / self._mean_power
        stated = tf.maximum(no / gain, self._floor)  # [antenna, batch], as all noise levels here
        observed = scale(transform(self._rotate, tf.gather(y, self._places)), tf.math.rsqrt(gain))
        powers = constant_like(self._powers, tf.math.real(observed))
        estimate = matrix_product(self._gain, y.dtype)
        clean, ratio = self._remove_image(observed, powers + stated, estimate)

        # The weakest directions hold little but noise. More there means a wrong prior or `no`.
        quiet = max(1, len(self._powers) // 3)
        measured = tf.reduce_mean(abs2(clean[:quiet]) - RESIDUAL_MARGIN * powers[:quiet], 0)
        excess = tf.maximum(measured - (RESIDUAL_MARGIN + 8 / quiet) * stated, 0)
        noise = stated + excess
        coefficients = reshape(
            estimate(scale(clean, tf.sqrt(gain) / (powers + noise))), self._shape, 2
        )

        size = len(self.expansion.in_time)
        tap_powers = tf.reduce_sum(abs2(self.expansion.in_taps(coefficients)), 0) / size
        # What remains without noise is the channel's own motion between the pilots. It is
        # proportional to each tap, partly to its power at the moment and partly to its mean.
        motion = self.error_table[:, 0] / 2
        own = (
            constant_like(self.expansion.pool(motion), tap_powers[None]) + excess / self._mean_power
        )
        tap_error = own * tap_powers + self._error_from_noise(gain, noise)
        relative = constant_like(motion, no) * tf.ones_like(no[:1])
        return Parameters(coefficients, ratio, None, tap_error, relative)

    def _remove_image(
        self, observed: tf.Tensor, variance: tf.Tensor, estimate: Callable[[tf.Tensor], tf.Tensor]
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The samples without the image, and its ratio `[stream, batch]`."""
        streams = self._shape[2]
        mirrors = [
            matrix_product(self._image[:, s::streams], observed.dtype) for s in range(streams)
        ]
        # The image is noise until its ratio is known.
        weight = 1 / (variance + 1e-2 * IMAGE_VARIANCE * self._powers.mean())
        clean, ratio = observed, tf.zeros([streams, 1, 1], observed.dtype)
        for _ in range(IMAGE_ROUNDS):
            coefficients = estimate(scale(clean, weight))
            images = tf.stack([f(coefficients[s::streams]) for s, f in enumerate(mirrors)], 1)
            others = short_sum(ratio * images, 1)[:, None] - ratio * images
            own = scale(tf.math.conj(images) * (observed[:, None] - others), weight[:, None])
            energy = short_sum(tf.reduce_sum(abs2(images) * weight[:, None], 0), 1)
            ratio = scale(short_sum(tf.reduce_sum(own, 0), 1), 1 / (energy + 1 / IMAGE_VARIANCE))[
                :, None
            ]
            clean, weight = observed - short_sum(ratio * images, 1), 1 / variance
        return clean, ratio[:, 0]

    def _error_from_noise(self, gain: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        level = tf.math.log(noise) / math.log(10)
        level = tf.clip_by_value(level, TABLE_LEVELS[0], TABLE_LEVELS[-1])[None]
        distance = tf.abs(level - constant_like(TABLE_LEVELS, level))
        nearness = tf.nn.relu(1 - distance / (TABLE_LEVELS[1] - TABLE_LEVELS[0]))
        table = self.expansion.pool(np.maximum(self.error_table - self.error_table[:, :1], 0))
        of_all_taps = transform(table, nearness * gain)[:, None, None]
        return of_all_taps * constant_like(self._tap_powers, of_all_taps, 1)
