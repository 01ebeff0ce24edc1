"""Choosing the numerology that suits a channel best, by a predicted error rate."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel.nodes import MAX_UNROLLED_TAPS
from ...path.statistics import ChannelDraws
from ...receiver.model.prior import ChannelPrior, Window, tap_covariance
from ..prediction import (
    DESIGN_EBNO_DB,
    DETECTOR_ROUNDS,
    LEFT_BY_ROUNDS,
    iterated,
    predicted_error,
    usable,
)
from .frame import OFDMFrame
from .interpolator import TOLERANCE, MeanError, SeparableFit, root
from .numerology import OFDMNumerology
from .statistics import OFDMStatistics, ofdm_statistics

#: The prediction looks at this many symbols at most.
MAX_SYMBOLS = 32
#: On a long channel it drops the directions in time with less of the power than this, to be quick.
LONG_TOLERANCE = 3e-4
#: It works out the estimate's error at this many noise levels, and interpolates.
NUM_LEVELS = 64
#: Pilots with a guard are tried from this Doppler on, in spacings, and at these powers in dB.
GUARDED_DOPPLER, GUARDED_POWERS_DB = 0.08, (5.0, 8.0)


def candidates(
    num_samples: int, num_taps: int, spread: bool = False, doppler: float = 0.0
) -> Iterator[list[OFDMNumerology]]:
    """The numerologies tried, grouped by their symbol's format. `doppler` is in turns a sample."""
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
        group = [
            OFDMNumerology(size, prefix, *layout, spread=spread)
            for layout in layouts
            if layout[0] <= size
        ]
        if doppler * size >= GUARDED_DOPPLER and not spread:
            for spacing, power_db in itertools.product(map(int, spacings), GUARDED_POWERS_DB):
                if 8 <= spacing <= size:
                    group.append(OFDMNumerology(size, prefix, spacing, 1, power_db, pilot_guard=1))
        yield group


def _score(
    numerology: OFDMNumerology,
    count: int,
    mean_error: MeanError,
    statistics: OFDMStatistics,
    streams: int,
    bits: int,
    rate: float,
    receiver_class: str,
) -> float:
    """For `count` symbols, with the interference taken as noise."""
    mask, power = (
        numerology.pilot_mask(numerology.num_time_samples(count)),
        statistics.gains.mean(),
    )
    energy_per_bit = numerology.frame_energy(mask) / (np.sum(~mask) * bits * rate)
    no = (power * energy_per_bit * 10 ** (-DESIGN_EBNO_DB / 10))[:, None, None]
    kept = np.minimum(statistics.overhang, statistics.interference)
    moving = statistics.interference - kept
    at_pilots = no + kept + numerology.leak * moving  # [Eb/N0, draws, antennas]
    levels = np.geomspace(at_pilots.min(), at_pilots.max() * 1.01, NUM_LEVELS)
    errors = mean_error(levels / (numerology.pilot_power * streams))
    error = np.exp(np.interp(np.log(at_pilots), np.log(levels), np.log(errors)))
    if receiver_class != "linear":
        error, moving = iterated(error, power), LEFT_BY_ROUNDS * moving
    noise = no + kept + moving
    quality = np.maximum(1 - error / power, 0) / (noise + streams * error)
    rounds = DETECTOR_ROUNDS[receiver_class] if numerology.spread else 0
    return predicted_error(statistics.gains, quality, streams, (bits, rate), rounds)


def score_numerologies(
    draws: ChannelDraws,
    groups: Iterable[Sequence[OFDMNumerology]],
    num_samples: int,
    bits: Sequence[int],
    coderate: float | None = None,
    efficiency: float | None = None,
    receiver_class: str = "linear",
    prior: ChannelPrior | None = None,
    kept: dict[Any, MeanError] | None = None,
) -> dict[tuple[OFDMNumerology, int], float]:
    """For each numerology and bits a symbol that fit: at a code rate, or else at an efficiency.

    A receiver with a `prior` needs pilots for every delay in it, not only for those that occur.
    `kept` holds the costly part for another call with the same draws, groups and prior.
    """
    scores, streams, kept = {}, draws.num_streams, {} if kept is None else kept
    tolerance = LONG_TOLERANCE if draws.num_taps > MAX_UNROLLED_TAPS else TOLERANCE
    for group in filter(None, groups):
        length = group[0].symbol_length
        count = group[0].num_symbols or min(num_samples // length, MAX_SYMBOLS)
        frame, assumed = OFDMFrame(group[0], count, draws.sample_rate, streams), None
        if frame.block_length < (Window.of(frame, prior).num_taps if prior else draws.num_taps):
            continue
        if prior and prior.l_min:  # taps on samples are all in use anyway
            assumed = tap_covariance(frame, prior)[: draws.num_taps, : draws.num_taps]
        statistics = ofdm_statistics(draws, group[0], count, assumed)
        in_time = root(statistics.time_covariance, tolerance)
        for numerology, size in itertools.product(group, bits):
            mask = numerology.comb(count)
            rate = coderate or rate_for(numerology, num_samples, size, (efficiency or 0) / streams)
            if mask.sum(1).max() >= streams and (coderate or usable(rate)):
                if (key := (group[0], mask.tobytes())) not in kept:
                    # Cover codes do about as well as turns.
                    own = replace(numerology, cover_codes=False).pilots(mask, streams)[0] != 0
                    kept[key] = SeparableFit(own, in_time, statistics.frequency_root).mean_error
                form = numerology, count, kept[key], statistics, streams
                scores[numerology, size] = _score(*form, size, rate, receiver_class)
    return scores


def rate_for(numerology: OFDMNumerology, num_samples: int, bits: int, efficiency: float) -> float:
    """The code rate at which one stream has this efficiency."""
    mask = numerology.pilot_mask(num_samples)
    return efficiency * numerology.num_time_samples(len(mask)) / (int(np.sum(~mask)) * bits)
