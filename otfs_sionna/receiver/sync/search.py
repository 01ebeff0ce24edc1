"""Finding the most likely offset: all at once, or on a long channel coarsely and then finely."""

from functools import singledispatch
from typing import Any

import numpy as np
import tensorflow as tf

from ...core.tensors import pad_to
from ...core.windows import cut_window
from ...frame.frame import Frame
from ...frame.spread_grid import SpreadGrid
from ..model.prior import ChannelPrior, Window, tap_covariance, timing_step
from .ambiguity import AmbiguityLikelihood
from .likelihood import OFFSETS_PER_TILE, TimingLikelihood


def _blurred(taps: np.ndarray, width: int) -> np.ndarray:
    """The taps' covariance, for a response that is up to `width − 1` samples late."""
    return np.mean([np.pad(taps, (late, width - 1 - late)) for late in range(width)], 0)


def _best(metric: tf.Tensor) -> tf.Tensor:
    # The clip is for a frame that holds a NaN, whose argmax may be anything.
    return tf.clip_by_value(tf.argmax(metric, 0, tf.int32), 0, metric.shape[0] - 1)


class OffsetSearch:
    """A score costs the square of the taps, so a long channel gets few of them."""

    def __init__(self, frame: Frame, prior: ChannelPrior) -> None:
        taps, long = tap_covariance(frame, prior, spare=False), Window.of(frame, prior).is_long
        self._largest, self._step = prior.max_timing_offset, timing_step(prior) if long else 1
        count, self._coarse = self._largest // self._step + 1, None
        if long and count > OFFSETS_PER_TILE:
            self._stride, count = self._step * OFFSETS_PER_TILE // 2, OFFSETS_PER_TILE
            blurred, coarse_count = _blurred(taps, self._stride), self._largest // self._stride + 1
            self._coarse = TimingLikelihood(frame, prior, blurred, coarse_count, self._stride)
        self._fine = TimingLikelihood(frame, prior, taps, count, self._step)
        self._reach = (count - 1) * self._step

    def __call__(self, y: tf.Tensor, no: tf.Tensor | None) -> tuple[tf.Tensor, tf.Tensor]:
        """For `y [T, antenna, batch]`, the offset `[batch]` and a score `[offsets, batch]`."""
        offsets = np.arange(self._largest + 1)
        if self._coarse is None:
            metric = self._fine(y)
            return _best(metric) * self._step, tf.gather(metric, offsets // self._step)
        metric, length = self._coarse(y), self._fine.length
        first = _best(metric) * self._stride - self._stride // 2
        first = tf.clip_by_value(first, 0, self._largest - self._reach)
        by_frame = pad_to(tf.transpose(y), max(length + self._largest, y.shape[0]))
        near = cut_window(by_frame, tf.repeat(first[:, None], y.shape[1], 1), length)
        offset = first + _best(self._fine(tf.transpose(near))) * self._step
        return offset, tf.gather(metric, offsets // self._stride)


@singledispatch
def offset_search(frame: Frame, prior: ChannelPrior) -> Any:
    """An `OffsetSearch`, or the frame's own object with the same call."""
    return OffsetSearch(frame, prior)


@offset_search.register
def _(frame: SpreadGrid, prior: ChannelPrior) -> Any:
    likelihood = AmbiguityLikelihood(frame, prior)
    return lambda y, no: (_best(metric := likelihood(y)), metric)
