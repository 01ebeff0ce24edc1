"""Finding a burst's frequency, and whether I and Q are swapped.

The two equal halves of a preamble correlate with each other at any frequency offset (Schmidl and
Cox). That points to a few places at little cost. Only there is the preamble itself sought, over all
delays and frequencies.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from .baseband import Baseband, Tuning, moving_sum, power_of

#: One search covers offsets up to this share of the symbol rate, to each side.
REACH = 0.25
#: So many places of a segment are searched.
NUM_PLACES = 4
#: The chance that noise passes for the preamble, at one delay and frequency.
FALSE_ALARM = 1e-11
#: A stretch with less than this share of a segment's mean power holds only the FFT's rounding.
SILENCE = 1e-7


def threshold(false_alarm: float, length: int) -> float:
    """Of the squared correlation coefficient between noise and any sequence of that length."""
    return 1 - false_alarm ** (1 / (length - 1))


class Acquisition:
    """`max_cfo` is in Hz."""

    def __init__(self, baseband: Baseband, max_cfo: float) -> None:
        self._baseband, burst = baseband, baseband.burst
        steps = max(math.ceil(max_cfo / burst.symbol_rate / REACH / 2 - 0.5 - 1e-9), 0)
        self._centres = 2 * REACH * burst.symbol_rate * np.arange(-steps, steps + 1)
        self._passband = np.abs(baseband.frequencies) < 0.5 + REACH
        template = baseband.template()
        self._template = (template / np.linalg.norm(template)).conj()
        self._lag = round(burst.slot.half * baseband.per_symbol)
        self._threshold = threshold(FALSE_ALARM, len(burst.preamble))

    def _places(self, z: np.ndarray) -> Iterator[int]:
        lag, power = self._lag, power_of(z)
        energy = moving_sum(power, 2 * lag)[:-lag] + SILENCE * lag * power.mean() + 1e-30
        similarity = np.abs(moving_sum(z[lag:] * z[:-lag].conj(), lag)) / energy
        similarity[-2 * lag :] = 0
        for _ in range(NUM_PLACES):
            yield (place := int(similarity.argmax()))
            similarity[max(place - 2 * lag, 0) : place + 2 * lag] = 0

    def _best_match(self, z: np.ndarray, place: int) -> tuple[float, float]:
        """The squared correlation coefficient, and its frequency in Hz."""
        length, reach = len(self._template), self._lag // 2
        windows = sliding_window_view(z[max(place - reach, 0) : place + reach + length], length)
        size = next_fast_len(4 * length)
        match = power_of(fft(windows * self._template, size))
        match /= power_of(windows).sum(1, keepdims=True) + 1e-30
        best = np.unravel_index(match.argmax(), match.shape)
        return float(match[best]), float(fftfreq(size, 1 / self._baseband.rate)[best[1]])

    def __call__(self, spectrum: np.ndarray, expected: float) -> Tuning | None:
        """Searches around the `expected` frequency."""
        best, found = self._threshold, None
        for centre in expected + self._centres:
            for is_swapped in (False, True):
                z = ifft(
                    self._baseband.centred(spectrum, Tuning(centre, is_swapped)) * self._passband
                )
                for place in self._places(z):
                    match, offset = self._best_match(z, place)
                    if match > best:
                        best, found = match, Tuning(centre + offset, is_swapped)
        return found
