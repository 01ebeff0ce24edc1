"""All that a receiver may assume."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from ...core import checks
from ...core.pulse import raised_cosine
from ...core.value import Value, serializable
from ...frame.frame import Frame
from .channel import is_long

#: The prior variance of the image ratio h_image / h. 2 dB and 5° give a ratio of 0.12.
IMAGE_VARIANCE = 0.01
#: The mean power falls by this much from the first path to the last. A real profile falls faster,
#: but the estimates lose little by assuming less, and stay safe on a channel with a late peak.
DECAY_DB = 6.0
#: The relative power of paths up to a sample outside the delay span, as after a timing error.
SPARE_POWER = 0.02
#: The share of the power that each tap may have on its own. A simulation or a filter cuts the sinc
#: pulses somewhere, and no sum of whole pulses gives those edges.
FREE_POWER = 2e-4
#: How many samples early the timing of sinc pulses may land.
SPARE_TAPS = 3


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
        rolloff: For `l_min < 0`, that of the raised cosines which stand in place of sinc pulses.
        max_coarse_cfo: In bins. Unless it is 0, a link sends a preamble to find a CFO of up to
            this, and `max_cfo` is what that leaves.
        max_iq_skew: Between the transmitter's I and Q, in samples. Unless it is 0, the iterative
            receivers estimate and cancel its image.
    """

    l_min: int = 0
    l_max: int = 0
    max_doppler: float = 0.0
    phase_noise_bandwidth: float = 0.0
    max_cfo: float = 0.0
    max_timing_offset: int = 0
    max_delay: float | None = None
    rolloff: float = 0.0
    max_coarse_cfo: float = 0.0
    max_iq_skew: float = 0.0

    def __post_init__(self) -> None:
        self._set(
            l_min=checks.integer("l_min", self.l_min, high=0),
            l_max=checks.integer("l_max", self.l_max, 0),
            max_timing_offset=checks.integer("max_timing_offset", self.max_timing_offset, 0),
        )
        for name in (
            "max_doppler",
            "phase_noise_bandwidth",
            "max_cfo",
            "max_coarse_cfo",
            "max_iq_skew",
        ):
            self._set(**{name: checks.real(name, getattr(self, name), 0)})
        self._set(rolloff=checks.real("rolloff", self.rolloff, 0, 1))
        if self.max_delay is not None:
            self._set(max_delay=checks.real("max_delay", self.max_delay, 0))

    @property
    def has_own_taps(self) -> bool:
        return self.l_min == 0

    @property
    def num_taps(self) -> int:
        """L = l_max − l_min + 1."""
        return self.l_max - self.l_min + 1


def check_setup(grid: Frame, prior: ChannelPrior) -> None:
    """Checks what every pilot-aided layer needs."""
    checks.instance("grid", grid, Frame)
    checks.instance("prior", prior, ChannelPrior)
    grid.check_prefix(prior.l_min, prior.l_max)
    grid.check_resolves(1)


def delay_span(frame: Frame, prior: ChannelPrior) -> float:
    """The delay of the last path, in samples."""
    if prior.max_delay is None:
        return max(prior.l_max + prior.l_min, 0)
    return min(prior.max_delay * frame.sample_rate, prior.l_max)


def timing_step(prior: ChannelPrior) -> int:
    """To within so many samples a long channel's timing is known, and OFDM's is searched."""
    return math.ceil(prior.num_taps / 32)


class Window(NamedTuple):
    """The taps that a receiver estimates: the prior's, and for sinc pulses a few more.

    The timing marks such a response only to within a few samples, and it errs early, which moves
    the response to later taps.
    """

    num_taps: int
    is_long: bool

    @classmethod
    def of(cls, frame: Frame, prior: ChannelPrior) -> "Window":
        if is_long(frame, prior.num_taps):
            return cls(
                prior.num_taps + (SPARE_TAPS + 1) * (prior.l_min < 0) + timing_step(prior) - 1, True
            )
        # The exact solver is only fast while the gap in the data parts the blocks.
        gap = int(np.sum(~frame.data_mask[: frame.block_length]))
        spare = min(SPARE_TAPS, max(gap + 1 - prior.num_taps, 0)) if prior.l_min else 0
        return cls(prior.num_taps + spare, False)


def phase_step_variance(grid: Frame, prior: ChannelPrior) -> float:
    """The variance of the phase noise's increment from one sample to the next."""
    return 4 * math.pi * prior.phase_noise_bandwidth / grid.sample_rate


def doppler_span(grid: Frame, prior: ChannelPrior) -> float:
    """The largest shift by Doppler and CFO together, in Doppler bins."""
    return prior.max_doppler / grid.doppler_resolution + prior.max_cfo


def time_correlation(
    grid: Frame, prior: ChannelPrior, lag: np.ndarray, phase_noise_share: float = 1.0
) -> np.ndarray:
    """The correlation of a tap with itself `lag` samples on: Jakes, uniform CFO, Wiener phase."""
    doppler = j0(2 * np.pi * prior.max_doppler * lag / grid.sample_rate)
    cfo = np.sinc(2 * prior.max_cfo * lag / grid.duration)
    phase = np.exp(-phase_noise_share * phase_step_variance(grid, prior) * np.abs(lag) / 2)
    return doppler * cfo * phase


def tap_covariance(frame: Frame, prior: ChannelPrior, spare: bool = True) -> np.ndarray:
    """The covariance of the window's taps, with unit trace."""
    taps = prior.l_min + np.arange(Window.of(frame, prior).num_taps)
    if prior.l_min == 0:
        powers = 10 ** (-DECAY_DB / 10 * taps / max(prior.l_max, 1))
        covariance = np.diag(np.where(taps > prior.l_max, SPARE_POWER, 1) * powers)
        return covariance / np.trace(covariance)
    span = delay_span(frame, prior)
    delays = np.arange(-16, math.ceil(16 * span) + 17) / 16
    powers = 10 ** (-2 * DECAY_DB / 10 * np.clip(delays / max(span, 1), 0, 1))
    powers[(delays < 0) | (delays > span)] *= SPARE_POWER if spare else 0
    pulses = raised_cosine(taps[:, None] - delays, prior.rolloff)
    covariance = (pulses * powers) @ pulses.T
    covariance = covariance / np.trace(covariance) + FREE_POWER * np.eye(len(taps))
    return covariance / np.trace(covariance)
