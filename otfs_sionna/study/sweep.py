"""Error-rate sweeps on Sionna's `sim_ber`."""

import dataclasses
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.utils import sim_ber

from ..core import checks
from ..core.random import reseed, restoring_rng
from ..link.base import Link
from ..link.ofdm import OFDMLink
from ..plots.error_rates import save_results_plot
from . import store
from .execution import GRAPH_MODES, batch_runner, default_batch_size, resolve_strategy
from .files import writable_folder
from .results import Point, Results
from .scenario import OFDM_RECEIVER, RECEIVERS, Scenario

#: Two points closer than this, in dB, are the same one.
SAME_POINT = 1e-6


def _names(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(dict.fromkeys(value))


def _curves(waveforms: Any, receivers: Any) -> dict[tuple[str, str], str]:
    """Each curve's `(waveform, receiver)`, and its name for `Scenario.link`."""
    curves = {}
    for waveform in _names(waveforms):
        if checks.choice("waveform", waveform, ("otfs", "ofdm")) == "ofdm":
            curves["ofdm", OFDM_RECEIVER] = "ofdm"
        else:
            curves |= {
                ("otfs", r): checks.choice("receiver", r, RECEIVERS) for r in _names(receivers)
            }
    if not curves:
        raise ValueError(
            f"waveforms={waveforms} and receivers={receivers} leave no curve to simulate."
        )
    return curves


def _describe(link: Link) -> dict[str, Any]:
    facts: dict[str, Any] = {
        name: getattr(link, name) for name in ("num_info_bits", "num_time_samples", "coderate")
    }
    if isinstance(link, OFDMLink):
        return facts | dataclasses.asdict(link.numerology)
    return facts | {"grid": dataclasses.asdict(link.grid), "prior": dataclasses.asdict(link.prior)}  # type: ignore[arg-type]


def _count_errors(
    run: Callable[[tf.Tensor], Any],
    ebno_db: float,
    settings: dict[str, Any],
    precision: str,
    report: Callable[[int, int], None],
) -> list[int]:
    """The counts of one point, in the order of `Point`'s fields."""
    counts = [0] * 4
    squares: list[int] = []

    def mc_fun(batch_size: tf.Tensor, ebno_db: tf.Tensor) -> Any:
        # A batch's numbers depend on its index alone, so all curves and points see the same
        # channels, and a resumed sweep needs no memory of the generator.
        reseed(settings["seed"], len(squares))
        b, b_hat = run(ebno_db)
        squares.append(int(np.sum(np.sum(b.numpy() != b_hat.numpy(), -1) ** 2)))
        return b, b_hat

    def callback(
        _: Any, __: Any, ___: Any, bit_errors: Any, block_errors: Any, bits: Any, blocks: Any
    ) -> Any:
        counts[:] = (int(x[0]) for x in (bit_errors, bits, block_errors, blocks))
        report(counts[0], counts[3])
        enough = (
            counts[0] >= settings["target_bit_errors"]
            and counts[2] >= settings["target_block_errors"]
        )
        return sim_ber.CALLBACK_NEXT_SNR if enough else sim_ber.CALLBACK_CONTINUE

    batches = math.ceil(settings["max_frames"] / (settings["batch_size"] * settings["replicas"]))
    options = {"early_stop": False, "verbose": False, "callback": callback, "precision": precision}
    sim_ber(mc_fun, np.array([ebno_db]), settings["batch_size"], batches, **options)
    return [*counts, sum(squares)]


def sweep(
    scenario: Scenario | None = None,
    receivers: str | Sequence[str] = ("iterative", "perfect"),
    *,
    snr_db: Any = None,
    ebno_db: Any = None,
    waveforms: str | Sequence[str] = "otfs",
    out: str | Path | None = None,
    seed: int = 1,
    target_bit_errors: int = 200,
    target_block_errors: int = 100,
    max_frames: int = 10_000,
    batch_size: int | None = None,
    graph_mode: str = "xla",
    distribute: Any = None,
    verbose: bool = True,
) -> Results:
    """Simulates BER and BLER curves. All of them see the same channels.

    Args:
        scenario: By default the paper's.
        receivers: Names from `RECEIVERS`, for the OTFS curves.
        snr_db, ebno_db: The points, on one of the two axes.
        waveforms: `"otfs"`, `"ofdm"` or both.
        out: A folder. Each point is saved there as it ends, and points already there are kept, so
            the same call resumes a sweep, and more points or curves extend it.
        seed: With the batch size, the mode and the replicas, it fixes every number.
        target_bit_errors, target_block_errors: A point ends when it has both.
        max_frames: Or at this many frames, rounded up to whole batches.
        batch_size: Frames in a batch, on each replica; by default what fits in memory.
        graph_mode: `"xla"`, `"graph"` or `"eager"`.
        distribute: As for `sim_ber`: a `tf.distribute.Strategy`, `"all"` GPUs, or their indices.
        verbose: Show progress on standard error.
    """
    scenario = checks.instance("scenario", scenario or Scenario(), Scenario)
    if (snr_db is None) == (ebno_db is None):
        raise ValueError(f"snr_db={snr_db} and ebno_db={ebno_db}: give exactly one.")
    axis, given = ("snr_db", snr_db) if ebno_db is None else ("ebno_db", ebno_db)
    values = [checks.real(axis, value, -100, 200) for value in np.atleast_1d(given)]
    if not values:
        raise ValueError(f"{axis}={given} is empty: give at least one point.")
    curves, strategy = _curves(waveforms, receivers), resolve_strategy(distribute)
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
    settings = results.settings
    settings["batch_size"] = settings["batch_size"] or min(
        default_batch_size(scenario), settings["max_frames"]
    )

    def missing(curve: tuple[str, str], value: float) -> bool:
        return all(
            abs(getattr(p, axis) - value) > SAME_POINT for p in results.curves().get(curve, [])
        )

    # All links are built first, so that a bad one stops the sweep before any simulation.
    links = {
        c: scenario.link(name) for c, name in curves.items() if any(missing(c, v) for v in values)
    }
    if folder:
        writable_folder(folder)
    if links and store.library_versions() not in results.versions:
        results.versions.append(store.library_versions())
    try:
        with restoring_rng():
            for curve, link in links.items():
                run = batch_runner(link, settings["batch_size"], graph_mode, strategy)
                results.links[" ".join(curve)] = _describe(link)
                for value in (v for v in values if missing(curve, v)):
                    shift = link.ebno_minus_snr_db
                    at = (value, value + shift) if axis == "snr_db" else (value - shift, value)
                    progress = _Progress(
                        f"{' '.join(curve)}, {AXIS_NAMES[axis]} {value:g} dB", verbose
                    )
                    counts = _count_errors(
                        run, at[1], settings, scenario.precision, progress.update
                    )
                    results.points.append(Point(*curve, *at, *counts, link.spectral_efficiency))  # type: ignore[call-arg]
                    if folder:
                        store.save_results(results, folder)
                    progress.finish(results.points[-1])
    finally:
        if folder and results.points:
            store.save_results(results, folder)
            save_results_plot(results, folder / store.PLOT, axis)
    return results


AXIS_NAMES = {"snr_db": "SNR", "ebno_db": "Eb/N0"}


class _Progress:
    """One line a point on standard error, which a terminal also sees grow."""

    def __init__(self, label: str, verbose: bool) -> None:
        self._label, self._verbose = label, verbose
        self._live = verbose and sys.stderr.isatty()
        self.update(0, 0)

    def update(self, bit_errors: int, frames: int) -> None:
        if self._live:
            print(
                f"\r{self._label}: {bit_errors} bit errors in {frames} frames",
                end="",
                file=sys.stderr,
                flush=True,
            )

    def finish(self, point: Point) -> None:
        if self._verbose:
            counts = f"{point.bit_errors} bit errors in {point.num_blocks} frames"
            print(
                "\r" * self._live + f"{self._label}: {counts}, BER {point.ber:.1e}",
                file=sys.stderr,
                flush=True,
            )
