"""The form of a short channel: its taps at every sample."""

from typing import NamedTuple

import tensorflow as tf

from ...core.tensors import TINY, abs2, scale, short_sum, stored, total
from ...frame.frame import Frame
from ...frame.layout import Layout
from .shapes import mean_over_time
from .symbols import SoftSignal


def delayed(layout: Layout, x: tf.Tensor, num_taps: int, lead: int = 0) -> list[tf.Tensor]:
    """For each tap, `x [T, stream, batch]` so much later, as `[lead + T, stream, 1, batch]`."""
    past = num_taps - 1
    extended = layout.extend(x, past + lead)[:, :, None]
    return [layout.crop(extended, past - l, lead + layout.period) for l in range(num_taps)]


def convolve(layout: Layout, taps: tf.Tensor, x: tf.Tensor, lead: int = 0) -> tf.Tensor:
    """`Σ_l,s taps[k, l, s]·x[k − l, s]`, as `[lead + T, antenna, batch]`."""
    pairs = zip(tf.unstack(taps, axis=1), delayed(layout, x, taps.shape[1], lead), strict=True)
    return short_sum(total(tap * signal for tap, signal in pairs), 1)


class Taps(NamedTuple):
    """An effective channel; each is `[time, tap, stream, antenna, batch]`."""

    h: tf.Tensor
    h_image: tf.Tensor
    err_var: tf.Tensor

    def scaled(self, amplitude: tf.Tensor) -> "Taps":
        h, image = scale(self.h, amplitude), scale(self.h_image, amplitude)
        return Taps(h, image, self.err_var * tf.square(amplitude))

    def taps(self, frame: Frame) -> "Taps":
        return self

    def apply(self, frame: Frame, x: tf.Tensor) -> tf.Tensor:
        """The noiseless frame `[T, antenna, batch]` for the signal `x [T, stream, batch]`."""
        layout = frame.layout
        return convolve(layout, self.h, x) + convolve(layout, self.h_image, tf.math.conj(x))

    def adjoint(self, frame: Frame, r: tf.Tensor) -> tf.Tensor:
        """The real adjoint of `apply`."""
        layout, r = frame.layout, r[:, None, None]
        matched = stored(short_sum(tf.math.conj(self.h) * r + self.h_image * tf.math.conj(r), 3))
        return total(
            layout.crop(layout.extend(tap, layout.period), l)
            for l, tap in enumerate(tf.unstack(matched, axis=1))
        )

    def power(self) -> tf.Tensor:
        """`[antenna, batch]`."""
        return mean_over_time(short_sum(short_sum(abs2(self.h) + abs2(self.h_image), 1), 1))

    def image_ratio(self) -> tf.Tensor:
        """`[stream, batch]`."""
        cross = tf.reduce_sum(self.h_image * tf.math.conj(self.h), (0, 1, 3))
        return scale(cross, 1 / (tf.reduce_sum(abs2(self.h), (0, 1, 3)) + TINY))

    def error_power(self, frame: Frame, signal: SoftSignal, predicted: tf.Tensor) -> tf.Tensor:
        """`[T, antenna, batch]`, what the estimate's error adds to the noise."""
        return convolve(frame.layout, self.err_var, stored(signal.power))

    def turn(self, frame: Frame, lag: int) -> tuple[tf.Tensor, tf.Tensor, float]:
        """The correlation over about `lag` samples and the error, over the power; and that lag."""
        axes, times = (0, 1, 2, 3), frame.layout.times()
        power = tf.reduce_sum(abs2(self.h), axes) + TINY**2
        turn = tf.reduce_sum(self.h[lag:] * tf.math.conj(self.h[:-lag]), axes)
        error = tf.reduce_sum(self.err_var, axes) / power
        return scale(turn, 1 / power), error, float((times[lag:] - times[:-lag]).mean())
