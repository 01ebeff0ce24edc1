"""The fields that a user has set, and that the chosen channel or waveforms pass over."""

from collections.abc import Collection
from functools import cache

from ..core.names import DIRECT_MODELS, PROFILE_NAMES, SCALED_MODELS, SLOT_FORMATS
from ..core.progress import notify
from .settings import LinkSettings

OFDM_FIELDS = "ofdm", "ofdm_format", "slot_pilots", "resource_blocks"
PILOT_FIELDS = "pilot", "pilot_length", "pilot_share", "doppler_guard"


def _unused(s: LinkSettings, waveforms: Collection[str]) -> dict[str, str]:
    """For each field, what passes over it."""
    is_named = isinstance(s.channel, str)
    channel = f"channel={s.channel!r}" if is_named else "a channel model of your own"
    rules = [
        (("delay_spread",), s.channel in SCALED_MODELS, channel),
        (("k_factor_db",), s.channel in DIRECT_MODELS, channel),
        (("correlation",), str(s.channel).startswith("TDL") and s.k_factor_db is None, channel),
        (("cancel_distortion",), s.backoff_db is not None or bool(s.amplifier), "no amplifier"),
        (("exact_delays", "doppler_spectrum"), s.channel in PROFILE_NAMES, channel),
        (("speed" if s.speed else "max_doppler",), is_named and s.channel != "AWGN", channel),
    ]
    if waveforms:
        chosen, has_chirps = " and ".join(waveforms), not {"afdm", "ocdm"}.isdisjoint(waveforms)
        is_slot, form = s.ofdm_format in SLOT_FORMATS, f"ofdm_format={s.ofdm_format!r}"
        rules += [
            (("pilot_share",), s.pilot == "superimposed", f"pilot={s.pilot!r}"),
            (("pilot_length",), s.pilot != "superimposed", f"pilot={s.pilot!r}"),
            (("doppler_guard",), has_chirps or s.pilot == "impulse", f"pilot={s.pilot!r}"),
            (("slot_pilots",), is_slot, form),
            (("resource_blocks",), s.ofdm_format in SLOT_FORMATS[1:], form),
            (OFDM_FIELDS, "ofdm" in waveforms, chosen),
            (PILOT_FIELDS, set(waveforms) != {"ofdm"} or s.equal_efficiency, chosen),
        ]
    return {name: by for names, is_used, by in rules if not is_used for name in names}


@cache
def _tell_once(line: str) -> None:
    notify(line)


def tell_unused(s: LinkSettings, waveforms: Collection[str] = ()) -> None:
    """Without `waveforms`, only of what no waveform would use."""
    for name, by in _unused(s, waveforms).items():
        if (value := getattr(s, name)) and value != getattr(type(s), name):
            _tell_once(f"{name}={value!r} has no effect with {by}.")
