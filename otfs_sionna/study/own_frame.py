"""A short race that checks the frame which a link has chosen for itself by a prediction."""

from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from ..core.progress import telling_if_slow
from ..scenario.scenario import Scenario
from ..waveforms.base import waveform_named
from ..waveforms.grid_design import Changes
from .engine.job import ErrorCount
from .engine.loop import Engine
from .engine.sizing import shared_batch_size
from .probe import capacity_level
from .race import Race, climb

#: A round has at most so many frames and samples.
MAX_FRAMES, MAX_SAMPLES = 250, 2**17
#: The frames' levels spread over so many dB, from where the channel has just the capacity.
SPREAD_DB = 24.0
#: It stands behind the seed, so that the race meets other frames than the curve does.
STREAM = 2**21


class _OverAllLevels(ErrorCount):
    """Each frame has a level of its own. So the count is the area under the curve of the BLER,
    which tells a shift and a floor alike, with no search for a level.
    """

    lists_bad_frames = True

    def _simulate(self, level: tf.Tensor, *inputs: tf.Tensor) -> Any:
        return self.call_link(self.batch_size, level + np.linspace(0, SPREAD_DB, self.batch_size))


def checked_frame(
    engine: Engine, label: str, scenario: Scenario, waveform: str, judge: str, link: Any, seed: int
) -> Changes:
    """The fields of a frame that clearly beats the `link`'s own; none if there is no such frame."""
    size = shared_batch_size([link], min(MAX_FRAMES, max(MAX_SAMPLES // link.grid.size, 8)))
    race, level, jobs = Race(size, 1, 1, "graph"), capacity_level(link), dict[str, ErrorCount]()

    def entrant(frame: Changes) -> ErrorCount:
        recipe = partial(scenario.replace(**frame).link, f"{waveform}-{judge}")
        job = _OverAllLevels(f"{label}, frame {len(jobs) + 1}", recipe, race.graph_mode)
        job.batch_size = size
        return jobs.setdefault(str(frame), job)

    def winner(frames: list[Changes]) -> Changes:
        field = list(map(entrant, frames))
        return frames[race.winner(engine, field, level, (seed, STREAM), has_holder=True)[0]]

    rivals = partial(waveform_named(waveform).rivals, link)
    with telling_if_slow(f"{label}: racing its frame against others"):
        best = climb(own := rivals(None)[0], [], rivals, winner)
    return {} if best == own else best
