"""Cancelling an amplifier's distortion, from the symbols that have been detected so far."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, linear_gain, scale, stored
from ...frame.frame import Frame
from ..model.channel import Channel
from ..model.sampling import complex_normal

#: Symbols with a share v of their energy unknown leave this many times v of the distortion, and the
#: model's own error leaves the second share.
SENSITIVITY, ALWAYS_LEFT = 8.0, 0.03
#: The distortion's power is measured on so many samples.
NUM_SAMPLES = 2**14


class Canceller:
    """`amplifier` is the receiver's model of it. The noise that it is told holds the distortion."""

    def __init__(self, grid: Frame, amplifier: Any) -> None:
        self._grid, self._amplifier = grid, amplifier
        with tf.init_scope():
            x = amplifier.as_complex(complex_normal(np.random.default_rng(0), NUM_SAMPLES))
            self._share = float(tf.reduce_mean(abs2(self._excess(x))))

    def _excess(self, x: tf.Tensor) -> tf.Tensor:
        """Over the linear gain, which is part of the channel."""
        y = self._amplifier(x)
        gain = linear_gain(x, y)[..., None]
        return scale(y * tf.math.conj(gain), 1 / (abs2(gain) + TINY)) - x

    def __call__(self, propagation: Any, beliefs: Any, channel: Channel, logits: Any) -> Any:
        """The `propagation` on the frame without the distortion, and in the noise that is left."""
        grid, layout = self._grid, self._grid.layout
        signal, ratio = propagation.likeliest(beliefs, logits), channel.image_ratio()
        sent = layout.extend(signal.mean + ratio * tf.math.conj(signal.mean), layout.prefix)
        excess = layout.crop(tf.transpose(self._excess(tf.transpose(stored(sent)))), layout.prefix)
        # The channel will add an image, which the distortion has not met.
        excess = scale(excess - ratio * tf.math.conj(excess), 1 / (1 - abs2(ratio)))
        power = tf.reduce_mean(signal.power, (0, 1))
        doubt = SENSITIVITY * tf.reduce_mean(signal.variance, (0, 1)) / power
        gone = (1 - ALWAYS_LEFT) / (1 + doubt)
        y = propagation.y - scale(
            channel.apply(grid, stored(excess)), tf.nn.relu(1 - (doubt / SENSITIVITY))
        )
        no = propagation.no - gone * self._share * power * channel.power()
        return propagation._replace(y=stored(y), no=tf.maximum(no, (1 - gone) * propagation.no))
