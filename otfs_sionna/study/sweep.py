"""Error-rate sweeps."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks
from ..core.names import GRAPH_MODES, METRICS
from ..scenario.scenario import Scenario
from .curves import named_curves, own_curves
from .engine.compiling import resolve_strategy
from .engine.loop import Engine
from .engine.workers import open_workers
from .records.folders import RESULTS
from .records.results import Results
from .records.store import Record, Store
from .statistics.crossing import check_target
from .sweeping import Request, SweepRun


def sweep(
    scenario: Scenario | None = None,
    receivers: str | Sequence[str] | None = None,
    *,
    links: Mapping[str, Callable[..., Any]] | None = None,
    snr_db: Any = None,
    ebno_db: Any = None,
    waveforms: str | Sequence[str] | None = None,
    ofdm_receivers: str | Sequence[str] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | Path | None = None,
    seed: int = 1,
    target_bit_errors: int = 200,
    target_block_errors: int = 100,
    max_frames: int = 10_000,
    stop_below: float | None = None,
    stop_metric: str | None = None,
    screen: bool = False,
    batch_size: int | None = None,
    graph_mode: str = "xla",
    workers: int | None = None,
    cluster: Any = None,
    distribute: Any = None,
    verbose: bool = True,
    draw: Callable[[Results, Path, str], None] | None = None,
) -> Results:
    """Simulates BER and BLER curves. All of them meet the same channels.

    Args:
        scenario: By default the paper's.
        receivers: The names of the curves of each waveform but OFDM; by default iterative and
            perfect.
        links: Further curves by label. Each is any callable `(batch_size, ebno_db) -> (b, b_hat)`,
            or a function without arguments that builds one. They are the only ones, unless
            `receivers`, `waveforms`, `ofdm_receivers` or `vary` asks for the scenario's.
        snr_db, ebno_db: The points in dB, on one of the two axes.
        waveforms: Any of `"otfs"`, `"ofdm"`, `"afdm"`, `"ocdm"` and `"otsm"`. By default OTFS, or
            OFDM if only its receivers are named.
        ofdm_receivers: The names of the OFDM curves; by default Sionna's, given timing and CFO.
        vary: Fields of the scenario, each with a list of values. Each combination gets its own
            curves, with the numbers that it would have alone.
        out: A folder. The counts are saved there every second, and what is there is kept, so the
            same call resumes a sweep, and more points or curves extend it.
        seed: With the batch size, the mode and the replicas, it fixes every number.
        target_bit_errors, target_block_errors: A point ends when it has both.
        max_frames: Or at this many frames, rounded up to whole batches.
        stop_below: A curve ends at the first point whose error rate is shown to be under this, or
            that has no error at all.
        stop_metric: That rate: `"ber"` or `"bler"`. By default the BLER of a coded link of ours,
            and the BER of any other.
        screen: Simulate mostly bad channels and weight the errors, for rates far under 1e-3.
        batch_size: Frames in a batch, on each replica; by default what fits in memory.
        graph_mode: `"xla"`, `"graph"` or `"eager"`.
        workers: Threads on this machine; by default one for each core, within the memory.
        cluster: A Dask `Client`, or its scheduler's address, to simulate on its workers.
        distribute: As for `sim_ber`: a `tf.distribute.Strategy`, `"all"` GPUs, or their indices.
        verbose: Show progress on standard error.
        draw: Saves the folder's plot, given the results, its path and the axis.
    """
    if (snr_db is None) == (ebno_db is None):
        raise ValueError(f"snr_db={snr_db} and ebno_db={ebno_db}: give exactly one.")
    axis, given = ("snr_db", snr_db) if ebno_db is None else ("ebno_db", ebno_db)
    values = list(dict.fromkeys(checks.real(axis, x, -100, 200) for x in np.atleast_1d(given)))
    if not values:
        raise ValueError(f"{axis}={given} is empty: give at least one point.")
    names = {"receiver": receivers, "ofdm_receiver": ofdm_receivers or None}
    scenario, curves = checks.optional("scenario", scenario, Scenario), []
    if vary and links is not None and scenario is None and not (waveforms or any(names.values())):
        raise ValueError(f"vary={vary} changes a scenario, and links do not follow it: give one.")
    if links is None or vary or any(x is not None for x in (waveforms, *names.values())):
        scenario = scenario or Scenario()
        curves = named_curves(scenario, waveforms, names, {} if vary is None else vary)
    else:
        scenario = None  # no curve follows it
    curves += own_curves({} if links is None else links, curves)
    if not curves:
        raise ValueError(
            f"waveforms={waveforms}, receivers={receivers} and links={links} leave no curve."
        )
    strategy = resolve_strategy(distribute)
    settings: dict[str, Any] = {
        "seed": checks.integer("seed", seed, 0),
        "batch_size": None if batch_size is None else checks.integer("batch_size", batch_size, 1),
        "target_bit_errors": checks.integer("target_bit_errors", target_bit_errors, 0),
        "target_block_errors": checks.integer("target_block_errors", target_block_errors, 0),
        "max_frames": checks.integer("max_frames", max_frames, 1),
        "graph_mode": checks.choice("graph_mode", graph_mode, GRAPH_MODES),
        "replicas": strategy.num_replicas_in_sync if strategy else 1,
        "screen": checks.instance("screen", screen, bool),
    }
    request = Request(
        *(curves, axis, values),
        None if stop_below is None else check_target("stop_below", stop_below),
        None if stop_metric is None else checks.choice("stop_metric", stop_metric, METRICS),
    )
    return run_sweep(scenario, request, settings, out, workers, cluster, strategy, verbose, draw)


def run_sweep(
    scenario: Scenario | None,
    request: Request,
    settings: dict[str, Any],
    out: str | Path | None,
    workers: int | None = None,
    cluster: Any = None,
    strategy: Any = None,
    verbose: bool = True,
    draw: Callable[[Results, Path, str], None] | None = None,
    like: Record | None = None,
) -> Results:
    """`sweep`, once its arguments are checked. With `like`, on that record's frames."""
    store = Store(RESULTS, out, scenario, settings)
    study = SweepRun(store, request, strategy, like)
    try:
        with Engine(open_workers(workers, cluster, strategy), store, verbose) as engine:
            study.run(engine)
    finally:
        study.write_files(draw)
    return study.results()
