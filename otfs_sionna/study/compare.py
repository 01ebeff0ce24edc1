"""Waveforms against each other, with their frames tuned alike and receivers of one class."""

import dataclasses
import itertools
import json
import math
import threading
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core.names import GRAPH_MODES, MAIN_WAVEFORMS, RECEIVER_CLASSES, WAVEFORMS
from ..core.progress import notify, telling_if_slow
from ..scenario.scenario import Scenario
from ..scenario.unused import tell_unused
from ..waveforms.grid_design import Changes
from .engine.job import ErrorCount
from .engine.loop import Engine
from .engine.screened import error_count
from .engine.sizing import shared_batch_size
from .engine.workers import open_workers
from .outage import outage_limit
from .probe import admit_scenario
from .race import Race, climb
from .records.comparison import Comparison, Entry
from .records.folders import (
    COMPARISON,
    comparison_entries,
    comparison_of,
    write_comparison_table,
    write_races_table,
)
from .records.revisions import REVISION
from .records.store import Store
from .required_ebno import search_on
from .statistics.crossing import Crossing, check_target
from .statistics.pairs import Lead, paired_lead
from .statistics.screening import evidence
from .statistics.search import Search
from .tuning import TUNED_FIELDS, Tuner

#: Close calls are settled at the lowest target, but no lower than this: errors are too rare there.
LEAST_TUNING_BLER = 0.03
#: A race moves to a lower level once its winner's error rate is so many times under the target.
FAR_UNDER = 2.5
#: A search starts this far above the outage limit, in dB.
FIRST_GAP_DB = 4.0
#: The random streams of the tuning; each target has one of its own after these.
LEVEL_STREAM, RACE_STREAM, FIRST_REPORTED_STREAM = 0, 1, 2
#: With 100 block errors, a lead is simulated until its half-width is this, in dB. The searches'
#: effort, over `block_errors`, is at least and at most this.
LEAD_HALF_WIDTH_DB, LEAST_EFFORT, MOST_EFFORT = 0.25, 1, 8


Leads = dict[tuple[str, str], Lead]


class _Candidate(NamedTuple):
    scenario: Scenario
    job: ErrorCount


