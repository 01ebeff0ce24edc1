"""IQ imbalance that depends on frequency: one branch of the transmitter is later than the other."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.value import serializable
from ..numerics.delay import delayed
from .hardware import MAX_SKEW
from .own import FOR_REFERENCE
from .settings import Impairments
from .stage import Drawn, Stage


def skewed(x: tf.Tensor, skew: float) -> tf.Tensor:
    both = delayed(x, np.array([-skew, skew]) / 2, checks.known_length("x", x))
    return tf.complex(tf.math.real(both[..., 0, :]), tf.math.imag(both[..., 1, :]))


@serializable
class IQSkew(Layer):
    r"""A delay τ between the I and the Q branch, whose image grows toward the band's edges.

    $$Y(f) = \cos(\pi f \tau)\, X(f) + j \sin(\pi f \tau)\, X^*(-f)$$

    Over a full band the image has the power (πτ)²/12, which is −25 dB at 0.062 samples.

    Args:
        skew: τ in samples, positive if Q is later.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> tone = np.exp(2j * np.pi * np.arange(400) / 4)
        >>> spectrum = abs(np.fft.fft(otfs.IQSkew(0.1)(tone)))
        >>> round(20 * float(np.log10(spectrum[-100] / spectrum[100])))
        -22
    """

    def __init__(self, skew: float, *, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision=precision, **kwargs)
        self.skew = checks.real("skew", skew, -MAX_SKEW, MAX_SKEW)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        return skewed(self.as_complex(x), self.skew)


class IQSkewStage(Stage):
    """Its image has memory and is no part of the true channel, so a reference does without it."""

    @property
    def is_used(self) -> bool:
        return bool(self.settings.iq_skew)

    @staticmethod
    def ranges(settings: Impairments, sample_rate: float) -> dict[str, float]:
        return {"max_iq_skew": abs(settings.iq_skew)}

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return x if FOR_REFERENCE in drawn else skewed(x, self.settings.iq_skew)
