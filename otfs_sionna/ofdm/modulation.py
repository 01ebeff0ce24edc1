"""Sionna's OFDM modulator and demodulator, on pieces small enough that their FFTs cannot hang."""

import math

import tensorflow as tf
from sionna.phy import ofdm

from ..core.tensors import shape_of
from ..numerics.fft import fft, in_pieces


def modulate(modulator: ofdm.OFDMModulator, prefix: int, mapped: tf.Tensor) -> tf.Tensor:
    """`[..., symbols, fft_size]` to samples."""
    *batch, symbols, size = shape_of(mapped)

    def one_each(rows: tf.Tensor) -> tf.Tensor:
        return tf.reshape(modulator(rows[:, None]), [shape_of(rows)[0], size + prefix])

    x = in_pieces(one_each, tf.reshape(mapped, [-1, size]))
    return tf.reshape(x, [*batch, symbols * (size + prefix)])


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
