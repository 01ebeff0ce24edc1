"""Delays by any fraction of a sample, with whole sinc pulses."""

import numpy as np
import tensorflow as tf

from ..core.tensors import constant, pad_to
from .fft import fast_size, fft, ifft


def delayed(x: tf.Tensor, delays: np.ndarray, length: int) -> tf.Tensor:
    """`[..., delays, length]`: Σ_n x[n]·sinc(k − n − delay), for `x [..., T]`."""
    size = fast_size(x.shape[-1] + length - 1)
    lags = np.r_[:length, length - size : 0]
    responses = constant(np.fft.fft(np.sinc(lags - delays[:, None])), x.dtype)
    return ifft(fft(pad_to(x, size))[..., None, :] * responses)[..., :length]
