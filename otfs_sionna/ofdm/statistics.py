"""The channel's statistics as an OFDM receiver sees them, measured once on sample draws."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..channel.impaired import ImpairedChannel
from ..core.random import reseed, restoring_rng
from ..core.tensors import abs2
from ..impairments.iq_imbalance import iq_gains
from .numerology import OFDMNumerology

#: The sample draws hold about this many time samples in all.
NUM_SAMPLES = 2**19


class OFDMStatistics(NamedTuple):
    skipped_taps: int  #: the FFT window starts this many samples late
    time_covariance: np.ndarray  #: `[symbols, symbols]`, with a mean diagonal of 1
    frequency_covariance: np.ndarray  #: `[fft_size, fft_size]`
    response: np.ndarray  #: `[draws, antennas, symbols, fft_size]`
    interference: np.ndarray  #: `[draws, antennas]`: from other subcarriers, symbols and the image


class ChannelDraws:
    """Draws of a path with its timing offset and CFO taken out; the caller's seed is untouched."""

    def __init__(self, path: ImpairedChannel) -> None:
        size = path.grid.num_time_samples
        with restoring_rng():
            reseed(0)
            _, drawn = path(tf.zeros([min(NUM_SAMPLES // size, 1024), 1, 1, size], path.cdtype))
        direct, image = iq_gains(drawn.amplitude_db, drawn.phase_deg)
        h = drawn.h_time.numpy()[:, 0, :, 0, 0]  # [draws, antennas, time, taps]
        phase = np.take_along_axis(
            drawn.phase.numpy()[:, 0], drawn.offset.numpy() + np.arange(h.shape[2]), 1
        )
        self._h = h * (direct.numpy() * np.exp(1j * phase))[:, None, :, None]
        self._with_image = 1 + (abs2(image) / abs2(direct)).numpy()
        self.l_min, self.num_taps = path.l_min, h.shape[-1]
        self._tap_powers = np.mean(np.abs(self._h) ** 2, (0, 1, 2))

    def statistics(self, numerology: OFDMNumerology, num_symbols: int) -> OFDMStatistics:
        size, prefix = numerology.fft_size, numerology.cyclic_prefix_length
        # A short prefix covers the strongest taps that it can.
        covered = [
            self._tap_powers[first : first + prefix + 1].sum() for first in range(1 - self.l_min)
        ]
        skipped = int(np.argmax(covered)) if prefix < self.num_taps - 1 else 0
        window = skipped + prefix + np.arange(size)
        h = self._h[:, :, np.arange(num_symbols)[:, None] * numerology.symbol_length + window]
        sent = window[:, None] - np.arange(self.num_taps)
        inside = (sent >= 0) & (sent < numerology.symbol_length)
        taps = (h * inside).mean(3).astype(complex)  # [draws, antennas, symbols, taps]
        total = np.mean(np.sum(np.abs(h) ** 2, -1), (2, 3)) * self._with_image
        interference = np.maximum(total - np.mean(np.sum(np.abs(taps) ** 2, -1), 2), 0)

        subcarriers = np.arange(size) - size // 2
        delays = self.l_min + np.arange(self.num_taps)
        fourier = np.exp(-2j * np.pi * np.outer(subcarriers, delays) / size)
        by_tap = taps.reshape(-1, self.num_taps)
        by_symbol = np.moveaxis(taps, 2, -1).reshape(-1, num_symbols)
        in_time = by_symbol.T @ by_symbol.conj()
        return OFDMStatistics(
            skipped,
            in_time / np.mean(np.diag(in_time).real),
            fourier @ (by_tap.T @ by_tap.conj() / len(by_tap)) @ fourier.conj().T,
            taps @ fourier.T,
            interference,
        )
