"""95 % confidence intervals that treat frames, not bits, as independent."""

from scipy.special import betaincinv

TAIL = 0.025


def clopper_pearson(events: float, trials: float) -> tuple[float, float]:
    low = betaincinv(events, trials - events + 1, TAIL) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 1 - TAIL) if events < trials else 1.0
    return float(low), float(high)


def ber_interval(errors: int, squares: int, frames: int, bits: int) -> tuple[float, float]:
    """From the sum of the frames' bit errors, and the sum of their squares.

    Errors come in bursts, so the bits are worth fewer independent trials: as many as would give the
    variance seen between frames (Korn and Graubard's effective sample size). With no error, nothing
    is known of the bursts, and the bound is that of the block error rate.
    """
    rate = errors / bits
    trials: float = frames
    if 0 < errors < bits and frames > 1:
        variance = (squares - errors**2 / frames) * frames / (frames - 1) / bits**2
        trials = min(rate * (1 - rate) / variance, bits) if variance > 0 else bits
    return clopper_pearson(rate * trials, trials)
