"""The constellation's side of expectation propagation."""

import numpy as np
import tensorflow as tf

from ..core.tensors import abs2, scale, shape_of
from .symbols import Belief

#: The share of a new message that replaces the old one.
DAMPING = 0.7
#: The posterior variance is capped at this share of the input's, so the extrinsic one is positive.
MAX_VARIANCE_RATIO = 0.9
#: The least variance of a belief, over the symbols' energy. It keeps the equalizer's ridge finite.
MIN_VARIANCE = 1e-4


def symbol_logits(llrs: tf.Tensor, num_bits: int) -> tf.Tensor:
    """`[points, batch, rows, N]`, up to a constant, from LLRs `[batch, rows, N·bits]`."""
    batch, rows, width = shape_of(llrs)
    bits = (np.arange(2**num_bits)[:, None] >> np.arange(num_bits)[::-1]) & 1
    # Past ±60 a bit is certain, and an infinite LLR would give 0·∞.
    llrs = tf.reshape(tf.clip_by_value(llrs, -60, 60), [batch, rows, width // num_bits, num_bits])
    return tf.einsum("pi,brni->pbrn", tf.constant(bits, llrs.dtype), llrs)


def moments(points: tf.Tensor, logits: tf.Tensor) -> Belief:
    """The mean of each symbol and the mean variance of each row, for `logits [points, ...]`."""
    weights = tf.exp(logits - tf.stop_gradient(tf.reduce_max(logits, 0)))
    energy = abs2(points)
    table = tf.stack([tf.ones_like(energy), tf.math.real(points), tf.math.imag(points), energy])
    norm, real, imag, power = tf.unstack(tf.tensordot(table, weights, 1), 4)
    mean = tf.complex(real / norm, imag / norm)
    variance = tf.reduce_mean(power / norm - abs2(mean), -1, keepdims=True)
    return Belief(mean, tf.maximum(variance, MIN_VARIANCE * tf.reduce_mean(energy)))


def posterior(points: tf.Tensor, observed: Belief, logits: tf.Tensor | None = None) -> Belief:
    """The belief after seeing each symbol in Gaussian noise, with optional prior `logits`."""
    distance = abs2(observed.mean - points[:, None, None, None])
    likelihood = -distance * (1 / observed.variance)
    return moments(points, likelihood if logits is None else likelihood + logits)


def propagate(points: tf.Tensor, observed: Belief, belief: Belief, previous: Belief) -> Belief:
    """The equalizer's next prior: `belief` with what it said itself divided out, and damped."""
    ratio = tf.minimum(belief.variance / observed.variance, MAX_VARIANCE_RATIO)
    variance = belief.variance / (1 - ratio)
    mean = scale(belief.mean - scale(observed.mean, ratio), 1 / (1 - ratio))
    return Belief(
        scale(mean, DAMPING) + scale(previous.mean, 1 - DAMPING),
        DAMPING * variance + (1 - DAMPING) * previous.variance,
    )
