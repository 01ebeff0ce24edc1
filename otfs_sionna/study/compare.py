"""OTFS against OFDM, with both frames tuned alike and receivers of the same class."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks
from ..core.names import RECEIVER_CLASSES, WAVEFORMS
from .comparison import COLUMNS, Comparison, Entry
from .crossing import Crossing, check_target, find_crossing, run_trial
from .execution import GRAPH_MODES, BatchRunner, shared_batch_size
from .files import writable_folder, write_table
from .notebook import Notebook
from .outage import outage_limit
from .progress import Progress
from .scenario import Scenario
from .tuning import TUNED_FIELDS, Tuner

FORMAT_VERSION = 1
RECORD, TABLE, PLOT = "compare.json", "compare.csv", "compare.png"
#: Close calls are settled at the lowest target, but no lower than this: errors are too rare there.
LEAST_TUNING_BLER = 0.03
#: A search starts this far above the outage limit, in dB.
FIRST_GAP_DB = 4.0
#: The random streams of the tuning; each target has one of its own after these.
LEVEL_STREAM, CHOICE_STREAM, FIRST_REPORTED_STREAM = 0, 1, 2


@dataclasses.dataclass
class _Study:
    book: Notebook
    progress: Progress
    seed: int
    block_errors: int
    graph_mode: str
    max_batch: int


class _Candidate:
    """One link. It is built and compiled only if the notebook lacks one of its batches."""

    def __init__(
        self, study: _Study, scenario: Scenario, waveform: str, receiver_class: str, rank: int
    ) -> None:
        self._study, self.scenario = study, scenario
        self._receiver = receiver_class if waveform == "otfs" else f"ofdm-{receiver_class}"
        self._label = f"{waveform} {receiver_class}, frame {rank + 1}"

    @cached_property
    def _runner(self) -> BatchRunner:
        self._study.progress.compiling(self._label)
        return BatchRunner(self._label, self.scenario.link(self._receiver), self._study.graph_mode)

    @property
    def efficiency(self) -> float:
        return self._study.book.measured(
            f"{self._label}: efficiency", lambda: self._runner.link.spectral_efficiency
        )

    def trial(self, stream: int, level: float, index: int) -> tuple[int, int]:
        def run() -> tuple[int, int]:
            size = shared_batch_size([self._runner.link], self._study.max_batch)
            self._study.progress.update(0, f"{self._label} at {level:g} dB")
            return run_trial(self._runner, size, level, self._study.seed, stream, index)

        errors, frames = self._study.book.measured(
            f"{self._label}: {stream} {index} {level:g}", run
        )
        return errors, frames

    def crossing(self, stream: int, target: float, start: float, block_errors: int) -> Crossing:
        return find_crossing(
            lambda level, index: self.trial(stream, level, index), target, start, block_errors
        )

    def rate(self, level: float, frames: float) -> float:
        """Over that many frames, or fewer if it is plainly worse than the tuning's target."""
        counts, index = np.zeros(2), 0
        while counts[1] < frames and counts[0] < 2 * self._study.block_errors:
            counts, index = counts + self.trial(CHOICE_STREAM, level, index), index + 1
        return float(counts[0] / counts[1])


def _settle(
    study: _Study, candidates: Sequence[_Candidate], target: float, start: float
) -> _Candidate:
    """The one with the fewest errors, where the first reaches the target or at its floor."""
    if len(candidates) == 1:
        return candidates[0]
    rough = candidates[0].crossing(LEVEL_STREAM, target, start, math.ceil(study.block_errors / 5))
    level = start + 4 * FIRST_GAP_DB if rough.ebno_db is None else round(rough.ebno_db, 1)
    return min(candidates, key=lambda candidate: candidate.rate(level, study.block_errors / target))


