"""The objects that a scenario's numbers stand for. `Scenario` has a method for each."""

import dataclasses
from typing import Any

import numpy as np
from sionna.phy.channel import ChannelModel

from ..channel.multipath import EPA, ETU, EVA, MultipathChannel
from ..channel.paths import PathChannel
from ..channel.standard import StandardChannel
from ..channel.survey import Survey
from ..core import checks
from ..core.names import (
    OFDM_RECEIVERS,
    RECEIVERS,
)
from ..impairments.settings import Impairments
from ..impairments.spectrum import PoleZeroSpectrum
from ..link.base import Link
from ..link.frames import grid_for_prior
from ..link.ofdm import OFDMLink
from ..link.otfs import OTFSLink
from ..link.priors import matched_prior
from ..ofdm.numerology import OFDMNumerology
from ..receiver.model.prior import ChannelPrior
from ..waveform.grid import DelayDopplerGrid
from .scenario import Scenario

PROFILES = {"EPA": EPA, "EVA": EVA, "ETU": ETU}


def channel_model(s: Scenario) -> ChannelModel:
    common: dict[str, Any] = {
        "num_rx_ant": s.num_rx_ant,
        "num_tx_ant": s.num_streams,
        "precision": s.precision,
    }
    if s.channel == "AWGN" and s.num_streams > 1:  # orthogonal streams, at unit gains
        gains = np.fft.fft(np.eye(max(s.num_rx_ant, s.num_streams)))[: s.num_rx_ant]
        return PathChannel(gains[None, :, : s.num_streams, None], [[0]], [[0]], s.precision)
    if s.channel == "AWGN":
        return MultipathChannel([0], [0], fading=False, **common)
    if s.channel in PROFILES:
        rounded_at = None if s.exact_delays else s.sample_rate
        return PROFILES[s.channel](
            s.max_doppler, rounded_at, doppler_spectrum=s.doppler_spectrum, **common
        )
    return StandardChannel(s.channel, s.delay_spread, s.max_doppler, s.carrier_frequency, **common)


def _survey(s: Scenario) -> Survey:
    pulse = s.impairments().pulse(s.num_delay_bins * s.num_doppler_bins)
    return Survey(s.channel_model(), checks.positive("sample_rate", s.sample_rate), pulse)


def grid(s: Scenario, prior: ChannelPrior | None) -> DelayDopplerGrid:
    bare = DelayDopplerGrid(
        s.num_delay_bins,
        s.num_doppler_bins,
        0,
        s.sample_rate,
        None,
        s.guard,
        s.num_streams,
    )
    return grid_for_prior(
        bare,
        prior or s.prior(),
        prefix=s.cyclic_prefix_length,
        pilot=s.pilot,
        length=s.pilot_length,
        power_db=s.pilot_power_db,
        doppler_guard=s.doppler_guard,
        share=s.pilot_share,
    )


def impairments(s: Scenario) -> Impairments:
    offset = s.num_delay_bins - 1 if s.max_timing_offset is None else s.max_timing_offset
    noise = s.phase_noise
    return Impairments(
        (0, s.iq_amplitude_db),
        (0, s.iq_phase_deg),
        (0, offset),
        (-s.max_cfo, s.max_cfo),
        PoleZeroSpectrum.tr38803(s.carrier_frequency) if isinstance(noise, str) else noise,
        s.backoff_db,
        rx_amplitude_db=s.rx_iq_amplitude_db,
        rx_phase_deg=s.rx_iq_phase_deg,
        dc_offset_db=s.dc_offset_db,
        adc_bits=s.adc_bits,
        adc_backoff_db=s.adc_backoff_db,
        clock_ppm=s.clock_ppm,
        rolloff=s.rolloff,
        fractional_timing=s.fractional_timing,
        calibration_samples=s.calibration_samples,
    )


def prior(s: Scenario) -> ChannelPrior:
    survey = _survey(s)
    taps = survey.fitted_taps(s.cyclic_prefix_length)
    prior = matched_prior(survey, s.impairments(), taps)
    assumed = {
        "max_doppler": s.prior_doppler,
        "phase_noise_bandwidth": s.prior_phase_noise,
    }
    changes: dict[str, Any] = {k: v for k, v in assumed.items() if v is not None}
    return dataclasses.replace(prior, **changes)


def numerology(s: Scenario) -> OFDMNumerology | None:
    if s.ofdm_format == "slot":
        return OFDMNumerology.slot(s.num_delay_bins, s.slot_pilots)
    if s.ofdm is None:
        return None
    names = (field.name for field in dataclasses.fields(OFDMNumerology))
    fields: dict[str, Any] = dict(zip(names, s.ofdm, strict=False))
    return OFDMNumerology(**fields, spread=s.ofdm_format == "spread")


def link(s: Scenario, receiver: Any, parts: dict[str, Any]) -> Link:
    if callable(receiver):
        receiver, parts = "iterative", parts | {"receiver": receiver, "detector": None}
    checks.choice(
        "receiver", receiver, (*RECEIVERS, "ofdm", *(f"ofdm-{name}" for name in OFDM_RECEIVERS))
    )
    common: dict[str, Any] = {
        "grid": s.grid(),
        "prior": s.prior(),
        "channel_model": s.channel_model(),
        "impairments": s.impairments(),
        "num_bits_per_symbol": s.num_bits_per_symbol,
        "constellation": s.constellation,
        "coderate": None if "encoder" in parts else s.coderate,
        "normalize_channel": s.normalize_channel,
        "num_rounds": s.num_rounds,
        "num_passes": s.num_passes,
        "extra_effort": s.extra_effort,
        "precision": s.precision,
    }
    if receiver in RECEIVERS:
        return OTFSLink(**common | RECEIVERS[receiver]._asdict() | parts)
    method, perfect = OFDM_RECEIVERS[receiver.partition("-")[2] or s.ofdm_receiver]
    common |= {"method": method, "perfect_csi": perfect}
    common |= {"numerology": s.numerology(), "spread": s.ofdm_format == "spread"}
    if s.equal_efficiency:
        efficiency = s.link("perfect-mmse").spectral_efficiency
        common |= {"coderate": None, "spectral_efficiency": efficiency}
    return OFDMLink(**common | parts)
