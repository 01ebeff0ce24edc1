"""Cancelling the image that a skew between the transmitter's I and Q causes.

To first order, a skew τ adds τ/2 times the derivative of conj(x). So the image ratio becomes a
filter with one more unknown, which each round fits to what the channel leaves of the frame.
"""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, inner, scale, stored
from ...frame.frame import Frame
from ...numerics.delay import filtered
from ..model.channel import Channel


def _half_slope(lags: np.ndarray) -> np.ndarray:
    """Of the sinc pulse."""
    return ((lags != 0) * (-1.0) ** lags / np.where(lags, 2 * lags, 1))[None]


class SkewCanceller(NamedTuple):
    grid: Frame
    max_skew: float

    def __call__(self, propagation: Any, beliefs: Any, channel: Channel, logits: Any) -> Any:
        """The `propagation` on the frame without that image."""
        grid, layout, axes = self.grid, self.grid.layout, (0, 1)
        x = propagation.likeliest(beliefs, logits).mean
        sent = tf.transpose(layout.extend(tf.math.conj(x), layout.prefix))
        slope = tf.transpose(filtered(stored(sent), _half_slope, sent.shape[-1])[..., 0, :])
        image = stored(channel.apply(grid, stored(layout.crop(slope, layout.prefix))))
        left = stored(propagation.y - channel.apply(grid, x))
        doubt = tf.reduce_mean(abs2(left), axes) / (2 * self.max_skew**2)
        skew = inner(image, left, axes) / (inner(image, image, axes) + doubt + TINY)
        return propagation._replace(y=stored(propagation.y - scale(image, skew)))
