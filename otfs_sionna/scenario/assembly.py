"""The objects that a scenario's numbers stand for. `Scenario` has a method for each."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import keras
import numpy as np
from sionna.phy.channel import ChannelModel

from ..channel.line_of_sight import TrainChannel, tabulated
from ..channel.multipath import EPA, ETU, EVA, MultipathChannel
from ..channel.paths import PathChannel
from ..channel.standard import StandardChannel
from ..channel.survey import Survey, check_model
from ..core import checks
from ..core.names import DIRECT_MODELS, NTN_MODELS, RECEIVERS, WAVEFORMS
from ..core.stored import StoredPart
from ..frame.symbol_grid import SymbolGrid
from ..impairments.hardware import TR38803, Hardware
from ..impairments.own import as_list
from ..impairments.settings import Impairments
from ..impairments.spectrum import PoleZeroSpectrum
from ..link.identity import checksum
from ..link.link import Link
from ..link.priors import matched_prior
from ..receiver.model.prior import ChannelPrior
from ..receiver.sync.coarse import with_preamble
from ..waveforms.base import waveform_named
from ..waveforms.ofdm.waveform import numerology as numerology
from .settings import LinkSettings
from .unused import tell_unused

PROFILES = {"EPA": EPA, "EVA": EVA, "ETU": ETU}
OWN_ROLES = "transmit_impairments", "receive_impairments"
#: A record keeps no config that is longer than this, in characters.
MAX_CONFIG = 2**20


def stored_part(part: Any) -> StoredPart:
    kind = part.model if isinstance(part, StandardChannel) else type(part).__name__
    name, config = keras.saving.get_registered_name(type(part)), None
    if keras.saving.get_registered_object(name) is type(part):
        text = json.dumps(keras.saving.serialize_keras_object(part))
        config = json.loads(text) if len(text) <= MAX_CONFIG else None
    return StoredPart(f"{kind} #{checksum(part)}", config)


def restored(part: StoredPart) -> Any:
    """Only a class that this program has registered with Keras is made from a file."""
    kind = part.config and keras.saving.get_registered_object(part.config["registered_name"])
    return keras.saving.deserialize_keras_object(part.config) if kind else part


def _object(s: LinkSettings, name: str) -> Any:
    """What a field stands for."""
    value = getattr(s, name)
    if isinstance(value, StoredPart) and isinstance(value := restored(value), StoredPart):
        raise ValueError(
            f"{name}={value} is a part that only Python can supply, since a record cannot hold "
            f"it: make it again, and give it as scenario.replace({name}=...)."
        )
    return PoleZeroSpectrum.tr38803(s.carrier_frequency) if value == TR38803 else value


def channel_model(s: LinkSettings) -> ChannelModel:
    if not isinstance(s.channel, str):
        return _object(s, "channel")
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
    if s.channel == "HST-SFN":
        return TrainChannel(s.max_doppler, **common)
    if s.channel in NTN_MODELS or (s.channel in DIRECT_MODELS and s.k_factor_db is not None):
        return tabulated(s.channel, s.delay_spread, s.k_factor_db, s.max_doppler, **common)
    form = s.channel, s.delay_spread, s.max_doppler, s.carrier_frequency
    return StandardChannel(*form, correlation=s.correlation, **common)


def grid(s: LinkSettings, given: ChannelPrior | None, waveform: str) -> SymbolGrid:
    assumed = checks.optional("prior", given, ChannelPrior) or prior(s)
    return waveform_named(waveform).grid(s, assumed)


def impairments(s: LinkSettings) -> Impairments:
    offset = s.num_delay_bins - 1 if s.max_timing_offset is None else s.max_timing_offset
    return Impairments(
        (0, s.iq_amplitude_db),
        (0, s.iq_phase_deg),
        (0, offset),
        (-s.max_cfo, s.max_cfo),
        rx_amplitude_db=s.rx_iq_amplitude_db,
        rx_phase_deg=s.rx_iq_phase_deg,
        **{name: _object(s, name) for name in ("phase_noise", *Hardware.fields())},
    )


def prior(s: LinkSettings, parts: Mapping[str, Any] = {}) -> ChannelPrior:
    """It covers the `parts` of a link that take the place of the scenario's, or join them."""
    impaired = checks.optional("impairments", parts.get("impairments"), Impairments)
    impaired = impaired or impairments(s)
    pulse = impaired.pulse(s.sample_rate, s.num_delay_bins * s.num_doppler_bins)
    survey = Survey(channel_model(s), checks.positive("sample_rate", s.sample_rate), pulse)
    own = [x for role in OWN_ROLES for x in as_list(role, parts.get(role))]
    prior = matched_prior(survey, impaired, survey.fitted_taps(s.cyclic_prefix_length), own)
    assumed = {
        "max_doppler": s.prior_doppler,
        "phase_noise_bandwidth": s.prior_phase_noise,
    }
    changes: dict[str, Any] = {k: v for k, v in assumed.items() if v is not None}
    resolution = s.sample_rate / (s.num_delay_bins * s.num_doppler_bins)
    return with_preamble(dataclasses.replace(prior, **changes), s.num_doppler_bins, resolution)


