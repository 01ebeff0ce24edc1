"""From a link's antennas to what its receiver is given: the samples, and their noise variance."""

from typing import Any

import tensorflow as tf

from ..core.random import cached_property, reseed, restoring_rng
from ..core.tensors import abs2, phasor, shape_of
from ..impairments.amplifier import data_distortion
from ..impairments.cfo import cfo_phase
from ..impairments.own import unexplained
from ..impairments.quantizer import ConverterStage
from ..impairments.stage import Drawn
from ..path.impaired import ImpairedChannel
from ..receiver.calibration import corrected, estimate_errors
from ..receiver.sync.coarse import Preamble
from .transmitter import Transmitter

#: The bits that single precision is worth, where there is no converter.
FLOAT_BITS = 16
#: The calibration's dither over the signal's power, times 4^bits: about a step of the converter.
#: It is at most the second share.
DITHER, MAX_DITHER = 32, 0.01
#: An amplifier's distortion is measured on this many samples.
DISTORTION_SAMPLES = 2**16


def calibrated(y: tf.Tensor, no: tf.Tensor, path: ImpairedChannel, drawn: Drawn) -> tf.Tensor:
    """`y` without the DC offset and the image that the receiver finds by listening beforehand.

    One frame is too short for that, and its pilots and BPSK would bias the estimate. Noise does
    not. Noise under the converter's step would show neither, so the receiver then adds dither.
    `drawn` serves only to simulate the idle samples.
    """
    settings = path.impairments
    if not (settings.has_mixer_errors and settings.calibration_samples):
        return y
    silence = tf.zeros([*shape_of(y)[:-1], settings.calibration_samples], y.dtype)
    share = min(DITHER * 4.0 ** -(settings.adc_bits or FLOAT_BITS), MAX_DITHER)
    noise = tf.maximum(per_frame(no), share * tf.reduce_mean(abs2(y), -1))
    offset, ratio = estimate_errors(tf.stop_gradient(path.digitize(silence, drawn, noise, True)))
    return corrected(y, offset, ratio if settings.has_rx_image else tf.zeros_like(ratio))


def without_coarse_cfo(
    y: tf.Tensor, no: tf.Tensor, path: ImpairedChannel, drawn: Drawn, preamble: Preamble, power: Any
) -> tf.Tensor:
    """`y` without the CFO that its preamble shows, which is taken out of `drawn` too.

    The preamble, of this `power`, passes the same draw of the path with noise of its own.
    """
    streams = path.grid.num_streams
    sequence = tf.constant(preamble.sequence, y.dtype) * tf.cast(tf.sqrt(power), y.dtype)
    # From one antenna, since several could cancel each other.
    x = tf.pad(
        tf.broadcast_to(sequence, [shape_of(y)[0], 1, 1, sequence.shape[0]]),
        [[0, 0], [0, 0], [0, streams - 1], [0, 0]],
    )
    own = dict(drawn)
    heard = calibrated(path.digitize(path.propagate(x, own)[0], own, no), no, path, own)
    drawn["coarse_cfo"] = coarse = preamble.offset(heard)
    drawn["cfo"] -= coarse
    return y * phasor(cfo_phase(-coarse, path.grid.duration, y.shape[-1]))[:, :, None]


def per_frame(no: tf.Tensor) -> tf.Tensor:
    """With the axes of `[batch, 1, num_rx_ant]`."""
    return tf.reshape(no, [*shape_of(no), 1, 1, 1][:3])


class Distortion:
    """The errors of amplifier and converter, as data sheets state them. They count as noise.

    To a reference, what the amplifier makes of the pilot is no error. What it cannot explain of
    the user's layers is one; `own` are those at the receiver.
    """

    def __init__(
        self, transmitter: Transmitter, path: ImpairedChannel, is_reference: bool, own: Any
    ) -> None:
        self._transmitter, self._path, self._knows_pilot = transmitter, path, is_reference
        with tf.init_scope(), restoring_rng():
            roles = {"transmit_impairments": path.transmit_impairments, "receive_impairments": own}
            used = {role: layers for role, layers in roles.items() if layers and is_reference}
            self._of_own = sum(unexplained(*role, self._frames()) for role in used.items())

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
        if not ((of_signal := self.of_amplifier + self._of_own) or self.of_converter):
            return no
        no, power = per_frame(no), tf.reduce_mean(abs2(y), -1)
        return no + of_signal * tf.nn.relu(power - no) + self.of_converter * power
