"""The expansion of a short channel, evaluated at every sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...core.tensors import abs2, constant_like, phasor, short_sum, stored, transform
from ...frame.frame import Frame
from ..model.shapes import mean_over_time
from ..model.symbols import SoftSignal
from ..model.taps import Taps, convolve, delayed
from .expansion import Expansion, Parameters, segment_sums

#: A real and an imaginary part. XLA vectorizes products of those, and no complex ones.
Parts = tuple[tf.Tensor, tf.Tensor]


def _parts(x: tf.Tensor) -> Parts:
    return stored(tf.math.real(x)), stored(tf.math.imag(x))


def _times(a: Sequence[tf.Tensor], b: Parts, sign: int = 1) -> Parts:
    """a·b, or with a negative sign a·conj(b)."""
    return a[0] * b[0] - sign * a[1] * b[1], a[1] * b[0] + sign * a[0] * b[1]


class TapRegression(NamedTuple):
    basis: np.ndarray
    x: Parts  #: `[T, D, stream, 1, batch]`, the signal through each direction of delay
    sent: Parts  #: the same with its image

    def _through(self, coefficients: tf.Tensor, x: Parts, sign: int) -> list[tf.Tensor]:
        g = [transform(self.basis, part) for part in _parts(coefficients)]
        return [short_sum(part, 1) for part in _times(g, x, sign)]

    def predict(self, coefficients: tf.Tensor) -> tf.Tensor:
        parts = self._through(coefficients, self.sent, 1)
        return tf.complex(*(stored(short_sum(part, 1)) for part in parts))

    def images(self, coefficients: tf.Tensor) -> tf.Tensor:
        return tf.complex(*map(stored, self._through(coefficients, self.x, -1)))

    def match(self, residual: tf.Tensor) -> tf.Tensor:
        parts = _times([part[:, None, None] for part in _parts(residual)], self.sent, -1)
        return tf.complex(*(transform(self.basis.T, part) for part in parts))

    def information(self, weight: tf.Tensor, level: tf.Tensor, step: int) -> tf.Tensor:
        return segment_sums(abs2(tf.complex(*self.sent)) * weight[:, None, None], step)


class TapExpansion(Expansion):
    def __init__(self, frame: Frame, in_time: np.ndarray, in_delay: np.ndarray, lead: int) -> None:
        super().__init__(in_time, in_delay, lead)
        self._layout, self._turns = frame.layout, frame.tap_turns(len(in_delay))

    def pool(self, table: np.ndarray) -> np.ndarray:
        return table

    def from_segments(self, x: tf.Tensor, step: int) -> tf.Tensor:
        return tf.gather(stored(x), np.arange(len(self.in_time)) // step)

    def _smooth_part(self, parameters: Parameters) -> tuple[tf.Tensor, tf.Tensor]:
        g = transform(self.in_time, self.in_taps(parameters.coefficients))
        return g, parameters.tap_error + parameters.relative_error[:, None, None, None] * abs2(g)

    def channel(self, parameters: Parameters) -> Taps:
        h, err_var = self._smooth_part(parameters)
        if parameters.phase is not None:
            h *= stored(phasor(parameters.phase))[:, None, None, None]
        image = parameters.ratio[:, None] * h
        if self._turns is not None:
            turns = constant_like(self._turns, h)
            h, image = h * turns, image * tf.math.conj(turns)
        taps = h, image, tf.nn.relu(err_var)
        return Taps(*(self._layout.crop(x, self.lead) for x in taps))

    def gains(self, parameters: Parameters) -> tf.Tensor:
        g, err_var = self._smooth_part(parameters)
        return abs2(g) * (1 + abs2(parameters.ratio))[:, None] + err_var

    def levels(self, gains: tf.Tensor, signal: SoftSignal) -> tuple[tf.Tensor, tf.Tensor]:
        unknown = convolve(self._layout, gains, signal.variance, self.lead)
        mean_gains = mean_over_time(gains)[None]
        return unknown, convolve(self._layout, mean_gains, stored(signal.power), self.lead)

    def regression(self, x: tf.Tensor, ratio: tf.Tensor) -> TapRegression:
        taps, lead = len(self.in_delay), self.lead
        real, imag = (tf.stack(delayed(self._layout, part, taps, lead), 1) for part in _parts(x))
        if self._turns is not None:
            turns = constant_like(self._turns.real, real), constant_like(self._turns.imag, real)
            real, imag = _times((real, imag), turns)
        real, imag = (stored(self.along_delay(self.in_delay.T, part)) for part in (real, imag))
        image = _times(_parts(ratio[:, None]), (real, imag), -1)
        sent = stored(real + image[0]), stored(imag + image[1])
        return TapRegression(self.in_time, (real, imag), sent)
