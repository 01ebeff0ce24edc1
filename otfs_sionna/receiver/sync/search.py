"""Finding the most likely offset, by the likelihood that suits the frame and the channel."""

from functools import singledispatch
from typing import Any

import tensorflow as tf

from ...frame.spread_grid import SpreadGrid
from ..model.learned import LearnedFit
from ..model.prior import ChannelPrior, Window
from .ambiguity import AmbiguityLikelihood
from .likelihood import TimingLikelihood


@singledispatch
def offset_search(frame: Any, prior: ChannelPrior) -> Any:
    """A function of `y [T, antenna, batch]` and `no`: the offset, and a score `[offsets, batch]`.

    On a long channel, single blocks tell only roughly where the power lies. That is too early when
    it gathers in the first taps, and would push a late path out of the receiver's window.
    """
    is_coherent = isinstance(frame, SpreadGrid) or Window.of(frame, prior).is_long
    kind = AmbiguityLikelihood if is_coherent else TimingLikelihood
    likelihood = LearnedFit(frame, prior).timing if frame.learned_pilot else kind(frame, prior)

    def search(y: tf.Tensor, no: tf.Tensor | None) -> tuple[tf.Tensor, tf.Tensor]:
        metric = likelihood(y)
        # The clip is for a frame that holds a NaN, whose argmax may be anything.
        return tf.clip_by_value(tf.argmax(metric, 0, tf.int32), 0, metric.shape[0] - 1), metric

    return search
