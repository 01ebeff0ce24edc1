"""The channel's statistics as an OFDM receiver sees them, measured once on sample draws."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ..channel.draws import MAX_CALLS, own_batch_size, sampling
from ..channel.impaired import ImpairedChannel
from ..channel.nodes import MAX_UNROLLED_TAPS, at_times
from ..impairments.iq_imbalance import iq_gains
from .frame import best_window
from .interpolator import root
from .numerology import OFDMNumerology

#: The sample draws hold about this many time samples in all, but for a least and a most in number.
NUM_SAMPLES, MIN_DRAWS, MAX_DRAWS = 2**19, 128, 1024
#: A long channel is looked at once in so many samples that it has this many taps to each look.
TAPS_PER_LOOK = 3
#: A prime, so that the places fall on different subcarriers.
NUM_PLACES = 61
#: Its multiples spread over the band as evenly as any.
GOLDEN_RATIO = (1 + 5**0.5) / 2


class OFDMStatistics(NamedTuple):
    skipped_taps: int  #: the FFT window starts this many samples late
    time_covariance: np.ndarray  #: `[symbols, symbols]`, with a mean diagonal of 1
    frequency_root: np.ndarray  #: `[fft_size, k]`, times its adjoint the covariance
    power: float  #: the mean of the response
    gains: np.ndarray  #: `[draws, antennas, NUM_PLACES]`, its power at places all over the grid
    interference: np.ndarray  #: `[draws, antennas]`: from other subcarriers, symbols and the image
    overhang: float  #: the mean of what a short prefix adds to that, and no receiver here cancels


class ChannelDraws:
    """Draws of a path with its timing offset and CFO taken out; the caller's seed is untouched."""

    def __init__(self, path: ImpairedChannel) -> None:
        self.l_min, self.num_taps = path.l_min, path.l_max - path.l_min + 1
        self.num_streams, size = path.grid.num_streams, path.grid.num_time_samples
        self.sample_rate = path.grid.sample_rate
        self._stride = 1 if self.num_taps <= MAX_UNROLLED_TAPS else self.num_taps // TAPS_PER_LOOK
        times = np.arange(0, size + self.num_taps - 1, self._stride)
        count = max(min(NUM_SAMPLES // size, MAX_DRAWS), MIN_DRAWS)
        with sampling(path.channel_model, count) as model, warnings.catch_warnings(action="ignore"):
            path = ImpairedChannel(**path.arguments() | {"channel_model": model})
            batch = own_batch_size(model) or min(count, 8 * NUM_SAMPLES // size)
            calls = min(math.ceil(count / batch), MAX_CALLS)
            parts = zip(*(self._draw(path, batch, times) for _ in range(calls)), strict=True)
            self._h, self._with_image = map(np.concatenate, parts)
        powers = np.abs(self._h) ** 2
        self._tap_powers, self._powers = powers.mean((0, 1, 2)), powers.sum(-1)

    @staticmethod
    def _draw(
        path: ImpairedChannel, batch: int, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`[draws, antennas, times, taps]`, with a further draw for each further stream."""
        nodes, step, drawn = path.draw_without_signal(batch)
        direct, image = (gain.numpy() for gain in iq_gains(drawn.amplitude_db, drawn.phase_deg))
        phase = np.take_along_axis(drawn.phase.numpy()[:, 0], drawn.offset.numpy() + times, 1)
        h = np.swapaxes(at_times(nodes.numpy()[:, 0, :, 0], step, times), 1, 2)
        h = h * (direct[:, :, None] * np.exp(1j * phase)[:, None])[:, :, None, :, None]
        return h.reshape(-1, *h.shape[2:]), (1 + np.abs(image / direct) ** 2).reshape(-1, 1)

    def gains(self, num_samples: int) -> np.ndarray:
        """`[draws, antennas, NUM_PLACES]`, the power at single instants and frequencies."""
        places = np.arange(NUM_PLACES) / NUM_PLACES
        h = self._h[:, :, (places * num_samples).astype(int) // self._stride]
        turns = np.outer(places * NUM_PLACES * GOLDEN_RATIO, np.arange(self.num_taps))
        return np.abs(np.sum(h * np.exp(-2j * np.pi * turns), -1)) ** 2

    def statistics(
        self, numerology: OFDMNumerology, num_symbols: int, assumed: np.ndarray | None = None
    ) -> OFDMStatistics:
        """`assumed` is the taps' covariance that the receiver goes by, if it is not told the true
        one.
        """
        size, prefix = numerology.fft_size, numerology.cyclic_prefix_length
        skipped = best_window(
            self._tap_powers if assumed is None else np.diag(assumed), prefix, self.l_min
        )
        window = skipped + prefix + np.arange(size)
        times = np.arange(num_symbols)[:, None] * numerology.symbol_length + window[:: self._stride]
        looks = times // self._stride
        sent = window[:, None] - np.arange(self.num_taps)
        inside = (sent >= 0) & (sent < numerology.symbol_length)
        starts = np.arange(0, size, self._stride)
        weights = (np.add.reduceat(inside.astype(float), starts) / size).astype(self._powers.dtype)
        taps = sum(self._h[:, :, at] * weight for at, weight in zip(looks.T, weights, strict=True))
        taps = np.asarray(taps, complex)
        total = self._powers[:, :, looks].mean((2, 3)) * self._with_image
        interference = np.maximum(total - np.mean(np.sum(np.abs(taps) ** 2, -1), 2), 0)
        interference *= self.num_streams

        subcarriers = np.arange(size) - size // 2
        delays = self.l_min + np.arange(self.num_taps)
        fourier = np.exp(-2j * np.pi * np.outer(subcarriers, delays) / size)
        by_tap = taps.reshape(-1, self.num_taps)
        by_symbol = np.moveaxis(taps, 2, -1).reshape(-1, num_symbols)
        in_time = by_symbol.T @ by_symbol.conj()
        places = np.linspace(0, num_symbols * size - 1, NUM_PLACES).astype(int)
        symbol, subcarrier = np.divmod(places, size)
        in_delay = by_tap.T @ by_tap.conj() / len(by_tap)
        if assumed is not None:
            in_delay = assumed * np.trace(in_delay).real
        return OFDMStatistics(
            skipped,
            in_time / np.mean(np.diag(in_time).real),
            fourier @ root(in_delay),
            float(np.mean(np.sum(np.abs(taps) ** 2, -1))),
            np.abs(np.einsum("dakl,kl->dak", taps[:, :, symbol], fourier[subcarrier])) ** 2,
            interference,
            float(self._tap_powers @ (1 - inside.mean(0) ** 2)) * self.num_streams,
        )
