"""The linear step on a long channel: conjugate gradients, with one tap a subcarrier to steer them.

The mean is exact once they converge. Variance and gain are those of a channel that is cyclic and
still around each instant, which a long block nearly is.
"""

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, scale, short_sum, stored, total
from ...frame.frame import Frame
from ...numerics.blocks import Blocks, legendre
from ...numerics.conjugate_gradients import conjugate_gradients
from ...numerics.small import Matrix, invert_hermitian, times
from ..model.spectra import Spectra, from_blocks, to_blocks
from .posterior import Posterior

#: A frame stops once what is left to gain is this share of the symbols' own error variance.
TOLERANCE = 0.02
#: It bounds the time that a frame with deep fades at a high SNR can take.
MAX_STEPS = 24


def gram(responses: list[tf.Tensor], weight: tf.Tensor) -> Matrix:
    """Σ HᴴWH over `responses`, each `[batch, antenna, stream, block, F]`, for each subcarrier."""
    streams = [tf.unstack(response, axis=2) for response in responses]

    def entry(i: int, j: int) -> tf.Tensor:
        if i == j:
            return short_sum(weight * total(abs2(h[i]) for h in streams), 1)
        return short_sum(scale(total(tf.math.conj(h[i]) * h[j] for h in streams), weight), 1)

    return {(i, j): stored(entry(i, j)) for j in range(len(streams[0])) for i in range(j + 1)}


def _variance_and_gain(
    channel: Spectra, weight: tf.Tensor, ridge: tf.Tensor, share: np.ndarray
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each `[batch, stream]`. `share` is each block's share of the data.

    A block's mean power would hide the fades that pass through it, so this takes a few instants.
    """
    order = channel.response.shape[3]
    instants, weights = np.polynomial.legendre.leggauss(min(order, 3))
    terms, variance, gain = tf.unstack(channel.response, axis=3), 0, 0
    for values, part in zip(legendre(0, order, instants).T, weights / 2, strict=True):
        response = total(term * float(value) for term, value in zip(terms, values, strict=True))
        inverse, gains = invert_hermitian(gram([response], weight), tf.unstack(ridge, axis=1))
        variance += part * tf.stack([inverse[i, i] for i in range(len(gains))], 1)
        gain += part * tf.stack(gains, 1)
    by_block = tf.constant(share, ridge.dtype)
    return tuple(tf.reduce_sum(tf.reduce_mean(x, -1) * by_block, -1) for x in (variance, gain))


def _precondition(blocks: Blocks, channel: Spectra, inverse: Matrix, r: tf.Tensor) -> tf.Tensor:
    spectra = tf.unstack(blocks.spectrum(channel.with_image(r, -1)), axis=1)
    return channel.with_image(blocks.samples(tf.stack(times(inverse, spectra), 1)), -1)


def solve_iteratively(
    frame: Frame, residual: tf.Tensor, weight: tf.Tensor, channel: Spectra, variance: tf.Tensor
) -> Posterior:
    """Solves (HᴴWH + 1/v)·u = HᴴW·residual on the data samples, with one v for a stream."""
    blocks, count = channel.blocks(frame), int(frame.data_mask.sum())
    mask = blocks.split(tf.constant(frame.data_mask, variance.dtype))
    ridge = tf.transpose(count / tf.reduce_sum(variance, 0))[:, :, None, None]
    turned = scale(residual, tf.square(weight)) * tf.math.conj(channel.rotation)[:, None]
    weight = to_blocks(blocks, tf.square(weight))
    by_block = np.bincount(
        np.flatnonzero(frame.data_mask) // blocks.length, minlength=blocks.num_blocks
    )
    mean_weight = tf.reduce_sum(weight * mask, -1, True) / np.maximum(by_block, 1)[:, None]
    error, gain = _variance_and_gain(channel, mean_weight, ridge, by_block / count)
    matrix = gram(tf.unstack(channel.response, axis=3), mean_weight)
    inverse = invert_hermitian(matrix, tf.unstack(ridge, axis=1))[0]
    enough = TOLERANCE * count * tf.reduce_sum(gain, 1) + TINY

    def precondition(r: tf.Tensor) -> tf.Tensor:
        return scale(_precondition(blocks, channel, inverse, r), mask)

    def multiply(u: tf.Tensor) -> tf.Tensor:
        matched = channel.backward(blocks, scale(channel.forward(blocks, u), weight))
        return scale(matched, mask) + scale(u, ridge)

    rhs = scale(channel.backward(blocks, to_blocks(blocks, turned)), mask)
    mean = conjugate_gradients(multiply, precondition, rhs, enough, MAX_STEPS)
    return Posterior(
        from_blocks(blocks, mean), *(tf.transpose(x)[None, None] for x in (error, gain))
    )
