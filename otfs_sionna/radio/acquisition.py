"""Finding a burst's frequency among other signals, and whether I and Q are swapped.

1. Each bin of a short-time spectrum is scaled to magnitude 1. Another signal then counts only by
   the share of time and band that it takes, however strong it is.
2. The product z[k + m]·conj(z[k]) does not depend on the frequency but for a phase. For a few
   lags m, it is correlated with the preamble's own. Tones, FSK and other preambles have others.
3. At the best places, the preamble itself is sought over all frequencies.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from .baseband import Baseband, Tuning, power_of
from .segments import Segment

#: One search covers offsets up to this share of the symbol rate, to each side.
REACH = 0.25
#: The short-time spectrum has so many bins, and leaves out those under this share of the mean
#: magnitude, which hold only rounding.
NUM_BINS, SILENCE = 128, 1e-5
#: The lags, in symbols. Each adds about as much evidence as the first.
LAGS = (2, 3, 5)
#: So many places of a segment are searched, each to within so many samples.
NUM_PLACES, SLACK = 24, 2
#: The chance that noise passes for the preamble, at one delay and frequency.
FALSE_ALARM = 1e-10


def threshold(false_alarm: float, length: float) -> float:
    """Of the squared correlation coefficient between noise and any sequence of that length."""
    return 1 - false_alarm ** (1 / (length - 1))


class Acquisition:
    """`max_cfo` is in Hz."""

    def __init__(self, baseband: Baseband, max_cfo: float) -> None:
        self._baseband, burst = baseband, baseband.burst
        steps = max(math.ceil(max_cfo / burst.symbol_rate / REACH / 2 - 0.5 - 1e-9), 0)
        self._centres = 2 * REACH * burst.symbol_rate * np.arange(-steps, steps + 1)
        #: How far it searches, in Hz.
        self.reach = (2 * steps + 1) * REACH * burst.symbol_rate
        self._passband = np.abs(fftfreq(NUM_BINS, 1 / baseband.per_symbol)) < 0.5 + REACH
        self._window = np.sin(np.pi * (np.arange(NUM_BINS) + 0.5) / NUM_BINS).astype(np.float32)
        template = baseband.template()
        self._template = (template / np.linalg.norm(template)).conj()
        self._lags = [round(lag * baseband.per_symbol) for lag in LAGS]
        self._size = next_fast_len(16 * len(template), real=True)
        products = (template[lag:] * template[:-lag].conj() for lag in self._lags)
        # Without their means, so that a tone matches nothing.
        self._correlators = [fft(x - x.mean(), self._size).conj() for x in products]
        # Flat noise fills the passband, which is wider than the symbol rate.
        self._threshold = threshold(FALSE_ALARM, (1 + REACH) * len(burst.preamble))

    def _flattened(self, z: np.ndarray) -> np.ndarray:
        hop = NUM_BINS // 2
        frames = sliding_window_view(np.pad(z, (hop, NUM_BINS)), NUM_BINS)[::hop]
        spectra = fft(frames * self._window, overwrite_x=True)
        sizes = np.abs(spectra)
        spectra *= self._passband / (sizes + (SILENCE * sizes.mean() + np.float32(1e-30)))
        frames = ifft(spectra, overwrite_x=True) * self._window
        return (frames[1:, :hop] + frames[:-1, hop:]).ravel()[: len(z)]

    def _places(self, z: np.ndarray) -> np.ndarray:
        """By overlap-save, whose short transforms are much the faster."""
        length = len(self._template)
        hop = self._size - length
        pieces = sliding_window_view(np.pad(z, (0, self._size)), self._size)[::hop]
        score = np.zeros((len(pieces), hop), np.float32)
        for lag, correlator in zip(self._lags, self._correlators, strict=True):
            spectra = fft(pieces[:, lag:] * pieces[:, :-lag].conj(), self._size)
            spectra *= correlator
            score += power_of(ifft(spectra, overwrite_x=True)[:, :hop])
        score = score.ravel()[: (len(z) - SLACK) // length * length - length].reshape(-1, length)
        best = np.argsort(-score.max(1))[:NUM_PLACES]
        return np.maximum(best * length + score[best].argmax(1), SLACK)

    def _best_match(self, z: np.ndarray, places: np.ndarray) -> tuple[float, float]:
        """The squared correlation coefficient, and its frequency in Hz."""
        length = len(self._template)
        starts = (places[:, None] + np.arange(-SLACK, SLACK + 1)).ravel()
        windows, size = sliding_window_view(z, length)[starts], next_fast_len(4 * length)
        match = power_of(fft(windows * self._template, size))
        # A window that is mostly silent has fewer samples than the threshold assumes.
        match /= np.maximum(power_of(windows).sum(1, keepdims=True), length / NUM_BINS / 2)
        best = np.unravel_index(match.argmax(), match.shape)
        return float(match[best]), float(fftfreq(size, 1 / self._baseband.rate)[best[1]])

    def _signals(self, segment: Segment) -> Iterator[tuple[Tuning, np.ndarray]]:
        """For each frequency and order of I and Q. One signal serves both where it can."""
        flattened: dict[tuple[float, int], np.ndarray] = {}
        for centre in segment.expected + self._centres:
            for is_swapped in (False, True):
                spectrum = segment.spectrum(is_swapped)
                if (key := (-centre if is_swapped else centre, id(spectrum))) in flattened:
                    z = flattened.pop(key)
                else:
                    z = ifft(self._baseband.centred(spectrum, Tuning(key[0], False)))
                    z = flattened[key] = self._flattened(z)
                yield Tuning(centre, is_swapped), z.conj() if is_swapped else z

    def __call__(self, segment: Segment) -> Tuning | None:
        """Searches around the segment's `expected` frequency."""
        best, found = self._threshold, None
        for tuning, z in self._signals(segment):
            match, offset = self._best_match(z, self._places(z))
            if match > best:
                best, found = match, tuning._replace(frequency=tuning.frequency + offset)
        return found
