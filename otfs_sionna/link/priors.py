"""The prior that fits a channel and its impairments, and warnings of misleading numbers."""

import dataclasses
import warnings

from sionna.phy.channel.tr38901 import CDL, SystemLevelChannel

from ..channel.survey import Survey, stated_doppler, stated_profile
from ..core.internals import direction_of
from ..frame.frame import Frame
from ..impairments.settings import Impairments
from ..path.stages import prior_ranges
from ..receiver.model.prior import ChannelPrior, delay_span

#: A mean gain within this many dB of 0 is not worth a warning.
GAIN_MARGIN_DB = 0.5


def matched_prior(survey: Survey, impairments: Impairments, taps: tuple[int, int]) -> ChannelPrior:
    """The prior that covers the ranges from which the channel and the impairments are drawn."""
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
        max_doppler=doppler + is_fractional * at_band_edge,
        rolloff=is_fractional * survey.pulse.rolloff,
        **prior_ranges(impairments, survey.sample_rate),
    )
    return covering(prior, survey)


def covering(prior: ChannelPrior, survey: Survey) -> ChannelPrior:
    """The prior with the model's last delay, if it gives none and its default would end earlier."""
    delay = survey.max_delay or 0
    late = prior.l_min < 0 and delay * survey.sample_rate > prior.l_max + prior.l_min + 0.5
    return (
        dataclasses.replace(prior, max_delay=delay) if late and prior.max_delay is None else prior
    )


def warn_if_outgrown(
    frame: Frame, prior: ChannelPrior, survey: Survey, check_doppler: bool
) -> None:
    """For a prior that is too short, or a model that has changed since the link was made."""
    profile, doppler = stated_profile(survey.model), stated_doppler(survey.model)
    span = delay_span(frame, prior)
    if prior.l_min < 0 and profile and profile.max_delay * frame.sample_rate > span + 1:
        warnings.warn(
            f"The prior covers delays up to {span / frame.sample_rate * 1e6:.3g} µs, and the "
            f"channel has "
            f"a path at {profile.max_delay * 1e6:.3g} µs: raise its max_delay, or make the link "
            f"anew.",
            stacklevel=2,
        )
    if check_doppler and (doppler or 0) > 1.2 * prior.max_doppler + 0.05 * frame.doppler_resolution:
        warnings.warn(
            f"The receiver assumes max_doppler={prior.max_doppler:.0f}, and the channel now "
            f"reaches "
            f"{doppler:.0f} Hz: pass a ChannelPrior that covers it.",
            stacklevel=2,
        )


def warn_of_model(survey: Survey, normalized: bool) -> None:
    model, name = survey.model, type(survey.model).__name__
    if not normalized and abs(gain := survey.gain_db()) > GAIN_MARGIN_DB:
        warnings.warn(
            f"The {name} has a mean gain of {gain:.1f} dB, by which the SNR at the receiver "
            f"differs from "
            "the link's SNR and Eb/N0: pass normalize_channel=True to take it out.",
            stacklevel=2,
        )
    is_directed = isinstance(model, CDL | SystemLevelChannel)
    if is_directed and direction_of(model) == "uplink" and stated_doppler(model):
        warnings.warn(
            f"In the uplink, Sionna's {name} takes the Doppler from the base station's angles, "
            f"which "
            "understates its spread: use the downlink, or StandardChannel.",
            stacklevel=2,
        )
