"""Choosing the numerology that suits a channel best, by a predicted error rate."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, ndtr

from ..ofdm.interpolator import JointInterpolator
from ..ofdm.numerology import OFDMNumerology
from ..ofdm.statistics import ChannelDraws, OFDMStatistics
from .code import MAX_RATE, MIN_RATE

#: The prediction is averaged, on a log scale, over these Eb/N0 in dB.
DESIGN_EBNO_DB = np.arange(4.0, 25.0, 4.0)
#: Error rates below these, with and without a code, earn no further credit.
LEAST_BLER, LEAST_BER = 2e-3, 1e-5
#: The prediction looks at this many symbols at most.
MAX_SYMBOLS = 32


def candidates(num_samples: int, num_taps: int) -> Iterator[list[OFDMNumerology]]:
    """The numerologies tried, grouped by their symbol's format."""
    full = num_taps - 1
    prefixes = {full, full // 2, full // 4} if full > 6 else {full}
    for size, prefix in itertools.product((8, 16, 32, 64, 128, 256, 512), sorted(prefixes)):
        if prefix <= size and size + prefix <= num_samples:
            layouts = itertools.product((2, 4, 8, 16, 32), (1, 2, 4), (0.0, 3.0))
            yield [OFDMNumerology(size, prefix, *layout) for layout in layouts if layout[0] <= size]


def predicted_error(
    numerology: OFDMNumerology, mask: np.ndarray, statistics: OFDMStatistics, bits: int, rate: float
) -> float:
    """The mean log of the BER, or with a code of the outage, with interference taken as noise."""
    gains = np.abs(statistics.response) ** 2
    gains = gains.reshape(*gains.shape[:2], -1)
    gains = gains[..., np.linspace(0, gains.shape[-1] - 1, 61).astype(int)]
    power = gains.mean()
    energy_per_bit = numerology.frame_energy(mask) / (np.sum(~mask) * bits * rate)
    no = power * energy_per_bit * 10 ** (-DESIGN_EBNO_DB / 10)
    noise = no[:, None, None] + statistics.interference  # [Eb/N0, draws, antennas]
    covariances = statistics.time_covariance, statistics.frequency_covariance
    error = JointInterpolator(mask, *covariances).mean_error(noise / numerology.pilot_power)
    quality = np.maximum(1 - error / power, 0) / (noise + error)
    sinr = np.einsum("dak,eda->edk", gains, quality)
    if rate == 1:
        return np.log(ndtr(-np.sqrt(3 * sinr / (2**bits - 1))).mean((1, 2)) + LEAST_BER).mean()
    # A capacity that saturates at the constellation's size, and a short code's soft threshold.
    information = -np.log2((1 + sinr / 2**bits) / (1 + sinr)).mean(-1)
    return np.log(expit((rate * bits - information) / 0.05).mean(1) + LEAST_BLER).mean()


def best_numerology(
    draws: ChannelDraws, num_samples: int, bits: int, coderate: float, efficiency: float | None
) -> OFDMNumerology:
    """The candidate with the lowest prediction, at a code rate or else at a spectral efficiency."""
    scores = {}
    for group in candidates(num_samples, draws.num_taps):
        length = group[0].symbol_length
        count = min(num_samples // length, MAX_SYMBOLS)
        statistics = draws.statistics(group[0], count)
        for numerology in group:
            mask = numerology.pilot_mask(count * length)
            rate = efficiency * count * length / (np.sum(~mask) * bits) if efficiency else coderate
            if not efficiency or MIN_RATE * 1.05 <= rate <= MAX_RATE / 1.05:
                scores[numerology] = predicted_error(numerology, mask, statistics, bits, rate)
    if not scores:
        raise ValueError(
            f"No OFDM numerology fits a frame of {num_samples} samples with {draws.num_taps} taps "
            f"and spectral_efficiency={efficiency}: pass a numerology, or change those."
        )
    return min(scores, key=scores.__getitem__)
