"""Gathering what a reception's picture shows, in a fixed amount of memory."""

import numpy as np
from scipy.fft import fftfreq, fftshift

from .baseband import power_of
from .burst import BurstFormat
from .decoding import Decoded
from .reception import Views
from .segments import Segment
from .transmit import slots

#: What the picture shows: frequencies, symbols, frames and Doppler shifts. More would only cost
#: time.
NUM_BINS, NUM_SYMBOLS, NUM_FRAMES, NUM_DOPPLERS = 1024, 6000, 64, 65
#: The response is shown up to the assumed Doppler, and so many Doppler bins beyond.
DOPPLER_MARGIN = 2.5


class Viewer:
    def __init__(self, burst: BurstFormat, sample_rate: float) -> None:
        self._burst, self._sample_rate = burst, sample_rate
        self._spectrum = np.zeros(NUM_BINS)
        self._symbols: list[np.ndarray] = []
        self._good: list[tuple[int, np.ndarray, np.ndarray]] = []

    def see_segment(self, segment: Segment) -> None:
        spectrum = segment.spectrum()
        edges = np.linspace(0, len(spectrum), NUM_BINS, endpoint=False).astype(int)
        widths = np.diff(edges, append=len(spectrum))
        self._spectrum += np.add.reduceat(fftshift(power_of(spectrum)), edges) / np.maximum(
            widths, 1
        )

    def see_frames(self, decoded: Decoded) -> None:
        """The first frames that pass are kept."""
        passed = np.flatnonzero(decoded.indices >= 0)
        for i in passed[: NUM_FRAMES - len(self._good)]:
            self._good.append((decoded.indices[i], decoded.data[i], decoded.frames.samples[i]))
        if decoded.x_hat is not None and sum(x.size for x in self._symbols) < NUM_SYMBOLS:
            self._symbols.append(decoded.x_hat[decoded.frames.is_found].ravel())

    def _response(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cross-ambiguity of what was sent and received, averaged over the frames in power."""
        burst, slot, rate = self._burst, self._burst.slot, self._burst.symbol_rate
        length = slot.frame.stop - slot.frame.start
        lead = slot.frame.start - slot.window.start
        delays = np.arange(-lead, slot.window.stop - slot.frame.stop + 1)
        reach = burst.prior.max_doppler + DOPPLER_MARGIN * rate / length
        dopplers = np.linspace(-reach, reach, NUM_DOPPLERS)
        if not self._good:
            return delays / rate, dopplers, np.zeros((0, 0))
        index, data, received = map(np.array, zip(*self._good, strict=True))
        sent = slots(burst, index, data)[:, slot.frame].conj() * np.hanning(length)
        turns = np.exp(-2j * np.pi * np.outer(np.arange(length), dopplers) / rate)
        response = [
            power_of((received[:, lead + d : lead + d + length] * sent) @ turns).mean(0)
            for d in delays
        ]
        return delays / rate, dopplers, np.array(response)

    def views(self, attempts: np.ndarray) -> Views:
        """`attempts` are the output's slots. One that was guessed and failed is left out."""
        start, index, snr_db, cfo, is_found = attempts.T
        history = np.c_[start / self._sample_rate, snr_db, cfo, index >= 0]
        return Views(
            fftshift(fftfreq(NUM_BINS, 1 / self._sample_rate)),
            self._spectrum,
            np.concatenate([np.zeros(0, complex), *self._symbols])[:NUM_SYMBOLS],
            *self._response(),
            history[(is_found > 0) | (index >= 0)],
        )
