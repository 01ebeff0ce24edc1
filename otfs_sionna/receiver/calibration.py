"""Blind removal of a receiver's own DC offset and IQ image.

What reaches the mixer is taken to have zero mean and to be proper: E[x²] = 0. Behind it,
z = μ·x + ν·conj(x) + d. Then d is the mean of z, and with c = E[(z − d)²] / E[|z − d|²], the ratio
w = ν / conj(μ) is c / (1 + √(1 − |c|²)). From K samples, the image that is left has the power 1/2K.
"""

from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import TINY, abs2, scale
from ..core.value import serializable

#: A |c| beyond this is an image above −6 dB, which no mixer has: the signal itself is improper.
MAX_IMPROPRIETY = 0.8


def estimate_errors(z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """d and w from `z [..., K]`, each as `[..., 1]`."""
    offset = tf.reduce_mean(z, -1, True)
    z -= offset
    c = scale(tf.reduce_mean(z * z, -1, True), 1 / (tf.reduce_mean(abs2(z), -1, True) + TINY**2))
    c = tf.where(abs2(c) < MAX_IMPROPRIETY**2, c, tf.zeros_like(c))
    return offset, scale(c, 1 / (1 + tf.sqrt(1 - abs2(c))))


def corrected(y: tf.Tensor, offset: tf.Tensor, ratio: tf.Tensor) -> tf.Tensor:
    """Scaled so that noise keeps about the power that it had before the mixer."""
    y -= offset
    return scale(y - ratio * tf.math.conj(y), tf.math.rsqrt(1 - abs2(ratio)))


@serializable
class FrontEndCorrection(Layer):
    r"""Removes a receiver's DC offset d and its IQ image, whose ratio is w.

    Both are estimated blindly, from a signal that had zero mean and no E[x²] before the mixer.
    Noise is such a signal, and so is a long stretch of QAM. One frame, a strong pilot or BPSK is
    not: then give samples of the idle receiver as the `reference`.

    $$\hat{x} = \left((y - d) - w\, (y - d)^*\right) / \sqrt{1 - |w|^2}$$

    Args:
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y: `[..., T]`, complex.
        reference: Optionally `[..., K]`, other samples from the same hardware.

    Output:
        result: `[..., T]`, complex.

    Example:
        >>> x = np.exp(2j * np.pi * np.arange(64) / 16)
        >>> y = otfs.FrontEndCorrection()(x + 0.05 * np.conj(x) + 0.1)
        >>> bool(np.allclose(y, x, atol=0.01))
        True
    """

    def __init__(self, *, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision=precision, **kwargs)

    def call(self, y: tf.Tensor, reference: Any = None) -> tf.Tensor:
        y = self.as_complex(y)
        if reference is not None:
            reference = self.as_complex(reference)
            checks.shape("reference", reference, [*(n or "any" for n in y.shape[:-1]), "K"], "as y")
        return corrected(y, *estimate_errors(y if reference is None else reference))
