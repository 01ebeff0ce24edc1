"""Delays by any fraction of a sample, with whole sinc pulses."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from ..core.tensors import constant, pad_to
from .fft import fast_size, fft, ifft


def filtered(x: tf.Tensor, pulses: Callable[[np.ndarray], np.ndarray], length: int) -> tf.Tensor:
    """`[..., pulses, length]`: Σ_n x[n]·pulses(k − n), for `x [..., T]`."""
    size = fast_size(x.shape[-1] + length - 1)
    responses = constant(np.fft.fft(pulses(np.r_[:length, length - size : 0])), x.dtype)
    return ifft(fft(pad_to(x, size))[..., None, :] * responses)[..., :length]


def delayed(x: tf.Tensor, delays: np.ndarray, length: int) -> tf.Tensor:
    """`[..., delays, length]`."""
    return filtered(x, lambda lags: np.sinc(lags - delays[:, None]), length)
