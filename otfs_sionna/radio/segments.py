"""A recording as overlapping segments, each freed of the receiver's DC offset and IQ image."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import fft, next_fast_len

from ..receiver.calibration import MAX_IMPROPRIETY
from .burst import BurstFormat
from .recording import Recording

#: A segment has about this many symbols, within so many samples, but at least so many slots.
SEGMENT_SYMBOLS, MAX_SAMPLES, MIN_SLOTS = 2**18, 2**22, 4
#: The symbols at each end of a segment into which the matched filter wraps the other end.
EDGE_SYMBOLS = 128
#: The DC offset and the image are estimated from the sums over so many slots, at the most.
REMEMBERED_SLOTS = 2048
#: The burst itself is proper only over four slots, and the spread needs a few of those.
SLOTS_A_PIECE, MIN_PIECES = 4, 3


class Segment(NamedTuple):
    start: int  #: in the recording, in its samples
    spectrum: np.ndarray  #: the DFT of the samples
    end: int  #: of those that the recording has


class Corrector:
    """The blind estimate of `receiver/calibration.py`, as a running one over a whole recording.

    A short recording cannot tell a weak image from its own signal. So the estimate is shrunk by
    its variance, which the spread between pieces of the recording shows.
    """

    def __init__(self, slot_samples: float) -> None:
        self._length = math.ceil(SLOTS_A_PIECE * slot_samples)
        #: For each piece, the means of z, z² and |z|².
        self._moments = np.zeros((0, 3), complex)
        self.offset, self.ratio = 0j, 0j

    def _learn(self, z: np.ndarray) -> None:
        pieces = z[: len(z) // self._length * self._length].reshape(-1, self._length)
        rails = pieces.view(np.float32)
        sums = pieces.sum(1), (pieces * pieces).sum(1), np.einsum("ij,ij->i", rails, rails)
        moments = np.r_[self._moments, np.stack(sums, 1) / self._length]
        self._moments = moments[-REMEMBERED_SLOTS // SLOTS_A_PIECE :]
        if len(self._moments) < MIN_PIECES:
            self.offset = complex(z.mean())
            return
        first, second, power = self._moments.T
        self.offset = d = complex(first.mean())
        second = second - 2 * d * first + d**2
        variance = max(power.real.mean() - abs(d) ** 2, 1e-30)
        c, doubt = second.mean() / variance, second.var(ddof=1) / len(second) / variance**2
        c *= max(1 - doubt / abs(c) ** 2, 0) if 0 < abs(c) < MAX_IMPROPRIETY else 0
        self.ratio = complex(c / (1 + math.sqrt(1 - abs(c) ** 2)))

    def __call__(self, z: np.ndarray) -> np.ndarray:
        self._learn(z)
        z = z - np.complex64(self.offset)
        z -= np.complex64(self.ratio) * z.conj()
        return z


class Segments:
    """Each slot lies whole, and clear of the edges, in at least one segment."""

    def __init__(self, recording: Recording, burst: BurstFormat, sample_rate: float) -> None:
        self._recording, per_symbol = recording, sample_rate / burst.symbol_rate
        slot = burst.slot.period * per_symbol
        self._lead = math.ceil((EDGE_SYMBOLS + len(burst.preamble)) * per_symbol)
        self._overlap = math.ceil(1.01 * slot) + 2 * self._lead
        usual = min(SEGMENT_SYMBOLS * per_symbol, MAX_SAMPLES)
        needed = min(usual, recording.num_samples + self._lead + self._overlap)
        self.size = next_fast_len(math.ceil(max(needed, MIN_SLOTS * self._overlap)), real=True)
        self.corrector = Corrector(slot)

    def __iter__(self) -> Iterator[Segment]:
        hop = self.size - self._overlap
        start, held = -self._lead, np.zeros(self._lead, np.complex64)
        for block in self._recording.blocks(hop):
            held = np.concatenate([held, self.corrector(block)])
            while len(held) >= self.size:
                yield Segment(start, fft(held[: self.size]), start + self.size)
                start, held = start + hop, held[hop:]
        while True:
            yield Segment(start, fft(held, self.size), start + len(held))
            if len(held) + self._lead <= self.size:
                return
            start, held = start + hop, held[hop:]
