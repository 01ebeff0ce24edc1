"""A study's progress on standard error: a bar on a terminal or in a notebook, else plain lines."""

import sys
import time

from tqdm.auto import tqdm

BAR = "{percentage:3.0f} % |{bar}| {elapsed}, {remaining} left{postfix}"


def notify(line: str) -> None:
    tqdm.write(line, file=sys.stderr)


class Progress:
    """Counts `total` steps of about equal length."""

    def __init__(self, total: int, verbose: bool) -> None:
        self._total, self._done, self._verbose = total, 0, verbose and total > 0
        self._start, self._line_begun = time.monotonic(), False
        disable = None if self._verbose else True  # None: unless someone watches
        self._bar = tqdm(total=total, bar_format=BAR, smoothing=0, leave=False, disable=disable)

    def compiling(self, label: str) -> None:
        if not self._bar.disable:
            self._bar.set_postfix_str(f"{label}: compiling")
        elif self._verbose and not self._line_begun:
            print(f"{label}: compiling ... ", end="", file=sys.stderr, flush=True)
            self._line_begun = True

    def update(self, share: float, text: str) -> None:
        """The present step is done by this share."""
        if not self._bar.disable:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(max(self._done + min(share, 1) - self._bar.n, 0) * (1 - 1e-9))

    def finish_step(self, line: str) -> None:
        self.update(1, "")
        self._done += 1
        if self._bar.disable and self._done < self._total:
            left = (time.monotonic() - self._start) * (self._total / self._done - 1)
            line += f" ({self._done} of {self._total}, {tqdm.format_interval(left)} left)"
        if self._verbose:
            notify(line)
        self._line_begun = False

    def close(self) -> None:
        if self._line_begun:
            print(file=sys.stderr)
        self._bar.close()
