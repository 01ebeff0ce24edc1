"""IQ imbalance, at the transmitter and at the receiver."""

import math
from typing import Any

import tensorflow as tf

from ..core.tensors import phasor, scale, shape_of
from ..core.value import serializable
from .base import Impairment, Parameter, check_parameter, over_antennas


def iq_gains(amplitude_db: tf.Tensor, phase_deg: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The gains μ of the signal and ν of its conjugate, with the imbalance split evenly."""
    log_amplitude = amplitude_db * (math.log(10) / 40)
    angle = phase_deg * (math.pi / 360)
    in_phase = scale(phasor(angle), tf.exp(log_amplitude))
    quadrature = scale(phasor(-angle), tf.exp(-log_amplitude))
    return (in_phase + quadrature) / 2, (in_phase - quadrature) / 2


@serializable
class TransmitIQImbalance(Impairment):
    """y = μ·x + ν·conj(x), with μ, ν = (a_I·exp(jθ_I) ± a_Q·exp(jθ_Q)) / 2.

    Call with `x [..., T]`, and optionally `amplitude_db` and `phase_deg` to use in place of a draw.

    Args:
        amplitude_db: 20·log10(a_I / a_Q), with a_I·a_Q = 1; a number or `(low, high)`.
        phase_deg: θ_I − θ_Q, with θ_I = −θ_Q; a number or `(low, high)`.
        return_params: Return `(y, (amplitude_db, phase_deg))`.
    """

    def __init__(
        self,
        amplitude_db: Parameter = 0.0,
        phase_deg: Parameter = 0.0,
        return_params: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(return_params, **kwargs)
        self.amplitude_db = check_parameter("amplitude_db", amplitude_db)
        self.phase_deg = check_parameter("phase_deg", phase_deg)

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
    """y = a_I·Re(x·exp(−jθ_I)) + j·a_Q·Im(x·exp(−jθ_Q)), which is conj(μ)·x + ν·conj(x).

    μ and ν are those of `TransmitIQImbalance`, so the image is as strong. Each signal, and so each
    antenna, has its own draw.

    Args:
        amplitude_db: 20·log10(a_I / a_Q), with a_I·a_Q = 1; a number or `(low, high)`.
        phase_deg: θ_I − θ_Q in degrees, with θ_I = −θ_Q; a number or `(low, high)`.
        return_params: Return `(y, (amplitude_db, phase_deg))`.

    Input:
        x: `[..., T]`, complex.
        amplitude_db, phase_deg: Optionally, a scalar or `[...]` to use in place of a draw.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> tone = np.exp(2j * np.pi * np.arange(16) / 16)
        >>> spectrum = abs(np.fft.fft(ReceiveIQImbalance(1.0, 0.0)(tone)))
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
