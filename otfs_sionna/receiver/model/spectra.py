"""The form of a long channel: a few spectra for each block, and one phase for each sample.

With the phase noise turned back, a tap barely moves within a block. Inside this form time is the
last axis, for the FFTs.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...core.estimate import ChannelEstimate
from ...core.tensors import (
    TINY,
    abs2,
    constant,
    inner,
    phasor,
    scale,
    shape_of,
    short_sum,
    stored,
    transposed,
)
from ...frame.frame import Frame
from ...numerics.blocks import Blocks, legendre
from .symbols import SoftSignal
from .taps import Taps

#: Polynomials for a channel of unknown speed, and the Doppler that they follow to −40 dB, in
#: spacings.
ORDER_OF_GIVEN_TAPS, MAX_BLOCK_DOPPLER = 4, 0.4


def blocks_of(frame: Frame, num_taps: int) -> Blocks:
    separate = frame.layout.period == frame.block_length
    return Blocks(frame.window_size, frame.block_length, num_taps, separate)


def to_blocks(blocks: Blocks, x: tf.Tensor) -> tf.Tensor:
    """`[T, k, batch]` to `[batch, k, block, sample]`."""
    return blocks.split(transposed(x, [2, 1, 0]))


def from_blocks(blocks: Blocks, x: tf.Tensor) -> tf.Tensor:
    return transposed(blocks.join(x), [2, 1, 0])


def filtered(blocks: Blocks, response: tf.Tensor, spectrum: tf.Tensor) -> tf.Tensor:
    """Blocks at each antenna, from the signal's `spectrum [batch, stream, block, F]`."""
    return blocks.combine(short_sum(response * spectrum[:, None, :, None], 2))


