"""Root-raised-cosine filters at both ends of a link, made of Sionna's."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.signal import CustomFilter, Upsampling

from ..core import checks
from ..core.layer import Layer
from ..core.pulse import root_raised_cosine
from ..core.value import serializable

#: The default span is this many symbols over the roll-off, which keeps the interference of the cut
#: pulses near −50 dB; but within a least and a most.
SPAN_TIMES_ROLLOFF, MIN_SPAN, MAX_SPAN = 6, 12, 128


class _RootRaisedCosine(Layer):
    def __init__(
        self,
        rolloff: float = 0.25,
        oversampling: int = 4,
        span: int | None = None,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.rolloff = checks.real("rolloff", rolloff, 0, 1)
        self.oversampling = checks.integer("oversampling", oversampling, 2, 256)
        if span is None:
            wanted = np.clip(SPAN_TIMES_ROLLOFF / max(self.rolloff, 1e-3), MIN_SPAN, MAX_SPAN)
            span = 2 * math.ceil(wanted / 2)
        self.span = checks.integer("span", span, 2)
        if self.span % 2:
            raise ValueError(f"span={span} must be even, so that the pulse peaks on a sample.")
        # Sionna's own root-raised-cosine filter divides by zero at some roll-offs.
        taps = tf.constant(self.coefficients, self.rdtype)
        self._filter = CustomFilter(self.oversampling, taps, precision=self.precision)

    @property
    def coefficients(self) -> np.ndarray:
        """The pulse, `[span·oversampling + 1]`, with unit energy."""
        times = np.arange(self.span * self.oversampling + 1) / self.oversampling - self.span / 2
        pulse = root_raised_cosine(times, self.rolloff)
        return pulse / np.linalg.norm(pulse)


@serializable
class PulseShaper(_RootRaisedCosine):
    r"""Upsamples by K, and filters with a root-raised-cosine pulse g of unit energy.

    $$y[n] = \sum_k x[k]\, g[n - kK]$$

    Args:
        rolloff: The excess bandwidth, from 0 to 1.
        oversampling: Samples put out for each one taken in.
        span: The pulse's length in input samples, an even number; by default 6 / `rolloff`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.

    Output:
        y: `[..., (T + span)·oversampling]`, complex.

    Example:
        >>> otfs.PulseShaper(0.25, 4)(np.ones((2, 100), complex)).shape
        TensorShape([2, 496])
    """

    def call(self, x: tf.Tensor) -> tf.Tensor:
        upsample = Upsampling(self.oversampling, precision=self.precision)
        return self._filter(upsample(self.as_complex(x)), "full")


@serializable
class MatchedFilter(_RootRaisedCosine):
    r"""Undoes a `PulseShaper` with the pulse g and the oversampling K, and keeps white noise white.

    $$y[k] = \sum_n x[n]\, g[n - kK]$$

    Args:
        rolloff, oversampling, span: Those of the `PulseShaper`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., (T + span)·oversampling]`, complex.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> x = np.exp(1j * np.arange(100) ** 2)
        >>> bool(np.allclose(otfs.MatchedFilter()(otfs.PulseShaper()(x)), x, atol=0.01))
        True
    """

    def call(self, x: tf.Tensor) -> tf.Tensor:
        x, least = self.as_complex(x), self.span * self.oversampling + 1
        if checks.known_length("x", x) < least:
            raise ValueError(f"x has shape {x.shape}: it needs at least {least} samples, a pulse.")
        return self._filter(x, "valid")[..., :: self.oversampling]
