"""Searching for the Eb/N0 at which a block error rate is reached, and its 95 % interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit
from scipy.stats import chi2

from ..core import checks
from ..core.random import reseed, restoring_rng
from .counting import checked_bits
from .execution import BatchRunner, shared_batch_size

#: From an Eb/N0 in dB and a batch's index to its bad frames and all of its frames.
Trial = Callable[[float, int], tuple[int, int]]

#: The first steps in dB, the last repeated, until the target lies between two levels.
STEPS_DB = (2.0, 2.0, 4.0, 8.0)
#: A level's side of the target is decided after this many errors, seen or expected.
BRACKET_ERRORS = 6
#: The search gives up this far from its start, in dB.
REACH_DB = 32
#: The two levels that then take turns lie this far from the target, in log odds. The fit uses the
#: levels within `WINDOW` of it, where a straight line in log odds holds.
OFFSET, WINDOW = 0.5, 1.5
#: The slopes that a curve may have, in log odds a dB.
SLOPES = np.geomspace(0.03, 30, 90)
#: Levels are multiples of this, in dB.
RESOLUTION_DB = 0.05


@dataclass(frozen=True)
class Crossing:
    """Where a curve falls to `target_bler`. All three levels are `None` if it never does.

    Attributes:
        ebno_db, ebno_low, ebno_high: The estimate, and its 95 % interval.
        points: What was simulated: Eb/N0, bad frames and frames.
    """

    target_bler: float
    ebno_db: float | None
    ebno_low: float | None
    ebno_high: float | None
    points: tuple[tuple[float, int, int], ...] = ()

    @property
    def half_width(self) -> float:
        return (
            math.inf
            if self.ebno_low is None or self.ebno_high is None
            else (self.ebno_high - self.ebno_low) / 2
        )

    @property
    def floor(self) -> float | None:
        """The rate at the three highest levels, of a curve that stays above the target."""
        if self.ebno_db is not None:
            return None
        _, errors, frames = np.sum(self.points[-3:], 0)
        return float(errors / frames)


class Line(NamedTuple):
    crossing: float
    slope: float
    low: float
    high: float
    is_closed: bool  #: the points bound the interval, and not the range that was searched


def fit_line(points: np.ndarray, target: float) -> Line:
    """The maximum-likelihood line in log odds through `points`, with a profile interval."""
    level, errors, frames = points.T
    span = max(np.ptp(level), 0.5)
    crossings = np.linspace(level.min() - span, level.max() + span, 601)
    odds = logit(target) - SLOPES[:, None] * (level - crossings[:, None, None])
    likelihood = odds @ errors - np.logaddexp(0, odds) @ frames
    best, slope = np.unravel_index(np.argmax(likelihood), likelihood.shape)
    inside = crossings[likelihood.max(1) >= likelihood.max() - chi2.ppf(0.95, 1) / 2]
    is_closed = bool(crossings[0] < inside[0] and inside[-1] < crossings[-1])
    low, high = float(inside[0]), float(inside[-1])
    return Line(float(crossings[best]), float(SLOPES[slope]), low, high, is_closed)


class _Search:
    def __init__(self, trial: Trial, target: float) -> None:
        self._trial, self._target, self._batches = trial, target, 0
        self._counts: dict[float, np.ndarray] = {}

    @property
    def points(self) -> np.ndarray:
        return np.array([[level, *counts] for level, counts in sorted(self._counts.items())])

    def run(self, level: float) -> np.ndarray:
        level = round(round(level / RESOLUTION_DB) * RESOLUTION_DB, 6)
        self._counts[level] = self._counts.get(level, 0) + np.array(
            self._trial(level, self._batches)
        )
        self._batches += 1
        return self._counts[level]

    def is_above(self, level: float) -> bool:
        errors, frames = self.run(level)
        while max(errors, frames * self._target) < BRACKET_ERRORS:
            errors, frames = self.run(level)
        return errors > frames * self._target

    def bracket(self, start: float) -> tuple[float, float] | None:
        level, above, turn = start, self.is_above(start), 0
        while abs(level - start) < REACH_DB:
            last, level = (
                level,
                level + STEPS_DB[min(turn, len(STEPS_DB) - 1)] * (1 if above else -1),
            )
            if self.is_above(level) != above:
                return min(last, level), max(last, level)
            turn += 1
        return None

    def refine(self, low: float, high: float, block_errors: int) -> Line | None:
        while high - low > 1 and not self._informative(low, high):
            middle = (low + high) / 2
            low, high = (middle, high) if self.is_above(middle) else (low, middle)
        near = self.points[
            np.abs(self.points[:, 0] - (low + high) / 2) <= (high - low) / 2 + RESOLUTION_DB
        ]
        line, spent = fit_line(near, self._target), self.points[:, 2].sum()
        # A slope from so few errors may be far too steep, and levels that close would never mend
        # it.
        least = (high - low) / 8
        while (self.points[:, 2].sum() - spent) * self._target < 4 * block_errors:
            offset = float(np.clip(OFFSET / line.slope, least, 3))
            self.run(line.crossing - offset)
            self.run(line.crossing + offset)
            distance = np.abs(self.points[:, 0] - line.crossing)
            near = self.points[distance <= offset * WINDOW / OFFSET + RESOLUTION_DB]
            enough = min(near[:, 1].sum(), near[:, 2].sum() * self._target) >= block_errors
            # Until there are enough errors near it, the bracket's own ends steady the line.
            steady = self.points[
                distance <= max(high - low, offset * WINDOW / OFFSET) + RESOLUTION_DB
            ]
            line = fit_line(near if enough else steady, self._target)
            if enough and line.is_closed and near[:, 0].min() < line.crossing < near[:, 0].max():
                return line
        return line if self.points[0, 0] < line.crossing < self.points[-1, 0] else None

    def _informative(self, low: float, high: float) -> bool:
        """Whether both ends lie near enough to the target for a line between them."""
        ends = self.points[[np.argmin(np.abs(self.points[:, 0] - level)) for level in (low, high)]]
        odds = logit((ends[:, 1] + 0.5) / (ends[:, 2] + 1))
        return bool(np.all(np.abs(odds - logit(self._target)) < WINDOW))


def find_crossing(trial: Trial, target: float, start: float, block_errors: int) -> Crossing:
    """Every batch has its own frames, so that the levels' counts are independent."""
    search = _Search(trial, target)
    bracket = search.bracket(start)
    line = bracket and search.refine(*bracket, block_errors)
    points = tuple(
        (float(level), int(errors), int(frames)) for level, errors, frames in search.points
    )
    if not line:
        return Crossing(target, None, None, None, points)
    return Crossing(target, line.crossing, line.low, line.high, points)


