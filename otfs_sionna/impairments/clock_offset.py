"""A sampling clock that runs fast or slow."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import constant, pad_to
from ..core.value import serializable
from ..numerics.fft import fast_size, fft, ifft
from .hardware import MAX_PPM
from .stage import Drawn, Stage


def resample(x: tf.Tensor, step: float) -> tf.Tensor:
    """The band-limited signal through `x [..., T]`, at the instants 0, step, 2·step, ...

    It is an inverse DFT at those instants, which Bluestein's chirp-z transform turns into a
    convolution. As many zeros as samples keep the two ends apart.
    """
    length = x.shape[-1]
    size = 2 * fast_size(length)
    total = fast_size(size + length)

    def chirp(n: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.pi * step * n.astype(float) ** 2 / size)

    times, bins, lags = np.arange(length), np.arange(size) - size // 2, np.arange(total)
    kernel = np.fft.fft(chirp(np.where(lags < length, lags, lags - total) + size // 2).conj())
    centred = fft(pad_to(x * constant((-1.0) ** times, x.dtype), size))
    weighted = pad_to(centred * constant(chirp(bins), x.dtype), total)
    result = ifft(fft(weighted) * constant(kernel, x.dtype))[..., :length]
    return result * constant(chirp(times) / size, x.dtype)


@serializable
class ClockOffset(Layer):
    r"""A sampling clock offset. Here x(t) is the band-limited signal through the samples.

    A receiver whose clock runs faster takes more samples of each symbol, so a tone seems lower.

    $$y[k] = x\!\left(k / (1 + 10^{-6}\, \text{ppm})\right)$$

    Args:
        ppm: By how much the receiver's clock is faster, in parts per million.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.

    Output:
        y: `[..., T]`, complex. Both start at the same instant.

    Example:
        >>> x = np.sinc(0.5 * (np.arange(2000) - 1000))
        >>> int(np.argmax(abs(otfs.ClockOffset(5000)(x))))
        1005
    """

    def __init__(self, ppm: float, *, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision=precision, **kwargs)
        self.ppm = checks.real("ppm", ppm, -MAX_PPM, MAX_PPM)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        x = self.as_complex(x)
        checks.known_length("x", x)
        return resample(x, 1 / (1 + 1e-6 * self.ppm)) if self.ppm else x


class ClockStage(Stage):
    """The two clocks agree at each signal's first sample, as behind a timing loop."""

    @property
    def is_used(self) -> bool:
        return bool(self.settings.clock_ppm)

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return resample(x, 1 / (1 + 1e-6 * self.settings.clock_ppm))

    def undo(self, y: tf.Tensor, drawn: Drawn) -> tf.Tensor:
        return resample(y, 1 + 1e-6 * self.settings.clock_ppm)
