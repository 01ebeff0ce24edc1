"""The prior that fits a channel and its impairments."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ..channel.survey import Survey, stated_doppler, stated_profile
from ..frame.frame import Frame
from ..impairments.cfo import CFOChannel
from ..impairments.phase_noise import PhaseNoise, largest_bandwidth
from ..impairments.settings import Impairments
from ..path.stages import prior_ranges
from ..receiver.model.prior import ChannelPrior, delay_span


def matched_prior(
    survey: Survey, impairments: Impairments, taps: tuple[int, int], layers: Sequence[Any] = ()
) -> ChannelPrior:
    """The prior that covers the ranges from which the channel and the impairments are drawn.

    That includes the oscillators among a user's further `layers`.
    """
    ranges = prior_ranges(impairments, survey.sample_rate)
    for x in (x for x in layers if isinstance(x, PhaseNoise)):
        ranges["phase_noise_bandwidth"] += largest_bandwidth(
            x.spectrum or x.bandwidth, x.sample_rate
        )
    shift = sum(x.largest_shift for x in layers if isinstance(x, CFOChannel)) * survey.sample_rate
    if (doppler := survey.max_doppler) is None:
        raise ValueError(
            f"prior=None, and the {type(survey.model).__name__} cannot tell its delays and "
            f"Doppler yet: "
            "call its set_topology first, or pass a ChannelPrior."
        )
    # A clock offset shifts each frequency in proportion, which looks like Doppler.
    is_fractional, at_band_edge = taps[0] < 0, abs(impairments.clock_ppm) * survey.sample_rate / 2e6
    prior = ChannelPrior(
        l_min=taps[0],
        l_max=taps[1],
        max_doppler=doppler + shift + is_fractional * at_band_edge,
        rolloff=is_fractional * survey.pulse.rolloff,
        **ranges,
    )
    return covering(prior, survey)


def covering(prior: ChannelPrior, survey: Survey) -> ChannelPrior:
    """The prior with the model's last delay, if it gives none and its default would end earlier."""
    delay = survey.max_delay or 0
    late = prior.l_min < 0 and delay * survey.sample_rate > prior.l_max + prior.l_min + 0.5
    return (
        dataclasses.replace(prior, max_delay=delay) if late and prior.max_delay is None else prior
    )


def is_outgrown(frame: Frame, prior: ChannelPrior, survey: Survey) -> bool:
    """Whether a model has changed so much that a derived prior no longer covers it."""
    profile, doppler = stated_profile(survey.model), stated_doppler(survey.model) or 0
    last = profile.max_delay * frame.sample_rate if profile and prior.l_min < 0 else 0
    is_faster = doppler > 1.05 * prior.max_doppler + 0.01 * frame.doppler_resolution
    return is_faster or last > delay_span(frame, prior) + 1
