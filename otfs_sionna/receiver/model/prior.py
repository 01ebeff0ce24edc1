"""All that a receiver may assume."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from ...core import checks
from ...core.value import Value, serializable
from ...waveform.grid import DelayDopplerGrid
from ...waveform.pilot import PCP

#: The prior variance of the image ratio h_image / h. 2 dB and 5° give a ratio of 0.12.
IMAGE_VARIANCE = 0.01
#: The mean power falls by this much from the first path to the last. A real profile falls faster,
#: but the estimates lose little by assuming less, and stay safe on a channel with a late peak.
DECAY_DB = 6.0
#: The relative power of paths up to a sample outside the delay span, as after a timing error.
SPARE_POWER = 0.02


@serializable
@dataclass(frozen=True)
class ChannelPrior(Value):
    """The ranges within which a receiver expects the channel and the impairments.

    Attributes:
        l_min, l_max: The first and last tap, as in Sionna. With `l_min = 0` each tap is free.
            With `l_min < 0` the taps are the sinc pulses of paths with fractional delays.
        max_doppler: In Hz.
        phase_noise_bandwidth: The Wiener bandwidth β, in Hz.
        max_cfo: In Doppler bins.
        max_timing_offset: In samples; the smallest is 0.
        max_delay: For `l_min < 0`, the delay of the last path in seconds. By default
            `l_max + l_min` samples, the span that Sionna's `l_min` and `l_max` are made for.
    """

    l_min: int = 0
    l_max: int = 0
    max_doppler: float = 0.0
    phase_noise_bandwidth: float = 0.0
    max_cfo: float = 0.0
    max_timing_offset: int = 0
    max_delay: float | None = None

    def __post_init__(self) -> None:
        self._set(
            l_min=checks.integer("l_min", self.l_min, high=0),
            l_max=checks.integer("l_max", self.l_max, 0),
            max_timing_offset=checks.integer("max_timing_offset", self.max_timing_offset, 0),
        )
        for name in ("max_doppler", "phase_noise_bandwidth", "max_cfo"):
            self._set(**{name: checks.real(name, getattr(self, name), 0)})
        if self.max_delay is not None:
            self._set(max_delay=checks.real("max_delay", self.max_delay, 0))

    @property
    def num_taps(self) -> int:
        """L = l_max − l_min + 1."""
        return self.l_max - self.l_min + 1


def check_setup(grid: DelayDopplerGrid, prior: ChannelPrior) -> PCP:
    """Checks what every pilot-aided layer needs, and returns the pilot."""
    checks.instance("grid", grid, DelayDopplerGrid)
    checks.instance("prior", prior, ChannelPrior)
    grid.check_prefix(prior.l_min, prior.l_max)
    if grid.pilot is None:
        raise ValueError("The grid has pilot=None, but timing and estimation need a PCP.")
    return grid.pilot


def phase_step_variance(grid: DelayDopplerGrid, prior: ChannelPrior) -> float:
    """The variance of the phase noise's increment from one sample to the next."""
    return 4 * math.pi * prior.phase_noise_bandwidth / grid.sample_rate


def doppler_span(grid: DelayDopplerGrid, prior: ChannelPrior) -> float:
    """The largest shift by Doppler and CFO together, in Doppler bins."""
    return prior.max_doppler / grid.doppler_resolution + prior.max_cfo


def time_correlation(
    grid: DelayDopplerGrid, prior: ChannelPrior, lag: np.ndarray, phase_noise_share: float = 1.0
) -> np.ndarray:
    """The correlation of a tap with itself `lag` samples on: Jakes, uniform CFO, Wiener phase."""
    doppler = j0(2 * np.pi * prior.max_doppler * lag / grid.sample_rate)
    cfo = np.sinc(2 * prior.max_cfo * lag / grid.size)
    phase = np.exp(-phase_noise_share * phase_step_variance(grid, prior) * np.abs(lag) / 2)
    return doppler * cfo * phase


def tap_covariance(grid: DelayDopplerGrid, prior: ChannelPrior, spare: bool = True) -> np.ndarray:
    """`[L, L]`, the taps' covariance, with unit trace."""
    if prior.l_min == 0:
        covariance = np.diag(np.logspace(0, -DECAY_DB / 10, prior.num_taps))
    else:
        span: float = max(prior.l_max + prior.l_min, 0)
        if prior.max_delay is not None:
            span = min(prior.max_delay * grid.sample_rate, prior.l_max)
        delays = np.arange(-16, math.ceil(16 * span) + 17) / 16
        powers = 10 ** (-2 * DECAY_DB / 10 * np.clip(delays / max(span, 1), 0, 1))
        powers[(delays < 0) | (delays > span)] *= SPARE_POWER if spare else 0
        pulses = np.sinc(np.arange(prior.l_min, prior.l_max + 1)[:, None] - delays)
        covariance = (pulses * powers) @ pulses.T
    return covariance / np.trace(covariance)
