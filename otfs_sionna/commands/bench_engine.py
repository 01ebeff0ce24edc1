"""The benchmark of the batch loop: threads against processes, and its own cost for each batch."""

import importlib.util
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import psutil
import tensorflow as tf
from joblib import cpu_count

from ..study.engine.job import ErrorCount
from ..study.engine.loop import Engine
from ..study.engine.workers import open_workers
from ..study.records.folders import RESULTS
from ..study.records.store import Store
from .bench_scenarios import CODED

WORKER = "import sys; from otfs_sionna.commands.bench_engine import work; work(*sys.argv[1:])"
EBNO_DB, BATCH = 13.0, 250
#: The batches that time the loop alone: on threads, and on a cluster.
IDLE_BATCHES = 2000, 400


def _idle_link() -> Any:
    return lambda batch_size, ebno_db: (tf.zeros([1, 1]), tf.zeros([1, 1]))


def _seconds(engine: Engine, job: ErrorCount, batches: int) -> float:
    start = time.perf_counter()
    engine.count(str(start), job, EBNO_DB, [1], lambda tally: tally["batches"] / batches, batches)
    return time.perf_counter() - start


def _engine(workers: int | None, cluster: Any = None) -> Engine:
    return Engine(open_workers(workers, cluster), Store(RESULTS, None, None, {}), verbose=False)


def work(workers: str, seconds: str) -> None:
    """Compiles, waits for a line so that all processes run at once, and prints its speed."""
    job = ErrorCount("iterative", partial(CODED.link, "iterative"), "xla")
    job.batch_size, count = BATCH, int(workers)
    with _engine(count) as engine:
        _seconds(engine, job, 1)
        batches = 2 * count * max(round(float(seconds) / _seconds(engine, job, count)), 1)
        print(flush=True)
        sys.stdin.readline()
        speed = BATCH * batches / _seconds(engine, job, batches)
    memory = psutil.Process().memory_info().rss / 1e6
    print(json.dumps({"frames_per_second": speed, "megabytes": memory}))


def _together(processes: int, workers: int, seconds: float) -> dict[str, float]:
    command = [sys.executable, "-c", WORKER, str(workers), str(seconds)]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    runs: list[Any] = [
        subprocess.Popen(command, stderr=subprocess.DEVNULL, **pipes) for _ in range(processes)
    ]
    if not all([run.stdout.readline() for run in runs]):
        for run in runs:
            run.kill()
        raise OSError("A process of the engine's benchmark failed, perhaps for lack of memory.")
    for run in runs:
        print(file=run.stdin, flush=True)
    found = [json.loads(run.communicate()[0]) for run in runs]
    return {name: sum(row[name] for row in found) for name in found[0]}


def _idle_milliseconds(engine: Engine, batches: int) -> float:
    job = ErrorCount("idle", _idle_link, "xla")
    job.batch_size = 1
    with engine:
        _seconds(engine, job, batches // 4)
        return 1e3 * _seconds(engine, job, batches) / batches


def measure(seconds: float) -> Iterator[tuple[str, dict[str, float]]]:
    """Each case's name and its figures."""
    cores = min(cpu_count(), 4)
    yield "coded iterative link, 1 worker", _together(1, 1, seconds)
    threads, processes = _together(1, cores, seconds), _together(cores, 1, seconds)
    yield f"the same, {cores} workers", threads
    yield f"the same, {cores} processes", processes
    yield "workers over processes", {name: threads[name] / processes[name] for name in threads}
    yield "idle link, threads", {"ms_a_batch": _idle_milliseconds(_engine(None), IDLE_BATCHES[0])}
    if importlib.util.find_spec("distributed"):
        from distributed import LocalCluster

        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=2, **options) as cluster:
            cost = _idle_milliseconds(_engine(None, cluster), IDLE_BATCHES[1])
        yield "idle link, Dask", {"ms_a_batch": cost}
