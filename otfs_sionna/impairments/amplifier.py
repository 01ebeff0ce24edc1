"""A power amplifier's compression."""

from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import TINY, abs2, linear_gain, pad_to, scale, shape_of
from ..core.value import serializable
from ..numerics.fft import MAX_PIECE, fast_size, fft, ifft
from .stage import Drawn, Response, Stage


def rapp(x: tf.Tensor, saturation: tf.Tensor, smoothness: float) -> tf.Tensor:
    """x / (1 + (|x|² / saturation)^p)^(1 / 2p), in a form that cannot overflow."""
    level = smoothness * tf.math.log(abs2(x) / saturation + TINY)
    return scale(x, tf.exp(-tf.nn.softplus(level) / (2 * smoothness)))


class Amplifier(Layer):
    """In a link: it acts between the samples, at a level that follows each signal's power."""

    oversampling: int

    def _bent(self, spectrum: tf.Tensor, ramps: tf.Tensor, power: tf.Tensor) -> tf.Tensor:
        """The output at the instants of `ramps`, for a signal with this spectrum and mean power."""
        raise NotImplementedError

    def response(self, turns: np.ndarray) -> np.ndarray:
        """Its linear part over the band, which its call leaves to the channel."""
        return np.ones_like(turns)

    def _amplify(self, x: tf.Tensor, level: Any = None) -> tuple[tf.Tensor, tf.Tensor]:
        """The output at fractions of a sample, `[..., oversampling, T]`, and its in-band part.

        The back-off refers to the signal `level`, if that is given.
        """
        length = checks.known_length("x", x)
        power = abs2(x if level is None else level)
        sent = tf.reduce_max(tf.where(power > 0, tf.range(1, length + 1), 1), -1, True)
        mean = tf.reduce_sum(power, -1, True) / tf.cast(sent, self.rdtype) + TINY**2
        size = length if length <= MAX_PIECE else fast_size(length)
        fractions = np.arange(self.oversampling)[:, None] / self.oversampling
        ramps = tf.constant(np.exp(2j * np.pi * fractions * np.fft.fftfreq(size)), self.cdtype)
        output = self._bent(fft(pad_to(x, size))[..., None, :], ramps, mean[..., None])
        return output, ifft(tf.reduce_mean(fft(output) * tf.math.conj(ramps), -2))

    def call(self, x: tf.Tensor) -> tf.Tensor:
        x = self.as_complex(x)
        return self._amplify(x)[1][..., : x.shape[-1]]

    def gain_and_pilot_error(
        self, x: tf.Tensor, y: tf.Tensor, pilot: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Explains the output `y` as gain·x + error, where the error depends on the pilot alone.

        A pilot that stands apart is compressed as if it were alone, and one that lies under the
        data is only scaled. So `y` is fitted by the data, the pilot, and the amplified pilot.
        """
        alone = self._amplify(pilot, x)[1][..., : x.shape[-1]]
        bent = alone - linear_gain(pilot, alone)[..., None] * pilot

        def part_of_pilot(z: tf.Tensor) -> tf.Tensor:
            along = linear_gain(pilot, z)[..., None] * pilot
            return along + linear_gain(bent, z - along)[..., None] * bent

        gain = linear_gain(x - part_of_pilot(x), y)
        return gain, part_of_pilot(y - gain[..., None] * x)

    def oversampled(self, x: Any) -> tf.Tensor:
        """The whole output, `[..., T·oversampling]`."""
        output = tf.linalg.matrix_transpose(
            self._amplify(x := self.as_complex(x))[0][..., : x.shape[-1]]
        )
        return tf.reshape(output, [*shape_of(x)[:-1], -1])

    def out_of_band(self, x: Any) -> tf.Tensor:
        """The share of the output's power that lies outside the band, over all of `x`."""
        output, in_band = self._amplify(self.as_complex(x))
        return tf.nn.relu(1 - tf.reduce_mean(abs2(in_band)) / tf.reduce_mean(abs2(output)))


@serializable
class PowerAmplifier(Amplifier):
    r"""Rapp's model, with a gain of 1 for small signals, no AM/PM and no memory.

    $$y = x / \left(1 + (|x|^2 / P_\text{sat})^p\right)^{1/2p}$$

    The envelope peaks between the samples, so the signal is interpolated first. What the amplifier
    spreads outside the band is then filtered away.

    Args:
        backoff_db: The saturation power over each signal's mean, not counting silence at its end.
        smoothness: p; a large one is a clipper.
        oversampling: Interpolated samples for each given one.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> y = otfs.PowerAmplifier(backoff_db=0)(np.ones(64, complex))
        >>> round(float(abs(y[32])), 2)
        0.84
    """

    def __init__(
        self,
        backoff_db: float,
        smoothness: float = 2,
        oversampling: int = 4,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.backoff_db = checks.real("backoff_db", backoff_db, -60, 100)
        self.smoothness = checks.positive("smoothness", smoothness)
        self.oversampling = checks.integer("oversampling", oversampling, 1, 64)

    def _bent(self, spectrum: tf.Tensor, ramps: tf.Tensor, power: tf.Tensor) -> tf.Tensor:
        return rapp(ifft(spectrum * ramps), power * 10 ** (self.backoff_db / 10), self.smoothness)

    def is_selective(self, sample_rate: float) -> bool:
        return False

    def driven(self, sample_rate: float, backoff_db: float, precision: str) -> Amplifier:
        """In a link, with so much more back-off."""
        form = self.backoff_db + backoff_db, self.smoothness, self.oversampling
        return PowerAmplifier(*form, precision=precision)


def data_distortion(x: tf.Tensor, y: tf.Tensor) -> float:
    """Of frames `[batch, 1, stream, T]` in and out: the error's power where they differ."""
    carries_data = np.any(x != x[0], (0, 1, 2))
    sent, amplified = (tf.boolean_mask(signal, carries_data, axis=3) for signal in (x, y))
    error = amplified - linear_gain(sent, amplified)[..., None] * sent
    return float(tf.reduce_mean(abs2(error)))


class AmplifierStage(Stage):
    """Its linear gain, `drawn["amplifier_gain"]`, is that of the signal that it was applied to."""

    @property
    def is_used(self) -> bool:
        return self.settings.backoff_db is not None or self.settings.amplifier is not None

    @cached_property
    def layer(self) -> Amplifier:
        s = self.settings
        model = s.amplifier or PowerAmplifier(0, s.smoothness)
        return model.driven(self.grid.sample_rate, s.backoff_db or 0, self.precision)

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        y = self.layer(x)
        drawn["amplifier_gain"] = linear_gain(x, y)
        return y

    def follow(
        self, pilot: tf.Tensor, x: tf.Tensor, y: tf.Tensor, drawn: Drawn, start: int
    ) -> tf.Tensor:
        """From here on it is the pilot's error, and the gain is that of the data."""
        drawn["amplifier_gain"], error = self.layer.gain_and_pilot_error(x, y, pilot)
        return error

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        gain = drawn.get("amplifier_gain")
        return response if gain is None else response.times(gain[..., None])
