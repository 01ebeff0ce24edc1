"""How good each drawn channel is for a link, whatever the noise: a score to rank channels by."""

import math

import numpy as np
import tensorflow as tf

from ..core.tensors import TINY, abs2, shape_of, total, transform
from ..numerics.small import invert_hermitian

#: The response is taken at so many instants, and at so many frequencies a tap, up to a most.
NUM_INSTANTS, FREQUENCIES_PER_TAP, MAX_FREQUENCIES = 4, 2, 32


def _stream_gains(h: tf.Tensor, snr: tf.Tensor) -> tf.Tensor:
    """`[streams, places, batch]`, each stream's SINR behind an MMSE equalizer.

    `h` is `[places, antenna, stream, batch]`, and `snr` is `[batch]`.
    """
    streams = [tf.unstack(x, axis=1) for x in tf.unstack(h, axis=2)]
    if len(streams) == 1:
        return (total(abs2(x) for x in streams[0]) * snr)[None]
    gram = {
        (i, j): total(
            abs2(a) if i == j else tf.math.conj(a) * b
            for a, b in zip(streams[i], streams[j], strict=True)
        )
        for j in range(len(streams))
        for i in range(j + 1)
    }
    inverse, _ = invert_hermitian(gram, [1 / snr] * len(streams))
    return tf.nn.relu(tf.stack([snr / inverse[i, i] - 1 for i in range(len(streams))]))


def channel_quality(nodes: tf.Tensor, bits_per_symbol: float) -> tf.Tensor:
    """`[batch]`, about minus the log of the SNR at which each channel carries that many bits.

    It takes the mean of log(1 + SINR) over time and frequency, for the weakest stream, at the SNR
    that a flat channel of the same power would need. `nodes` are as from `draw_nodes`.
    """
    count, num_taps = nodes.shape[-2:]
    instants = np.unique(((np.arange(NUM_INSTANTS) + 0.5) / NUM_INSTANTS * count).astype(int))
    size = min(FREQUENCIES_PER_TAP * num_taps, MAX_FREQUENCIES)
    fourier = np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(num_taps)) / size)
    taps = tf.transpose(tf.gather(nodes[:, 0, :, 0], instants, axis=3), [4, 3, 1, 2, 0])
    h = transform(fourier, taps)
    h = tf.reshape(h, [size * len(instants), *shape_of(h)[2:]])
    power = tf.reduce_mean(abs2(h), (0, 1, 2)) * h.shape[1] + TINY
    snr = math.expm1(bits_per_symbol * math.log(2)) / power
    information = tf.reduce_min(tf.reduce_mean(tf.math.log1p(_stream_gains(h, snr)), 1), 0)
    return tf.math.log(tf.math.expm1(information) + TINY) - tf.math.log(snr)
