"""Stratified sampling of a ranked pool of channels, and the statistics of its weighted errors.

A batch of B frames is taken from a pool of P channels, ranked from the worst. The ranks are cut
into B strata, one member of each is drawn, and its frame counts with the stratum's share of the
pool, w. Every channel has a chance of 1/(P·w), so Σ w·error is unbiased for any receiver, however
poor the ranking (the Horvitz-Thompson estimator).
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from .intervals import Evidence, bit_evidence
from .tally import Tally

#: A screened point has at least this many batches: its variance comes from their spread, and the
#: large strata need as many to show a floor that does not depend on the channel.
MIN_BATCHES = 10
#: The variance that the weights predict counts as this many batches beside the measured one.
PRIOR_BATCHES = 4
#: With no error seen, a pool counts as this share of as many plain frames: were errors as frequent
#: as that allows, some would lie among the few worst ranks, all of which are simulated.
ERROR_FREE_WORTH = 0.25


@cache
def strata(pool_size: int, count: int) -> np.ndarray:
    """The sizes of `count` strata: single ranks first, and then growing by a constant factor."""

    def edges(growth: float) -> np.ndarray:
        found = [0.0]
        for _ in range(count):
            found.append(found[-1] + max(1, growth * found[-1]))
        return np.array(found)

    if count == 1 or pool_size == count:
        return np.full(count, pool_size // count)
    with np.errstate(over="ignore"):
        growth = brentq(lambda g: min(edges(g)[-1], 1e300) - pool_size, 0, pool_size, maxiter=500)
    return np.diff(np.floor(edges(growth) + 0.5).astype(int))


def choose(scores: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A member of each stratum, as an index into `scores`, of which the lowest is the worst."""
    sizes = strata(len(scores), count)
    return np.argsort(scores, kind="stable")[np.cumsum(sizes) - sizes + rng.integers(sizes)]


def count_weighted(bit_errors: np.ndarray, bits_per_block: int, pool_size: int) -> Tally:
    """What one screened batch adds to its plain counts. The frames are in the strata's order."""
    weights = strata(pool_size, len(bit_errors)) / pool_size
    tally = Tally(pools=1, candidates=pool_size, max_weight=float(weights.max()))
    for metric, errors in (("bler", bit_errors > 0), ("ber", bit_errors / bits_per_block)):
        terms = weights * errors
        tally[f"{metric}_sum"] = float(terms.sum())
        tally[f"{metric}_sum_squared"] = float(terms.sum() ** 2)
        tally[f"{metric}_terms_squared"] = float(terms @ terms)
        tally[f"max_{metric}_term"] = float(terms.max())
    return tally


def _weighted_evidence(tally: Tally, metric: str) -> Evidence:
    pools, total = tally["pools"], tally[f"{metric}_sum"]
    if not total:
        return Evidence(0.0, ERROR_FREE_WORTH * tally["candidates"])
    rate = min(total / pools, 1.0)
    # The predicted variance takes each error for a rare event. It is too high where whole strata
    # fail, but steady where the batches are too few to show their spread.
    predicted = tally[f"{metric}_terms_squared"] / pools
    spread = max(tally[f"{metric}_sum_squared"] - total**2 / pools, 0)
    variance = (spread + PRIOR_BATCHES * predicted) / (pools - 1 + PRIOR_BATCHES) / pools
    trials = max(rate * (1 - rate) / variance, pools)
    return Evidence(rate * trials, trials)


def evidence(tally: Tally, metric: str = "bler") -> Evidence:
    """Of the `"bler"` or the `"ber"`, from a plain tally or a screened one."""
    if tally["pools"]:
        return _weighted_evidence(tally, metric)
    if metric == "bler":
        return Evidence(tally["block_errors"], tally["num_blocks"])
    names = "bit_errors", "bit_errors_squared", "num_blocks", "num_bits"
    return bit_evidence(*(tally[name] for name in names))


def weighted_interval(tally: Tally, metric: str) -> tuple[float, float]:
    """The 95 % interval of a screened rate.

    The upper end allows for one more error, twice as heavy as the heaviest seen, since the larger
    strata are the likeliest to hide one. With no error at all, it may lie in the largest.
    """
    seen, pools = _weighted_evidence(tally, metric), tally["pools"]
    if not seen.events:
        return Evidence(0, pools / tally["max_weight"]).interval()
    low, high = seen.interval()
    hidden = min(2 * tally[f"max_{metric}_term"], tally["max_weight"]) / pools
    return low, min(seen.rate + float(np.hypot(high - seen.rate, 2 * hidden)), 1.0)
