"""95 % confidence intervals that treat frames, not bits, as independent."""

import math
from typing import NamedTuple

from scipy.special import betainc, betaincinv, gammaincinv

#: What a 95 % interval leaves out on each side.
TAIL = 0.025
#: The BER's interval allows for frames that lose half their bits, as after a failed
#: synchronization, though none was seen: as many as the frames cannot rule out, up to this share.
#: Without the limit, each short point would get a bar up to 1e-2.
MAX_UNSEEN_LOSSES = 1e-3
#: With fewer bad frames than this, counted by their weight in the BER, its interval is a guide.
FEW_BAD_FRAMES = 10


class Evidence(NamedTuple):
    """A rate as so many independent trials would show it. Neither number need be whole."""

    events: float
    trials: float

    @property
    def rate(self) -> float:
        return self.events / self.trials

    def interval(self) -> tuple[float, float]:
        return clopper_pearson(*self)

    def chance_of_so_few(self, rate: float) -> float:
        """The p-value of the hypothesis that the true rate is `rate` or more."""
        if self.events >= self.trials:
            return 1.0
        return float(betainc(self.trials - self.events, self.events + 1, 1 - rate))

    def chance_of_so_many(self, rate: float) -> float:
        """The p-value of the hypothesis that the true rate is `rate` or less."""
        return Evidence(self.trials - self.events, self.trials).chance_of_so_few(1 - rate)


def clopper_pearson(events: float, trials: float) -> tuple[float, float]:
    low = betaincinv(events, trials - events + 1, TAIL) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 1 - TAIL) if events < trials else 1.0
    return float(low), float(high)


def bit_evidence(errors: int, squares: int, frames: int, bits: int) -> Evidence:
    """From the sum of the frames' bit errors, and the sum of their squares.

    Errors come in bursts, so the bits are worth fewer independent trials: as many as would give the
    variance seen between frames (Korn and Graubard's effective sample size). With no error, nothing
    is known of the bursts, and a frame counts as one trial.
    """
    rate = errors / bits
    trials: float = frames
    if 0 < errors < bits and frames > 1:
        variance = (squares - errors**2 / frames) * frames / (frames - 1) / bits**2
        trials = min(rate * (1 - rate) / variance, bits) if variance > 0 else bits
    return Evidence(rate * trials, trials)


def ber_interval(errors: int, squares: int, frames: int, bits: int) -> tuple[float, float]:
    """The interval of `bit_evidence`, raised by what lost frames could add unseen."""
    seen = bit_evidence(errors, squares, frames, bits)
    low, high = seen.interval()
    if not errors:
        return low, high
    unseen = min(clopper_pearson(0, frames)[1], MAX_UNSEEN_LOSSES) / 2
    return low, min(seen.rate + math.hypot(high - seen.rate, unseen), 1.0)


def mean_interval(total: float, squares: float, count: int) -> tuple[float, float, float]:
    """The mean of positive values and its interval, as for the gamma variate with their moments."""
    mean = total / count
    variance = max(squares / count - mean**2, 0) / (count - 1)
    if not variance:
        return mean, mean, mean
    shape = mean**2 / variance
    low, high = (mean * shape / gammaincinv(shape, x) for x in (1 - TAIL, TAIL))
    return mean, float(low), float(high)
