"""Where batches run: the threads of this machine, or a cluster."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from ...core import checks
from .cluster import Cluster
from .job import Job
from .sizing import default_workers

#: More threads than this are taken for a mistake.
MAX_WORKERS = 1024


class Workers(Protocol):
    #: How many batches may be under way. A cluster's changes as its workers come and go.
    capacity: int
    #: Whether one compilation of a job serves all workers.
    share_code: bool

    def admit(self, job: Job) -> None:
        """Raises if the job cannot run here."""

    def submit(self, job: Job, level: float, entropy: Sequence[int]) -> Any:
        """A future of the batch's tally."""

    def refresh(self) -> None:
        """Is called about once a second."""

    def close(self, wait: bool) -> None: ...


class Threads:
    """With no `count`, one for each core, as far as the memory holds the admitted jobs' batches."""

    share_code = True

    def __init__(self, count: int | None) -> None:
        self._is_default, self.capacity = count is None, count or default_workers(0)
        self._pool = ThreadPoolExecutor(self.capacity, "otfs-worker")

    def admit(self, job: Job) -> None:
        if self._is_default:
            self.capacity = min(self.capacity, default_workers(job.memory))

    def submit(self, job: Job, level: float, entropy: Sequence[int]) -> Any:
        return self._pool.submit(job.run, level, entropy)

    def refresh(self) -> None:
        pass

    def close(self, wait: bool) -> None:
        self._pool.shutdown(wait, cancel_futures=True)


def open_workers(workers: int | None, cluster: Any, distribute: Any = None) -> Workers:
    """From the arguments of a study."""
    count = None if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)
    if cluster is None:
        return Threads(count)
    for name, value in (("workers", workers), ("distribute", distribute)):
        if value is not None:
            raise ValueError(
                f"{name}={value} is for this machine, and cluster={cluster} has workers of its "
                "own: give only one."
            )
    return Cluster(cluster)
