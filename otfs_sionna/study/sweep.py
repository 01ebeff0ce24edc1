"""Error-rate sweeps."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks
from ..core.names import OFDM_RECEIVERS, RECEIVERS, WAVEFORMS
from ..core.parts import check_callable
from ..core.random import restoring_rng
from ..link.base import Link
from . import store
from .counting import Counts, count_errors
from .execution import GRAPH_MODES, BatchRunner, resolve_strategy, shared_batch_size
from .files import writable_folder
from .identity import identify
from .progress import Progress
from .results import OWN_WAVEFORM, Point, Results
from .scenario import Scenario

#: Two points closer than this, in dB, are the same one.
SAME_POINT = 1e-6
AXIS_NAMES = {"snr_db": "SNR", "ebno_db": "Eb/N0"}
DEFAULT_RECEIVERS = ("iterative", "perfect")

#: `(waveform, receiver)`.
Curve = tuple[str, str]


def _names(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(dict.fromkeys(value))


def _named_curves(waveforms: Any, receivers: Any, ofdm_receivers: Any) -> dict[Curve, str]:
    """Each curve, and its name for `Scenario.link`."""
    curves = {}
    for waveform in _names(waveforms):
        if checks.choice("waveform", waveform, WAVEFORMS) == "ofdm":
            for name in _names(ofdm_receivers):
                curves["ofdm", name] = (
                    f"ofdm-{checks.choice('ofdm_receiver', name, OFDM_RECEIVERS)}"
                )
        else:
            curves |= {
                ("otfs", r): checks.choice("receiver", r, RECEIVERS) for r in _names(receivers)
            }
    return curves


def _own_curves(links: Any, axis: str, named: Mapping[Curve, str]) -> dict[Curve, Any]:
    if not isinstance(links, Mapping):
        raise ValueError(
            f"links is a {type(links).__name__}, but it must be a dict of label: link."
        )
    for label, link in links.items():
        if not isinstance(label, str) or not label or label in [name for _, name in named]:
            raise ValueError(f"links has the label {label!r}: each must be a text of its own.")
        check_callable(f"links[{label!r}]", link, "(batch_size, ebno_db) -> (b, b_hat)")
        if axis == "snr_db" and not hasattr(link, "ebno_minus_snr_db"):
            raise ValueError(
                f"links[{label!r}] has no ebno_minus_snr_db to turn snr_db into Eb/N0: use ebno_db."
            )
    return {(getattr(link, "waveform", OWN_WAVEFORM), label): link for label, link in links.items()}


def _facts(link: Any) -> dict[str, Any]:
    """The format that was simulated, for a reader of the record, and the link's identity."""
    facts = link.facts() if isinstance(link, Link) else {}
    return facts | {"identity": identify(link)}


def _both_axes(link: Any, axis: str, value: float) -> dict[str, Any]:
    shift = getattr(link, "ebno_minus_snr_db", None)
    if axis == "snr_db":
        return {"snr_db": value, "ebno_db": value + link.ebno_minus_snr_db}
    return {"snr_db": None if shift is None else value - shift, "ebno_db": value}


