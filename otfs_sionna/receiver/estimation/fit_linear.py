"""The Bayesian fit of a centred CE-BEM to the pilots."""

import math
from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
import tensorflow as tf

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
from ...frame.symbol_grid import SymbolGrid
from ..model.basis import (
    check_identifiable,
    default_num_basis,
    delay_basis,
    time_basis,
)
from ..model.prior import IMAGE_VARIANCE, ChannelPrior, check_setup
from ..model.shapes import mean_over_time
from .expansion import Parameters
from .forms import expand
from .pilot_echoes import from_echoes
from .pilot_samples import PREFERRED_SAMPLES, from_samples

#: Each round shrinks the error of the image ratio by about the ratio itself.
IMAGE_ROUNDS = 3
#: The least noise that the fit assumes, over the power of a pilot sample.
NOISE_FLOOR = 1e-7
#: The noise levels, as log₁₀ over the channel's gain, at which the error variance is tabulated.
TABLE_LEVELS = np.arange(-8.0, 4.01, 0.5)
#: The residual must exceed the stated noise by this factor before it is believed instead.
RESIDUAL_MARGIN = 2.0


def reads_all_samples(grid: SymbolGrid) -> bool:
    """Whether the pilot lies in too many samples to diagonalize their covariance."""
    return grid.data_covers_pilot or (grid.is_superimposed and grid.size > PREFERRED_SAMPLES)


class LinearFit:
    """The LMMSE estimate of the basis coefficients, and one image ratio for all of them.

    The covariance of what is observed holds the whole prior, phase noise beyond the basis and data
    that leaks in too. In its eigenbasis, the estimate at any SNR is a weighting.
    """

    def __init__(
        self,
        grid: SymbolGrid,
        prior: ChannelPrior,
        num_basis: int | None = None,
        oversampling: float = 2.0,
        lead: int = 0,
    ) -> None:
        check_setup(grid, prior)
        check_identifiable(grid, prior)
        streams, delay = grid.num_streams, delay_basis(grid, prior)
        num_basis = num_basis or default_num_basis(grid, prior, oversampling)
        time = time_basis(grid, prior, num_basis, oversampling, lead=lead)
        self.expansion = expand(grid, prior, time, delay.vectors, lead)
        self._shape = (len(time.powers), len(delay.powers), streams)
        self._tap_powers = delay.vectors**2 @ delay.powers
        #: The prior variance of each of a stream's coefficients.
        self.variances = np.outer(time.powers, delay.powers).ravel()
        self._floor = NOISE_FLOOR * np.max(np.abs(grid.pilot_signals)) ** 2
        self._mean_power = np.mean(
            np.sum(np.abs(grid.pilot_signals) ** 2, 1) + streams * grid.data_power
        )
        observe = from_echoes if reads_all_samples(grid) else from_samples
        self._observe, self._powers, self._gain, self._image, self._num_quiet = observe(
            grid, prior, time, delay, self.expansion
        )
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
        observed = scale(self._observe(y), tf.math.rsqrt(gain))
        powers = constant_like(self._powers, tf.math.real(observed))
        estimate = matrix_product(self._gain, y.dtype)
        clean, ratio = self._remove_image(observed, powers + stated, estimate)

        # The weakest directions hold little but noise. More there means a wrong prior or `no`.
        excess = tf.zeros_like(stated)
        if quiet := self._num_quiet:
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


@singledispatch
def pilot_fit(
    frame: Any,
    prior: ChannelPrior,
    num_basis: int | None = None,
    oversampling: float = 2.0,
    lead: int = 0,
) -> Any:
    """A `LinearFit`, or the frame's own object with its call and its `expansion`."""
    return LinearFit(frame, prior, num_basis, oversampling, lead)
