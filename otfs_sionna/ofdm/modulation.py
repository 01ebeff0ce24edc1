"""Sionna's OFDM modulator and demodulator, on pieces small enough that their FFTs cannot hang."""

import math

import tensorflow as tf
from sionna.phy import ofdm

from ..core.tensors import shape_of
from ..numerics.fft import fft, in_pieces


def modulate(resource_grid: ofdm.ResourceGrid, mapped: tf.Tensor) -> tf.Tensor:
    """`[..., symbols, fft_size]` to samples."""
    modulator = ofdm.OFDMModulator(
        resource_grid.cyclic_prefix_length, precision=resource_grid.precision
    )
    x = in_pieces(lambda rows: modulator(rows[:, None]), tf.reshape(mapped, [-1, mapped.shape[-1]]))
    length = mapped.shape[-2] * (mapped.shape[-1] + resource_grid.cyclic_prefix_length)
    return tf.reshape(x, [*shape_of(mapped)[:-2], length])


def demodulate(resource_grid: ofdm.ResourceGrid, first_tap: int, y: tf.Tensor) -> tf.Tensor:
    """Whole symbols' samples to `[..., symbols, fft_size]`."""
    size, prefix = resource_grid.fft_size, resource_grid.cyclic_prefix_length
    demodulator = ofdm.OFDMDemodulator(size, first_tap, prefix, precision=resource_grid.precision)

    def one_each(rows: tf.Tensor) -> tf.Tensor:
        return tf.reshape(demodulator(rows), [shape_of(rows)[0], size])

    symbols = in_pieces(one_each, tf.reshape(y, [-1, size + prefix]))
    return tf.reshape(symbols, [*shape_of(y)[:-1], resource_grid.num_ofdm_symbols, size])


def spread(symbols: tf.Tensor, size: int) -> tf.Tensor:
    """The DFT of each `size` data symbols, in the order of Sionna's subcarriers."""
    spectra = fft(tf.reshape(symbols, [-1, size])) / math.sqrt(size)
    return tf.reshape(tf.roll(spectra, size // 2, -1), shape_of(symbols))
