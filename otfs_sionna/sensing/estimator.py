"""Finding targets one after the other, each in what the others leave."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.tensors import TINY, abs2, constant, scale, shape_of
from ..core.value import serializable
from ..receiver.model.shapes import read_noise
from .base import Detections, RadarLayer, check_rate
from .fit import Fit, least_variances, refine, residual_and_echoes, select, split
from .reference import Reference

#: The least noise that is assumed, over the received power: the echoes are no more exact.
NOISE_FLOOR = 1e-6
#: A peak on the grid is refined if it has this share of the threshold.
WORTH_REFINING = 0.6
#: No more than this share of an echo's power is put down to phase noise.
MOST_JITTER = 0.3
MAX_TARGETS = 16


def _ridges(residual: tf.Tensor, echoes: tf.Tensor, fit: Fit) -> tf.Tensor:
    """`[batch, targets]`, by how much each echo's phase noise raises the noise at its own delay.

    That part of the residual is in quadrature with the echo. It is the oscillator's drift over the
    delay, so it stays alike for as many samples, and a correlation gathers as many times more.
    """
    each = fit.gains[..., None] * echoes[:, None]
    along = tf.math.real(tf.square(residual[:, :, None] * tf.math.conj(each)))
    jitter = -tf.reduce_sum(along, (1, 3)) / (tf.reduce_sum(abs2(each) ** 2, (1, 3)) + TINY)
    power = tf.clip_by_value(jitter, 0, MOST_JITTER) * tf.reduce_mean(abs2(each), (1, 3))
    return power * tf.nn.relu(split(fit.parameters)[0])


def _near(distance: tf.Tensor) -> tf.Tensor:
    """The envelope of sinc²."""
    return 1 / tf.maximum((np.pi * distance) ** 2, 1)


def _padded(fit: Fit, count: int) -> list[tf.Tensor]:
    """Its delays, shifts, gains and spreads, for `count` targets."""
    fields = *split(fit.parameters)[:2], fit.gains, fit.spreads
    return [tf.pad(x, [[0, 0]] * (x.shape.rank - 1) + [[0, count - x.shape[-1]]]) for x in fields]


@serializable
class TargetEstimator(RadarLayer):
    r"""Detects targets in the echoes of any known signal, and finds them off the grid.

    $$y[k] = \sum_p g_p\, e^{j 2\pi \nu_p k / W}\, s(k - W \tau_p) + w[k], \qquad
    s = x + \alpha\, x^*$$

    It takes the highest peak of the residual's correlation with x, and fits all targets and the
    image ratio α anew, after Mamandipoor, Ramasamy and Madhow, "Newtonized Orthogonal Matching
    Pursuit: Frequency Estimation over the Continuum". What it cannot cancel raises its threshold.

    Args:
        sample_rate: W, in Hz.
        max_delay, max_doppler: It searches delays from 0 to the one, in s, and shifts within ± the
            other, in Hz.
        max_targets: The most that it finds, clutter included.
        false_alarm_rate: The chance that a frame has a false target.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y: `[batch, 1, num_rx_ant, ≥ T]`, complex, from the instant of x's first sample on.
        x: `[batch, 1, 1, T]`, complex: what was sent.
        no: The noise variance: a scalar, or one a frame.

    Output:
        result: `Detections`, each `[batch, 1, max_targets]`.

    Example:
        >>> x = np.exp(2j * np.pi * np.random.default_rng(0).random([1, 1, 1, 256]))
        >>> y = np.pad(x, [(0, 0)] * 3 + [(3, 0)])
        >>> found = otfs.TargetEstimator(1e6, 8e-6, 1e4, max_targets=1)(y, x, 0.01)
        >>> round(1e6 * float(found.delay[0, 0, 0]), 2)
        3.0
    """

    def __init__(
        self,
        sample_rate: float,
        max_delay: float,
        max_doppler: float,
        max_targets: int = 4,
        false_alarm_rate: float = 1e-3,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(sample_rate, max_delay, max_doppler, precision=precision, **kwargs)
        self.max_targets = checks.integer("max_targets", max_targets, 1, MAX_TARGETS)
        self.false_alarm_rate = check_rate(false_alarm_rate)

    def call(self, y: tf.Tensor, x: tf.Tensor, no: Any) -> Detections:
        y, x, received, sent = map(tf.stop_gradient, self._read(y, x))
        no = tf.reduce_mean(read_noise(self, no, tf.transpose(y)), 0) / received**2
        no = tf.where(no > NOISE_FLOOR, no, NOISE_FLOOR)
        reference = Reference(x, region := self.region(y.shape[-1]))
        threshold = region.threshold(self.false_alarm_rate, y.shape[1])
        (delays, dopplers, gains, spreads), ridges, level = self._pursue(
            reference, y, no, threshold
        )
        others = _near(delays[..., None] - delays[:, None]) * (1 - np.eye(self.max_targets))
        level = level[:, None] + tf.linalg.matvec(others, ridges)
        found = tf.reduce_sum(abs2(gains), 1) > threshold * level * spreads
        gains = scale(gains, (received / sent)[:, None, None])
        return self._detections(region, delays, dopplers, gains, found)

    def _pursue(self, reference: Reference, y: tf.Tensor, no: tf.Tensor, threshold: float) -> Any:
        """The last fit that gained enough over the noise, its ridges and its residual power."""
        region, zeros = reference.region, tf.zeros([shape_of(y)[0], self.max_targets], no.dtype)
        delays, dopplers = (constant(x, no.dtype) for x in (region.delays, region.dopplers))
        kept = (
            [zeros, zeros, tf.zeros_like(y[..., :1]) * tf.cast(zeros[:, None], y.dtype), zeros],
            zeros,
            no,
        )
        residual, parameters, cost = y, zeros[:, :1] * [0, 0], tf.reduce_sum(abs2(y), (1, 2))
        goes_on = no > 0
        for count in range(self.max_targets):
            (known, *_), ridges, level = kept
            near = tf.linalg.matvec(_near(delays[:, None] - known[:, None]), ridges)
            energy = reference.correlation(residual)
            score = tf.reshape(
                energy / (level[:, None] + near)[..., None], [-1, energy.shape[1:].num_elements()]
            )
            peak = tf.argmax(score, 1, tf.int32)
            goes_on &= tf.reduce_max(energy, (1, 2)) > WORTH_REFINING * threshold * no
            place = (
                tf.gather(delays, peak // len(region.dopplers)),
                tf.gather(dopplers, peak % len(region.dopplers)),
            )
            parts = (
                parameters[:, :count],
                place[0][:, None],
                parameters[:, count:-2],
                place[1][:, None],
            )
            fit = refine(reference, y, no, tf.concat([*parts, parameters[:, -2:]], 1), goes_on)
            goes_on &= cost - fit.cost > threshold * no
            residual, echoes = residual_and_echoes(reference, y, fit)
            ridges = tf.pad(
                _ridges(residual, echoes, fit), [[0, 0], [0, self.max_targets - count - 1]]
            )
            level = tf.maximum(no, tf.reduce_mean(abs2(residual), (1, 2)))
            # A lesser gain splits a target in two, to fit what cannot be cancelled.
            pays = goes_on & (cost - fit.cost > threshold * level)
            kept = select(pays, (_padded(fit, self.max_targets), ridges, level), kept)
            parameters, cost = fit.parameters, fit.cost
        return kept

    @tf.autograph.experimental.do_not_convert
    def bound(
        self, x: Any, no: Any, delay: Any, doppler: Any, gain: Any, num_samples: int | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The Cramér-Rao bound for the frames that were sent, with ideal hardware.

        Args:
            x, no: As for the call.
            delay, doppler, gain: Of the true targets, each `[targets]` or `[batch, targets]`.
            num_samples: How many were received; by default all of the last echo.

        Returns:
            The least standard deviations of the delays in s and of the shifts in Hz, each
            `[batch, 1, targets]`, for one antenna.
        """
        _, x, _, sent = self._read(x, x)
        last = int(np.ceil(self.max_delay * self.sample_rate))
        length = checks.integer("num_samples", num_samples or x.shape[-1] + last, x.shape[-1])
        gain = scale(self.as_complex(gain), sent[:, None])
        units = self.sample_rate, length / self.sample_rate
        checks.within("delay", delay := self.as_real("delay", delay), 0, 1.000001 * self.max_delay)
        places = delay * units[0], self.as_real("doppler", doppler) * units[1]
        places = tuple(tf.broadcast_to(z, shape_of(gain)) for z in places)
        parameters = tf.pad(tf.concat(places, 1), [[0, 0], [0, 2]])
        variances = least_variances(Reference(x, self.region(length)), parameters, gain[:, None])
        deviations = tf.sqrt(variances * tf.reshape(self.as_variance("no", no), [-1, 1]))[:, None]
        of_delay, of_doppler = tf.split(deviations, 2, 2)
        return of_delay / units[0], of_doppler / units[1]
