"""Two links that met the same frames: which is better, and by how many dB."""

import math
from typing import NamedTuple

from scipy.special import ndtr, ndtri

from .intervals import TAIL
from .search import Search
from .tally import Tally


class Lead(NamedTuple):
    """By how many dB one link needs less than another, and the half-width of the 95 % interval."""

    db: float
    half_width: float


def _weights(tally: Tally) -> dict[tuple[int, ...], float]:
    """For each bad frame, the number of channels that it stands for: 1 without screening."""
    return {tuple(place): weight for *place, weight in tally["bad_frames"] or ()}


def _shared(first: Tally, second: Tally) -> float:
    """Over the channels on which both failed, the sum of the products of their weights.

    Where errors are rare, that estimates the covariance of the two weighted counts.
    """
    mine, theirs = _weights(first), _weights(second)
    return sum(weight * theirs.get(place, 0) for place, weight in mine.items())


def weighted_errors(tally: Tally) -> float:
    return sum(_weights(tally).values())


def chance_of_no_worse(first: Tally, second: Tally) -> float:
    """The p-value of the hypothesis that the first link has no more errors: McNemar's test."""
    variance = _shared(first, first) + _shared(second, second) - 2 * _shared(first, second)
    excess = weighted_errors(first) - weighted_errors(second) - 1  # corrected for continuity
    return float(ndtr(-excess / math.sqrt(variance))) if variance > 0 else 1.0


def paired_lead(first: Search, second: Search) -> Lead | None:
    """The first link's lead, or `None` if either has no crossing.

    Each crossing is a weighted sum of its frames' errors, by the delta method, so the frames that
    both links lose give the covariance of the two. That takes curves that are straight in log odds
    near the target. For any other, the two intervals are combined as if independent.
    """
    mine, theirs = first.crossing(), second.crossing()
    if mine.ebno_db is None or theirs.ebno_db is None:
        return None
    lead, line, other = theirs.ebno_db - mine.ebno_db, first.line(), second.line()
    if not (line and other and (line.crossing, other.crossing) == (mine.ebno_db, theirs.ebno_db)):
        return Lead(lead, math.hypot(mine.half_width, theirs.half_width))
    covariance = 0.0
    for key in sorted(first.narrowing.keys() & second.narrowing.keys()):
        (level, tally), (other_level, other_tally) = first.narrowing[key], second.narrowing[key]
        channels, others = (t["candidates"] or t["num_blocks"] for t in (tally, other_tally))
        if channels == others:
            by_chance = weighted_errors(tally) * weighted_errors(other_tally) / channels
            weight = line.influence.get(level, 0) * other.influence.get(other_level, 0)
            weight *= first.worth(level) * second.worth(other_level)
            covariance += weight * (_shared(tally, other_tally) - by_chance)
    most = 0.95 * line.deviation * other.deviation  # an estimate may pass a correlation of 1
    variance = line.deviation**2 + other.deviation**2 - 2 * min(covariance, most)
    return Lead(lead, float(ndtri(1 - TAIL)) * math.sqrt(variance))