class _Study:
    """One call of `compare` at work."""

    def __init__(self, engine: Engine, store: Store, tuner: Tuner, result: Comparison) -> None:
        self._engine, self._store, self._tuner, self._result = engine, store, tuner, result
        self._settings, self._predicting = store.record["settings"], threading.Lock()
        self._targets, self._block_errors = (self._settings[n] for n in ("targets", "block_errors"))
        self._waveforms = self._settings["waveforms"]
        self._raced: dict[str, dict[str, Any]] = {}

    def run(self, classes: Sequence[str]) -> None:
        admit_scenario(self._store, self._tuner.typical_link)
        self._store.begin()
        self._progress = self._engine.start(
            [f"{w} {name}" for name in classes for w in self._waveforms]
        )
        result, efficiency = self._result, self._settings["efficiency"]
        if not result.entries:
            limits = outage_limit(self._tuner.path, efficiency, self._targets)
            result.entries = [Entry("limit", "any", limit, efficiency) for limit in limits]
        self._starts = [
            round(e.crossing.ebno_db + FIRST_GAP_DB)
            for e in result.entries
            if e.scenario is None and e.crossing.ebno_db is not None
        ]
        # All links have one batch size, or else they would not meet the same channels.
        most = math.ceil(self._block_errors / self._targets[0] / 4)
        self._batch_size = self._store.measured(
            "batch_size", lambda: shared_batch_size([self._tuner.typical_link()], most)
        )
        self._engine.each(self._compare_class, classes)

    def _predicted(self, name: str, predict: Callable[..., Any], *arguments: Any) -> list[Changes]:
        def in_turn() -> Any:
            # The predictions share their draws.
            with self._predicting, telling_if_slow(f"{name.partition(':')[0]}: predicting"):
                return predict(*arguments)

        return self._store.measured(name, in_turn)

    def _search(self, job: ErrorCount, stream: int, target: float, block_errors: int) -> Search:
        return search_on(self._engine, job, (self._settings["seed"], stream), target, block_errors)

    def _level(self, job: ErrorCount, target: float) -> tuple[float, bool]:
        """About where the link reaches the target, or else on its floor; and whether it does."""
        start = float(np.interp(-math.log(target), -np.log(self._targets), self._starts))
        search = self._search(job, LEVEL_STREAM, target, math.ceil(self._block_errors / 5))
        rough = search.find(round(start), effort=0).ebno_db
        return (start + 4 * FIRST_GAP_DB, False) if rough is None else (round(rough, 1), True)

    def _best(self, waveform: str, name: str) -> Changes:
        """The frame that no neighbour beats. The prediction only says where to start."""
        label, tuner, count = f"{waveform} {name}", self._tuner, self._settings["shortlist"]
        target, mode = max(self._targets[-1], LEAST_TUNING_BLER), self._settings["graph_mode"]
        race = Race.plan(target, self._block_errors, self._batch_size, mode)
        jobs: dict[str, ErrorCount] = {}
        raced, level = self._raced.setdefault(label, {}), 0.0

        def proposed(kind: str, *frame: Any) -> list[Changes]:
            key = f"{label}: {kind} {json.dumps(frame, sort_keys=True)}"
            return self._predicted(key, getattr(tuner, kind), waveform, name, *frame)

        def entrant(frame: Changes) -> ErrorCount:
            # Extra effort helps all frames alike, and a race has many bad frames to spend it on.
            plain = tuner.scenario.replace(**frame | {"extra_effort": False})
            recipe = partial(plain.link, f"{waveform}-{name}")
            job = race.entrant(f"{label}, frame {len(jobs) + 1}", recipe)
            return jobs.setdefault(json.dumps(frame, sort_keys=True), job)

        def winner(has_holder: bool, frames: list[Changes]) -> Changes:
            nonlocal level
            field, entropy = list(map(entrant, frames)), (self._settings["seed"], RACE_STREAM)
            index, tallies = race.winner(self._engine, field, level, entropy, has_holder)
            for frame, job, tally in zip(frames, field, tallies, strict=True):
                counts = {key: tally[key] for key in ("num_blocks", "block_errors")}
                raced[job.label] = {"frame": frame, "ebno_db": level, **counts}
                raced[job.label]["bler"] = evidence(tally).rate
            # Where the winner has next to no errors, any better frame would only tie with it.
            if evidence(tallies[index]).rate < target / FAR_UNDER:
                level = self._level(field[index], target)[0]
            return frames[index]

        best = (shortlist := proposed("shortlist", count))[0]
        if count > 1:
            level, reaches = self._level(entrant(best), target)
            field = shortlist
            if not reaches:  # before a floor is blamed on the waveform
                field = field + [x for x in proposed("spread") if x not in field]
            best = winner(False, field)
            best = climb(best, field, partial(proposed, "neighbours"), partial(winner, True))
        entrant(best).release()
        self._progress.finish(
            label, f"{entrant(best).label.partition(', ')[2]} of {len(jobs)} is best"
        )
        return best

    def _tune(self, name: str, waveform: str) -> _Candidate:
        scenario = self._tuner.scenario.replace(**self._best(waveform, name))
        recipe = partial(scenario.link, f"{waveform}-{name}")
        mode, screen = (self._settings[setting] for setting in ("graph_mode", "screen"))
        job = error_count(f"{waveform} {name}, tuned", recipe, mode, screen)
        job.batch_size, job.lists_bad_frames = self._batch_size, True
        return _Candidate(scenario, job)

    def _measure(self, chosen: Sequence[_Candidate], i: int) -> tuple[list[Crossing], Leads]:
        """Each waveform's crossing of target `i`, from the same frames, and the leads."""
        errors, each = self._block_errors, self._engine.each
        searches = [
            self._search(c.job, FIRST_REPORTED_STREAM + i, self._targets[i], errors) for c in chosen
        ]
        crossings = each(lambda search: search.find(self._starts[i], LEAST_EFFORT), searches)
        crossed = {
            waveform: search
            for waveform, search, crossing in zip(self._waveforms, searches, crossings, strict=True)
            if crossing.ebno_db is not None
        }

        def leads() -> Leads:
            pairs = itertools.combinations(crossed, 2)
            return {(a, b): x for a, b in pairs if (x := paired_lead(crossed[a], crossed[b]))}

        goal, spent = LEAD_HALF_WIDTH_DB * math.sqrt(100 / errors), LEAST_EFFORT * errors
        while spent < MOST_EFFORT * errors and any(x.half_width > goal for x in leads().values()):
            # All go on together, since only the frames that two have in common pair them.
            if not (more := max(each(Search.narrow, list(crossed.values())))):
                break
            spent += more
        return [
            crossed[waveform].crossing() if waveform in crossed else crossing
            for waveform, crossing in zip(self._waveforms, crossings, strict=True)
        ], leads()

    def _compare_class(self, name: str) -> None:
        chosen = self._engine.each(partial(self._tune, name), self._waveforms)
        found = self._engine.each(partial(self._measure, chosen), range(len(self._targets)))
        entries = [
            Entry(waveform, name, crossings[i], c.job.link.spectral_efficiency, c.scenario)
            for i, (waveform, c) in enumerate(zip(self._waveforms, chosen, strict=True))
            for crossings, _ in found
        ]
        order, result = ("any", *RECEIVER_CLASSES), self._result
        with self._store.changing():
            result.entries = sorted(
                result.entries + entries, key=lambda e: order.index(e.receiver_class)
            )
            leads = {
                (name, target, *pair): lead
                for target, (_, pairs) in zip(self._targets, found, strict=True)
                for pair, lead in pairs.items()
            }
            for label in (f"{waveform} {name}" for waveform in self._waveforms):
                result.raced[label] = list(self._raced[label].values())
            result.leads = dict(sorted((result.leads | leads).items()))
            self._store.forget(lambda series: series.partition(",")[0].endswith(f" {name}"))
            self._store.record |= comparison_entries(result)