def sweep(
    scenario: Scenario | None = None,
    receivers: str | Sequence[str] | None = None,
    *,
    links: Mapping[str, Callable[..., Any]] | None = None,
    snr_db: Any = None,
    ebno_db: Any = None,
    waveforms: str | Sequence[str] = "otfs",
    ofdm_receivers: str | Sequence[str] | None = None,
    out: str | Path | None = None,
    seed: int = 1,
    target_bit_errors: int = 200,
    target_block_errors: int = 100,
    max_frames: int = 10_000,
    batch_size: int | None = None,
    graph_mode: str = "xla",
    distribute: Any = None,
    verbose: bool = True,
    draw: Callable[[Results, Path, str], None] | None = None,
) -> Results:
    """Simulates BER and BLER curves. All of them see the same channels.

    Args:
        scenario: By default the paper's.
        receivers: Names from `RECEIVERS`, for the OTFS curves; by default iterative and perfect.
        links: Further curves by label, each any callable `(batch_size, ebno_db) -> (b, b_hat)`.
            With neither `scenario` nor `receivers`, they are the only ones.
        snr_db, ebno_db: The points, on one of the two axes.
        waveforms: `"otfs"`, `"ofdm"` or both.
        ofdm_receivers: Names from `OFDM_RECEIVERS`; by default Sionna's, given timing and CFO.
        out: A folder. Each point is saved there as it ends, and points already there are kept, so
            the same call resumes a sweep, and more points or curves extend it.
        seed: With the batch size, the mode and the replicas, it fixes every number.
        target_bit_errors, target_block_errors: A point ends when it has both.
        max_frames: Or at this many frames, rounded up to whole batches.
        batch_size: Frames in a batch, on each replica; by default what fits in memory.
        graph_mode: `"xla"`, `"graph"` or `"eager"`.
        distribute: As for `sim_ber`: a `tf.distribute.Strategy`, `"all"` GPUs, or their indices.
        verbose: Show progress on standard error.
        draw: Saves the folder's plot, given the results, its path and the axis.
    """
    if (snr_db is None) == (ebno_db is None):
        raise ValueError(f"snr_db={snr_db} and ebno_db={ebno_db}: give exactly one.")
    axis, given = ("snr_db", snr_db) if ebno_db is None else ("ebno_db", ebno_db)
    values = [checks.real(axis, value, -100, 200) for value in np.atleast_1d(given)]
    if not values:
        raise ValueError(f"{axis}={given} is empty: give at least one point.")
    named: dict[Curve, str] = {}
    if links is None or scenario is not None or receivers is not None or waveforms != "otfs":
        scenario = checks.instance("scenario", scenario or Scenario(), Scenario)
        named = _named_curves(
            waveforms,
            DEFAULT_RECEIVERS if receivers is None else receivers,
            ofdm_receivers or scenario.ofdm_receiver,
        )
    own, strategy = (
        _own_curves({} if links is None else links, axis, named),
        resolve_strategy(distribute),
    )
    if not named and not own:
        raise ValueError(
            f"waveforms={waveforms}, receivers={receivers} and links={links} leave no curve."
        )
    settings: dict[str, Any] = {
        "seed": checks.integer("seed", seed, 0),
        "batch_size": None if batch_size is None else checks.integer("batch_size", batch_size, 1),
        "target_bit_errors": checks.integer("target_bit_errors", target_bit_errors, 0),
        "target_block_errors": checks.integer("target_block_errors", target_block_errors, 0),
        "max_frames": checks.integer("max_frames", max_frames, 1),
        "graph_mode": checks.choice("graph_mode", graph_mode, GRAPH_MODES),
        "replicas": strategy.num_replicas_in_sync if strategy else 1,
    }
    folder = None if out is None else Path(out)
    results = (folder and store.resume(folder, scenario, settings)) or Results(scenario, settings)

    def missing(curve: Curve) -> list[float]:
        known = [getattr(p, axis) for p in results.curves().get(curve, [])]
        return [
            v
            for v in dict.fromkeys(values)
            if all(k is None or abs(k - v) > SAME_POINT for k in known)
        ]

    if any(map(missing, (*named, *own))):
        store.begin(folder, results)
    # All links are built first, so that a bad one stops the sweep before any simulation.
    with restoring_rng():
        built = {
            c: scenario.link(name) for c, name in named.items() if scenario and missing(c)
        } | own
        runners = {
            c: BatchRunner(" ".join(c), link, graph_mode, strategy) for c, link in built.items()
        }
        for curve, link in built.items():
            store.admit(folder, results, curve, _facts(link), is_own=curve in own)
    work = [(curve, value) for curve in built for value in missing(curve)]
    if work:
        results.settings["batch_size"] = results.settings["batch_size"] or shared_batch_size(
            built.values(), max_frames
        )
    if folder:
        writable_folder(folder)
    progress = Progress(len(work), verbose)
    try:
        with restoring_rng():
            for curve, value in work:
                point = _simulate(curve, runners[curve], axis, value, results.settings, progress)
                results.points.append(point)
                if folder:
                    store.save_results(results, folder)
                counts = f"{point.bit_errors} bit errors in {point.num_blocks} frames"
                progress.finish_step(f"{_label(curve, axis, value)}: {counts}, BER {point.ber:.1e}")
    finally:
        progress.close()
        if folder and results.points:
            store.save_results(results, folder)
            if draw:
                draw(results, folder / store.PLOT, axis)
    return results


def _label(curve: Curve, axis: str, value: float) -> str:
    return f"{' '.join(curve)}, {AXIS_NAMES[axis]} {value:g} dB"


def _simulate(
    curve: Curve,
    runner: BatchRunner,
    axis: str,
    value: float,
    settings: dict[str, Any],
    progress: Progress,
) -> Point:
    def report(share: float, counts: Counts) -> None:
        progress.update(share, f"{_label(curve, axis, value)}: {counts.bit_errors} bit errors")

    if runner.will_compile:
        progress.compiling(runner.label)
    at = _both_axes(runner.link, axis, value)
    run = partial(runner, settings["batch_size"])
    counts = count_errors(curve[1], run, at["ebno_db"], settings, report)
    efficiency = getattr(runner.link, "spectral_efficiency", None)
    return Point(curve[0], curve[1], **at, **counts._asdict(), spectral_efficiency=efficiency)
