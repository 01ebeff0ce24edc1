"""The workers of a Dask scheduler."""

import importlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

from sionna.phy import config

from ...core.progress import notify
from ...core.release import release
from .job import Job
from .shipping import pack, unpack

#: A scheduler on a slow network answers within this, and a wrong address fails without a long wait.
CONNECT_SECONDS = 4
#: Batches under way for each thread of the cluster: one runs while the next is on its way.
BATCHES_PER_THREAD = 2
#: A worker keeps this many jobs built and compiled.
KEPT_JOBS = 8

_jobs: OrderedDict[str, Job] = OrderedDict()
_jobs_lock = threading.Lock()


def run_shipped(
    parcel: tuple[str, str, bytes], key: str, level: float, entropy: Sequence[int]
) -> dict[str, Any]:
    """One batch, on a worker."""
    expected, precision, packed = parcel
    with _jobs_lock:
        if key not in _jobs:
            _check_release("A worker", release(), expected)
            config.precision = precision
            _jobs[key] = unpack(packed)
        _jobs.move_to_end(key)
        job = _jobs[key]
        while len(_jobs) > KEPT_JOBS:
            _jobs.popitem(last=False)
    return dict(job.run(level, entropy))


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


class Cluster:
    """Dask runs a lost worker's batches again elsewhere, which gives the same counts."""

    share_code = False

    def __init__(self, cluster: Any) -> None:
        self._client, self._is_ours = _connect(cluster)
        self._run = _by_name(__name__, run_shipped.__name__)
        self._packed: dict[str, bytes] = {}
        self._parcels: dict[str, Any] = {}
        self._threads, self.capacity = -1, 1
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
        if job.key not in self._packed:
            self._packed[job.key] = pack(job)

    def submit(self, job: Job, level: float, entropy: Sequence[int]) -> Any:
        if job.key not in self._parcels:
            # The result of a task, which Dask can make again; scattered data dies with its worker.
            parcel = release(), config.precision, self._packed[job.key]
            self._parcels[job.key] = self._client.submit(lambda: parcel, key=f"link-{job.key}")
        arguments = self._parcels[job.key], job.key, level, tuple(entropy)
        return self._client.submit(self._run, *arguments, pure=False)

    def refresh(self) -> None:
        if self._client.status != "running":
            raise OSError("The cluster's scheduler is gone. The finished batches are kept.")
        threads = sum(self._client.nthreads().values())
        if not threads and self._threads:
            notify("The cluster has no worker at present: waiting for one.")
        self._threads, self.capacity = threads, max(BATCHES_PER_THREAD * threads, 1)

    def close(self, wait: bool) -> None:
        self._parcels.clear()
        if self._is_ours:
            self._client.close()
