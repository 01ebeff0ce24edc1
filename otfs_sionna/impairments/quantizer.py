"""An analog-to-digital converter: gain control, clipping and rounding."""

from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import TINY, abs2
from ..core.value import serializable
from .stage import Drawn, Stage

#: The full scales among which the automatic gain control chooses, over the signal's peak. Steps of
#: 1.5 dB lose 0.4 dB at most, and the last suits a single bit.
PEAK_SHARES = 2 ** (-np.arange(10) / 4)


def quantize(x: tf.Tensor, full_scale: tf.Tensor, num_bits: int) -> tf.Tensor:
    """A real signal, to the middle of one of 2^bits equal cells between ± `full_scale`."""
    cells = 2 ** (num_bits - 1)
    step = full_scale / cells
    return step * (tf.clip_by_value(tf.floor(x / step), -cells, cells - 1) + 0.5)


def _best_full_scale(rails: tf.Tensor, num_bits: int) -> tf.Tensor:
    """For `rails [..., 2T]`, the one with the least squared error, as `[..., 1]`."""
    peak = tf.reduce_max(tf.abs(rails), -1, True) + TINY
    rails /= peak
    errors = [
        tf.reduce_sum(tf.square(quantize(rails, share, num_bits) - rails), -1, True)
        for share in PEAK_SHARES.tolist()
    ]
    return peak * tf.gather(tf.constant(PEAK_SHARES, rails.dtype), tf.argmin(tf.stack(errors)))


@serializable
class Quantizer(Layer):
    r"""A converter for I and one for Q, with a common gain control for each signal.

    Each rail is clipped at ±A and rounded to the middle of one of 2^b cells of width Δ = 2A / 2^b.
    Without clipping that adds a noise of power Δ²/6. The output has the input's scale, and
    gradients pass as if nothing were done.

    $$y = \Delta \left(\lfloor x / \Delta \rfloor + 1/2\right), \qquad |y| < A$$

    Args:
        num_bits: b, of each converter.
        backoff_db: A² over the mean power of one rail, in dB. By default the gain control is ideal:
            it takes the A with the least error.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> y = otfs.Quantizer(2)(np.exp(1j * np.arange(100)))
        >>> len(np.unique(np.real(y)))
        4
    """

    def __init__(
        self,
        num_bits: int,
        backoff_db: float | None = None,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.num_bits = checks.integer("num_bits", num_bits, 1, 24)
        self.backoff_db = backoff_db and checks.real("backoff_db", backoff_db, -60, 100)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        x = self.as_complex(x)
        held = tf.stop_gradient(x)
        rails = tf.math.real(held), tf.math.imag(held)
        if self.backoff_db is None:
            full_scale = _best_full_scale(tf.concat(rails, -1), self.num_bits)
        else:
            power = tf.reduce_mean(abs2(held), -1, True) / 2
            full_scale = tf.sqrt(power) * 10 ** (self.backoff_db / 20) + TINY
        return tf.complex(*(quantize(r, full_scale, self.num_bits) for r in rails)) + (x - held)


class ConverterStage(Stage):
    @property
    def is_used(self) -> bool:
        return self.settings.adc_bits is not None

    @cached_property
    def layer(self) -> Quantizer:
        s = self.settings
        return Quantizer(s.adc_bits or 0, s.adc_backoff_db, precision=self.precision)

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return self.layer(x)
