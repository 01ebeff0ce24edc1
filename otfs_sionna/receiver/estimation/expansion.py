"""A channel as coefficients on a basis in time and one in delay: what the estimators need of it.

Coefficients are `[Q, D, stream, antenna, batch]`. There is an implementation for each form of
channel. Quantities by tap are `[K, L, stream, antenna, batch]`, at the form's own K times.
"""

from typing import NamedTuple, Protocol

import numpy as np
import tensorflow as tf

from ...core.tensors import reshape, short_sum, transform
from ..model.channel import Channel
from ..model.symbols import SoftSignal


class Parameters(NamedTuple):
    """h = exp(j·phase)·g and h_image = ratio·h, with their error."""

    coefficients: tf.Tensor  #: of g
    ratio: tf.Tensor  #: `[stream, batch]`
    phase: tf.Tensor | None  #: `[T, batch]`
    tap_error: tf.Tensor  #: by tap
    relative_error: tf.Tensor  #: `[T, batch]`, a further error variance, over |h|²


class Regression(Protocol):
    """The received frame as a linear function of the coefficients, for one signal and ratio."""

    def predict(self, coefficients: tf.Tensor) -> tf.Tensor:
        """`[T, antenna, batch]`."""

    def images(self, coefficients: tf.Tensor) -> tf.Tensor:
        """`[T, stream, antenna, batch]`, the prediction's slope in each stream's ratio."""

    def match(self, residual: tf.Tensor) -> tf.Tensor:
        """The adjoint of `predict`."""

    def information(self, weight: tf.Tensor, level: tf.Tensor, step: int) -> tf.Tensor:
        """`[segments, D, stream, antenna, batch]`, the signal's weighted energy in each segment.

        `level` is the received power of the signal's known part.
        """


class Expansion:
    def __init__(self, in_time: np.ndarray, in_delay: np.ndarray, lead: int) -> None:
        self.in_time, self.in_delay, self.lead = in_time, in_delay, lead
        self._free_taps = np.array_equal(in_delay, np.eye(len(in_delay)))

    def along_delay(self, matrix: np.ndarray, x: tf.Tensor) -> tf.Tensor:
        """Applies a change between taps and the delay basis to axis 1."""
        if self._free_taps:
            return x
        order = [1, 0, *range(2, x.shape.rank)]
        return tf.transpose(transform(matrix, tf.transpose(x, order)), order)

    def in_taps(self, coefficients: tf.Tensor) -> tf.Tensor:
        return self.along_delay(self.in_delay, coefficients)

    @property
    def realized(self) -> np.ndarray:
        """`[T, Q]`, the basis in time as this form of channel renders it."""
        return self.in_time

    def pool(self, table: np.ndarray) -> np.ndarray:
        """`[T, ...]` to the form's K times."""
        raise NotImplementedError

    def from_segments(self, x: tf.Tensor, step: int) -> tf.Tensor:
        """From one value for every `step` samples to the form's K times."""
        raise NotImplementedError

    def channel(self, parameters: Parameters) -> Channel:
        """Without the lead."""
        raise NotImplementedError

    def gains(self, parameters: Parameters) -> tf.Tensor:
        """By tap, the power of the channel, of its image and of its error together."""
        raise NotImplementedError

    def levels(self, gains: tf.Tensor, signal: SoftSignal) -> tuple[tf.Tensor, tf.Tensor]:
        """`[T, antenna, batch]` each: the received power of the unknown part, and of all."""
        raise NotImplementedError

    def regression(self, x: tf.Tensor, ratio: tf.Tensor) -> Regression:
        raise NotImplementedError


def segment_sums(x: tf.Tensor, step: int) -> tf.Tensor:
    count, rest = -(-x.shape[0] // step), x.shape.rank - 1
    x = tf.pad(x, [[0, count * step - x.shape[0]]] + [[0, 0]] * rest)
    return short_sum(reshape(x, [count, step], rest), 1)
