"""From a segment's spectrum to the burst's band, at about two samples a symbol."""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import fftfreq, ifft, ifftshift, next_fast_len
from scipy.signal import zoom_fft
from scipy.special import i0

from ..core.tensors import total
from .burst import BurstFormat

#: The working rate over the bandwidth, and the least over the symbol rate.
OVER_BANDWIDTH, LEAST_OVERSAMPLING = 1.6, 2
#: At that rate, a Kaiser-windowed sinc of so many taps interpolates to −50 dB. Its table has so
#: many fractions of a sample.
NUM_TAPS, KAISER_BETA, NUM_FRACTIONS = 8, 5.0, 512


class Tuning(NamedTuple):
    frequency: float  #: of the burst in the recording, in Hz, once I and Q are in order
    is_swapped: bool


def _interpolator() -> np.ndarray:
    """`[tap, fraction]`."""
    t = (
        np.arange(NUM_TAPS)
        - (NUM_TAPS // 2 - 1)
        - np.arange(NUM_FRACTIONS)[:, None] / NUM_FRACTIONS
    )
    taps = np.sinc(t) * i0(KAISER_BETA * np.sqrt(1 - (2 * t / NUM_TAPS) ** 2))
    return (taps / taps.sum(1, keepdims=True)).T.astype(np.float32, order="C")


INTERPOLATOR = _interpolator()


def interpolate(z: np.ndarray, times: np.ndarray) -> np.ndarray:
    """`z` at any `times`, in samples."""
    whole, fraction = np.divmod(np.rint(times * NUM_FRACTIONS).astype(np.int64), NUM_FRACTIONS)
    first = np.clip(whole - (NUM_TAPS // 2 - 1), 0, len(z) - NUM_TAPS)
    return total(z[k:].take(first) * taps.take(fraction) for k, taps in enumerate(INTERPOLATOR))


def moving_sum(x: np.ndarray, length: int) -> np.ndarray:
    """Of each sample and those after it; cut short at the end."""
    sums = np.zeros(len(x) + length, complex if np.iscomplexobj(x) else float)
    np.cumsum(x, out=sums[1 : len(x) + 1], dtype=sums.dtype)
    sums[len(x) + 1 :] = sums[len(x)]
    return sums[length:] - sums[:-length]


def power_of(z: np.ndarray) -> np.ndarray:
    return np.square(z.real) + np.square(z.imag)


class Baseband:
    """For segments of `size` samples. Leaving out bins of their DFT changes the rate exactly."""

    def __init__(self, burst: BurstFormat, sample_rate: float, size: int) -> None:
        self.burst, self._raw_size, self.resolution = burst, size, sample_rate / size
        wanted = max(OVER_BANDWIDTH * burst.bandwidth, LEAST_OVERSAMPLING * burst.symbol_rate)
        self.size = next_fast_len(math.ceil(wanted / self.resolution), real=True)
        self.rate = self.size * self.resolution
        #: Working samples for each symbol, and the recording's samples for each of those.
        self.per_symbol, self.stride = self.rate / burst.symbol_rate, size / self.size
        #: Each bin's frequency, over the symbol rate.
        self.frequencies = fftfreq(self.size, 1 / self.per_symbol)
        excess = (np.abs(self.frequencies) - 0.5) / max(burst.prior.rolloff, 1e-9)
        self.matched = np.cos(np.pi / 2 * np.clip(excess + 0.5, 0, 1)).astype(np.float32)
        lowest = self.frequencies.min()
        preamble = zoom_fft(burst.preamble, [lowest, lowest + self.per_symbol], self.size, fs=1)
        #: Times a spectrum, it correlates with the preamble's symbols.
        self.correlator = ifftshift(preamble).conj().astype(np.complex64)

    def on_grid(self, tuning: Tuning) -> Tuning:
        """The nearest that `centred` can make."""
        return tuning._replace(
            frequency=round(tuning.frequency / self.resolution) * self.resolution
        )

    def centred(self, spectrum: np.ndarray, tuning: Tuning) -> np.ndarray:
        """The bins around the burst's frequency, in the order of a DFT."""
        count = min(self.size, self._raw_size)
        bins = np.r_[: (count + 1) // 2, -(count // 2) : 0]
        sources = bins + round(tuning.frequency / self.resolution)
        taken = spectrum.take(-sources if tuning.is_swapped else sources, mode="wrap")
        if count < self.size:
            taken = np.insert(taken, (count + 1) // 2, np.zeros(self.size - count))
        return taken.conj() if tuning.is_swapped else taken

    def template(self) -> np.ndarray:
        """The preamble as it is sent, at the working rate."""
        length = math.floor(len(self.burst.preamble) * self.per_symbol)
        return ifft(self.correlator.conj() * self.matched)[:length]
