"""The pulse of both filters of a link together, and where it is sampled."""

import math
from typing import Any, NamedTuple

import numpy as np

#: The taps that Sionna keeps of a sinc pulse on each side.
SINC_TAPS = 6
#: A raised cosine is cut where less than this share of its power lies beyond, on one side.
TAIL_POWER = 3e-4
#: A clock that drifts by fewer samples than this in a frame leaks less than −34 dB to other taps.
NEGLIGIBLE_DRIFT = 0.02


def raised_cosine(t: Any, rolloff: float, sinc: Any = np.sinc) -> Any:
    """At `t` samples from its peak, in a form that never divides by zero."""
    if not rolloff:
        return sinc(t)
    return sinc(t) * (sinc(rolloff * t + 0.5) + sinc(rolloff * t - 0.5)) * (math.pi / 4)


def root_raised_cosine(t: np.ndarray, rolloff: float) -> np.ndarray:
    """Likewise: the flat part of its spectrum, and the two halves of each cosine flank."""
    flanks = (np.cos(np.pi * (t + s)) * np.sinc(rolloff * t + s) for s in (0.25, -0.25))
    return (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * sum(flanks)


class Pulse(NamedTuple):
    rolloff: float = 0.0
    fractional_timing: bool = False
    drift: float = 0.0  #: of the sampling clock over a frame, in samples
    is_filtered: bool = False  #: by an amplifier, so that no path keeps to one tap

    @property
    def lateness(self) -> float:
        """By how many samples a path may come later than its delay."""
        return self.fractional_timing + (self.drift > NEGLIGIBLE_DRIFT) * self.drift

    @property
    def tail(self) -> int:
        """The taps to keep on each side."""
        halfway = raised_cosine(np.arange(1, 64) + 0.5, self.rolloff)
        beyond = np.cumsum(halfway[::-1] ** 2)[::-1]
        return int(np.clip(np.sum(beyond > TAIL_POWER), 1, SINC_TAPS))
