"""Choosing the best of a few links by simulation, with the most frames for the closest calls."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self, TypeVar

from .engine.job import ErrorCount, Recipe
from .engine.loop import Engine
from .engine.screened import ScreenedErrorCount
from .statistics.pairs import chance_of_no_worse, weighted_errors
from .statistics.tally import Tally

#: A round has this share of `block_errors`, at the target, and there are at most so many.
ROUND_EFFORT, MAX_ROUNDS = 0.25, 4
#: A link drops out once so poor a showing beside the best one is less likely than this.
SIGNIFICANCE = 0.02
#: A winner yields only to a neighbour that is so clearly ahead.
TIE = 0.1
#: The frames are screened from a pool in which the bad ones are about this share of a batch. A pool
#: of less than so many batches would not repay itself, and one is worth this share of its size.
BAD_SHARE, LEAST_POOL_FACTOR, POOL_WORTH = 0.25, 4, 0.5
#: A race of fewer batches than this does not repay XLA's compilation.
LEAST_XLA_BATCHES = 32
#: So many links at a time meet the best so far, since each holds hundreds of MB of code.
HEAT = 2

T = TypeVar("T")


class Race(NamedTuple):
    batch_size: int
    batches_a_round: int
    pool_factor: int
    graph_mode: str

    @classmethod
    def plan(cls, target: float, block_errors: int, batch_size: int, graph_mode: str) -> Self:
        factor = round(BAD_SHARE / target)
        factor = factor if factor >= LEAST_POOL_FACTOR else 1
        frames = ROUND_EFFORT * block_errors / target / max(POOL_WORTH * factor, 1)
        batches = math.ceil(frames / batch_size)
        is_short = graph_mode == "xla" and batches * MAX_ROUNDS < LEAST_XLA_BATCHES
        return cls(batch_size, batches, factor, "graph" if is_short else graph_mode)

    def entrant(self, label: str, recipe: Recipe) -> ErrorCount:
        job = ErrorCount(label, recipe, self.graph_mode)
        if self.pool_factor > 1:
            job = ScreenedErrorCount(label, recipe, self.graph_mode)
            job.pool_factor, job.is_quiet = self.pool_factor, True
        job.batch_size, job.lists_bad_frames = self.batch_size, True
        return job

    def winner(
        self,
        engine: Engine,
        jobs: Sequence[ErrorCount],
        level: float,
        entropy: Sequence[int],
        has_holder: bool = False,
    ) -> tuple[int, list[Tally]]:
        """The index of the link with the fewest errors, and each one's counts when it left.

        All meet the same channels. If the first is the `holder`, a tie goes to it. A link that
        has raced before keeps its counts, and the losers' compiled code is released.
        """
        best, tallies = 0, dict[int, Tally]()
        for first in range(1, max(len(jobs), 2), HEAT):
            heat = [best, *range(len(jobs))[first : first + HEAT]]
            field, holds = [jobs[i] for i in heat], has_holder and best == 0
            place, counts = self._heat(engine, field, level, entropy, holds)
            for i, tally in zip(heat, counts, strict=True):
                tallies[i] = max(tallies.get(i, tally), tally, key=lambda t: t["batches"])
            best = heat[place]
        return best, list(tallies.values())

    def _heat(
        self,
        engine: Engine,
        jobs: Sequence[ErrorCount],
        level: float,
        entropy: Sequence[int],
        has_holder: bool,
    ) -> tuple[int, list[Tally]]:
        tallies, batches = dict.fromkeys(range(len(jobs)), Tally()), self.batches_a_round
        last = dict(tallies)
        for turn in range(MAX_ROUNDS):

            def run(i: int, turn: int = turn) -> Tally:
                name = f"{jobs[i].label}: round {turn} at {level} dB"
                tally = engine.count(
                    name,
                    jobs[i],
                    level,
                    (*entropy, turn),
                    lambda t: t["batches"] / batches,
                    batches,
                )
                return Tally(tally, bad_frames=[[turn, *frame] for frame in tally["bad_frames"]])

            more = zip(list(tallies), engine.each(run, list(tallies)), strict=True)
            tallies = {i: tallies[i] + tally for i, tally in more}
            last |= tallies
            best = min(tallies, key=lambda i: weighted_errors(tallies[i]))
            tallies = {
                i: tally
                for i, tally in tallies.items()
                if chance_of_no_worse(tally, tallies[best]) >= SIGNIFICANCE
            }
            if len(tallies) == 1:
                break
        if has_holder and 0 in tallies and chance_of_no_worse(tallies[0], tallies[best]) > TIE:
            best = 0
        for job in (*jobs[:best], *jobs[best + 1 :]):
            job.release()
        return best, list(last.values())


def climb(
    best: T, beaten: Sequence[T], neighbours: Callable[[T], list[T]], winner: Callable[[list[T]], T]
) -> T:
    """Races `best` against its neighbours, and so on for as long as a new one wins."""
    raced = [best, *beaten]
    while new := [x for x in neighbours(best) if x not in raced]:
        raced += new
        best = winner([best, *new])
    return best
