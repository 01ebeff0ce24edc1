"""A study's progress on standard error: a bar on a terminal or in a notebook, else plain lines."""

import sys
import threading
import time
from collections.abc import Collection

from tqdm.auto import tqdm

BAR = "{percentage:3.0f} % |{bar}| {elapsed}, {remaining} left{postfix}"


def notify(line: str) -> None:
    tqdm.write(line, file=sys.stderr)


class Progress:
    """Counts named `steps` of about equal length, which may be under way at the same time."""

    def __init__(self, steps: Collection[str], verbose: bool) -> None:
        self._shares, self._done = dict.fromkeys(steps, 0.0), 0
        self._verbose, self._lock = verbose and bool(steps), threading.Lock()
        self._start, self._line_begun = time.monotonic(), False
        disable = None if self._verbose else True  # None: unless someone watches
        self._bar = tqdm(
            total=len(self._shares), bar_format=BAR, smoothing=0, leave=False, disable=disable
        )

    def compiling(self, label: str) -> None:
        with self._lock:
            if not self._bar.disable:
                self._bar.set_postfix_str(f"{label}: compiling")
            elif self._verbose and not self._line_begun:
                print(f"{label}: compiling ... ", end="", file=sys.stderr, flush=True)
                self._line_begun = True

    def update(self, name: str, share: float) -> None:
        """Shows what is being done. If it is a step, it is done by this share."""
        if self._bar.disable:
            return
        with self._lock:
            if name in self._shares:
                self._shares[name] = min(share, 1)
            self._bar.set_postfix_str(name, refresh=False)
            self._bar.update(max(sum(self._shares.values()) - self._bar.n, 0) * (1 - 1e-9))

    def finish(self, step: str, outcome: str | None = None) -> None:
        """Without an `outcome`, the step is passed over in silence."""
        self.update(step, 1)
        with self._lock:
            self._done += 1
            line, total = f"{step}: {outcome}", len(self._shares)
            if self._bar.disable and self._done < total:
                left = (time.monotonic() - self._start) * (total / self._done - 1)
                line += f" ({self._done} of {total}, {tqdm.format_interval(left)} left)"
            if self._verbose and outcome:
                notify(line)
                self._line_begun = False

    def close(self) -> None:
        if self._line_begun:
            print(file=sys.stderr)
        self._bar.close()
