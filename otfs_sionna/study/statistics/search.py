"""The search for a crossing. It assumes only that the curve falls.

1. A level is above or under the target only once a binomial test says so. The search steps up until
   one is under, and down until one is above. With none under, it tells a floor from a slow fall.
2. It bisects for as long as the middle can be decided.
3. It simulates just inside the ends of the interval, which moves them inward.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .crossing import ALWAYS_UNDER, FLOOR, STILL_FALLING, Crossing
from .fits import Counts, Line, crossing_interval, fit_line, interpolated_crossing
from .screening import MIN_BATCHES, evidence
from .tally import Tally

#: The size of each test. It is repeated after every batch, so it must be far under 5 %.
SIGNIFICANCE = 0.002
#: The steps away from the start, in dB; the last is repeated.
STEPS_DB = (2.0, 2.0, 4.0, 8.0)
#: The search looks for a floor this far above its start and above 8 dB; if the curve still falls
#: there, twice as far.
REACH_DB, USUAL_START_DB = 32.0, 8.0
#: It goes down at least to here, to find a level at which the link misses the target.
LOWEST_DB = -60.0
#: A curve is flat if over this span it falls by less than so many standard errors.
FLAT_SPAN_DB, FLAT_DEVIATIONS = 24.0, 1.5
#: Bisection ends at this width, in dB. Levels have one more decimal than it.
RESOLUTION_DB, DECIMALS = 0.01, 3
#: The efforts, as the errors that a curve at the target would give, over `block_errors`: of a
#: level's test, of the last test at the highest level, of each level that measures a floor, of one
#: step that narrows the interval, and of all those steps.
TEST_EFFORT, LAST_EFFORT, FLOOR_EFFORT, STEP_EFFORT, NARROWING_EFFORT = 0.25, 20, 4, 0.125, 3
#: No test can show a level to be under the target with fewer expected errors than about 7.
LEAST_EFFORT = 10
#: A step lies this share of the way from an end of the interval to the estimate.
INWARD = 0.35
#: The first number of a step's key. Two searches meet the same frames in steps with the same key.
TESTING, NARROWING = 0, 1


class Step(NamedTuple):
    """A request for frames that no other step of the search has had."""

    level: float
    key: tuple[int, int]
    progress: Callable[[Tally], float]  #: the share of the step that is done; it ends at 1


#: Simulates steps, at the same time if it can.
Simulate = Callable[[Sequence[Step]], Sequence[Tally]]


def _outward(start: float, end: float) -> Iterator[float]:
    """The levels after `start`, up to `end`."""
    level, turn = start, 0
    while level != end:
        step = STEPS_DB[min(turn, len(STEPS_DB) - 1)]
        level = min(level + step, end) if end > start else max(level - step, end)
        turn += 1
        yield level


class Search:
    """`block_errors` scales every effort: four times as many halve the interval."""

    def __init__(self, simulate: Simulate, target: float, block_errors: int) -> None:
        self._simulate, self._target, self._block_errors = simulate, target, block_errors
        self._tallies: dict[float, Tally] = {}
        self._counters = {TESTING: 0, NARROWING: 0}
        #: The level and the tally of each step that narrowed the interval, by its key.
        self.narrowing: dict[tuple[int, int], tuple[float, Tally]] = {}

    def find(self, start: float, effort: float = NARROWING_EFFORT) -> Crossing:
        start = round(start, DECIMALS)
        under = self._climb(start)
        if isinstance(under, Crossing):
            return under
        above = self._descend(start, under)
        if above is None:
            return self._no_crossing(ALWAYS_UNDER)
        self._bisect(above)
        spent = 0.0
        while spent < effort * self._block_errors and (more := self.narrow()):
            spent += more
        return self.crossing()

    def crossing(self) -> Crossing:
        """From all that has been simulated."""
        counts = self._counts()
        low, high = crossing_interval(counts, self._target)
        if math.isinf(low) or math.isinf(high):  # later frames have undone a test
            return self._no_crossing(FLOOR if math.isinf(high) else ALWAYS_UNDER)
        line = self.line()
        level = line.crossing if line else interpolated_crossing(counts, self._target)
        return Crossing(self._target, min(max(level, low), high), low, high, self._points())

    def line(self) -> Line | None:
        return fit_line(self._counts(), self._target)

    def worth(self, level: float) -> float:
        """The plain frames that one channel at this level is worth: 1 without screening."""
        tally = self._at(level)
        return evidence(tally).trials / (tally["candidates"] or tally["num_blocks"])

    def narrow(self) -> float:
        """One more step inside each end of the interval. Returns their effort; 0 if none helps."""
        now = self.crossing()
        if now.ebno_db is None or now.half_width <= RESOLUTION_DB / 2 + 1e-9:
            return 0.0
        ends = np.array([now.ebno_low, now.ebno_high])
        # The line may lie at an end, where a step would teach nothing.
        centre = np.clip(now.ebno_db, *(ends + np.array([0.5, -0.5]) * now.half_width))
        wanted = STEP_EFFORT * self._block_errors / self._target
        steps = [
            self._step(level, NARROWING, lambda tally: evidence(tally).trials / wanted)
            for level in ends + INWARD * (centre - ends)
        ]
        tallies = self._run(steps)
        self.narrowing |= {s.key: (s.level, t) for s, t in zip(steps, tallies, strict=True)}
        return self._target * sum(min(evidence(tally).trials, 2 * wanted) for tally in tallies)

    def _step(self, level: float, stage: int, progress: Callable[[Tally], float]) -> Step:
        self._counters[stage] += 1
        return Step(round(float(level), DECIMALS), (stage, self._counters[stage]), progress)

    def _run(self, steps: Sequence[Step]) -> Sequence[Tally]:
        tallies = self._simulate(steps)
        for step, tally in zip(steps, tallies, strict=True):
            self._tallies[step.level] = self._at(step.level) + tally
        return tallies

    def _at(self, level: float) -> Tally:
        return self._tallies.get(round(level, DECIMALS), Tally())

    def _points(self) -> tuple[tuple[float, float, float], ...]:
        return tuple((level, *evidence(self._tallies[level])) for level in sorted(self._tallies))

    def _counts(self) -> Counts:
        return Counts(*np.array(self._points(), float).T)

    def _no_crossing(self, reason: str, flat_from: float | None = None) -> Crossing:
        return Crossing(self._target, None, None, None, self._points(), reason, flat_from)

    def _may_hide_floor(self, tally: Tally) -> bool:
        """Whether screening has had too few frames to meet errors that no channel explains."""
        return (
            0 < tally["pools"] < MIN_BATCHES and tally["num_blocks"] * self._target < LEAST_EFFORT
        )

    def _side(self, tally: Tally) -> int:
        """1 above the target, −1 under it, and 0 if undecided."""
        seen = evidence(tally)
        if seen.chance_of_so_many(self._target) < SIGNIFICANCE:
            return 1
        is_under = seen.chance_of_so_few(self._target) < SIGNIFICANCE
        return -1 if is_under and not self._may_hide_floor(tally) else 0

    def _test(self, level: float, effort: float = TEST_EFFORT) -> int:
        """The side of a level, simulated until that is decided or the effort is spent."""
        before = self._at(level)
        most = max(effort * self._block_errors, LEAST_EFFORT) / min(self._target, 1 - self._target)

        def progress(tally: Tally) -> float:
            share = evidence(tally := before + tally).trials / most
            if self._side(tally):
                return 1.0
            # Most tests end early, so few batches should be begun ahead.
            return 0.5 if self._may_hide_floor(tally) else max(share, 0.5)

        self._run([self._step(level, TESTING, progress)])
        return self._side(self._at(level))

    def _climb(self, start: float) -> float | Crossing:
        """The first level that is shown to be under the target, or why there is none."""
        if self._test(start) < 0:
            return start
        top = start
        for _ in range(2):
            bottom, top = top, round(max(top, USUAL_START_DB) + REACH_DB, DECIMALS)
            for level in _outward(bottom, top):
                if self._test(level, LAST_EFFORT if level == top else TEST_EFFORT) < 0:
                    return level
            if self._is_flat(top):
                return self._no_crossing(FLOOR, round(top - FLAT_SPAN_DB, DECIMALS))
        return self._no_crossing(STILL_FALLING)

    def _is_flat(self, top: float) -> bool:
        wanted, levels = FLOOR_EFFORT * self._block_errors, (top - FLAT_SPAN_DB, top)

        def progress(tally: Tally) -> float:
            seen = evidence(tally)
            return max(seen.events, seen.trials * self._target) / wanted

        self._run([self._step(level, TESTING, progress) for level in levels])
        first, last = (evidence(self._at(level)) for level in levels)
        rate = (first.events + last.events) / (first.trials + last.trials)
        deviation = math.sqrt(rate * (1 - rate) * (1 / first.trials + 1 / last.trials))
        return first.rate - last.rate <= FLAT_DEVIATIONS * deviation

    def _shown(self, side: int) -> list[float]:
        return [at for at, tally in self._tallies.items() if self._side(tally) == side]

    def _descend(self, start: float, under: float) -> float | None:
        """The highest level before `under` that is shown to be above the target."""
        if above := [level for level in self._shown(1) if level < under]:
            return max(above)
        end = min(LOWEST_DB, start - REACH_DB)
        return next((level for level in _outward(start, end) if self._test(level) > 0), None)

    def _bisect(self, above: float) -> None:
        under = min(level for level in self._shown(-1) if level > above)
        while under - above > RESOLUTION_DB:
            middle = round((above + under) / 2, DECIMALS)
            side = self._test(middle)
            if not side:
                return
            above, under = (middle, under) if side > 0 else (above, middle)
