"""OFDM's modulator and demodulator, on pieces small enough that their FFTs cannot hang."""

import math

import tensorflow as tf
from sionna.phy import ofdm

from ...core.tensors import shape_of
from ...numerics.fft import fft, ifft, in_pieces
from .numerology import OFDMNumerology


class Modulator:
    """From data symbols `[batch, 1, streams, count]` to samples.

    Sionna's own `OFDMModulator` gives single precision, whatever it is asked for.
    """

    def __init__(self, numerology: OFDMNumerology, grid: ofdm.ResourceGrid) -> None:
        self._numerology, self._num_symbols = numerology, grid.num_ofdm_symbols
        self._mapper = ofdm.ResourceGridMapper(grid, precision=grid.precision)

    def __call__(self, symbols: tf.Tensor) -> tf.Tensor:
        form = self._numerology
        size, length = form.fft_size, form.symbol_length
        mapped = self._mapper(spread(symbols, size) if form.spread else symbols)
        x = ifft(tf.roll(mapped, -(size // 2), -1)) * math.sqrt(size)
        x = tf.concat([x[..., 2 * size - length :], x], -1)
        x = tf.reshape(x, [*shape_of(symbols)[:3], self._num_symbols * length])
        half = max(self._num_symbols // 2, 1) * length
        first, second = (
            [part[..., size - extra : size], part]
            for part, extra in (
                (x[..., :half], form.extra_prefix),
                (x[..., half:], form.middle_prefix),
            )
        )
        return tf.concat(first + second, -1)


def demodulate(
    demodulator: ofdm.OFDMDemodulator, size: int, prefix: int, y: tf.Tensor
) -> tf.Tensor:
    """Whole symbols' samples to `[..., symbols, fft_size]`."""

    def one_each(rows: tf.Tensor) -> tf.Tensor:
        return tf.reshape(demodulator(rows), [shape_of(rows)[0], size])

    symbols = in_pieces(one_each, tf.reshape(y, [-1, size + prefix]))
    return tf.reshape(symbols, [*shape_of(y)[:-1], y.shape[-1] // (size + prefix), size])


def spread(symbols: tf.Tensor, size: int) -> tf.Tensor:
    """The DFT of each `size` data symbols, in the order of Sionna's subcarriers."""
    spectra = fft(tf.reshape(symbols, [-1, size])) / math.sqrt(size)
    return tf.reshape(tf.roll(spectra, size // 2, -1), shape_of(symbols))
