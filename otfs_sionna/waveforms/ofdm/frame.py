"""OFDM as one more frame: blocks with a prefix each, and a DFT along the block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import tensorflow as tf

from ...frame.frame import Frame
from ...frame.layout import Layout
from ...numerics.fft import fft
from .modulation import Modulator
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
    data_covers_pilot: ClassVar[bool] = True
    waveform: ClassVar[str] = "ofdm"  # type: ignore[misc]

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
        return self.numerology.layout(self.num_symbols)

    @property
    def window_start(self) -> int:
        return self.numerology.extra_prefix + self.late

    @property
    def num_time_samples(self) -> int:
        return self.numerology.num_time_samples(self.num_symbols)

    def frame_energy(self, symbol_energy: float = 1.0) -> float:
        streams = self.num_streams
        return streams * self.numerology.frame_energy(self._centred_mask, symbol_energy, streams)

    @property
    def words(self) -> str:
        form = self.numerology
        symbols = f"{self.num_symbols} symbols of {form.fft_size} + {form.cyclic_prefix_length}"
        where = (
            f"symbols {form.pilot_symbols}"
            if form.pilot_symbols
            else f"1 symbol in {form.pilot_interval}"
        )
        pilots = f"pilots at {form.pilot_power_db:g} dB on 1 subcarrier in {form.pilot_spacing}"
        return f"{symbols}, {pilots} of {where}"

    @property
    def group_size(self) -> int:
        return self.block_length

    @property
    def sample_bins(self) -> np.ndarray:
        return np.arange(self.size)

    def to_symbols(self, samples: tf.Tensor) -> tf.Tensor:
        return tf.transpose(fft(tf.transpose(samples)) * (self.ramp.conj() / self.group_size**0.5))

    def modulator(self, precision: str) -> Callable[[tf.Tensor], tf.Tensor]:
        return Modulator(self.numerology, self.numerology.resource_grid(self, precision))

    def check_prefix(self, l_min: int, l_max: int) -> None:
        """A prefix may be short: what reaches past it counts as noise."""
        if l_max - l_min >= self.block_length:
            raise ValueError(
                f"fft_size={self.block_length} is shorter than the channel: it must be at least "
                f"{l_max - l_min + 1}."
            )

    def check_resolves(self, unknowns: int) -> None:
        """A sparse comb only makes the estimate poor, which its error variance tells."""

    def beyond_prefix(self, num_taps: int) -> np.ndarray | None:
        sent = np.arange(self.size)[:, None] % self.block_length + self.late - np.arange(num_taps)
        beyond = (sent < -self.cyclic_prefix_length) | (sent >= self.block_length)
        return beyond if beyond.any() else None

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
    def data_bins(self) -> np.ndarray:  # type: ignore[override]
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
