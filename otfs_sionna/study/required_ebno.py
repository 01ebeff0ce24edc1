"""The Eb/N0 that one link needs."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..core import checks
from ..core.names import GRAPH_MODES
from .engine.job import Job, recipe_of
from .engine.loop import Engine
from .engine.screened import error_count
from .engine.sizing import shared_batch_size
from .engine.workers import open_workers
from .probe import Counted, admit
from .records.folders import CROSSING
from .records.store import Store
from .statistics.crossing import Crossing, check_target
from .statistics.search import STEP_EFFORT, Search, Step
from .statistics.tally import Tally


def search_on(
    engine: Engine, job: Job, entropy: Sequence[int], target: float, block_errors: int
) -> Search:
    """Searches with the same `entropy` meet the same frames."""

    def count(step: Step) -> Tally:
        name = f"{job.label}: {[*entropy, *step.key]} at {step.level} dB"
        return engine.count(name, job, step.level, (*entropy, *step.key), step.progress)

    return Search(lambda steps: engine.each(count, steps), target, block_errors)


def _counted(name: str, tally: Tally) -> Counted:
    """From the name that `search_on` gives."""
    entropy, level = name.rpartition(": ")[2].removesuffix(" dB").split(" at ")
    return Counted(float(level), tuple(json.loads(entropy)), tally)


def step_frames(target: float, block_errors: int) -> int:
    """A batch larger than one step of a search would waste frames."""
    return math.ceil(STEP_EFFORT * block_errors / target)


def required_ebno(
    link: Callable[..., Any],
    target_bler: float = 0.1,
    block_errors: int = 100,
    start_db: float = 8.0,
    seed: int = 1,
    batch_size: int | None = None,
    graph_mode: str = "xla",
    *,
    screen: bool = False,
    workers: int | None = None,
    cluster: Any = None,
    out: str | Path | None = None,
    verbose: bool = False,
) -> Crossing:
    """Finds the Eb/N0 at which a link reaches a block error rate, or why it does not.

    It assumes only that the curve falls.

    Args:
        link: Any callable `(batch_size, ebno_db) -> (b, b_hat)`, or a function without arguments
            that builds one.
        target_bler: The block error rate.
        block_errors: Sets the effort: about four times this many bad frames are simulated near
            the crossing. Four times as many halve the interval.
        start_db: The first Eb/N0 tried, in dB. A good guess saves a few batches.
        out: A folder in which the counts are kept, so that the same call resumes.
        seed, batch_size, graph_mode, screen, workers, cluster, verbose: As for `sweep`.
    """
    settings: dict[str, Any] = {
        "target_bler": check_target("target_bler", target_bler),
        "block_errors": checks.integer("block_errors", block_errors, 1),
        "start_db": checks.real("start_db", start_db, -100, 200),
        "seed": checks.integer("seed", seed, 0),
        "batch_size": None if batch_size is None else checks.integer("batch_size", batch_size, 1),
        "graph_mode": checks.choice("graph_mode", graph_mode, GRAPH_MODES),
        "screen": checks.instance("screen", screen, bool),
    }
    target, errors = settings["target_bler"], settings["block_errors"]
    job = error_count("link", recipe_of("link", link), graph_mode, screen)
    store = Store(CROSSING, out, None, settings)
    with Engine(open_workers(workers, cluster), store, verbose) as engine:
        stored = store.record["settings"]
        size = stored["batch_size"] or shared_batch_size([job.link], step_frames(target, errors))
        job.batch_size = stored["batch_size"] = size
        admit(store, "link", job, {}, [_counted(*item) for item in store.record["tallies"].items()])
        progress = engine.start(["link"], [job])
        search = search_on(engine, job, [settings["seed"]], target, errors)
        crossing = search.find(settings["start_db"])
        progress.finish("link", str(crossing))
    return crossing