def comparison_settings(scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
    """Those arguments of `compare` that set its numbers, checked."""
    targets, waveforms, fixed = given["targets"], given["waveforms"], given["fixed"]
    rates = {check_target("target_bler", target) for target in np.atleast_1d(targets)}
    named = {checks.choice("waveform", str(name), WAVEFORMS) for name in np.atleast_1d(waveforms)}
    if not (rates and named):
        raise ValueError(f"targets={targets} and waveforms={waveforms}: each needs an entry.")
    if fixed is None:
        fixed = [
            n for n in TUNED_FIELDS if getattr(scenario, n) not in (getattr(Scenario, n), None)
        ]
    return {
        "efficiency": checks.positive("efficiency", given["efficiency"]),
        "fixed": sorted(checks.choice("fixed", name, TUNED_FIELDS) for name in fixed),
        "waveforms": [name for name in WAVEFORMS if name in named],
        "targets": sorted(rates, reverse=True),
        "seed": checks.integer("seed", given["seed"], 0),
        "block_errors": checks.integer("block_errors", given["block_errors"], 1),
        "shortlist": checks.integer("shortlist", given["shortlist"], 1),
        "graph_mode": checks.choice("graph_mode", given["graph_mode"], GRAPH_MODES),
        "screen": checks.instance("screen", given["screen"], bool),
    }


def compare(
    scenario: Scenario | None = None,
    efficiency: float = 0.84,
    receiver_classes: str | Sequence[str] = ("linear", "iterative"),
    targets: float | Sequence[float] = (0.1, 0.01),
    *,
    waveforms: str | Sequence[str] = MAIN_WAVEFORMS,
    fixed: Collection[str] | None = None,
    out: str | Path | None = None,
    seed: int = 1,
    block_errors: int = 100,
    shortlist: int = 3,
    screen: bool = False,
    graph_mode: str = "xla",
    workers: int | None = None,
    cluster: Any = None,
    verbose: bool = True,
    draw: Callable[[Comparison, Path], None] | None = None,
) -> Comparison:
    """Tunes each waveform to a spectral efficiency, and finds the Eb/N0 that each needs.

    Args:
        scenario: The channel, the impairments and the frame's size; by default the paper's.
        efficiency: In bit/s/Hz, with all overheads.
        receiver_classes: `"linear"`, `"iterative"` or `"turbo"`.
        targets: Block error rates.
        waveforms: Any of `"otfs"`, `"ofdm"`, `"afdm"`, `"ocdm"` and `"otsm"`.
        fixed: The fields of `TUNED_FIELDS` that keep the scenario's value; by default those that
            it changes.
        out: A folder. The counts are saved there every second, so the same call resumes.
        seed: Frames are tuned on other random numbers than they are measured on.
        block_errors: Sets the effort. With 100, a lead is simulated until it is known to
            ±0.25 dB; four times as many halve that.
        shortlist: How many frames of each waveform race at first, of those that are predicted best.
            The winner then meets its neighbours. With 1, the prediction is taken unchecked.
        screen, graph_mode, workers, cluster, verbose: As for `sweep`.
        draw: Saves the folder's plot, given the comparison and its path.
    """
    scenario = checks.optional("scenario", scenario, Scenario) or Scenario()
    if scenario.coderate is not None:
        raise ValueError(
            f"coderate={scenario.coderate:g} follows from the efficiency: give that instead."
        )
    classes = [
        checks.choice("receiver_class", str(name), RECEIVER_CLASSES)
        for name in dict.fromkeys(np.atleast_1d(receiver_classes))
    ]
    if not classes:
        raise ValueError(f"receiver_classes={receiver_classes} needs an entry.")
    given = {"efficiency": efficiency, "targets": targets, "waveforms": waveforms, "fixed": fixed}
    given |= {"seed": seed, "block_errors": block_errors, "shortlist": shortlist}
    settings = comparison_settings(scenario, given | {"graph_mode": graph_mode, "screen": screen})
    tell_unused(scenario, settings["waveforms"])
    tuner = Tuner(scenario, efficiency, settings["fixed"], settings["waveforms"])
    store = Store(COMPARISON, out, scenario, settings, {"receiver_classes": classes})
    if store.is_new:
        store.record |= {"entries": [], "leads": []}
    kept = comparison_of(store.record, store.path, scenario)

    def is_finished(name: str) -> bool:
        count = len(settings["waveforms"]) * len(settings["targets"])
        return sum(e.receiver_class == name for e in kept.entries) == count

    def asked() -> Comparison:
        entries = [
            e for name in ("any", *classes) for e in kept.entries if e.receiver_class == name
        ]
        leads = {key: lead for key, lead in kept.leads.items() if key[0] in classes}
        return dataclasses.replace(kept, entries=entries, leads=leads)

    try:
        with Engine(open_workers(workers, cluster), store, verbose) as engine:
            if missing := [name for name in classes if not is_finished(name)]:
                _Study(engine, store, tuner, kept).run(missing)
            elif store.record["revision"] != REVISION:
                notify(
                    f"{out} holds the results of another release, which are shown as they are. "
                    f"For this one's, use `otfs-sionna rerun {out} --out NEW`."
                )
    finally:
        if store.path and store.path.exists() and any(map(is_finished, classes)):
            store.derive(".csv", partial(write_comparison_table, kept))
            store.derive(".races.csv", partial(write_races_table, kept))
            if draw:
                store.derive(".png", partial(draw, asked()))
    return asked()
