"""Transmit IQ imbalance."""

import math
from typing import Any

import tensorflow as tf

from ..core.tensors import phasor, scale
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
