"""What a radar's layers share: the region that they search, their inputs and their result."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import TINY, abs2, phasor, scale
from .reference import Region

#: An angle is sought on so many points an antenna, and then refined by so many steps of Newton's.
ANGLES_AN_ANTENNA, ANGLE_STEPS = 8, 2


class Detections(NamedTuple):
    """Each is `[batch, 1, max_targets]`, with the strongest first, and 0 where none was found.

    Attributes:
        delay: In seconds.
        doppler: In Hz.
        gain: Of the echo at the first antenna and the first sample.
        found: Whether this entry is a target.
        angle: In radians from broadside, for antennas half a wavelength apart; with one, 0.
    """

    delay: tf.Tensor
    doppler: tf.Tensor
    gain: tf.Tensor
    found: tf.Tensor
    angle: tf.Tensor


def _along_array(gains: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """From `[batch, antennas, targets]`, the gain and the angle of the nearest plane wave."""
    count, kind = gains.shape[1], gains.dtype.real_dtype
    if count == 1:
        return gains[:, 0], tf.zeros_like(tf.math.real(gains[:, 0]))
    places = (np.arange(count)[:, None] - (count - 1) / 2).astype(kind.name)
    tried = np.linspace(-np.pi, np.pi, ANGLES_AN_ANTENNA * count, endpoint=False, dtype=kind.name)
    beams = tf.einsum("bap,ak->bpk", gains, phasor(-places * tried))
    turn = tf.gather(tried, tf.argmax(abs2(beams), 2))[:, None]
    for _ in range(ANGLE_STEPS):
        aligned = gains * phasor(-places * turn)
        aligned *= tf.math.conj(tf.reduce_sum(aligned, 1, True))
        slope = tf.reduce_sum(places * tf.math.imag(aligned), 1, True)
        turn += slope / tf.maximum(tf.reduce_sum(places**2 * tf.math.real(aligned), 1, True), TINY)
    gain = tf.reduce_mean(gains * phasor((places[0] - places) * turn), 1)
    return gain, tf.asin(((turn[:, 0] / np.pi + 1) % 2) - 1)


class RadarLayer(Layer):
    """Base of the layers that are called with the received `y` and the sent `x`."""

    def __init__(
        self, sample_rate: float, max_delay: float, max_doppler: float, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.sample_rate = checks.positive("sample_rate", sample_rate)
        self.max_delay = checks.real("max_delay", max_delay, 0)
        self.max_doppler = checks.real("max_doppler", max_doppler, 0, self.sample_rate / 2)

    def region(self, length: int) -> Region:
        if (delay := self.max_delay * self.sample_rate) >= length:
            raise ValueError(
                f"max_delay={self.max_delay:g} is in seconds, and lies past the {length} samples "
                f"that were received: it must be under {length / self.sample_rate:g}."
            )
        return Region(length, delay, self.max_doppler * length / self.sample_rate)

    def compute_output_shape(self, *shapes: Any, **named: Any) -> Any:
        """Without that of x, it is taken to be one antenna's of y."""
        if len(shapes) == 1 and not named:
            shapes = shapes[0], (*shapes[0][:2], 1, shapes[0][3])
        return super().compute_output_shape(*shapes, **named)

    def _read(self, y: Any, x: Any) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor, tf.Tensor]:
        """`y [batch, antennas, K]` and `x [batch, T]` at unit power, and their amplitudes.

        A frame that is not finite becomes zeros.
        """
        y, x = self.as_complex(y), self.as_complex(x)
        checks.shape("y", y, ["batch", 1, "num_rx_ant", "num_samples"])
        checks.shape("x", x, [y.shape[0] or "batch", 1, 1, "T"], "one stream for each frame of y")
        if checks.known_length("y", y) < checks.known_length("x", x):
            raise ValueError(f"y has {y.shape[-1]} samples: it needs at least x's {x.shape[-1]}.")

        def normalized(z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            size = tf.sqrt(tf.reduce_mean(abs2(z), (1, 2), True))
            is_signal = tf.math.is_finite(size) & (size > 0)
            size = tf.where(is_signal, size, tf.ones_like(size))
            return tf.where(is_signal, scale(z, 1 / size), tf.zeros_like(z)), size[:, 0, 0]

        (y, received), (x, sent) = normalized(y[:, 0]), normalized(x[:, 0])
        return y, x[:, 0], received, sent

    def _detections(
        self, region: Region, delays: tf.Tensor, dopplers: tf.Tensor, gains: tf.Tensor, found: Any
    ) -> Detections:
        """From samples and bins, and the gains at the middle of what was received."""
        gain, angle = _along_array(gains)
        gain *= phasor(2 * math.pi * float(region.times[0]) * dopplers)
        order = tf.argsort(tf.where(found, -abs2(gain), 1), stable=True)
        hertz = dopplers * (self.sample_rate / region.length)
        fields = delays / self.sample_rate, hertz, gain, found, angle
        kept = (tf.where(found, x, tf.zeros_like(x)) for x in fields)
        return Detections(*(tf.gather(x, order, batch_dims=1)[:, None] for x in kept))


def check_rate(false_alarm_rate: Any) -> float:
    return checks.real("false_alarm_rate", false_alarm_rate, 1e-30, 0.5)
