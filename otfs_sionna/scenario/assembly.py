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
from ..core.names import RECEIVERS, WAVEFORMS
from ..frame.symbol_grid import SymbolGrid
from ..impairments.settings import Impairments
from ..impairments.spectrum import PoleZeroSpectrum
from ..link.link import Link
from ..link.priors import matched_prior
from ..receiver.model.prior import ChannelPrior
from ..waveforms.base import waveform_named
from ..waveforms.ofdm.waveform import numerology as numerology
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


def grid(s: Scenario, prior: ChannelPrior | None, waveform: str) -> SymbolGrid:
    return waveform_named(waveform).grid(s, prior or s.prior())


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


def _parsed(s: Scenario, label: Any) -> tuple[str, str]:
    """The waveform and the receiver in a name such as `"afdm-turbo"`."""
    waveform, _, name = str(label).partition("-")
    if waveform not in WAVEFORMS:
        others = (f"{waveform}-…" for waveform in WAVEFORMS)
        return "otfs", checks.choice("receiver", label, (*RECEIVERS, *others))
    name = name or (s.ofdm_receiver if waveform == "ofdm" else "iterative")
    known = [f"{waveform}-{name}" for name in WAVEFORMS[waveform].receivers]
    return waveform, checks.choice("receiver", f"{waveform}-{name}", known).partition("-")[2]


def link(s: Scenario, receiver: Any, parts: dict[str, Any]) -> Link:
    if callable(receiver):
        receiver, parts = "iterative", parts | {"receiver": receiver, "detector": None}
    (waveform, name), assumed = _parsed(s, receiver), s.prior()
    common: dict[str, Any] = {
        "grid": parts.get("grid") or s.grid(assumed, waveform),
        "prior": assumed,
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
    efficiency = None
    if s.equal_efficiency and waveform != "otfs":
        efficiency = s.link("perfect-mmse").spectral_efficiency
    recipe = WAVEFORMS[waveform].receivers[name]._asdict()
    return waveform_named(waveform).link(s, common | recipe | parts, efficiency)
