"""The benchmark. Each case runs in a process of its own, so that its memory is its own."""

import json
import os
import platform
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import psutil
import tensorflow as tf

from ..core import cache, checks
from ..core.names import SUITES
from ..core.random import reseed
from ..study.engine.compiling import BatchFunction
from ..study.records.files import writable_folder, write_text
from ..study.records.store import library_versions
from . import bench_engine, bench_radio
from .bench_cases import CASES, COSTS, RATIOS, SAMPLES, SIZES

FORMAT_VERSION = 1
ROW = (
    "{case:36}{mode:>6}{batch_size:7}{frames_per_second:10.1f}{cpu_microseconds:14.0f}"
    "{first_call_seconds:14.1f}{peak_megabytes:9.0f}"
)
#: The suites that time whole runs, and not one compiled function.
WHOLE_RUNS = {"engine": bench_engine.measure, "radio": bench_radio.measure}
WORKER = "import sys; from otfs_sionna.commands.bench import work; work(*sys.argv[1:])"


def measure(name: str, mode: str, seconds: float) -> dict[str, Any]:
    """Times one case in this process."""
    _, batch, build = CASES[name]
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.02):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    reseed(1)
    begun = time.perf_counter()
    function, inputs = build(batch)
    built = time.perf_counter() - begun
    flat = tf.nest.flatten(inputs)
    batches = BatchFunction(name, lambda *x: function(*tf.nest.pack_sequence_as(inputs, x)), mode)
    run = partial(function, *inputs) if mode == "numpy" else partial(batches, [1], *flat)

    def timed() -> float:
        start = time.perf_counter()
        run()
        tf.test.experimental.sync_devices()
        return time.perf_counter() - start

    first, start = timed(), time.process_time()
    times = [timed()]
    while len(times) < 3 or sum(times) < seconds:
        times.append(timed())
    cpu_seconds = (time.process_time() - start) / len(times)
    done.set()
    return {
        "case": name,
        "mode": mode,
        "batch_size": batch,
        "frames_per_second": batch / statistics.median(times),
        "cpu_microseconds": 1e6 * cpu_seconds / batch,
        "first_call_seconds": first,
        "build_seconds": built,
        "peak_megabytes": max(samples) / 1e6,
        "added_megabytes": (max(samples) - samples[0]) / 1e6,
    }


def work(name: str, mode: str, seconds: str) -> None:
    print(json.dumps(measure(name, mode, float(seconds))))


def _in_new_process(name: str, mode: str, seconds: float) -> dict[str, Any] | None:
    run = subprocess.run(
        [sys.executable, "-c", WORKER, name, mode, str(seconds)],
        capture_output=True,
        text=True,
        env=os.environ | {cache.VARIABLE: ""},  # a first call is to include its compilation
    )
    if run.returncode == 0:
        return json.loads(run.stdout.splitlines()[-1])
    reason = run.stderr.strip().splitlines()[-1:] if run.returncode > 0 else ["killed"]
    print(f"{name}, {mode}, failed: {' '.join(reason)}", file=sys.stderr)
    return None


def ratios(rows: Sequence[dict[str, Any]]) -> list[str]:
    """The comparisons that the rows allow, each case in its faster mode."""
    best = {row["case"]: row for row in sorted(rows, key=lambda row: row["frames_per_second"])}
    speed = {name: row["frames_per_second"] for name, row in best.items()}
    lines = [
        f"{ours} against {other}: {speed[ours] / speed[other]:.3g}x"
        for ours, other in RATIOS
        if ours in best and other in best
    ]
    for ours, other in (pair for pair in COSTS if set(pair) <= set(best)):
        own, others = (best[name]["cpu_microseconds"] / SAMPLES[name] for name in (ours, other))
        start, others_start = (
            best[n]["build_seconds"] + best[n]["first_call_seconds"] for n in (ours, other)
        )
        lines.append(
            f"{ours} against {other}: {own / others:.2f}x the CPU time a sample and stream, "
            f"{start / others_start:.2f}x the construction and first call"
        )
    for method in ("linear", "iterative"):
        small, *larger = (best.get(f"{method}, {m} x {n}") for m, n in SIZES)
        for row in larger:
            if small and row:
                batches = [r["frames_per_second"] / r["batch_size"] for r in (small, row)]
                memory = row["added_megabytes"] / small["added_megabytes"]
                lines.append(
                    f"{row['case']} against 32 x 16, a sample: "
                    f"{batches[0] / batches[1]:.2f}x the time, {memory:.2f}x the memory"
                )
    return lines


def run(
    suites: Sequence[str] = SUITES[:1],
    modes: Sequence[str] = ("xla",),
    seconds: float = 1.0,
    out: str | Path | None = None,
) -> None:
    seconds = checks.real("seconds", seconds, 0)
    folder = None if out is None else writable_folder(out)
    gpus = len(tf.config.list_physical_devices("GPU"))
    machine = f"{platform.machine()}, {os.cpu_count()} cores, {gpus} GPUs"
    print(machine)
    print(
        f"{'':36}{'mode':>6}{'batch':>7}{'frames/s':>10}{'CPU µs/frame':>14}"
        f"{'first call s':>14}{'peak MB':>9}"
    )
    rows: list[dict[str, Any]] = []
    whole: dict[str, Any] = {suite: {} for suite in WHOLE_RUNS}
    failures = 0

    def save() -> None:
        if folder:
            record = {"format_version": FORMAT_VERSION, "machine": machine, "rows": rows}
            record |= {"versions": library_versions(), **whole}
            write_text(folder / "bench.json", json.dumps(record, indent=1) + "\n")

    for name in (name for name, case in CASES.items() if case[0] in suites):
        for mode in ["numpy"] if "NumPy" in name else dict.fromkeys(modes):
            row = _in_new_process(name, mode, seconds)
            if row is None:
                failures += 1
                continue
            rows.append(row)
            print(ROW.format(**row), flush=True)
            save()
    for suite in (suite for suite in WHOLE_RUNS if suite in suites):
        for name, figures in WHOLE_RUNS[suite](seconds):
            whole[suite][name] = figures
            words = (f"{key.replace('_', ' ')}: {value:.4g}" for key, value in figures.items())
            print(f"{name:36}{', '.join(words)}", flush=True)
            save()
    print("\n" + "\n".join(ratios(rows)))
    if failures:
        raise OSError(f"{failures} cases failed; see above.")
