"""A study's progress on standard error: a line for each step, and a bar where someone watches."""

import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm

from .names import PATIENCE

BAR = "{percentage:3.0f} % |{bar}| {elapsed}, {remaining} left{postfix}"


def notify(line: str) -> None:
    tqdm.write(line, file=sys.stderr)


@contextmanager
def telling_if_slow(line: str) -> Iterator[None]:
    timer = threading.Timer(PATIENCE, notify, [line])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


class Progress:
    """Counts named `steps` of about equal length, which may be under way at the same time."""

    def __init__(self, steps: Collection[str], verbose: bool) -> None:
        self._shares, self._done = dict.fromkeys(steps, 0.0), 0
        self._verbose, self._lock = verbose and bool(steps), threading.Lock()
        disable = None if self._verbose else True  # None: unless someone watches
        self._bar = tqdm(
            total=len(self._shares), bar_format=BAR, smoothing=0, leave=False, disable=disable
        )

    def doing(self, what: str) -> None:
        """Tells of a wait."""
        if not self._bar.disable:
            self._bar.set_postfix_str(what)
        elif self._verbose:
            notify(what)

    def update(self, name: str, share: float) -> None:
        """Shows what is being done. If it is a step, it is done by this share."""
        with self._lock:
            gained = 0.0
            if name in self._shares:
                gained = max(min(share, 1) - self._shares[name], 0)
                self._shares[name] += gained
            self._bar.set_postfix_str(name, refresh=False)
            self._bar.update(gained * (1 - 1e-9))

    def finish(self, step: str, outcome: str | None = None) -> None:
        """Without an `outcome`, the step is passed over in silence."""
        self.update(step, 1)
        with self._lock:
            self._done += 1
            if self._verbose and outcome:
                notify(f"{step}: {outcome} ({self._done} of {len(self._shares)})")

    def close(self) -> None:
        self._bar.close()
