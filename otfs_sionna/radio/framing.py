"""Cutting a recording into frames, with their CFO and their noise.

Each slot is found by its own preamble, so lost samples and a loop's seam harm no other. A slot
whose preamble has faded is placed by its neighbours. Only the CRC tells what really is a frame.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import ifft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .acquisition import Acquisition, threshold
from .baseband import Baseband, Tuning, interpolate, moving_sum, power_of
from .segments import EDGE_SYMBOLS, Segment
from .tones import without_tones

#: The chance that noise passes for a preamble at one delay, once the frequency is known.
FALSE_ALARM = 1e-8
#: A stretch with less than this share of a segment's mean power holds only the FFT's rounding.
SILENCE = 1e-7
#: Slots are placed up to so many periods from a preamble that was found.
MAX_PLACED = 8
#: A placed slot is dropped if its frame has less than this power over the noise.
LEAST_POWER = 1.15
#: The largest clock offset that is followed, and the standard deviation of a usual one.
MAX_CLOCK, USUAL_CLOCK = 3e-4, 5e-5
#: The CFO and the noise are averaged over so many slots.
AVERAGED_SLOTS = 33
#: Slots whose noise differs by more than this factor were recorded at another gain.
SAME_NOISE = 3.5
#: A receiver is told of at least this noise over the signal, for the filters' errors.
NOISE_FLOOR = 1e-4


class Frames(NamedTuple):
    """Each is `[frames]`, but for `samples`."""

    start: np.ndarray  #: of the preamble, in the recording's samples
    is_found: np.ndarray  #: by its own preamble, and not placed by others
    snr_db: np.ndarray
    cfo_hz: np.ndarray
    no: np.ndarray
    samples: np.ndarray  #: `[frames, window]`, at the symbol rate and with unit power

    def select(self, which: Any) -> "Frames":
        return Frames(*(x[which] for x in self))


class Clock:
    """The recording's clock offset: the slope of a line through the times of the preambles."""

    def __init__(self) -> None:
        self._xx = self._xy = 0.0
        # A guess of the scatter, worth two preambles: the strongest path changes as paths fade.
        self._squares, self._freedom = 1.0, 2

    def learn(self, nominal: np.ndarray, seen: np.ndarray) -> None:
        """From the times of one run of preambles, in symbols."""
        x, y = nominal - nominal.mean(), seen - nominal - (seen - nominal).mean()
        if len(x) > 1:
            self._xx, self._xy = self._xx + x @ x, self._xy + x @ y
            self._squares += y @ y - (x @ y) ** 2 / (x @ x)
            self._freedom += len(x) - 2

    @property
    def offset(self) -> float:
        """Positive if it is faster than the transmitter's."""
        return self._xy / (self._xx + self._squares / self._freedom / USUAL_CLOCK**2)


