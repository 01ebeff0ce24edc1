"""From equalized symbols to LLRs. Square QAM is two PAMs, which are weighed one at a time."""

import functools
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation, Demapper

from .tensors import constant_like, shape_of, short_sum, stored, total, transposed, under_xla

#: The points as they are sent. Those of square QAM are an array, and any others a tensor.
Points = Any


def points_of(constellation: Constellation, dtype: tf.DType) -> Points:
    with tf.init_scope():
        if constellation.constellation_type == "qam":
            return np.asarray(constellation(), dtype.as_numpy_dtype)
    return tf.cast(constellation(), dtype)


def is_square(points: Points) -> bool:
    return isinstance(points, np.ndarray)


def labels(count: int) -> np.ndarray:
    """`[count, bits]`, the bits of each point."""
    return (np.arange(count)[:, None] >> np.arange(count.bit_length() - 1)[::-1]) & 1


def levels_of(points: np.ndarray) -> np.ndarray:
    """Of either axis, by their labels. A symbol's bits go to the two axes in turn."""
    return points[~labels(len(points))[:, 1::2].any(1)].real


def largest(x: tf.Tensor) -> tf.Tensor:
    """Along the first axis, with no gradient: it only keeps exponentials in range."""
    x = tf.stop_gradient(x)
    return functools.reduce(tf.maximum, tf.unstack(x)) if under_xla() else tf.reduce_max(x, 0)


def _by_axis(points: np.ndarray, x_hat: tf.Tensor, no: tf.Tensor, prior: Any) -> tf.Tensor:
    levels, shape = levels_of(points), shape_of(x_hat)
    bits, x_hat = labels(len(levels)), tf.reshape(x_hat, [-1])
    u = stored(tf.stack([tf.math.real(x_hat), tf.math.imag(x_hat)]))
    no = tf.maximum(tf.reshape(tf.broadcast_to(no, shape), [-1]), np.finfo(levels.dtype).tiny)
    # [half of the levels, the bit's value, bit]: those with a 0 there, and those with a 1.
    members = np.argsort(bits, 0, kind="stable").reshape(2, -1, bits.shape[1]).swapaxes(0, 1)
    table = tf.constant(levels[members][..., None, None])
    logits = -tf.square(u - table) * stored(1 / no)
    if prior is not None:
        prior = transposed(tf.reshape(prior, [-1, bits.shape[1], 2]), [1, 2, 0])
        signs = np.moveaxis(bits[members] - 0.5, -1, 0)
        logits += total(constant_like(s, logits) * prior[i] for i, s in enumerate(signs))
    if len(members) > 1:
        peak = largest(logits)
        logits = (peak + tf.math.log(short_sum(tf.exp(logits - peak), 0)))[None]
    llr = tf.transpose(stored(logits[0, 1] - logits[0, 0]), [2, 0, 1])
    return tf.reshape(llr, [*shape[:-1], shape[-1] * 2 * bits.shape[1]])


def extrinsic_llrs(points: Points, x_hat: tf.Tensor, no_eff: tf.Tensor, prior: Any) -> tf.Tensor:
    """What the symbols add to `prior`, which has the shape of the result or is `None`."""
    if prior is None:
        return demap(points, x_hat, no_eff)
    by_symbol = tf.reshape(prior, [*shape_of(x_hat), points.shape[0].bit_length() - 1])
    return demap(points, x_hat, no_eff, by_symbol) - prior


def demap(
    points: Points, x_hat: tf.Tensor, no_eff: tf.Tensor, prior: tf.Tensor | None = None
) -> tf.Tensor:
    """What Sionna's demapper gives for the transmitted points.

    Given the constellation itself, it would use the points before centring and normalization.
    """
    if is_square(points):
        return _by_axis(points, x_hat, no_eff, prior)
    precision = "single" if x_hat.dtype == tf.complex64 else "double"
    bits = points.shape[0].bit_length() - 1
    sent = Constellation("custom", bits, points=points, precision=precision)
    return Demapper("app", constellation=sent, precision=precision)(x_hat, no_eff, prior)
