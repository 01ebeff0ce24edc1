"""What can be read off a channel model without drawing from it."""

import math

import numpy as np
from sionna.phy.channel import ChannelModel, RayleighBlockFading, time_lag_discrete_time_channel
from sionna.phy.channel.tr38901 import CDL, TDL

from .multipath import MultipathChannel

#: The delay spread that Sionna's `TimeChannel` allows for by default, in seconds.
DEFAULT_MAX_DELAY = 3e-6


def max_doppler_of(model: ChannelModel) -> float | None:
    """The largest Doppler shift in Hz, or `None` if the model does not tell."""
    # Sionna's models have no public property for their speed.
    if isinstance(model, TDL):
        return abs(float(model._max_doppler)) / (2 * math.pi)
    if isinstance(model, CDL):
        return abs(float(model._max_speed)) / float(model._cir_sampler._lambda_0)
    if isinstance(model, RayleighBlockFading):
        return 0.0
    return getattr(model, "max_doppler", None)


def max_delay_of(model: ChannelModel) -> float | None:
    """The delay of the last path in seconds, or `None` if the model does not tell."""
    delays = getattr(model, "delays", None)
    return None if delays is None else float(np.max(delays))


def default_taps(model: ChannelModel, sample_rate: float) -> tuple[int, int]:
    """`(l_min, l_max)`: the paths' own taps if they lie on samples, or else Sionna's default."""
    if isinstance(model, MultipathChannel):
        taps = model.delays * sample_rate
        if np.allclose(taps, np.round(taps), rtol=0, atol=1e-6):
            return 0, round(taps.max())
    l_min, l_max = (int(l) for l in time_lag_discrete_time_channel(sample_rate, DEFAULT_MAX_DELAY))
    return l_min, max(l_max, math.ceil((max_delay_of(model) or 0) * sample_rate))
