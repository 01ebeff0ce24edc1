"""Two links that met the same frames: which is better, and by how many dB."""

import math
from typing import NamedTuple

from scipy.special import ndtri

from .intervals import TAIL, Evidence
from .search import Search
from .tally import Tally


class Lead(NamedTuple):
    """By how many dB one link needs less than another, and the half-width of the 95 % interval."""

    db: float
    half_width: float


def _both_failed(first: Tally, second: Tally) -> int | None:
    """`None` unless both list their bad frames, of the same batches."""
    if "bad_frames" not in first or "bad_frames" not in second:
        return None
    if first["num_blocks"] != second["num_blocks"]:
        return None
    mine, theirs = ({tuple(frame) for frame in tally["bad_frames"]} for tally in (first, second))
    return len(mine & theirs)


def chance_of_no_worse(first: Tally, second: Tally) -> float:
    """The p-value of the hypothesis that the first link has no more errors: McNemar's test."""
    both = _both_failed(first, second) or 0
    mine, theirs = first["block_errors"] - both, second["block_errors"] - both
    return Evidence(mine, mine + theirs).chance_of_so_many(0.5)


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
        if (both := _both_failed(tally, other_tally)) is not None:
            by_chance = tally["block_errors"] * other_tally["block_errors"] / tally["num_blocks"]
            weight = line.influence.get(level, 0) * other.influence.get(other_level, 0)
            covariance += weight * (both - by_chance)
    most = 0.95 * line.deviation * other.deviation  # an estimate may pass a correlation of 1
    variance = line.deviation**2 + other.deviation**2 - 2 * min(covariance, most)
    return Lead(lead, float(ndtri(1 - TAIL)) * math.sqrt(variance))
