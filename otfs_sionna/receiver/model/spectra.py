"""The form of a long channel: a few spectra for each block, and one phase for each sample.

With the phase noise turned back, a tap barely moves within a block. Inside this form time is the
last axis, for the FFTs.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...core.estimate import ChannelEstimate
from ...core.tensors import TINY, abs2, phasor, scale, shape_of, short_sum, stored, transposed
from ...numerics.blocks import Blocks, legendre
from ...waveform.frame import Frame
from .symbols import SoftSignal
from .taps import Taps

#: Polynomials for a channel of unknown speed: enough for a Doppler of half the subcarrier spacing.
ORDER_OF_GIVEN_TAPS = 4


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
    """h[k, l] = rotation[k]·Σ_p polynomial_p[k]·coefficients[p, block of k, l]; h_image = ratio·h."""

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
    h, image = estimate.h[:, 0, :, 0], estimate.h_image[:, 0, :, 0]  # [batch, ant, stream, T, L]
    err_var = tf.broadcast_to(estimate.err_var, shape_of(estimate.h))[:, 0, :, 0]
    blocks = blocks_of(frame, h.shape[-1])
    powers = tf.reduce_sum(abs2(h), (1, 3, 4)) + TINY**2
    ratio = stored(scale(tf.reduce_sum(image * tf.math.conj(h), (1, 3, 4)), 1 / powers))
    # What turns all taps at once from one sample to the next is the phase noise and the mean shift.
    turn = tf.reduce_sum(h[..., 1:, :] * tf.math.conj(h[..., :-1, :]), (1, 2, 4))
    turn = scale(turn, 1 / short_sum(powers, 1)[:, None])
    angles = tf.atan2(tf.math.imag(turn), tf.math.real(turn) + TINY)
    rotation = stored(phasor(tf.cumsum(tf.pad(angles, [[0, 0], [1, 0]]), -1)))

    def by_block(x: tf.Tensor) -> tf.Tensor:
        x = tf.pad(x, [[0, 0]] * 3 + [[0, blocks.num_blocks * blocks.length - blocks.size], [0, 0]])
        return tf.reshape(x, [*shape_of(x)[:3], blocks.num_blocks, blocks.length, blocks.num_taps])

    g = by_block(h * tf.math.conj(rotation)[:, None, None, :, None])
    coefficients = tf.matmul(tf.constant(blocks.fitters(ORDER_OF_GIVEN_TAPS), g.dtype), g)
    fitted = tf.matmul(
        tf.constant(legendre(blocks.length, ORDER_OF_GIVEN_TAPS).T, g.dtype), coefficients
    )
    missed = by_block(err_var + abs2(image - ratio[:, None, :, None, None] * h))
    missed += abs2(g - fitted) * by_block(tf.ones([1, 1, 1, *h.shape[3:]], missed.dtype))
    coefficients, rotation = transposed(coefficients, [0, 1, 2, 4, 3, 5]), tf.transpose(rotation)
    return Spectra(
        coefficients=coefficients,
        response=blocks.spectrum(coefficients),
        rotation=rotation,
        ratio=tf.transpose(ratio),
        err_var=tf.reduce_mean(missed, -2),
        relative_error=tf.zeros_like(tf.math.real(rotation)),
    )
