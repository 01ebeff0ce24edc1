"""A recording as overlapping segments, freed of clicks and of the recorder's own errors."""

import math
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np
from scipy.fft import fft, next_fast_len

from .burst import BurstFormat
from .clicks import MIN_SYMBOLS, Blanker
from .corrector import Corrector
from .recording import Recording

#: A segment has about this many symbols, within so many samples, but at least so many slots.
SEGMENT_SYMBOLS, MAX_SAMPLES, MIN_SLOTS = 2**18, 2**22, 4
#: The symbols at each end of a segment into which the matched filter wraps the other end.
EDGE_SYMBOLS = 128


class Segment:
    """Samples from `start` on, of which the recording has those up to `end`.

    From each sample of `offsets` on, the burst should lie at that frequency in Hz. Where the
    recorder was retuned, the samples are shifted so that it lies at one, `expected`, throughout.
    """

    def __init__(
        self, start: int, samples: np.ndarray, size: int, offsets: dict[int, float], rate: float
    ) -> None:
        self.start, self.end, self._size = start, start + len(samples), size
        firsts = sorted(offsets)
        firsts = firsts[bisect_right(firsts, max(start, 0)) - 1 : bisect_right(firsts, self.end)]
        self.expected, self._samples = offsets[firsts[0]], samples
        shifts = np.array([offsets[first] for first in firsts]) - self.expected
        lengths = np.diff([start, *firsts[1:], self.end])
        self._turns = np.cumsum(np.repeat(shifts / rate, lengths)) if shifts.any() else None
        self._spectra: dict[bool, np.ndarray] = {}

    def spectrum(self, is_swapped: bool = False) -> np.ndarray:
        """The DFT. With I and Q swapped, a retuning moves the burst the other way."""
        if (key := is_swapped and self._turns is not None) not in self._spectra:
            z = self._samples
            if self._turns is not None:
                z = z * np.exp((2j if key else -2j) * np.pi * self._turns).astype(np.complex64)
            self._spectra[key] = fft(z, self._size)
        return self._spectra[key]


class Segments:
    """Each slot lies whole, and clear of the edges, in at least one segment."""

    def __init__(
        self, recording: Recording, burst: BurstFormat, rate: float, offsets: dict[int, float]
    ) -> None:
        self._recording, self._tuning = recording, (offsets, rate)
        per_symbol = rate / burst.symbol_rate
        slot = burst.slot.period * per_symbol
        self._lead = math.ceil((EDGE_SYMBOLS + len(burst.preamble)) * per_symbol)
        self._overlap = math.ceil(1.01 * slot) + 2 * self._lead
        usual = min(SEGMENT_SYMBOLS * per_symbol, MAX_SAMPLES)
        needed = min(usual, recording.num_samples + self._lead + self._overlap)
        self.size = next_fast_len(math.ceil(max(needed, MIN_SLOTS * self._overlap)), real=True)
        # A stretch holds data beside any pilot and its guard.
        stretch = max(MIN_SYMBOLS, 2 * burst.link().frame.block_length)
        self.blanker = Blanker(math.ceil(stretch * max(per_symbol, 4)), burst.peak_power)
        self._corrector = Corrector(slot, per_symbol)

    def __iter__(self) -> Iterator[Segment]:
        hop = self.size - self._overlap
        start, held = -self._lead, np.zeros(self._lead, np.complex64)
        for block in self._recording.blocks(hop):
            self.blanker(block)
            self._corrector(block)
            held = np.concatenate([held, block])
            while len(held) >= self.size:
                yield Segment(start, held[: self.size], self.size, *self._tuning)
                start, held = start + hop, held[hop:]
        while True:
            yield Segment(start, held, self.size, *self._tuning)
            if len(held) + self._lead <= self.size:
                return
            start, held = start + hop, held[hop:]
