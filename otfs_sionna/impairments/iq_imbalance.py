"""IQ imbalance, at the transmitter and at the receiver."""

import math
from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.checks import Parameter
from ..core.tensors import abs2, phasor, scale, shape_of
from ..core.value import serializable
from .base import Impairment, over_antennas
from .stage import Drawn, Response, Shape, Stage


def iq_gains(amplitude_db: tf.Tensor, phase_deg: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The gains μ of the signal and ν of its conjugate, with the imbalance split evenly."""
    log_amplitude = amplitude_db * (math.log(10) / 40)
    angle = phase_deg * (math.pi / 360)
    in_phase = scale(phasor(angle), tf.exp(log_amplitude))
    quadrature = scale(phasor(-angle), tf.exp(-log_amplitude))
    return (in_phase + quadrature) / 2, (in_phase - quadrature) / 2


@serializable
class TransmitIQImbalance(Impairment):
    r"""Unequal gains and phases of a transmitter's I and Q branches, which add a mirror image.

    $$y = \mu\, x + \nu\, x^*, \qquad \mu, \nu = (a_I e^{j\theta_I} \pm a_Q e^{j\theta_Q}) / 2$$

    Args:
        amplitude_db: 20·log10(a_I / a_Q), with a_I·a_Q = 1; a number or `(low, high)`.
        phase_deg: θ_I − θ_Q, with θ_I = −θ_Q; a number or `(low, high)`.
        return_params: Return `(y, (amplitude_db, phase_deg))`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.
        amplitude_db, phase_deg: Optionally in place of a draw.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> y = otfs.TransmitIQImbalance(amplitude_db=6)(np.array([1, 1j]))
        >>> round(float(abs(y[0] / y[1])), 1)
        2.0
    """

    def __init__(
        self,
        amplitude_db: Parameter = 0.0,
        phase_deg: Parameter = 0.0,
        return_params: bool = False,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(return_params, precision=precision, **kwargs)
        self.amplitude_db = checks.parameter("amplitude_db", amplitude_db)
        self.phase_deg = checks.parameter("phase_deg", phase_deg)

    def call(self, x: tf.Tensor, amplitude_db: Any = None, phase_deg: Any = None) -> Any:
        x = self._signal(x)
        amplitude_db = self._parameter("amplitude_db", self.amplitude_db, amplitude_db, x)
        phase_deg = self._parameter("phase_deg", self.phase_deg, phase_deg, x)
        direct, image = (over_antennas(g[..., None], x) for g in iq_gains(amplitude_db, phase_deg))
        return self._result(direct * x + image * tf.math.conj(x), (amplitude_db, phase_deg))


def receive_gains(amplitude_db: tf.Tensor, phase_deg: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The same for a mixer that takes the signal apart."""
    direct, image = iq_gains(amplitude_db, phase_deg)
    return tf.math.conj(direct), image


@serializable
class ReceiveIQImbalance(TransmitIQImbalance):
    r"""Unequal gains and phases of a receiver's I and Q branches, which add a mirror image.

    μ and ν are those of `TransmitIQImbalance`, so the image is as strong. Each signal, and so each
    antenna, has its own draw.

    $$y = a_I\, \text{Re}(x e^{-j\theta_I}) + j a_Q\, \text{Im}(x e^{-j\theta_Q})
    = \mu^* x + \nu\, x^*$$

    Args:
        amplitude_db: 20·log10(a_I / a_Q), with a_I·a_Q = 1; a number or `(low, high)`.
        phase_deg: θ_I − θ_Q in degrees, with θ_I = −θ_Q; a number or `(low, high)`.
        return_params: Return `(y, (amplitude_db, phase_deg))`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.
        amplitude_db, phase_deg: Optionally, a scalar or `[...]` to use in place of a draw.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> tone = np.exp(2j * np.pi * np.arange(16) / 16)
        >>> spectrum = abs(np.fft.fft(otfs.ReceiveIQImbalance(1.0, 0.0)(tone)))
        >>> round(20 * float(np.log10(spectrum[-1] / spectrum[1])), 1)
        -24.8
    """

    def call(self, x: tf.Tensor, amplitude_db: Any = None, phase_deg: Any = None) -> Any:
        x = self._signal(x)
        shape = shape_of(x)[:-1]
        drawn = [
            self._uniform(getattr(self, name), shape)
            if given is None
            else self._given(name, given, shape)
            for name, given in (("amplitude_db", amplitude_db), ("phase_deg", phase_deg))
        ]
        direct, image = (gain[..., None] for gain in receive_gains(*drawn))
        return self._result(direct * x + image * tf.math.conj(x), tuple(drawn))


class TransmitIQStage(Stage):
    parameters, starts_stream = ("amplitude_db", "phase_deg"), True

    def draw(self, shape: Shape) -> Drawn:
        streams = [shape.batch, shape.antennas]
        return {n: self.uniform(getattr(self.settings, n), streams) for n in self.parameters}

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        direct, image = self.linearize(Response(), drawn)[:2]
        return direct * x + image * tf.math.conj(x)

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        direct, image = iq_gains(drawn["amplitude_db"], drawn["phase_deg"])
        return response.then(direct[:, None, :, None], image[:, None, :, None])


class ReceiveIQStage(Stage):
    parameters = "rx_amplitude_db", "rx_phase_deg"

    @property
    def is_used(self) -> bool:
        return self.settings.has_mixer_errors

    def draw(self, shape: Shape) -> Drawn:
        antennas = [shape.batch, 1, shape.antennas]
        return {n: self.uniform(getattr(self.settings, n), antennas) for n in self.parameters}

    def _gains(self, drawn: Drawn) -> list[tf.Tensor]:
        return [gain[..., None] for gain in receive_gains(*(drawn[n] for n in self.parameters))]

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        direct, image = self._gains(drawn)
        return direct * x + image * tf.math.conj(x)

    def undo(self, y: tf.Tensor, drawn: Drawn) -> tf.Tensor:
        direct, image = self._gains(drawn)
        y = tf.math.conj(direct) * y - image * tf.math.conj(y)
        return scale(y, 1 / (abs2(direct) - abs2(image)))