def check_target(name: str, target: Any) -> float:
    if not 0 < checks.real(name, target) < 1:
        raise ValueError(f"{name}={target} must lie between 0 and 1, as 0.1 does.")
    return float(target)


def run_trial(
    runner: BatchRunner, batch_size: int, ebno_db: float, *entropy: int
) -> tuple[int, int]:
    with restoring_rng():
        reseed(*entropy)
        b, b_hat = checked_bits(runner.label, runner(batch_size, ebno_db))
    return int(np.any(b != b_hat, -1).sum()), len(b)


def required_ebno(
    link: Callable[..., Any],
    target_bler: float = 0.1,
    block_errors: int = 100,
    start_db: float = 8.0,
    seed: int = 1,
    batch_size: int | None = None,
    graph_mode: str = "xla",
) -> Crossing:
    """Finds the Eb/N0 at which any link `(batch_size, ebno_db) -> (b, b_hat)` reaches a BLER.

    Args:
        block_errors: How many bad frames to see near the crossing; four times as many halve the
            interval.
        start_db: The first level tried. The search reaches 32 dB to either side.
        seed, batch_size, graph_mode: As for `sweep`.
    """
    target, seed = check_target("target_bler", target_bler), checks.integer("seed", seed, 0)
    errors, start = (
        checks.integer("block_errors", block_errors, 1),
        checks.real("start_db", start_db),
    )
    runner = BatchRunner("link", link, graph_mode)
    size = checks.integer(
        "batch_size", batch_size or shared_batch_size([link], math.ceil(errors / target / 8)), 1
    )
    return find_crossing(
        lambda level, index: run_trial(runner, size, level, seed, index), target, start, errors
    )
