"""The workers of a Dask scheduler."""

import contextlib
import importlib
import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple

from sionna.phy import config

from ...core.progress import notify
from ...core.release import release
from .job import Job
from .shipping import pack, unpack

#: A scheduler on a slow network answers within this, and a wrong address fails without a long wait.
CONNECT_SECONDS = 4
#: Batches under way for each thread of the cluster: one runs while the next is on its way.
BATCHES_PER_THREAD = 2
#: A study ends once all workers have been paused for so many seconds. Dask cannot spill
#: TensorFlow's memory, so they would never go on.
PAUSED_SECONDS = 20
#: A worker drops the links of a study that has sent it nothing for so many seconds.
ABANDONED_SECONDS = 3600
KEPT = "The finished batches are kept, and with a folder the same call goes on from there."
NO_SCHEDULER = f"The cluster's scheduler is gone. {KEPT}"
MEMORY = "give each worker more memory or fewer threads"


class _Study:
    """What a worker holds of one study: its links, until they are done with."""

    def __init__(self) -> None:
        self.jobs: dict[str, Job | None] = {}
        self.used = time.monotonic()


_studies: dict[str, _Study] = {}
_studies_lock = threading.Lock()


def run_shipped(
    parcel: tuple[str, str, bytes],
    name: str,
    key: str,
    done: Collection[str],
    level: float,
    entropy: Sequence[int],
) -> dict[str, Any]:
    """One batch, on a worker. `done` are the keys of the study's jobs that have been released."""
    expected, precision, packed = parcel
    with _studies_lock:
        study = _studies.setdefault(name, _Study())
        study.used = time.monotonic()
        for other in [k for k, x in _studies.items() if x.used < study.used - ABANDONED_SECONDS]:
            del _studies[other]
        study.jobs |= dict.fromkeys(done)
        if key not in study.jobs:
            _check_release("A worker", release(), expected)
            config.precision = precision
            study.jobs[key] = unpack(packed)
        job = study.jobs[key]
    # Without a job, the batch was begun ahead of need, and no one waits for it.
    return dict(job.run(level, entropy)) if job else {}


def forget(name: str, keys: Collection[str]) -> None:
    with _studies_lock:
        _studies.setdefault(name, _Study()).jobs |= dict.fromkeys(keys)


def _check_release(worker: str, found: str, expected: str) -> None:
    if found != expected:
        raise ValueError(
            f"{worker} of the cluster has {found}, and this program has {expected}: install the "
            "same release on every worker, and start them anew."
        )


def _by_name(module: str, function: str) -> Callable[..., Any]:
    """A caller of that function which pickles whole, so the scheduler need not have the package."""

    def otfs_sionna(*args: Any) -> Any:
        try:
            found = getattr(importlib.import_module(module), function)
        except (ImportError, AttributeError) as error:
            raise ValueError(
                f"A worker of the cluster lacks this release of otfs-sionna ({error}): install the "
                "same release on every worker, and start them anew."
            ) from None
        return found(*args)

    return otfs_sionna