class Framer:
    """Takes a recording's segments in order. Times here are in symbols from a segment's start."""

    def __init__(self, baseband: Baseband, max_cfo: float) -> None:
        self._baseband, self._burst, self._slot = baseband, baseband.burst, baseband.burst.slot
        self.acquire = Acquisition(baseband, max_cfo)
        self._threshold = threshold(FALSE_ALARM, 2 * self._slot.half)
        self._latest = -math.inf  # the start of the last slot that was handed on
        self._expected = 0.0
        self.clock = Clock()
        self.tuning: Tuning | None = None

    def _preambles(self, segment: Segment, tuning: Tuning) -> tuple[np.ndarray, np.ndarray]:
        """The matched filter's output, and the time of each preamble's strongest path."""
        base = self._baseband
        filtered = base.centred(segment.spectrum(tuning.is_swapped), tuning) * base.matched
        filtered = without_tones(filtered, round(self._slot.period * base.per_symbol))
        z, match = ifft(filtered), power_of(ifft(filtered * base.correlator))
        length, power = round(2 * self._slot.half * base.per_symbol), power_of(z)
        energy = moving_sum(power, length) + SILENCE * length * power.mean() + 1e-30
        peaks = np.flatnonzero(
            match > self._threshold * 2 * self._slot.half / base.per_symbol * energy
        )
        # A preamble also matches in part when it is off by a half, or on a weaker path.
        passing = np.zeros_like(match)
        passing[peaks] = match[peaks]
        peaks = peaks[match[peaks] == maximum_filter1d(passing, length + length // 2)[peaks]]
        peaks = peaks[(peaks > 0) & (peaks < len(z) - length)]
        before, at, after = (np.sqrt(match[peaks + i]) for i in (-1, 0, 1))
        vertex = (after - before) / np.maximum(4 * at - 2 * before - 2 * after, 1e-30)
        return z, (peaks + np.clip(vertex, -0.5, 0.5)) / base.per_symbol

    def _with_faded(self, times: np.ndarray) -> np.ndarray:
        """Learns the clock, and adds the slots between and beside those that were found."""
        gaps, period = np.diff(times), self._slot.period
        steps = np.round(gaps / period)
        slack = self._burst.delay_spread + MAX_CLOCK * gaps
        is_regular = (np.abs(gaps - steps * period) < slack) & (steps <= 4 * MAX_PLACED)
        numbers, breaks = np.r_[0, np.cumsum(steps)], np.flatnonzero(~is_regular) + 1
        runs = list(zip(np.split(numbers, breaks), np.split(times, breaks), strict=True))
        for numbers, seen in runs:
            self.clock.learn(numbers * period, seen)
        inner, outer = [], []
        beyond = period * (1 + self.clock.offset) * np.arange(1, MAX_PLACED + 1)
        for numbers, seen in runs:
            inner.append(np.interp(np.arange(numbers[0], numbers[-1] + 1), numbers, seen))
            outer += [seen[0] - beyond, seen[-1] + beyond]
        sure, guessed = np.sort(np.concatenate(inner)), np.concatenate(outer)
        is_free = np.abs(guessed[:, None] - sure).min(1) > self._slot.frame.stop
        return np.sort(np.r_[sure, guessed[is_free]])

    def _locked(self, segment: Segment) -> tuple[np.ndarray, np.ndarray] | None:
        """As `_preambles`: at the frequency of the segment before, or else after a new search."""
        if self.tuning:
            moved = self.tuning.frequency + segment.expected - self._expected
            self.tuning = self.tuning._replace(frequency=moved)
        self._expected = segment.expected
        if self.tuning:
            z, times = self._preambles(segment, self.tuning)
            if len(times) > 1:
                return z, times
        self.tuning = self.acquire(segment) or self.tuning
        return self.tuning and self._preambles(segment, self.tuning)

    def __call__(self, segment: Segment) -> Frames | None:
        locked = self._locked(segment)
        if not locked or not self.tuning or not len(locked[1]):
            return None
        (z, found), base, slot = locked, self._baseband, self._slot
        samples_a_symbol = base.per_symbol * base.stride
        times = self._with_faded(found)
        # A frame that the recording's end cuts may still be decoded.
        room = (segment.end - segment.start) / samples_a_symbol - slot.period / 2
        last = min(base.size / base.per_symbol - EDGE_SYMBOLS - slot.period, room)
        times = times[(times > EDGE_SYMBOLS) & (times < last)]
        if not len(times):
            return None
        symbols = np.arange(slot.window.stop)
        rows = interpolate(
            z, (times[:, None] + symbols * (1 + self.clock.offset)) * base.per_symbol
        )
        is_found = np.abs(times[:, None] - found).min(1) < 1e-6
        turn, usual_turn = self._turns(rows, is_found)
        noise, power = self._noise(rows, is_found), power_of(rows[:, slot.frame]).mean(1)

        hertz, tuned = self._burst.symbol_rate / (2 * np.pi), base.on_grid(self.tuning).frequency
        self.tuning = self.tuning._replace(frequency=tuned + hertz * usual_turn[-1])
        start = segment.start + times * samples_a_symbol
        kept = (start > self._latest + slot.half * samples_a_symbol) & (power > 0)
        kept &= is_found | (power > LEAST_POWER * noise)
        if not kept.any():
            return None
        self._latest = start[kept][-1]
        phase = (-usual_turn[kept, None] * symbols[slot.window]).astype(np.float32)
        samples = rows[kept, slot.window] * (np.cos(phase) + 1j * np.sin(phase))
        noise, power = noise[kept] / power[kept], power[kept]
        snr = np.maximum(1 / np.maximum(noise, 1e-10) - 1, 1e-2) / self._burst.frame_power
        return Frames(
            start[kept],
            is_found[kept],
            10 * np.log10(snr),
            tuned - segment.expected + hertz * turn[kept],
            (noise + NOISE_FLOOR).astype(np.float32),
            (samples / np.sqrt(power)[:, None]).astype(np.complex64),
        )

    def _turns(self, rows: np.ndarray, is_found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Radians a symbol, from the preambles' halves: each slot's own, and the average."""
        half, skip = self._slot.half, self._burst.delay_spread  # echoes make the ends differ
        first, second = (rows[:, start + skip : start + half - skip] for start in (0, half))
        products = np.sum(second * first.conj(), 1, complex)
        usual = uniform_filter1d(products * (is_found | ~is_found.any()), AVERAGED_SLOTS)
        usual = np.where(usual == 0, np.sum(products * is_found), usual)
        return np.angle(np.where(is_found, products, usual)) / half, np.angle(usual) / half

    def _noise(self, rows: np.ndarray, is_found: np.ndarray) -> np.ndarray:
        """From the silence of the slots around that had the same gain."""
        used = np.flatnonzero(is_found | ~is_found.any())
        own = power_of(rows[used, self._slot.quiet]).mean(1)
        # A median passes over a slot that lost samples have shifted, and keeps a step where it is.
        rough = np.median(sliding_window_view(np.pad(own, 1, "reflect"), 3), 1, keepdims=True)
        around = np.pad(own, AVERAGED_SLOTS // 2, constant_values=np.inf)
        around = sliding_window_view(around, AVERAGED_SLOTS)
        is_alike = (around <= SAME_NOISE * rough) & (SAME_NOISE * around >= rough)
        return np.interp(np.arange(len(rows)), used, np.mean(around, 1, where=is_alike))
