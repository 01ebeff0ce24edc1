"""From a link's antennas to what its receiver is given: the samples, and their noise variance."""

import tensorflow as tf

from ..core.random import cached_property, reseed, restoring_rng
from ..core.tensors import abs2, phasor, scale, shape_of
from ..impairments.amplifier import data_distortion
from ..impairments.quantizer import ConverterStage
from ..impairments.stage import Drawn
from ..path.impaired import ImpairedChannel
from ..receiver.calibration import corrected, estimate_errors
from .transmitter import Transmitter

#: The bits that single precision is worth, where there is no converter.
FLOAT_BITS = 18
#: An amplifier's distortion is measured on this many samples.
DISTORTION_SAMPLES = 2**16


def calibrated(y: tf.Tensor, no: tf.Tensor, path: ImpairedChannel, drawn: Drawn) -> tf.Tensor:
    """`y` without the DC offset and the image that the receiver finds by listening beforehand.

    One frame is too short for that, and its pilots and BPSK would bias the estimate. Noise does
    not. `drawn` serves only to simulate the idle samples.
    """
    settings = path.impairments
    if not (settings.has_mixer_errors and settings.calibration_samples):
        return y
    silence = tf.zeros([*shape_of(y)[:-1], settings.calibration_samples], y.dtype)
    idle = tf.stop_gradient(path.digitize(silence, drawn, no, idle=True))
    offset, ratio = estimate_errors(idle)
    # Noise that is smaller than the converter's step shows nothing of the image.
    spread, power = (tf.reduce_mean(abs2(x), -1, True) for x in (idle - offset, idle))
    is_seen = spread > 3 * 4.0 ** -(settings.adc_bits or FLOAT_BITS) * power
    return corrected(y, offset, scale(ratio, tf.cast(is_seen & settings.has_rx_image, power.dtype)))


class Distortion:
    """The errors of amplifier and converter, as data sheets state them. They count as noise.

    A reference `knows_pilot`: what the amplifier makes of that is no error to it.
    """

    def __init__(self, transmitter: Transmitter, path: ImpairedChannel, knows_pilot: bool) -> None:
        self._transmitter, self._path, self._knows_pilot = transmitter, path, knows_pilot

    def _frames(self) -> tf.Tensor:
        reseed(0)
        count = DISTORTION_SAMPLES // self._transmitter.frame.num_time_samples
        return self._transmitter.signals(max(count, 2))

    @cached_property
    def of_amplifier(self) -> float:
        """On the data, over the mean power."""
        if (amplifier := self._path.amplifier) is None:
            return 0.0
        with tf.init_scope(), restoring_rng():
            output = amplifier(frames := self._frames())
            power = float(tf.reduce_mean(abs2(output)))
            if self._knows_pilot:
                pilot = self._transmitter.pilot()[..., : frames.shape[-1]]
                output -= amplifier.gain_and_pilot_error(frames, output, pilot)[1]
            return data_distortion(frames, output) / power

    @cached_property
    def of_converter(self) -> float:
        """Over the mean power, on the frames as they are sent."""
        if (converter := self._path.stage(ConverterStage)) is None:
            return 0.0
        with tf.init_scope(), restoring_rng():
            frames = self._frames()
            turns = phasor(tf.range(len(frames), dtype=converter.rdtype))
            turned = frames * turns[:, None, None, None]
            errors = abs2(converter.layer(turned) - turned)
            return float(tf.reduce_mean(errors) / tf.reduce_mean(abs2(frames)))

    def added_to(self, no: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
        if not (self.of_amplifier or self.of_converter):
            return no
        no, power = tf.reshape(no, [-1, 1, 1]), tf.reduce_mean(abs2(y), -1)
        return no + self.of_amplifier * tf.nn.relu(power - no) + self.of_converter * power
