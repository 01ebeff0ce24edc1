"""Choosing the numerology that suits a channel best, by a predicted error rate."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit, ndtr

from ..channel.nodes import MAX_UNROLLED_TAPS
from ..ofdm.interpolator import TOLERANCE, SeparableFit, root
from ..ofdm.numerology import OFDMNumerology
from ..ofdm.statistics import ChannelDraws, OFDMStatistics
from .code import MAX_RATE, MIN_RATE

#: The prediction is averaged, on a log scale, over these Eb/N0 in dB.
DESIGN_EBNO_DB = np.arange(4.0, 25.0, 4.0)
#: Error rates below these, with and without a code, earn no further credit.
LEAST_BLER, LEAST_BER = 2e-3, 1e-5
#: The prediction looks at this many symbols at most.
MAX_SYMBOLS = 32
#: On a long channel it drops the directions in time with less of the power than this, to be quick.
LONG_TOLERANCE = 3e-4
#: It works out the estimate's error at this many noise levels, and interpolates.
NUM_LEVELS = 64


def candidates(
    num_samples: int, num_taps: int, spread: bool = False
) -> Iterator[list[OFDMNumerology]]:
    """The numerologies tried, grouped by their symbol's format."""
    full, long = num_taps - 1, num_taps > MAX_UNROLLED_TAPS
    prefixes = {full, full // 2, full // 4} if full > 6 else {full}
    sizes = [
        size
        for size in 2 ** np.arange(3, 15)
        if (2 * full <= size <= 128 * full if long else size <= 512)
    ]
    for size, prefix in itertools.product(map(int, sizes), sorted(prefixes)):
        if prefix > size or (size + prefix) * (2 if spread else 1) > num_samples:
            continue
        # On a long channel, only combs near the sparsest that still samples its response.
        spacings = [
            s
            for s in 2 ** np.arange(1, 9)
            if (size / 2 < s * full <= 4 * size if long else s <= 32)
        ]
        layouts = itertools.product(
            [1] if spread else map(int, spacings), (2, 3, 4, 7) if spread else (1, 2, 4), (0.0, 3.0)
        )
        yield [
            OFDMNumerology(size, prefix, *layout, spread=spread)
            for layout in layouts
            if layout[0] <= size
        ]


def predicted_error(
    numerology: OFDMNumerology,
    fit: SeparableFit,
    statistics: OFDMStatistics,
    bits: int,
    rate: float,
    streams: int,
) -> float:
    """The mean log of the BER, or with a code of the outage, with interference taken as noise."""
    gains, mask = statistics.gains, numerology.pilot_mask(len(fit.mask) * numerology.symbol_length)
    power = gains.mean()
    energy_per_bit = numerology.frame_energy(mask) / (np.sum(~mask) * bits * rate)
    no = power * energy_per_bit * 10 ** (-DESIGN_EBNO_DB / 10)
    noise = no[:, None, None] + statistics.interference  # [Eb/N0, draws, antennas]
    levels = np.geomspace(noise.min(), noise.max() * 1.01, NUM_LEVELS)
    errors = fit.mean_error(levels / (numerology.pilot_power * streams))
    error = np.exp(np.interp(np.log(noise), np.log(levels), np.log(errors)))
    quality = np.maximum(1 - error / power, 0) / (noise + streams * error)
    # Each further stream costs an antenna.
    used = gains.shape[1] - streams + 1
    sinr = np.einsum("dak,eda->edk", gains[:, :used], quality[..., :used])
    if numerology.spread:
        sinr = 1 / np.mean(1 / (1 + sinr), -1, keepdims=True) - 1
    if rate == 1:
        return np.log(ndtr(-np.sqrt(3 * sinr / (2**bits - 1))).mean((1, 2)) + LEAST_BER).mean()
    # A capacity that saturates at the constellation's size, and a short code's soft threshold.
    information = -np.log2((1 + sinr / 2**bits) / (1 + sinr)).mean(-1)
    return np.log(expit((rate * bits - information) / 0.05).mean(1) + LEAST_BLER).mean()


def rank_numerologies(
    draws: ChannelDraws,
    num_samples: int,
    bits: Sequence[int],
    coderate: float,
    efficiency: float | None,
    spread: bool = False,
) -> list[tuple[OFDMNumerology, int]]:
    """Candidates with their bits a symbol, best first: at a code rate, or else at an efficiency."""
    scores, streams = {}, draws.num_streams
    tolerance = LONG_TOLERANCE if draws.num_taps > MAX_UNROLLED_TAPS else TOLERANCE
    for group in filter(None, candidates(num_samples, draws.num_taps, spread)):
        length = group[0].symbol_length
        fits: dict[tuple[int, int], SeparableFit] = {}
        count = min(num_samples // length, MAX_SYMBOLS)
        statistics = draws.statistics(group[0], count)
        in_time = root(statistics.time_covariance, tolerance)
        for numerology, size in itertools.product(group, bits):
            mask = numerology.pilot_mask(count * length)
            if mask.sum(1).max() < streams:
                continue
            rate = (
                efficiency / streams * count * length / (np.sum(~mask) * size)
                if efficiency
                else coderate
            )
            if not efficiency or MIN_RATE * 1.05 <= rate <= MAX_RATE / 1.05:
                comb = numerology.pilot_spacing, numerology.pilot_interval
                if comb not in fits:
                    own = numerology.pilots(mask, streams)[0] != 0
                    fits[comb] = SeparableFit(own, in_time, statistics.frequency_root)
                scores[numerology, size] = predicted_error(
                    numerology, fits[comb], statistics, size, rate, streams
                )
    if not scores:
        raise ValueError(
            f"No OFDM numerology fits a frame of {num_samples} samples with {draws.num_taps} taps "
            f"and spectral_efficiency={efficiency}: pass a numerology, or change those."
        )
    return sorted(scores, key=scores.__getitem__)
