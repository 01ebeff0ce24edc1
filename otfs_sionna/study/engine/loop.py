"""The one batch loop.

A study asks for series of batches, from as many threads as it likes. One thread hands the batches
to the workers. It counts each series in the order of its indices, and ignores the batches past its
end, so neither the workers nor an interruption changes a number.
"""

import math
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from types import TracebackType
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from ...core.progress import Progress
from ..records.store import Store
from ..statistics.tally import Tally
from .job import Job
from .workers import Workers

T = TypeVar("T")
R = TypeVar("R")

#: The counts are saved this often, in seconds.
SAVE_INTERVAL = 1.0
#: The most items that `each` has under way.
MAX_BRANCHES = 32
#: On Windows, Ctrl-C does not end a wait, so none is longer than so many seconds.
WAIT_SECONDS = 0.2


def result_of(future: Future[R]) -> R:
    while not wait([future], WAIT_SECONDS).done:
        pass
    return future.result()


@dataclass(eq=False)
class _Series:
    name: str
    shown: str
    job: Job
    key: str  #: of the job's compiled code
    level: float
    entropy: Sequence[int]
    progress: Callable[[Tally], float]
    max_batches: float
    tally: Tally
    share: float = 0.0
    #: The index of the next batch to begin, and the finished ones that wait for an earlier one.
    begun: int = 0
    early: dict[int, Any] = field(default_factory=dict)
    result: Future[Tally] = field(default_factory=Future)

    def assess(self) -> None:
        batches = self.tally["batches"]
        self.share = max(self.progress(self.tally), batches / self.max_batches) if batches else 0

    def wanted(self, capacity: int) -> float:
        """How many batches it will take in all, by its progress so far."""
        guess = self.tally["batches"] / self.share if self.share else max(capacity // 4, 1)
        return min(max(guess, self.tally["batches"] + 1), self.max_batches)


class Engine:
    """Use it in a `with`, at whose end the store is saved and closed, whatever has happened."""

    def __init__(self, workers: Workers, store: Store, verbose: bool) -> None:
        self._workers, self._store, self._verbose = workers, store, verbose
        self._progress = Progress((), False)
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._open: list[_Series] = []
        self._running: dict[Any, _Series] = {}
        self._begun: set[str] = set()
        self._compiled: set[str] = set()
        self._error: BaseException | None = None
        self._origin: TracebackType | None = None
        self._closing = threading.Lock()
        self._thread = threading.Thread(target=self._serve, name="otfs-engine", daemon=True)

    def __enter__(self) -> Self:
        # BLAS's threads would spin beside the workers, and make building a link many times slower.
        self._blas = threadpool_limits(1, "blas")
        self._thread.start()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self._stop(error or RuntimeError("The study has ended."))
        self._thread.join()
        self._blas.restore_original_limits()
        self._progress.close()
        try:
            self._store.close()
        finally:
            self._workers.close(wait=not isinstance(error, KeyboardInterrupt))
        if error and error is self._error and self._origin:
            # Each thread that waited has raised it again, and added its own frames.
            raise error.with_traceback(self._origin)

    def start(self, steps: Sequence[str], jobs: Iterable[Job] = ()) -> Progress:
        """Checks that the jobs can run and be saved, and shows the progress of these steps."""
        for job in jobs:
            self._workers.admit(job)
            self._store.begin()
        self._progress = Progress(steps, self._verbose)
        return self._progress

    def count(
        self,
        name: str,
        job: Job,
        level: float,
        entropy: Sequence[int],
        progress: Callable[[Tally], float],
        max_batches: float = math.inf,
        step: str | None = None,
    ) -> Tally:
        """Adds up batches 0, 1, ... until `progress` reaches 1, from where the store left off.

        Args:
            name: Of the series in the store.
            entropy: With its index behind it, this gives a batch's random numbers.
            step: The one that the series is, of those given to `start`.
        """
        shown, tally = step or f"{job.label} at {level:g} dB", self._store.tally(name)
        series = _Series(name, shown, job, job.key, level, entropy, progress, max_batches, tally)
        series.assess()
        if series.share >= 1:
            return series.tally
        self._store.begin()
        self._workers.admit(job)
        series.begun = series.tally["batches"]
        with self._closing:
            if self._error:
                raise self._error
            self._open.append(series)
        self._events.put(lambda: None)
        return result_of(series.result)

    def each(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """`function` on all items, enough of them at a time to keep the workers busy."""
        items = list(items)
        if len(items) < 2:
            return list(map(function, items))

        def guarded(item: T) -> R:
            try:
                return function(item)
            except BaseException as error:
                self._stop(error)
                raise

        branches = ThreadPoolExecutor(min(2 * self._workers.capacity, MAX_BRANCHES), "otfs-study")
        try:
            return list(map(result_of, [branches.submit(guarded, item) for item in items]))
        except BaseException as error:
            self._stop(error)
            raise
        finally:
            branches.shutdown(cancel_futures=True)

    def _stop(self, error: BaseException) -> None:
        with self._closing:
            if not self._error:
                self._error, self._origin = error, error.__traceback__
        self._events.put(lambda: None)

    def _serve(self) -> None:
        due = time.monotonic() + SAVE_INTERVAL
        try:
            while not self._error:
                self._hand_out()
                try:
                    event = self._events.get(timeout=SAVE_INTERVAL)
                except queue.Empty:
                    pass
                else:
                    event()
                if time.monotonic() > due:
                    self._store.save_if_due()
                    self._workers.refresh()
                    due = time.monotonic() + SAVE_INTERVAL
        except BaseException as error:
            self._stop(error)
        for series in self._open:
            series.result.set_exception(self._error)
        self._running.clear()

    def _hand_out(self) -> None:
        while len(self._running) < self._workers.capacity and (series := self._next()):
            if series.key not in self._begun and series.job.graph_mode != "eager":
                self._progress.doing(f"{series.job.label}: compiling")
            self._begun.add(series.key)
            index, series.begun = series.begun, series.begun + 1
            future = self._workers.submit(series.job, series.level, (*series.entropy, index))
            self._running[future] = series
            future.add_done_callback(
                lambda done, i=index: self._events.put(lambda: self._collect(done, i))
            )

    def _next(self) -> _Series | None:
        """The oldest series that seems to need another batch; else the oldest that may."""
        busy, workers = Counter(s.key for s in self._running.values()), self._workers

        def can_run(s: _Series) -> bool:
            one_at_a_time = s.job.is_serial or s.key not in self._compiled
            return not (workers.share_code and one_at_a_time and busy[s.key])

        ready = [s for s in self._open[:] if can_run(s)]
        for spare in (0, 1):
            for s in ready:
                if s.begun < min(s.wanted(workers.capacity) + spare, s.max_batches):
                    return s
        return None

    def _collect(self, future: Any, index: int) -> None:
        series = self._running.pop(future)
        self._compiled.add(series.key)
        series.early[index] = future
        # A batch that raises counts in its turn too: one past the end does no harm.
        while series.share < 1 and series.tally["batches"] in series.early:
            batch = series.early.pop(series.tally["batches"]).result()
            series.tally = series.tally + Tally(batch, batches=1)
            self._store.keep(series.name, series.tally)
            series.assess()
            self._progress.update(series.shown, series.share)
            if series.share >= 1:
                self._open.remove(series)
                series.result.set_result(series.tally)
