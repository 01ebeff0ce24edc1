"""OFDM as one more frame: blocks with a prefix each, and a DFT along the block."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..waveform.frame import Frame
from ..waveform.layout import Layout
from .numerology import OFDMNumerology


@dataclass(frozen=True)
class OFDMFrame(Frame):
    """The frame as a receiver sees it. Subcarriers are in the FFT's order here, not in Sionna's.

    Attributes:
        late: The FFT windows start this many samples late, so that a short prefix covers the
            strongest taps. The signal in them is then turned ahead by as much.
    """

    numerology: OFDMNumerology
    num_symbols: int
    sample_rate: float
    num_streams: int
    late: int = 0
    detected_by_subcarrier: ClassVar[bool] = True

    @property
    def cyclic_prefix_length(self) -> int:  # type: ignore[override]
        return self.numerology.cyclic_prefix_length

    @property
    def block_length(self) -> int:
        return self.numerology.fft_size

    @property
    def num_blocks(self) -> int:
        return self.num_symbols

    @property
    def block_period(self) -> int:
        return self.numerology.symbol_length

    @property
    def layout(self) -> Layout:
        return Layout(self.num_symbols, self.block_length, self.cyclic_prefix_length)

    @cached_property
    def _centred_mask(self) -> np.ndarray:
        return self.numerology.pilot_mask(self.num_time_samples)

    @cached_property
    def ramp(self) -> np.ndarray:
        """`[M]`, what the late windows do to each subcarrier."""
        return np.exp(2j * np.pi * self.late * np.fft.fftfreq(self.block_length))

    @cached_property
    def pilot_symbols(self) -> np.ndarray:
        """`[streams, N, M]`."""
        return np.fft.ifftshift(self.numerology.pilots(self._centred_mask, self.num_streams), -1)

    @cached_property
    def data_bins(self) -> np.ndarray:
        """Where each data symbol lies in the flattened `[N, M]` grid; if spread, before its DFT."""
        places = np.arange(self.size).reshape(self._centred_mask.shape)
        return (places if self.numerology.spread else np.fft.fftshift(places, -1))[
            ~self._centred_mask
        ]

    @cached_property
    def pilot_signals(self) -> np.ndarray:
        return (
            np.fft.ifft(self.pilot_symbols * self.ramp, norm="ortho")
            .reshape(self.num_streams, -1)
            .T
        )

    @cached_property
    def data_power(self) -> np.ndarray:
        return np.repeat(1 - self._centred_mask.mean(1), self.block_length)


def best_window(tap_powers: np.ndarray, prefix: int, l_min: int) -> int:
    """How late the windows should start for a prefix to cover the most power."""
    covered = [tap_powers[first : first + prefix + 1].sum() for first in range(1 - l_min)]
    return int(np.argmax(covered)) if prefix < len(tap_powers) - 1 else 0
