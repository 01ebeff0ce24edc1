"""Where a falling curve crosses a target, from counts at a few levels."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc, chdtri, expit, logit, xlog1py, xlogy

#: A crossing lies in the 95 % interval if its best curve is within this of the best of all.
LOG_LIKELIHOOD_MARGIN = chdtri(1, 0.05) / 2
#: A line is fitted to the levels within this distance of the target, in log odds.
WINDOW = 1.2
#: A line is not used if the counts are less likely than this under it, or if its slope is under
#: this many standard errors.
LEAST_FIT, LEAST_SLOPE = 0.01, 4.0
#: The fit of a line ends after so many steps, or at a step this small.
NEWTON_STEPS, NEWTON_TOLERANCE = 25, 1e-5


class Counts(NamedTuple):
    """Each is `[levels]`, by rising level."""

    levels: np.ndarray  #: in dB
    errors: np.ndarray
    trials: np.ndarray

    def at(self, index: np.ndarray | slice) -> "Counts":
        return Counts(*(x[index] for x in self))

    def falling_rates(self) -> np.ndarray:
        """The maximum-likelihood curve among all that fall."""
        if not len(self.levels):
            return self.levels
        rates = self.errors / self.trials
        return isotonic_regression(rates, weights=self.trials, increasing=False).x

    def log_likelihood(self, rates: np.ndarray) -> float:
        return float(np.sum(xlogy(self.errors, rates) + xlog1py(self.trials - self.errors, -rates)))


def crossing_interval(counts: Counts, target: float) -> tuple[float, float]:
    """The 95 % likelihood-ratio interval, assuming only that the curve falls.

    For each gap between two levels, it fits the best falling curve that crosses there. An end is
    infinite if the curve may cross beyond all levels.
    """

    def likelihood(gap: int) -> float:
        before, after = (counts.at(s).falling_rates() for s in (slice(gap), slice(gap, None)))
        rates = np.concatenate([np.maximum(before, target), np.minimum(after, target)])
        return counts.log_likelihood(rates)

    scores = np.array([likelihood(gap) for gap in range(len(counts.levels) + 1)])
    kept = np.flatnonzero(scores >= scores.max() - LOG_LIKELIHOOD_MARGIN)
    edges = np.r_[-np.inf, counts.levels, np.inf]
    return float(edges[kept[0]]), float(edges[kept[-1] + 1])


def _falling_odds(counts: Counts, target: float) -> np.ndarray:
    """The falling fit's log odds over the target's, kept finite."""
    least = np.minimum(0.5 / counts.trials, min(target, 1 - target) / 10)
    odds = logit(np.clip(counts.falling_rates(), least, 1 - least)) - logit(target)
    return np.minimum.accumulate(odds)


def interpolated_crossing(counts: Counts, target: float) -> float:
    """On the falling fit, with each of its flat stretches taken at its centre."""
    odds, stretch = np.unique(_falling_odds(counts, target), return_inverse=True)
    weights = np.bincount(stretch, counts.trials)
    return float(np.interp(0, odds, np.bincount(stretch, counts.trials * counts.levels) / weights))


class Line(NamedTuple):
    """A straight line in log odds near the target: a logistic regression."""

    crossing: float
    deviation: float  #: the standard error of that
    influence: dict[float, float]  #: for each level used, how far one more error moves the crossing


def fit_line(counts: Counts, target: float) -> Line | None:
    """`None` unless the counts near the target show a clear slope, and fit a line."""
    near = counts.at(np.abs(_falling_odds(counts, target)) < WINDOW)
    if len(near.levels) < 3:
        return None
    centre, span = np.average(near.levels, weights=near.trials), np.ptp(near.levels)
    x = np.stack([np.ones(len(near.levels)), (near.levels - centre) / span])
    fit = np.zeros(2)
    for _ in range(NEWTON_STEPS):
        rates = expit(logit(target) + fit @ x)
        variances = near.trials * rates * (1 - rates)
        covariance = np.linalg.inv(x * variances @ x.T + 1e-12 * np.eye(2))
        fit += (step := np.clip(covariance @ x @ (near.errors - near.trials * rates), -1, 1))
        if np.abs(step).max() < NEWTON_TOLERANCE:
            break
    misfit = np.sum((near.errors - near.trials * rates) ** 2 / np.maximum(variances, 1e-9))
    if chdtrc(len(rates) - 2, misfit) < LEAST_FIT:
        return None
    if -fit[1] <= LEAST_SLOPE * np.sqrt(covariance[1, 1]):
        return None
    gradient = span * np.array([-1 / fit[1], fit[0] / fit[1] ** 2])
    influence = dict(zip(near.levels.tolist(), (gradient @ covariance @ x).tolist(), strict=True))
    crossing = centre - span * fit[0] / fit[1]
    return Line(float(crossing), float(np.sqrt(gradient @ covariance @ gradient)), influence)
