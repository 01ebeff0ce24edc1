"""Any metric over curves and levels, on the engine: with workers, resuming and a folder."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks
from ..scenario.scenario import as_json as as_record
from ..scenario.scenario import stored
from .curves import Curve
from .engine.job import Job
from .engine.loop import Engine
from .engine.workers import open_workers
from .probe import admit_scenario
from .records.measurements import Measurements, Row, measurements_of
from .records.results import varied_words
from .records.store import Format, Store, as_json
from .statistics.tally import Tally

Draw = Callable[[Measurements, Path], None] | None


class Metric(Job):
    """A curve's job, which also says when a point is done and what its tally means."""

    def __init__(self, curve: Curve, graph_mode: str, note: str = "") -> None:
        name = ", ".join([f"{curve.waveform} {curve.receiver}{note}", *varied_words(curve.varied)])
        super().__init__(name, curve.recipe, graph_mode)
        self.facts: tuple[str, Any, str, Any] = name, curve.waveform, curve.receiver, curve.varied

    def check(self) -> None:
        """Raises if it cannot be simulated, and sets the batch size."""
        raise NotImplementedError

    def progress(self, tally: Tally) -> float:
        raise NotImplementedError

    def rows(self, level: float, tally: Tally) -> Sequence[Row]:
        raise NotImplementedError

    def measured(self, engine: Engine, name: str, level: float, seed: list[int]) -> Sequence[Row]:
        """One point. Any further series that it takes has that `name` and a colon in front."""
        return self.rows(level, engine.count(name, self, level, seed, self.progress, step=name))


def check_levels(snr_db: Any) -> list[float]:
    levels = [checks.real("snr_db", x, -100, 200) for x in np.atleast_1d(snr_db)]
    if not levels:
        raise ValueError(f"snr_db={snr_db} is empty: give at least one point.")
    return list(dict.fromkeys(levels))


def stored_values(vary: Any) -> dict[str, list[Any]]:
    return {name: [as_record(stored(x)) for x in values] for name, values in (vary or {}).items()}


def measure(
    kind: Format,
    store: Store,
    metrics: Sequence[Metric],
    levels: Sequence[float],
    workers: int | None,
    cluster: Any,
    verbose: bool,
    draw: Draw,
) -> Measurements:
    """The points that were asked for. The folder's table and plot have all that it holds."""
    points = {f"{m.label} at {level:.10g} dB": (m, level) for m in metrics for level in levels}
    rows, seed = store.record.setdefault("rows", {}), [store.record["settings"]["seed"]]
    missing = [name for name in points if name not in rows]

    def count(name: str) -> None:
        metric, level = points[name]
        found = [as_json(dataclasses.asdict(x)) for x in metric.measured(engine, name, level, seed)]
        with store.changing():
            rows[name] = found
            store.forget(lambda series: series == name or series.startswith(f"{name}: "))
        progress.finish(name, f"{found[0]['num_frames']} frames")

    try:
        with Engine(open_workers(workers, cluster), store, verbose) as engine:
            needed = list(dict.fromkeys(points[name][0] for name in missing))
            for metric in needed:
                metric.check()
            admit_scenario(store, metrics[0].recipe)
            progress = engine.start(missing, needed)
            for metric in needed:
                engine.each(count, [name for name in missing if points[name][0] is metric])
                metric.release()
    finally:
        if (held := measurements_of(kind, store.record, store.path)).points:
            store.derive(".csv", held.write_csv)
            if draw:
                store.derive(".png", lambda path: draw(held, path))
    asked = {name: rows[name] for name in points}
    return measurements_of(kind, store.record | {"rows": asked}, store.path)
