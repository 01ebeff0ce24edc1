"""A CFO that is too large for the pilots to see, from a preamble."""

import dataclasses
import math

import numpy as np
import tensorflow as tf
from sionna.phy.nr.utils import generate_prng_seq

from ...core.tensors import abs2, constant, pad_to
from ...frame.frame import Frame
from ...numerics.fft import fast_size, fft
from ..model.prior import ChannelPrior, delay_span

#: A preamble has this many times size^(2/3) samples. At an SNR of 0 dB, that leaves an error of
#: 0.3 bins, whatever the frame's size.
LENGTH_FACTOR = 1.25
#: What a receiver allows for that error, in bins; and beside it this share of the Doppler, since
#: the preamble cannot tell the strongest path's shift from the CFO.
LEFT_OVER, DOPPLER_SHARE = 0.75, 0.5
#: The frequencies that are tried lie this many to the preamble's own resolution.
OVERSAMPLING = 4


def with_preamble(prior: ChannelPrior, num_blocks: int, resolution: float) -> ChannelPrior:
    """For frames of so many blocks, whose bins are so many Hz wide; unchanged if the pilots do."""
    doppler = prior.max_doppler / resolution
    left = LEFT_OVER + DOPPLER_SHARE * doppler
    if 2 * (prior.max_cfo + doppler) <= num_blocks or prior.max_cfo <= left:
        return prior
    return dataclasses.replace(prior, max_cfo=left, max_coarse_cfo=prior.max_cfo)


class Preamble:
    """QPSK of unit power, the same for every waveform. A chirp would confuse delay and shift."""

    def __init__(self, grid: Frame, prior: ChannelPrior) -> None:
        self._length = math.ceil(LENGTH_FACTOR * grid.size ** (2 / 3))
        signs = 1 - 2 * generate_prng_seq(2 * self._length, 1)
        self.sequence = (signs[::2] + 1j * signs[1::2]) / math.sqrt(2)
        #: With the silence in which its echoes end.
        self.num_samples = self._length + prior.num_taps - 1
        self._prior, self._size = prior, fast_size(OVERSAMPLING * self._length)
        self._bins_a_step = grid.duration / self._size
        largest = prior.max_coarse_cfo + prior.max_doppler / grid.doppler_resolution
        if largest > grid.duration / 2:
            raise ValueError(
                f"The CFO reaches {largest * grid.doppler_resolution:.4g} Hz, past half of "
                f"sample_rate={grid.sample_rate:g}: lower max_cfo_hz, or widen the band."
            )
        reach = math.ceil(largest / self._bins_a_step) + 1
        self._steps = np.arange(-reach, reach + 1)
        # The taps that hold most of the power, from the first path on.
        self._span = min(math.ceil(delay_span(grid, prior)) + 2, prior.num_taps)

    def offset(self, y: tf.Tensor) -> tf.Tensor:
        """`[batch, 1]` in bins, from the received preamble `[batch, 1, antennas, samples]`."""
        lags = np.arange(self._prior.max_timing_offset + self._span) + max(
            -self._prior.l_min - 1, 0
        )
        y = pad_to(y, max(y.shape[-1], lags[-1] + self._length))[:, 0]
        pieces = tf.gather(y, lags[:, None] + np.arange(self._length), axis=2)
        spectra = fft(pad_to(pieces * constant(self.sequence.conj(), y.dtype), self._size))
        power = tf.reduce_sum(abs2(tf.gather(spectra, self._steps % self._size, axis=3)), 1)
        since = np.arange(len(lags)) - np.arange(self._prior.max_timing_offset + 1)[:, None]
        windows = constant((since >= 0) & (since < self._span), power.dtype)
        # Squared, so that a few strong taps count for more than the noise of many empty ones.
        score = (
            tf.reduce_max(
                tf.matmul(windows, tf.square(power / tf.reduce_max(power, (1, 2), True))), 1
            )
            ** 0.25
        )
        best = tf.clip_by_value(tf.argmax(score[:, 1:-1], 1, tf.int32), 0, len(self._steps) - 3)
        before, at, after = (tf.gather(score, best + i, batch_dims=1) for i in range(3))
        vertex = tf.clip_by_value(
            (after - before) / tf.maximum(4 * at - 2 * (before + after), 1e-9), -1, 1
        )
        steps = tf.cast(best + self._steps[1], vertex.dtype) + vertex
        return tf.stop_gradient(steps * self._bins_a_step)[:, None]