def parsed(s: LinkSettings, label: Any) -> tuple[str, str]:
    """The waveform and the receiver in a name such as `"afdm-turbo"`."""
    waveform, _, name = str(label).partition("-")
    if waveform not in WAVEFORMS:
        others = (f"{waveform}-…" for waveform in WAVEFORMS)
        return "otfs", checks.choice("receiver", label, (*RECEIVERS, *others))
    name = s.ofdm_receiver if label == "ofdm" else name
    known = [f"{waveform}-{name}" for name in WAVEFORMS[waveform].receivers]
    return waveform, checks.choice("receiver", f"{waveform}-{name}".strip("-"), known).partition(
        "-"
    )[2]


def _with_parts(s: LinkSettings, parts: dict[str, Any]) -> LinkSettings:
    """So that the default pilot suits what the link really has."""
    if (model := parts.get("channel_model")) is not None:
        s = s.replace(channel=check_model("channel_model", model))
    if given := checks.optional("impairments", parts.get("impairments"), Impairments):
        hardware = {name: getattr(given, name) for name in Hardware.fields()}
        s = s.replace(**hardware, rx_iq_amplitude_db=float(given.has_rx_image), rx_iq_phase_deg=0)
    has_own = any(parts.get(role) for role in OWN_ROLES)
    return s.replace(pilot_power_db=None) if has_own and s.has_default_pilot else s


def link(s: LinkSettings, receiver: Any, parts: dict[str, Any], facts: Any = None) -> Link:
    if callable(receiver):
        receiver, parts = "iterative", parts | {"receiver": receiver, "detector": None}
    tell_unused(s)
    s = _with_parts(s, parts)
    (waveform, name), assumed = parsed(s, receiver), prior(s, parts)
    # A user's model may change later, and the link's own prior would follow it.
    is_derived = not isinstance(s.channel, str) and s.prior_doppler is s.prior_phase_noise is None
    maker, frame = waveform_named(waveform), parts.get("grid")
    frame = grid(s, assumed, waveform) if frame is None else frame
    if facts:
        parts = maker.stored_frame(frame, facts) | {"coderate": facts["coderate"]}
    common: dict[str, Any] = {
        "grid": frame,
        "prior": None if is_derived else assumed,
        "channel_model": channel_model(s),
        "impairments": impairments(s),
        "num_bits_per_symbol": s.num_bits_per_symbol,
        "constellation": s.constellation,
        "coderate": None if "encoder" in parts else s.coderate,
        "normalize_channel": s.normalize_channel,
        "cancel_distortion": s.cancel_distortion,
        "snr_at": s.snr_at,
        "num_rounds": s.num_rounds,
        "num_passes": s.num_passes,
        "extra_effort": s.extra_effort,
        "precision": s.precision,
    }
    efficiency = None
    if s.equal_efficiency and waveform != "otfs" and not facts:
        other = link(s, "perfect-mmse", {})
        efficiency = other.num_info_bits / other.num_time_samples  # any preamble is the same
    if s.max_cfo_hz is not None and "impairments" not in parts and frame.duration != frame.size:
        bins = s.max_cfo_hz / frame.doppler_resolution  # a prefix on each block narrows them
        common["impairments"] = common["impairments"].replace(cfo=(-bins, bins))
    recipe = WAVEFORMS[waveform].receivers[name]._asdict()
    return maker.link(s, common | recipe | parts, efficiency)
