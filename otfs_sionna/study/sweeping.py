"""One call of `sweep` at work: which points its folder lacks, and adding them."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ..link.link import Link
from .curves import Curve
from .engine.loop import Engine
from .engine.screened import error_count
from .engine.sizing import shared_batch_size
from .records.folders import results_of, write_results_table
from .records.identity import first_difference, identify, unchanged
from .records.results import OWN_WAVEFORM, Point, Results, curve_name
from .records.store import Store, as_json
from .statistics.tally import Tally
from .stopping import Stopping

#: Two points closer than this, in dB, are the same one.
SAME_POINT = 1e-6
AXIS_NAMES = {"snr_db": "SNR", "ebno_db": "Eb/N0"}
COUNTS = ("bit_errors", "num_bits", "block_errors", "num_blocks", "bit_errors_squared")


class CurveRun:
    """One curve of this call, with its link, which is built only if a point is missing."""

    def __init__(self, curve: Curve, settings: dict[str, Any], strategy: Any) -> None:
        self.curve, self.is_own = curve, curve.waveform is None
        name = curve_name(curve.receiver, curve.varied)
        self.job = error_count(
            name, curve.recipe, settings["graph_mode"], settings["screen"], strategy
        )
        waveform = curve.waveform or getattr(self.job.link, "waveform", OWN_WAVEFORM)
        self.key = waveform, name
        self.label = " ".join(self.key)
        self.job.label = name if self.is_own else self.label

    @cached_property
    def facts(self) -> dict[str, Any]:
        """The format that is simulated, for a reader of the record, and the link's identity."""
        link = self.job.link
        facts = link.facts() if isinstance(link, Link) else {}
        return as_json(facts | {"identity": identify(link), "own": self.is_own})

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
    """Adds the missing points to a store. `stop` is `stop_below` and its metric."""

    def __init__(self, store: Store, axis: str, values: list[float], stop: tuple[Any, Any]) -> None:
        self._store, self._axis, self._values, self._stop = store, axis, values, stop
        if not (store.path and store.path.exists()):
            store.record |= {"points": [], "links": {}}
        self.results = results_of(store.record, store.path)
        self._keys: list[tuple[str, str]] = []
        self._runs: list[CurveRun] = []
        self._has_started = False

    def _stored(self, run: CurveRun, value: float) -> Point | None:
        for point in self.results.points:
            level = getattr(point, self._axis)
            if point.curve == run.key and level is not None and abs(level - value) <= SAME_POINT:
                return point
        return None

    def _is_final(self, run: CurveRun, value: float) -> bool:
        """A point that `stop_below` has cut short keeps its tally, and may have to go on."""
        point = self._stored(run, value)
        return point is not None and not self._store.tally(run.series(point.ebno_db))

    def _step(self, run: CurveRun, value: float) -> str:
        return f"{run.label}, {AXIS_NAMES[self._axis]} {value:g} dB"

    def _prepare(self, runs: Sequence[CurveRun], batch_size: int | None) -> list[str]:
        """Builds and checks all links, so that a bad one stops the sweep before any simulation.

        Returns the names of the points to simulate.
        """
        missing = {r: [v for v in self._values if not self._is_final(r, v)] for r in runs}
        self._runs = [run for run in runs if missing[run]]
        if self._runs:
            self._store.check_revision()
        asked = [run.key for run in runs]
        self._keys = [key for key in self.results.curves() if key not in asked] + asked
        for run in (run for run in runs if run.is_own or missing[run]):
            run.both_axes(self._axis, 0)
            self._admit(run)
        self._set_batch_sizes(runs, batch_size)
        self._store.before_saving = self._forget_logs
        return [self._step(run, value) for run in self._runs for value in missing[run]]

    def _admit(self, run: CurveRun) -> None:
        """Records a curve's link, unless the folder has counts of another link under that label."""
        tallies, links = self._store.record["tallies"], self.results.links
        begun = {" ".join(curve) for curve in self.results.curves()}
        begun |= {name.rpartition(" at ")[0] for name in tallies}
        for label in begun:
            old = links.get(label, {})
            is_namesake = label.partition(" ")[2] == run.key[1] and (run.is_own or old.get("own"))
            if label == run.label or is_namesake:
                same_kind = (label, old.get("own", False)) == (run.label, run.is_own)
                if (
                    change := first_difference(old, run.facts)
                    if same_kind
                    else "another kind of link"
                ):
                    raise ValueError(
                        f"{self._store.folder} holds the curve {run.key[1]!r} with {change}: use "
                        "another label or folder, or delete this one."
                    )
        # What an earlier run has found to be a log stays out of the identity.
        old = links.get(run.label, {}) if run.label in begun else {}
        links[run.label] = run.facts | {"identity": old.get("identity") or run.facts["identity"]}

    def _forget_logs(self) -> None:
        for run in (run for run in self._runs if run.is_own):
            facts = self.results.links[run.label]
            facts["identity"] = unchanged(facts["identity"], as_json(identify(run.job.link)))

    def _set_batch_sizes(self, runs: Sequence[CurveRun], asked: int | None) -> None:
        """The curves of one scenario share a size, so that they meet the same channels."""
        record, settings = self._store.record, self.results.settings
        sizes = record.setdefault("batch_sizes", {})
        for variant, group in itertools.groupby(runs, lambda run: curve_name("", run.curve.varied)):
            if active := [run for run in group if run in self._runs]:
                size = sizes.get(variant, asked) if variant else settings["batch_size"]
                size = size or shared_batch_size(
                    [r.job.link for r in active], settings["max_frames"]
                )
                for run in active:
                    run.job.batch_size = size
                if variant:
                    sizes[variant] = size
                else:
                    settings["batch_size"] = size
        record |= {"settings": settings, "links": self.results.links}

    def run(self, engine: Engine, runs: Sequence[CurveRun], batch_size: int | None) -> None:
        steps = self._prepare(runs, batch_size)
        progress = engine.start(steps, [run.job for run in self._runs])
        self._has_started = True

        def curve(run: CurveRun) -> None:
            stopping = self._stopping(run)
            if stopping.stop_below is None:
                engine.each(lambda value: point(run, stopping, value), self._values)
            else:
                has_ended = False
                for value in sorted(self._values):
                    if not has_ended:
                        has_ended = stopping.ends_curve(point(run, stopping, value))
                    elif not self._is_final(run, value):
                        progress.finish(self._step(run, value))
            run.job.release()

        def point(run: CurveRun, stopping: Stopping, value: float) -> Tally:
            if (stored := self._stored(run, value)) and self._is_final(run, value):
                return stored.tally
            at, step = run.both_axes(self._axis, value), self._step(run, value)
            tally = engine.count(
                run.series(at["ebno_db"]),
                run.job,
                at["ebno_db"],
                [self.results.settings["seed"]],
                stopping.progress,
                stopping.max_batches,
                step,
            )
            p = self._add(run, at, tally, stored, stopping.is_complete(tally))
            progress.finish(
                step, f"{p.bit_errors} bit errors in {p.num_blocks} frames, BER {p.ber:.1e}"
            )
            return tally

        engine.each(curve, self._runs)

    def _stopping(self, run: CurveRun) -> Stopping:
        (stop_below, metric), settings = self._stop, self.results.settings
        targets = {n: settings[n] for n in Stopping._fields if n in settings}
        metric = metric or ("bler" if run.facts.get("coded") else "ber")
        return Stopping(
            **targets,
            frames_per_batch=run.job.frames_per_batch,
            stop_below=stop_below,
            stop_metric=metric,
        )

    def _add(
        self, run: CurveRun, at: dict[str, Any], tally: Tally, old: Point | None, is_final: bool
    ) -> Point:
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
        with self._store:
            self._store.begin()
            points = [*(p for p in self.results.points if p is not old), point]
            self.results.points = sorted(points, key=self._place)
            self.results.revision = self._store.record["revision"]
            self._store.forget(lambda name: is_final and name == run.series(point.ebno_db))
            # The record goes first: a table that lags behind it is made again.
            self._store.write(points=[dataclasses.asdict(p) for p in self.results.points])
            self.write_files()
        return point

    def _place(self, point: Point) -> tuple[int, ...]:
        """Points end in any order, and are listed in that of the call, after any others."""
        level = getattr(point, self._axis)
        return self._keys.index(point.curve), self._values.index(
            level
        ) if level in self._values else -1

    def write_files(self, draw: Callable[[Results, Path, str], None] | None = None) -> None:
        """The table, and with `draw` the plot."""
        if self._store.path and self._has_started and self.results.points:
            write_results_table(self.results, self._store.path.with_suffix(".csv"))
            if draw:
                draw(self.results, self._store.path.with_suffix(".png"), self._axis)