def _connect(cluster: Any) -> tuple[Any, bool]:
    """The client, and whether it is ours to close."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            f"cluster={cluster!r} needs Dask: install the extra, as in pip install '.[cluster]'."
        ) from None
    if isinstance(cluster, distributed.Client):
        if cluster.status != "running":
            raise ValueError(f"cluster={cluster!r} is {cluster.status}: connect a new Client.")
        return cluster, False
    address = getattr(cluster, "scheduler_address", cluster)
    if not isinstance(address, str) or not address:
        raise ValueError(
            f"cluster={cluster!r} must be a Dask Client or a scheduler's address, such as "
            "'tcp://host:8786'."
        )
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False), True
    except (OSError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"cluster={address!r} cannot be reached ({error}): start `dask scheduler`, and give "
            "the address that it prints."
        ) from None


class _Batch(NamedTuple):
    label: str
    arguments: tuple[Any, ...]
    result: Future[Any]


class Cluster:
    """Dask runs a lost worker's batches again elsewhere, which gives the same counts."""

    share_code = False

    def __init__(self, cluster: Any) -> None:
        self._client, self._is_ours = _connect(cluster)
        self._name, self._run = uuid.uuid4().hex, _by_name(__name__, run_shipped.__name__)
        self._jobs: dict[str, Job] = {}
        self._parcels: dict[str, Any] = {}
        #: Dask's future and its batch, by the former's key.
        self._under_way: dict[str, tuple[Any, _Batch]] = {}
        self._paused: set[str] = set()
        self._threads, self._last_running, self.capacity = -1, time.monotonic(), 1
        try:
            found = self._client.run(_by_name(release.__module__, "release"), on_error="return")
            for address, theirs in found.items():
                if isinstance(theirs, ValueError):
                    raise theirs
                if isinstance(theirs, str):  # or else it has just left
                    _check_release(f"The worker {address}", theirs, release())
            self.refresh()
        except BaseException:
            self.close(False)
            raise

    def admit(self, job: Job) -> None:
        if job.key not in self._jobs:
            # The result of a task, which Dask can make again; scattered data dies with its worker.
            parcel = release(), config.precision, pack(job)
            self._parcels[job.key] = self._submit(lambda: parcel, key=f"link-{job.key}")
            self._jobs[job.key] = job

    def submit(self, job: Job, level: float, entropy: Sequence[int]) -> Any:
        done = frozenset(key for key, known in list(self._jobs.items()) if known.key != key)
        arguments = self._parcels[job.key], self._name, job.key, done, level, tuple(entropy)
        self._send(batch := _Batch(job.label, arguments, Future()))
        return batch.result

    def _submit(self, *arguments: Any, **options: Any) -> Any:
        with self._talking():
            return self._client.submit(*arguments, **options)

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        """A call can fail for want of the scheduler before the client has noticed its loss."""
        from distributed.comm import CommClosedError

        try:
            yield
        except (CancelledError, CommClosedError):
            raise OSError(NO_SCHEDULER) from None
        except Exception:
            self._check_scheduler()
            raise

    def _send(self, batch: _Batch) -> None:
        future = self._submit(self._run, *batch.arguments, pure=False)
        self._under_way[future.key] = future, batch
        future.add_done_callback(self._finish)

    def _finish(self, future: Any) -> None:
        from distributed import KilledWorker

        if (entry := self._under_way.pop(future.key, None)) is None:
            return
        label, _, result = entry[1]
        try:
            with self._talking():
                result.set_result(future.result())
        except KilledWorker as error:
            message = f"{error.allowed_failures + 1} workers have died on one batch of {label!r}"
            result.set_exception(OSError(f"{message}, likely for lack of memory: {MEMORY}. {KEPT}"))
        except BaseException as error:
            result.set_exception(error)

    def _check_scheduler(self) -> None:
        if self._client.status != "running":
            raise OSError(NO_SCHEDULER) from None

    def refresh(self) -> None:
        self._check_scheduler()
        with self._talking():
            workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        paused = {address for address, w in workers.items() if w["status"] == "paused"}
        for address in paused - self._paused:
            notify(f"Dask has paused the worker {address}, which is near its memory limit.")
        threads = sum(w["nthreads"] for address, w in workers.items() if address not in paused)
        if threads or not paused:
            self._last_running = time.monotonic()
        elif time.monotonic() > self._last_running + PAUSED_SECONDS:
            raise OSError(f"All workers are paused for lack of memory: {MEMORY}. {KEPT}")
        if not workers and self._threads:
            notify("The cluster has no worker at present: waiting for one.")
        if paused and threads:  # a paused worker keeps the batches that it has not begun
            for key in (key for keys in self._client.processing(paused).values() for key in keys):
                if entry := self._under_way.pop(key, None):
                    self._send(entry[1])
        self._paused, self._threads = paused, threads
        self.capacity = max(BATCHES_PER_THREAD * threads, 1)

    def close(self, wait: bool) -> None:
        self._under_way.clear()
        self._parcels.clear()
        if wait and self._client.status == "running":
            with contextlib.suppress(OSError):
                drop = _by_name(__name__, forget.__name__)
                self._client.run(drop, self._name, list(self._jobs), on_error="ignore")
        if self._is_ours:
            self._client.close()
