"""The Eb/N0 at which a curve falls to a block error rate."""

import math
from dataclasses import dataclass
from typing import Any

from ...core import checks

FLOOR, STILL_FALLING, ALWAYS_UNDER = "floor", "still falling", "always under"


@dataclass(frozen=True)
class Crossing:
    """Where a curve falls to `target_bler`. The three levels are `None` unless that was shown.

    Attributes:
        target_bler: The block error rate that was asked for.
        ebno_db, ebno_low, ebno_high: The estimate and its 95 % interval, in dB.
        points: What was simulated: Eb/N0, bad frames and frames, by rising Eb/N0. After screening,
            the two counts are those of the plain simulation that would be as accurate.
        reason: Why there is no crossing: `"floor"`, `"still falling"` at the highest level tried,
            or `"always under"` the target. It is `None` if there is one.
        flat_from_db: The level from which a floor was measured.
    """

    target_bler: float
    ebno_db: float | None
    ebno_low: float | None
    ebno_high: float | None
    points: tuple[tuple[float, float, float], ...] = ()
    reason: str | None = None
    flat_from_db: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", tuple(map(tuple, self.points)))
        if self.ebno_db is None and self.reason is None:
            object.__setattr__(self, "reason", FLOOR)

    @property
    def half_width(self) -> float:
        """Of the interval, in dB; infinite without a crossing."""
        if self.ebno_low is None or self.ebno_high is None:
            return math.inf
        return (self.ebno_high - self.ebno_low) / 2

    @property
    def floor(self) -> float | None:
        """The rate where the curve is flat, if that is why it has no crossing."""
        if self.reason != FLOOR or not self.points:
            return None
        start = self.points[-3:][0][0] if self.flat_from_db is None else self.flat_from_db
        _, errors, frames = zip(*(point for point in self.points if point[0] >= start), strict=True)
        return sum(errors) / sum(frames)

    def __str__(self) -> str:
        if self.ebno_db is not None:
            return f"{self.ebno_db:.2f} dB ({self.ebno_low:.2f} to {self.ebno_high:.2f})"
        if self.floor is not None:
            return f"no crossing: a floor at {self.floor:.2g}"
        return f"no crossing: {self.reason}"


def check_target(name: str, target: Any) -> float:
    if not 0 < checks.real(name, target) < 1:
        raise ValueError(f"{name}={target} must lie between 0 and 1, as 0.1 does.")
    return float(target)
