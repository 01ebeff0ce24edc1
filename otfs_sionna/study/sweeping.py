"""One call of `sweep` at work: which points its folder lacks, and adding them."""

import dataclasses
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..link.link import Link
from ..waveforms.base import waveform_named
from ..waveforms.grid_design import Changes
from .curves import Curve
from .engine.loop import Engine
from .engine.screened import error_count
from .engine.sizing import shared_batch_size
from .own_frame import checked_frame
from .probe import Counted, admit
from .records.folders import results_of, write_results_table
from .records.results import OWN_WAVEFORM, Point, Results, curve_name
from .records.store import Store
from .statistics.tally import Tally
from .stopping import Stopping

#: Two points whose levels in dB agree to so many decimals are the same one.
DECIMALS = 6
#: A sweep with fewer frames a point is a trial, which a race of frames would outlast.
LEAST_CHECKED_FRAMES = 100
AXIS_NAMES = {"snr_db": "SNR", "ebno_db": "Eb/N0"}
COUNTS = ("bit_errors", "num_bits", "block_errors", "num_blocks", "bit_errors_squared")


class Request(NamedTuple):
    """What one call asks for."""

    curves: Sequence[Curve]
    axis: str
    levels: Sequence[float]
    stop_below: float | None
    stop_metric: str | None

    def as_record(self) -> dict[str, Any]:
        curves = [[curve.waveform, curve.receiver, curve.varied] for curve in self.curves]
        return self._asdict() | {"curves": curves}


class CurveRun:
    """One curve of this call, with its link, which is built only if it is needed.

    `links` are the facts of the curves that have been begun, whose frames are kept.
    """

    def __init__(
        self, curve: Curve, settings: dict[str, Any], strategy: Any, links: dict[str, Any]
    ) -> None:
        self.curve, self.is_own = curve, curve.waveform is None
        name, recipe = curve_name(curve.receiver, curve.varied), curve.recipe
        facts = links.get(f"{curve.waveform} {name}", {"own": True})
        #: The receiver that is to check the frame, if the link chooses that anew.
        self.judge: str | None = None
        if curve.scenario and facts.get("own"):
            self.judge = waveform_named(str(curve.waveform)).judge(curve.scenario, curve.receiver)
        elif curve.scenario:
            kept = {key: value for key, value in facts.items() if key != "probe"}
            recipe = partial(curve.scenario.stored_link, f"{curve.waveform}-{curve.receiver}", kept)
        self.job = error_count(name, recipe, settings["graph_mode"], settings["screen"], strategy)
        self.key = curve.waveform or getattr(self.job.link, "waveform", OWN_WAVEFORM), name
        self.label = " ".join(self.key)
        self.job.label = name if self.is_own else self.label

    def take_frame(self, frame: Changes) -> None:
        curve: Any = self.curve
        name = f"{curve.waveform}-{curve.receiver}"
        self.job.rebuild(partial(curve.scenario.replace(**frame).link, name))

    def facts(self) -> dict[str, Any]:
        """The format that is simulated, for a reader of the record."""
        link = self.job.link
        return (link.facts() if isinstance(link, Link) else {}) | {"own": self.is_own}

    def both_axes(self, axis: str, value: float) -> dict[str, Any]:
        shift = getattr(self.job.link, "ebno_minus_snr_db", None)
        if axis == "ebno_db":
            return {"snr_db": None if shift is None else value - shift, "ebno_db": value}
        if shift is None:
            raise ValueError(
                f"links[{self.curve.receiver!r}] has no ebno_minus_snr_db to turn snr_db into "
                "Eb/N0: use ebno_db."
            )
        return {"snr_db": value, "ebno_db": value + shift}

    def series(self, ebno_db: float) -> str:
        """The name of a point's tally in the store."""
        return f"{self.label} at {ebno_db:.6f} dB"


