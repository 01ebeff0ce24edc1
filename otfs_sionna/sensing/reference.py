"""The sent signal as a radar's reference: its echoes, and its correlation with what was received.

Delays are in samples here, and Doppler shifts in bins: turns over the samples that were received.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.optimize import brentq
from scipy.special import i0
from scipy.stats import chi2

from ..core.tensors import abs2, constant, pad_to, phasor, scale, shape_of, stored, total
from ..numerics.delay import delayed
from ..numerics.fft import fast_size, fft, ifft

#: The signal is known exactly at every half sample. So many of those, under a Kaiser window of this
#: shape, give any other instant to −75 dB; their weights are polynomials of this degree.
NUM_TAPS, KAISER, DEGREE = 10, 7.9, 7
#: An estimate may lie so far outside the region that is searched, in samples or bins.
MARGIN = 0.5
#: The correlation sums blocks within which the largest shift turns by no more than this.
TURN_IN_BLOCK = 1 / 6


class Region(NamedTuple):
    """What is searched, in `length` received samples."""

    length: int
    max_delay: float
    max_doppler: float

    @property
    def delays(self) -> np.ndarray:
        return np.arange(math.ceil(2 * self.max_delay - 1e-6) + 1) / 2

    @property
    def dopplers(self) -> np.ndarray:
        reach = math.ceil(2 * self.max_doppler - 1e-6)
        return np.arange(-reach, reach + 1) / 2

    @property
    def times(self) -> np.ndarray:
        """In turns at a shift of one bin, from the middle."""
        return (np.arange(self.length) - (self.length - 1) / 2) / self.length

    def threshold(self, false_alarm_rate: float, num_antennas: int, roughness: float = 1) -> float:
        """Over the noise, the energy that noise alone passes anywhere in the region so often.

        It is the expected Euler characteristic of a χ² field, after Worsley, "Local Maxima and the
        Expected Euler Characteristic of Excursion Sets of χ², F and t Fields". `roughness` is
        under 1 where a window makes the peaks wider.
        """
        sides, k = np.array([self.max_delay, 2 * self.max_doppler]) + 2 * MARGIN, 2 * num_antennas
        sides *= math.sqrt(roughness * math.pi / 6)

        def excess(t: float) -> float:
            peaks = 2 * chi2.pdf(t, k) * (sides.sum() * t**0.5 + sides.prod() * (t - k + 1))
            return chi2.sf(t, k) + peaks + math.log1p(-false_alarm_rate)

        return brentq(excess, k, 1000 + 10 * k) / 2


@cache
def _polynomials() -> np.ndarray:
    """`[DEGREE + 1, 2, NUM_TAPS]`: of the weights and their slopes, in the fraction less ½."""
    fractions = np.linspace(-0.5, 0.5, 65)
    t = np.arange(NUM_TAPS) - (NUM_TAPS - 1) / 2 + fractions[:, None]
    kernel = np.sinc(t) * i0(KAISER * np.sqrt(1 - (2 * t / NUM_TAPS) ** 2)) / i0(KAISER)
    weights = np.polynomial.polynomial.polyfit(fractions, kernel, DEGREE)
    return np.stack(
        [weights, np.pad(2 * np.polynomial.polynomial.polyder(weights), [(0, 1), (0, 0)])], 1
    )


class Reference:
    """For `x [batch, T]`."""

    def __init__(self, x: tf.Tensor, region: Region) -> None:
        self.region, self.energy = region, tf.reduce_sum(abs2(x), -1)
        self._lead = math.ceil(region.max_delay + MARGIN) + NUM_TAPS // 2
        count = self._lead + region.length + NUM_TAPS
        whole = pad_to(tf.pad(x, [[0, 0], [self._lead, 0]]), count)
        halves = delayed(x, np.array([self._lead - 0.5]), count)[:, 0]
        #: `[batch, samples, 2]`, the signal at each sample from `-lead` on and half a sample later.
        self._fine = stored(tf.stack([whole, halves], -1))

    def echoes(self, delays: tf.Tensor, dopplers: tf.Tensor) -> tuple[tf.Tensor, ...]:
        """For `[batch, targets]`: the delayed signals, their slopes in the delay, and the turns."""
        length, steps = self.region.length, tf.floor(2 * delays)
        fraction = (2 * delays - steps - 0.5)[..., None, None]
        weights = tf.math.polyval(list(_polynomials()[::-1].astype(delays.dtype.name)), fraction)
        first = 2 * self._lead - NUM_TAPS // 2 - tf.cast(steps, tf.int32)
        # Even and odd half samples apart, so that each tap is a plain slice.
        places = np.arange(2 * length + NUM_TAPS, dtype=np.int32).reshape(-1, 2).T
        flat = tf.reshape(self._fine, [-1, 2 * self._fine.shape[1]])
        near = stored(tf.gather(flat, first[..., None, None] + places, batch_dims=1))
        taps = [near[:, :, j % 2, j // 2 :][..., :length] for j in range(NUM_TAPS)]
        value, slope = (
            stored(total(scale(x, weights[:, :, kind, j, None]) for j, x in enumerate(taps)))
            for kind in range(2)
        )
        return value, slope, self._turns(dopplers)

    def _turns(self, dopplers: tf.Tensor) -> tf.Tensor:
        """As products of a coarse and a fine turn, which saves most of the sines."""
        times, width = 2 * np.pi * self.region.times, math.isqrt(self.region.length)
        coarse, fine = (
            stored(phasor(dopplers[..., None] * constant(t, dopplers.dtype)))
            for t in (times[::width], times[:width] - times[0])
        )
        turns = coarse[..., None] * fine[..., None, :]
        return tf.reshape(turns, [*shape_of(dopplers), coarse.shape[-1] * width])[..., : len(times)]

    def correlation(self, y: tf.Tensor, turn_in_block: float = TURN_IN_BLOCK) -> tf.Tensor:
        """`[batch, delays, dopplers]` for `y [batch, antennas, length]`.

        It is the energy that an echo would explain, at every half sample and half bin.
        """
        region, last = self.region, math.ceil(self.region.delays[-1] + 0.5)
        block = max(int(turn_in_block * region.length / (region.max_doppler + 1)), 1)
        count, size = math.ceil(region.length / block), fast_size(block + last)
        places = self._lead - last + block * np.arange(count)[:, None] + np.arange(block + last)
        places = np.minimum(places, self._fine.shape[1] - 1)
        pieces = tf.gather(tf.transpose(self._fine, [0, 2, 1]), places, axis=2)
        blocks = tf.reshape(pad_to(y, count * block), [*shape_of(y)[:2], 1, count, block])
        spectra = fft(pad_to(blocks, size)) * tf.math.conj(fft(pad_to(pieces, size)))[:, None]
        # Half a sample more of delay is the later half of the sample before.
        halves = np.arange(len(region.delays))
        lags = (halves + 1) // 2 - last
        sums = tf.reshape(
            tf.transpose(ifft(spectra), [3, 0, 1, 2, 4]), [count, *shape_of(y)[:2], 2 * size]
        )
        sums = tf.gather(sums, halves % 2 * size + lags % size, axis=3)
        middles = region.times[0] + (block * np.arange(count) + (block - 1) / 2) / region.length
        dft = constant(np.exp(-2j * np.pi * np.outer(middles, region.dopplers)), y.dtype)
        power = tf.reduce_sum(abs2(tf.tensordot(sums, dft, [0, 0])), 1)
        return tf.math.divide_no_nan(power, self.energy[:, None, None])
