"""The channel's statistics as an OFDM receiver sees them, from sample draws."""

from typing import NamedTuple

import numpy as np

from ...path.statistics import NUM_PLACES, ChannelDraws
from .frame import best_window
from .interpolator import root
from .numerology import OFDMNumerology


class OFDMStatistics(NamedTuple):
    skipped_taps: int  #: the FFT window starts this many samples late
    time_covariance: np.ndarray  #: `[symbols, symbols]`, with a mean diagonal of 1
    frequency_root: np.ndarray  #: `[fft_size, k]`, times its adjoint the covariance
    power: float  #: the mean of the response
    gains: np.ndarray  #: `[draws, antennas, NUM_PLACES]`, its power at places all over the grid
    interference: np.ndarray  #: `[draws, antennas]`: from other subcarriers, symbols and the image
    overhang: float  #: the mean of what a short prefix adds to that, and no receiver here cancels


def ofdm_statistics(
    draws: ChannelDraws,
    numerology: OFDMNumerology,
    num_symbols: int,
    assumed: np.ndarray | None = None,
) -> OFDMStatistics:
    """`assumed` is the taps' covariance that the receiver goes by, if not the true one."""
    size, prefix = numerology.fft_size, numerology.cyclic_prefix_length
    skipped = best_window(
        draws.tap_powers if assumed is None else np.diag(assumed), prefix, draws.l_min
    )
    window = skipped + prefix + np.arange(size)
    times = np.arange(num_symbols)[:, None] * numerology.symbol_length + window[:: draws.stride]
    looks = times // draws.stride
    sent = window[:, None] - np.arange(draws.num_taps)
    inside = (sent >= 0) & (sent < numerology.symbol_length)
    starts = np.arange(0, size, draws.stride)
    weights = (np.add.reduceat(inside.astype(float), starts) / size).astype(draws.powers.dtype)
    taps = sum(draws.h[:, :, at] * weight for at, weight in zip(looks.T, weights, strict=True))
    taps = np.asarray(taps, complex)
    total = draws.powers[:, :, looks].mean((2, 3)) * draws.with_image
    interference = np.maximum(total - np.mean(np.sum(np.abs(taps) ** 2, -1), 2), 0)
    interference *= draws.num_streams

    subcarriers = np.arange(size) - size // 2
    delays = draws.l_min + np.arange(draws.num_taps)
    fourier = np.exp(-2j * np.pi * np.outer(subcarriers, delays) / size)
    by_tap = taps.reshape(-1, draws.num_taps)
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
        float(draws.tap_powers @ (1 - inside.mean(0) ** 2)) * draws.num_streams,
    )
