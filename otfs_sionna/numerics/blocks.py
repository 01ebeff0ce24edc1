"""Time-varying filters by block, at a cost that does not depend on their length.

Within a block each tap is a low polynomial in time, so the output is
`Σ_p polynomial_p · IFFT(response_p · FFT(x))`. Time is the last axis here.
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..core.tensors import pad_to, scale, shape_of, short_sum
from .fft import fast_size, fft, ifft


def legendre(length: int, count: int, at: np.ndarray | None = None) -> np.ndarray:
    """`[block, length]`, polynomials of unit mean power over a block; or `at` points of [−1, 1]."""
    at = (2 * np.arange(length) + 1) / length - 1 if at is None else at
    return (np.polynomial.legendre.legvander(at, count - 1) * np.sqrt(2 * np.arange(count) + 1)).T


class Blocks(NamedTuple):
    """A signal of `size` samples in blocks. A last, short one must end in `num_taps − 1` zeros."""

    size: int
    length: int
    num_taps: int
    separate: bool = False  #: each block is cyclic by itself; else the whole signal is

    @property
    def num_blocks(self) -> int:
        return math.ceil(self.size / self.length)

    @property
    def fft_size(self) -> int:
        return self.length if self.separate else fast_size(self.length + self.num_taps - 1)

    def split(self, x: tf.Tensor) -> tf.Tensor:
        """`[..., size]` to `[..., block, length]`."""
        shape = [*shape_of(x)[:-1], self.num_blocks, self.length]
        return tf.reshape(pad_to(x, self.num_blocks * self.length), shape)

    def join(self, blocks: tf.Tensor) -> tf.Tensor:
        shape = [*shape_of(blocks)[:-2], self.num_blocks * self.length]
        return tf.reshape(blocks, shape)[..., : self.size]

    def spectrum(self, x: tf.Tensor) -> tf.Tensor:
        """Of taps, or of blocks with nothing around them."""
        return fft(pad_to(x, self.fft_size))

    def samples(self, spectrum: tf.Tensor) -> tf.Tensor:
        """The adjoint of `spectrum` on blocks, over the FFT's size."""
        return ifft(spectrum)[..., : self.length]

    def analyse(self, blocks: tf.Tensor) -> tf.Tensor:
        """Each block's spectrum, with the samples before it that the taps reach."""
        past = self.num_taps - 1
        if self.separate or not past:
            return self.spectrum(blocks)
        before = tf.roll(blocks[..., self.length - past :], 1, -2)
        return fft(tf.concat([pad_to(blocks, self.fft_size - past), before], -1))

    def overlap(self, spectrum: tf.Tensor) -> tf.Tensor:
        """The adjoint of `analyse`, over the FFT's size."""
        past = self.num_taps - 1
        if self.separate or not past:
            return self.samples(spectrum)
        x = ifft(spectrum)
        padding = [[0, 0]] * (x.shape.rank - 1) + [[self.length - past, 0]]
        return x[..., : self.length] + tf.pad(tf.roll(x[..., -past:], -1, -2), padding)

    def combine(self, spectra: tf.Tensor) -> tf.Tensor:
        """`[..., P, block, fft_size]` to blocks: each under its polynomial."""
        return short_sum(
            scale(self.samples(spectra), self._polynomials(spectra, spectra.shape[-3])), -3
        )

    def expand(self, blocks: tf.Tensor, order: int) -> tf.Tensor:
        """The adjoint of `combine`, times the FFT's size."""
        return self.spectrum(scale(blocks[..., None, :, :], self._polynomials(blocks, order)))

    def _polynomials(self, like: tf.Tensor, order: int) -> tf.Tensor:
        return tf.constant(legendre(self.length, order)[:, None], like.dtype.real_dtype)

    def fitters(self, order: int) -> np.ndarray:
        """`[block, P, length]`, from a block's samples to its polynomials' coefficients."""
        polynomials = legendre(self.length, order).T
        fitters = np.repeat(np.linalg.pinv(polynomials)[None], self.num_blocks, 0)
        # A short block does not fix all of them, and the rest must not grow without bound.
        inside = np.arange(self.length) < self.size - (self.num_blocks - 1) * self.length
        fitters[-1] = np.linalg.pinv(polynomials * inside[:, None], rcond=1e-3)
        return fitters

    def fit(self, functions: np.ndarray, order: int) -> np.ndarray:
        """`[P, block, k]`, the coefficients of constant `functions [size, k]`."""
        padded = np.pad(functions, [(0, self.num_blocks * self.length - self.size), (0, 0)])
        return np.swapaxes(
            self.fitters(order) @ padded.reshape(self.num_blocks, self.length, -1), 0, 1
        )