def smeared(blocks: Blocks, profile: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    """`x [T, stream, batch]` through the real `profile [batch, antenna, stream, block, L]`."""
    response = blocks.spectrum(tf.cast(profile, x.dtype))[:, :, :, None]
    return from_blocks(blocks, filtered(blocks, response, blocks.analyse(to_blocks(blocks, x))))


class Spectra(NamedTuple):
    """h[k, l] = rotation[k]·Σ_p polynomial_p[k]·coefficients[p, block, l]; h_image = ratio·h."""

    coefficients: tf.Tensor  #: `[batch, antenna, stream, P, block, L]`
    response: tf.Tensor  #: their spectra
    rotation: tf.Tensor  #: `[T, batch]`
    ratio: tf.Tensor  #: `[stream, batch]`
    err_var: tf.Tensor  #: `[batch, antenna, stream, block, L]`
    relative_error: tf.Tensor  #: `[T, batch]`, a further error variance, over |h|²

    def blocks(self, frame: Frame) -> Blocks:
        return blocks_of(frame, self.coefficients.shape[-1])

    def scaled(self, amplitude: tf.Tensor) -> "Spectra":
        factor = amplitude[:, None, None, None, None]
        return self._replace(
            coefficients=scale(self.coefficients, factor[:, None]),
            response=scale(self.response, factor[:, None]),
            err_var=self.err_var * tf.square(factor),
        )

    def taps(self, frame: Frame) -> Taps:
        blocks, order = self.blocks(frame), self.coefficients.shape[3]
        polynomials = tf.constant(legendre(blocks.length, order), self.coefficients.dtype)
        g = tf.einsum("pm,baspnl->nmlsab", polynomials, self.coefficients)
        g = tf.reshape(g, [blocks.num_blocks * blocks.length, *shape_of(g)[2:]])[: blocks.size]
        h = g * self.rotation[:, None, None, None]
        by_block = tf.transpose(self.err_var, [3, 4, 2, 1, 0])
        err_var = tf.gather(by_block, np.arange(blocks.size) // blocks.length)
        err_var += self.relative_error[:, None, None, None] * abs2(g)
        return Taps(h, self.ratio[:, None] * h, err_var)

    def with_image(self, x: tf.Tensor, sign: int = 1) -> tf.Tensor:
        """x ± ratio·conj(x), on blocks. It is its own real adjoint."""
        return x + sign * tf.transpose(self.ratio)[:, :, None, None] * tf.math.conj(x)

    def forward(self, blocks: Blocks, x: tf.Tensor) -> tf.Tensor:
        """On blocks, and without the rotation."""
        return filtered(blocks, self.response, blocks.analyse(self.with_image(x)))

    def backward(self, blocks: Blocks, r: tf.Tensor) -> tf.Tensor:
        """The real adjoint of `forward`."""
        spectra = blocks.expand(r, self.response.shape[3])[:, :, None]
        matched = short_sum(short_sum(tf.math.conj(self.response) * spectra, 3), 1)
        return self.with_image(blocks.overlap(matched))

    def apply(self, frame: Frame, x: tf.Tensor) -> tf.Tensor:
        """As for `Taps`."""
        blocks = self.blocks(frame)
        return (
            from_blocks(blocks, self.forward(blocks, to_blocks(blocks, x))) * self.rotation[:, None]
        )

    def adjoint(self, frame: Frame, r: tf.Tensor) -> tf.Tensor:
        blocks, turned = self.blocks(frame), r * tf.math.conj(self.rotation)[:, None]
        return from_blocks(blocks, self.backward(blocks, to_blocks(blocks, turned)))

    def _gains(self) -> tf.Tensor:
        """`[stream, antenna, batch]`."""
        return tf.transpose(tf.reduce_mean(tf.reduce_sum(abs2(self.coefficients), (3, 5)), 3))

    def power(self) -> tf.Tensor:
        return short_sum(self._gains(), 0)

    def image_ratio(self) -> tf.Tensor:
        return self.ratio

    def error_power(self, frame: Frame, signal: SoftSignal, predicted: tf.Tensor) -> tf.Tensor:
        power = tf.cast(signal.power, predicted.dtype)
        absolute = tf.nn.relu(tf.math.real(smeared(self.blocks(frame), self.err_var, power)))
        uncertain = short_sum(self._gains() * signal.variance[:, :, None], 1)
        return absolute + self.relative_error[:, None] * (abs2(predicted) + uncertain)

    def turn(self, frame: Frame, lag: int) -> tuple[tf.Tensor, tf.Tensor, float]:
        """As for `Taps`, between the two halves of each block or between whole blocks."""
        blocks, order = self.blocks(frame), self.coefficients.shape[3]
        halves = tf.constant(legendre(0, order, np.array([-0.5, 0.5])), self.coefficients.dtype)
        middles = np.arange(1, 4 * frame.num_blocks, 2) * blocks.length // 4
        g = tf.einsum("pm,baspnl->nmlsab", halves, self.coefficients[..., : frame.num_blocks, :])
        h = tf.reshape(g, [len(middles), *shape_of(g)[2:]])
        h *= tf.gather(self.rotation, middles)[:, None, None, None]
        step, axes = min(max(2 * lag // blocks.length, 1), len(middles) - 1), (0, 1, 2, 3)
        power = tf.reduce_sum(abs2(h), axes) + TINY**2
        turn = scale(tf.reduce_sum(h[step:] * tf.math.conj(h[:-step]), axes), 1 / power)
        error = 2 * tf.reduce_sum(self.err_var, (1, 2, 3, 4)) / power
        return turn, error, step * frame.block_period / 2


def fit_spectra(frame: Frame, estimate: ChannelEstimate) -> Spectra:
    """The nearest such channel to a public estimate. What it misses joins the error variance."""
    blocks = blocks_of(frame, estimate.h.shape[-1])

    def by_block(x: tf.Tensor) -> tf.Tensor:
        """`[batch, antenna, stream, block, sample, L]`."""
        x = tf.broadcast_to(x, shape_of(estimate.h))[:, 0, :, 0]
        x = tf.pad(x, [[0, 0]] * 3 + [[0, blocks.num_blocks * blocks.length - blocks.size], [0, 0]])
        return tf.reshape(x, [*shape_of(x)[:3], blocks.num_blocks, blocks.length, blocks.num_taps])

    h, image = stored(by_block(estimate.h)), by_block(estimate.h_image)
    power = tf.reduce_mean(abs2(h), 4)
    total_power = tf.reduce_sum(power, (1, 3, 4)) + TINY**2
    cross = tf.reduce_mean(image * tf.math.conj(h), 4)
    ratio = stored(scale(tf.reduce_sum(cross, (1, 3, 4)), 1 / total_power))
    rotation = stored(_common_rotation(h, short_sum(total_power, 1)))

    polynomials = legendre(blocks.length, ORDER_OF_GIVEN_TAPS)
    probes = tf.math.conj(rotation)[:, None, None, :, None] * constant(
        polynomials / blocks.length, h.dtype
    )
    sums = tf.matmul(tf.broadcast_to(probes, [*shape_of(h)[:4], *polynomials.shape]), h)
    fitters = blocks.fitters(ORDER_OF_GIVEN_TAPS)
    inverse_grams = constant(fitters @ fitters.swapaxes(1, 2) * blocks.length, h.dtype)
    coefficients = tf.einsum("npq,basnql->basnpl", inverse_grams, sums)
    missed = tf.nn.relu(power - inner(coefficients, sums, [4]))
    unexplained = abs2(image - ratio[:, None, :, None, None, None] * h)
    coefficients = transposed(coefficients, [0, 1, 2, 4, 3, 5])
    rotation = tf.transpose(blocks.join(rotation))
    return Spectra(
        coefficients=coefficients,
        response=blocks.spectrum(coefficients),
        rotation=rotation,
        ratio=tf.transpose(ratio),
        err_var=missed + tf.reduce_mean(by_block(estimate.err_var) + unexplained, 4),
        relative_error=tf.zeros_like(tf.math.real(rotation)),
    )


def _common_rotation(h: tf.Tensor, power: tf.Tensor) -> tf.Tensor:
    """`[batch, block, sample]`: what turns all taps at once, the phase noise and the mean shift."""
    turn = tf.reduce_sum(h[..., 1:, :] * tf.math.conj(h[..., :-1, :]), 5)
    turn = scale(tf.reduce_sum(turn, (1, 2)), 1 / power[:, None, None])
    angles = tf.atan2(tf.math.imag(turn), tf.math.real(turn) + TINY)
    return phasor(tf.cumsum(tf.pad(angles, [[0, 0], [0, 0], [1, 0]]), -1))