def compare(
    scenario: Scenario | None = None,
    efficiency: float = 0.84,
    receiver_classes: str | Sequence[str] = ("linear", "iterative"),
    targets: float | Sequence[float] = (0.1, 0.01),
    *,
    fixed: Collection[str] | None = None,
    out: str | Path | None = None,
    seed: int = 1,
    block_errors: int = 100,
    shortlist: int = 3,
    graph_mode: str = "xla",
    verbose: bool = True,
    draw: Callable[[Comparison, Path], None] | None = None,
) -> Comparison:
    """Tunes both waveforms to a spectral efficiency, and finds the Eb/N0 that each needs.

    Args:
        scenario: The channel, the impairments and the frame's size; by default the paper's.
        efficiency: In bit/s/Hz, with all overheads.
        receiver_classes: `"linear"`, `"iterative"` or `"turbo"`.
        targets: Block error rates.
        fixed: The fields of `TUNED_FIELDS` that keep the scenario's value; by default those that
            it changes.
        out: A folder. Each batch is saved there, so the same call resumes.
        seed: Frames are tuned on other random numbers than they are measured on.
        block_errors: Near each crossing. Four times as many halve its interval.
        shortlist: How many frames of each waveform are simulated, of those that are predicted best.
        graph_mode, verbose: As for `sweep`.
        draw: Saves the folder's plot, given the comparison and its path.
    """
    scenario = checks.instance("scenario", scenario or Scenario(), Scenario)
    if scenario.coderate is not None:
        raise ValueError(
            f"coderate={scenario.coderate:g} follows from the efficiency: give that instead."
        )
    classes = [
        checks.choice("receiver_class", str(name), RECEIVER_CLASSES)
        for name in dict.fromkeys(np.atleast_1d(receiver_classes))
    ]
    rates = sorted(
        {check_target("target_bler", target) for target in np.atleast_1d(targets)}, reverse=True
    )
    if not classes or not rates:
        raise ValueError(
            f"receiver_classes={receiver_classes} and targets={targets}: each needs an entry."
        )
    if fixed is None:
        fixed = [
            name
            for name in TUNED_FIELDS
            if getattr(scenario, name) not in (getattr(Scenario, name), None)
        ]
    settings: dict[str, Any] = {
        "efficiency": checks.positive("efficiency", efficiency),
        "fixed": sorted(checks.choice("fixed", name, TUNED_FIELDS) for name in fixed),
        "targets": rates,
        "seed": checks.integer("seed", seed, 0),
        "block_errors": checks.integer("block_errors", block_errors, 1),
        "shortlist": checks.integer("shortlist", shortlist, 1),
        "graph_mode": checks.choice("graph_mode", graph_mode, GRAPH_MODES),
    }
    tuner = Tuner(scenario, efficiency, fixed)
    folder = None if out is None else writable_folder(out)
    book = Notebook(
        folder and folder / RECORD,
        {"format_version": FORMAT_VERSION, **dataclasses.asdict(scenario), **settings},
    )
    progress = Progress(len(classes) * len(WAVEFORMS), verbose)
    study = _Study(
        book, progress, seed, block_errors, graph_mode, math.ceil(block_errors / rates[0] / 4)
    )
    limits = book.measured(
        "limit",
        lambda: [dataclasses.astuple(c)[:4] for c in outage_limit(tuner.path, efficiency, rates)],
    )
    result = Comparison(
        scenario, efficiency, [Entry("limit", "any", Crossing(*c), efficiency) for c in limits]
    )
    try:
        for name, waveform in itertools.product(classes, WAVEFORMS):
            listed = book.measured(
                f"{waveform} {name}: shortlist",
                partial(tuner.shortlist, waveform, name, shortlist),
            )
            candidates = [
                _Candidate(study, scenario.replace(**changes), waveform, name, i)
                for i, changes in enumerate(listed)
            ]
            starts = [round(limit[1] + FIRST_GAP_DB) for limit in limits]
            best = _settle(study, candidates, max(rates[-1], LEAST_TUNING_BLER), starts[-1] - 1)
            for stream, (target, start) in enumerate(
                zip(rates, starts, strict=True), FIRST_REPORTED_STREAM
            ):
                crossing = best.crossing(stream, target, start, block_errors)
                result.entries.append(
                    Entry(waveform, name, crossing, best.efficiency, best.scenario)
                )
            progress.finish_step(
                f"{waveform} {name}: frame {candidates.index(best) + 1} of {len(candidates)} was "
                f"best"
            )
    finally:
        progress.close()
        if folder:
            write_table(folder / TABLE, [COLUMNS, *_all_rows(book, result)])
            if draw:
                draw(result, folder / PLOT)
    return result


def _all_rows(book: Notebook, result: Comparison) -> list[Any]:
    """With those of the classes that earlier runs have left in the folder."""
    book.write({f"row {row[:3]}": row for row in result.rows()})
    return [row for name, row in book.entries().items() if name.startswith("row ")]
