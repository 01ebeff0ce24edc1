"""When a point of a sweep ends, and when its curve does."""

import math
from typing import NamedTuple

from .statistics.screening import MIN_BATCHES, evidence
from .statistics.tally import Tally


class Stopping(NamedTuple):
    """The arguments of `sweep` that have these names, for one curve."""

    target_bit_errors: int
    target_block_errors: int
    max_frames: int
    frames_per_batch: int
    stop_below: float | None
    stop_metric: str

    @property
    def max_batches(self) -> int:
        return math.ceil(self.max_frames / self.frames_per_batch)

    def _share_of_errors(self, tally: Tally) -> float:
        # A screened point needs the accuracy that so many bad frames would give to a plain one.
        bad_frames = min(evidence(tally).events, tally["block_errors"])
        shares = [
            tally["bit_errors"] / self.target_bit_errors if self.target_bit_errors else 1,
            bad_frames / self.target_block_errors if self.target_block_errors else 1,
            tally["pools"] / MIN_BATCHES if tally["pools"] else 1,
        ]
        return min(shares)

    def is_complete(self, tally: Tally) -> bool:
        """Whether it has all that a sweep without `stop_below` would give it."""
        return self._share_of_errors(tally) >= 1 or tally["batches"] >= self.max_batches

    def progress(self, tally: Tally) -> float:
        """A point without errors also ends once it is shown to be under `stop_below`."""
        is_settled = not tally["bit_errors"] and self._is_under(tally)
        return 1 if is_settled else self._share_of_errors(tally)

    def _is_under(self, tally: Tally) -> bool:
        if self.stop_below is None or 0 < tally["pools"] < MIN_BATCHES:
            return False
        return evidence(tally, self.stop_metric).interval()[1] < self.stop_below

    def ends_curve(self, tally: Tally) -> bool:
        """After a finished point without errors, a higher one could show nothing more."""
        return self.stop_below is not None and (not tally["bit_errors"] or self._is_under(tally))