class SweepRun:
    """Adds the missing points to a store. `like` is the record of a study that this one repeats."""

    def __init__(self, store: Store, request: Request, strategy: Any, like: Any = None) -> None:
        self._store, self._request, record = store, request, store.record
        if store.is_new:
            record |= {"points": [], "links": {}, "parts": {}}
            record["batch_sizes"] = dict((like or {}).get("batch_sizes", {}))
        self._asked_size = store.asked["batch_size"]
        self._settings, self._has_started = record["settings"], False
        self._points = dict(enumerate(results_of(record, store.path).points))
        self._places = {self._place_of(p): i for i, p in self._points.items()}
        self._counted, self._frames = self._counted_by_curve(), dict[str, Changes]()
        record["links"] = {k: v for k, v in record["links"].items() if k in self._counted}
        record["parts"] |= {k: v for curve in request.curves for k, v in curve.parts.items()}
        order = [name for label in record["links"] for name in re.findall(r", (\w+)=", label)]
        curves = [curve.in_order(order) for curve in request.curves]
        store.call = request._replace(curves=curves).as_record()
        links = like["links"] if like else record["links"]
        self._runs = [CurveRun(curve, self._settings, strategy, links) for curve in curves]
        store.before_saving = self._list_points

    def _place_of(self, point: Point) -> tuple[Any, ...]:
        level = getattr(point, self._request.axis)
        return point.curve, None if level is None else round(level, DECIMALS)

    def _counted_by_curve(self) -> dict[str, list[Counted]]:
        counted, seed = defaultdict(list), (self._settings["seed"],)
        for point in self._points.values():
            sizes = self._store.record.get("batch_sizes", {})
            size = sizes.get(curve_name("", point.varied)) or self._settings["batch_size"] or 1
            batches = math.ceil(point.num_blocks / size / self._settings["replicas"])
            tally = point.tally + Tally(batches=batches)
            counted[" ".join(point.curve)].append(Counted(point.ebno_db, seed, tally))
        for name, tally in self._store.record["tallies"].items():
            label, _, level = name.removesuffix(" dB").rpartition(" at ")
            counted[label].append(Counted(float(level), seed, tally))
        return dict(counted)

    def _stored(self, run: CurveRun, value: float) -> Point | None:
        return self._points.get(self._places.get((run.key, round(value, DECIMALS)), -1))

    def _is_final(self, run: CurveRun, value: float) -> bool:
        """A point that `stop_below` has cut short keeps its tally, and may have to go on."""
        point = self._stored(run, value)
        return point is not None and not self._store.tally(run.series(point.ebno_db))

    def _step(self, run: CurveRun, value: float) -> str:
        return f"{run.label}, {AXIS_NAMES[self._request.axis]} {value:g} dB"

    def _prepare(self, engine: Engine) -> dict[CurveRun, list[float]]:
        """Builds and checks all links, so that a bad one stops the sweep before any simulation.

        Returns the levels to simulate.
        """
        levels = {
            r: [v for v in self._request.levels if not self._is_final(r, v)] for r in self._runs
        }
        if any(levels.values()):
            self._store.check_revision()
        runs, links = [r for r in self._runs if r.is_own or levels[r]], self._store.record["links"]
        kinds = {
            label.partition(" ")[2]: (label, x.get("own", False)) for label, x in links.items()
        }
        for run in runs:
            run.both_axes(self._request.axis, 0)
            label, is_own = kinds.get(run.key[1], (run.label, run.is_own))
            if (is_own or run.is_own) and (label, is_own) != (run.label, run.is_own):
                raise ValueError(
                    f"{self._store.folder} holds the curve {run.key[1]!r} with another kind of "
                    "link: use another label or folder, or delete this one."
                )
        self._set_batch_sizes(runs)
        # Any stored curve that has changed is refused before a race adds to the folder.
        for run in sorted(runs, key=lambda run: run.label not in links):
            if run.judge and self._settings["max_frames"] >= LEAST_CHECKED_FRAMES:
                self._check_frame(engine, run)
            admit(self._store, run.label, run.job, run.facts(), self._counted.get(run.label, ()))
        return {run: values for run, values in levels.items() if values}

    def _check_frame(self, engine: Engine, run: CurveRun) -> None:
        """The curves of one scenario that have the same judge share a race, and so a frame."""
        curve: Any = run.curve
        label = f"{curve.waveform} {curve_name(str(run.judge), curve.varied)}"
        if label not in self._frames:
            form = curve.scenario, curve.waveform, run.judge, run.job.link, self._settings["seed"]
            self._frames[label] = checked_frame(engine, label, *form)  # type: ignore[arg-type]
            self._store.forget(lambda series: series.startswith(f"{label}, frame "))
        if self._frames[label]:
            run.take_frame(self._frames[label])

    def _set_batch_sizes(self, runs: Sequence[CurveRun]) -> None:
        """The curves of one scenario share a size, so that they meet the same channels."""
        settings, sizes = self._settings, self._store.record.setdefault("batch_sizes", {})
        for variant, members in itertools.groupby(runs, lambda r: curve_name("", r.curve.varied)):
            jobs = [run.job for run in members]
            kept, key = (sizes, variant) if variant else (settings, "batch_size")
            kept[key] = (
                kept.get(key)
                or self._asked_size
                or shared_batch_size([job.link for job in jobs], settings["max_frames"])
            )
            for job in jobs:
                job.batch_size = kept[key]

    def run(self, engine: Engine) -> None:
        missing = self._prepare(engine)
        steps = [self._step(run, value) for run, values in missing.items() for value in values]
        progress = engine.start(steps, [run.job for run in missing])
        self._has_started = True

        def curve(run: CurveRun) -> None:
            stopping = self._stopping(run)
            if stopping.stop_below is None:
                engine.each(lambda value: point(run, stopping, value), missing[run])
            else:
                has_ended = False
                for value in sorted(self._request.levels):
                    if not has_ended:
                        has_ended = stopping.ends_curve(point(run, stopping, value))
                    elif not self._is_final(run, value):
                        progress.finish(self._step(run, value))
            run.job.release()

        def point(run: CurveRun, stopping: Stopping, value: float) -> Tally:
            if (stored := self._stored(run, value)) and self._is_final(run, value):
                return stored.tally
            at, step = run.both_axes(self._request.axis, value), self._step(run, value)
            series = run.series(at["ebno_db"]), run.job, at["ebno_db"], [self._settings["seed"]]
            tally = engine.count(*series, stopping.progress, stopping.max_batches, step)
            p = self._add(run, at, tally, stopping.is_complete(tally))
            progress.finish(
                step, f"{p.bit_errors} bit errors in {p.num_blocks} frames, BER {p.ber:.1e}"
            )
            return tally

        engine.each(curve, missing)

    def _stopping(self, run: CurveRun) -> Stopping:
        is_coded = self._store.record["links"][run.label].get("coded")
        return Stopping(
            **{name: self._settings[name] for name in Stopping._fields if name in self._settings},
            frames_per_batch=run.job.frames_per_batch,
            stop_below=self._request.stop_below,
            stop_metric=self._request.stop_metric or ("bler" if is_coded else "ber"),
        )

    def _add(self, run: CurveRun, at: dict[str, Any], tally: Tally, is_final: bool) -> Point:
        weights = {k: v for k, v in tally.items() if k not in (*COUNTS, "batches")}
        point = Point(
            run.key[0],
            run.curve.receiver,
            **at,
            **{name: tally[name] for name in COUNTS},
            spectral_efficiency=getattr(run.job.link, "spectral_efficiency", None),
            varied=run.curve.varied,
            weights=weights or None,
        )
        with self._store.changing():
            self._points[self._places.setdefault(self._place_of(point), len(self._points))] = point
            self._store.forget(lambda name: is_final and name == run.series(point.ebno_db))
        return point

    def _in_order(self) -> list[Point]:
        """Points end in any order, and are listed in that of the call, after any others."""
        curves = {run.key: i for i, run in enumerate(self._runs)}
        levels = {round(level, DECIMALS): i for i, level in enumerate(self._request.levels)}

        def rank(point: Point) -> tuple[int, int]:
            curve, level = self._place_of(point)
            return (curves[curve], levels.get(level, -1)) if curve in curves else (-1, -1)

        return sorted(self._points.values(), key=rank)

    def _list_points(self) -> None:
        self._store.record["points"] = [vars(point) for point in self._in_order()]

    def results(self) -> Results:
        results = results_of(self._store.record | {"points": []}, self._store.path)
        scenario = self._store.scenario or (results.scenario and results.scenario.restored())
        return dataclasses.replace(results, scenario=scenario, points=self._in_order())

    def write_files(self, draw: Callable[[Results, Path, str], None] | None) -> None:
        """The table, and with `draw` the plot."""
        if self._store.path and self._has_started and self._points:
            results = self.results()
            self._store.derive(".csv", partial(write_results_table, results))
            if draw:
                self._store.derive(".png", lambda path: draw(results, path, self._request.axis))
