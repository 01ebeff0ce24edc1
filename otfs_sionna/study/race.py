"""Choosing the best of a few links by simulation, with the most frames for the closest calls."""

import math
from collections.abc import Sequence

from .engine.job import Job
from .engine.loop import Engine
from .statistics.pairs import chance_of_no_worse
from .statistics.tally import Tally

#: A round has this share of `block_errors`, at the target, and there are at most so many.
ROUND_EFFORT, MAX_ROUNDS = 0.25, 8
#: A link drops out once so poor a showing beside the best one is less likely than this.
SIGNIFICANCE = 0.02


def race(
    engine: Engine,
    jobs: Sequence[Job],
    level: float,
    entropy: Sequence[int],
    target: float,
    block_errors: int,
) -> int:
    """The index of the link with the fewest errors. All meet the same frames, round by round."""
    tallies = dict.fromkeys(range(len(jobs)), Tally())
    batches = math.ceil(ROUND_EFFORT * block_errors / target / jobs[0].batch_size)
    for turn in range(MAX_ROUNDS):

        def run(i: int, turn: int = turn) -> Tally:
            name = f"{jobs[i].label}: round {turn} at {level} dB"
            tally = engine.count(
                name, jobs[i], level, (*entropy, turn), lambda t: t["batches"] / batches, batches
            )
            return Tally(tally, bad_frames=[[turn, *frame] for frame in tally["bad_frames"]])

        more = zip(list(tallies), engine.each(run, list(tallies)), strict=True)
        tallies = {i: tallies[i] + tally for i, tally in more}
        best = min(tallies, key=lambda i: tallies[i]["block_errors"])
        for i in list(tallies):
            if chance_of_no_worse(tallies[i], tallies[best]) < SIGNIFICANCE:
                del tallies[i]
                jobs[i].release()
        if len(tallies) == 1:
            break
    return best
