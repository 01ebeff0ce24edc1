"""The format of a burst, which is all that its receiver is told.

A burst is a row of slots, one for each frame:

    | preamble | silence | frame | silence |

Lengths here are in symbols: samples at the scenario's rate, before the pulse shaping.
"""

import dataclasses
import functools
import hashlib
import json
import math
import re
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
from sionna.phy.nr.utils import generate_prng_seq

from ..core import checks
from ..core.names import PROFILE_NAMES, WAVEFORMS
from ..core.progress import notify
from ..core.pulse import SINC_TAPS
from ..core.random import reseed, restoring_rng
from ..link.link import Link
from ..receiver.model.prior import ChannelPrior
from ..scenario.scenario import Scenario
from ..waveforms.base import waveform_named
from .packets import MAX_FRAMES, Packets

#: Any change to this file or to `packets.py` that alters a sample needs a new version.
FORMAT_VERSION = 1
DEFAULT_ROLLOFF, MAX_PAYLOAD_BYTES = 0.25, 2**30
#: The fields of a scenario that define the frame, and those of a prior that the channel sets.
FRAME_FIELDS = (
    *("num_delay_bins", "num_doppler_bins", "sample_rate", "cyclic_prefix_length", "guard"),
    *("pilot", "pilot_length", "pilot_power_db", "pilot_share", "doppler_guard"),
    *("num_bits_per_symbol", "constellation", "coderate", "rolloff"),
    *("ofdm", "ofdm_format", "slot_pilots", "resource_blocks"),
)
PRIOR_FIELDS = ("l_min", "l_max", "max_delay", "max_doppler", "phase_noise_bandwidth")
#: The most that metadata may ask for.
MAX_FRAME_SAMPLES, MAX_TAPS = 2**16, 2**10
#: From so many samples times taps on, a receiver takes over a few seconds to build.
SLOW_TO_BUILD = 2**21
#: In Doppler bins: what the preambles' estimate may leave of the CFO.
RESIDUAL_CFO = 0.5
#: Half a preamble has at least so many symbols, this share of a frame, and so many delay spreads.
MIN_HALF, HALF_SHARE, HALF_SPREADS = 47, 1 / 16, 4
#: The noise is measured on at least so many silent symbols a slot, and on this share of a frame.
MIN_QUIET, QUIET_SHARE = 8, 1 / 256


class Slot(NamedTuple):
    """Where the parts of a slot lie, from the start of its preamble."""

    half: int  #: the preamble is one sequence of this length, twice
    quiet: slice  #: what holds only noise, whichever path the timing has locked to
    frame: slice
    window: slice  #: what the frame's receiver gets
    period: int


def _prime_from(least: int) -> int:
    """A prime is the period of no pilot and no OFDM symbol, so those cannot pass for a preamble."""
    return next(n for n in count(least) if all(n % d for d in range(2, math.isqrt(n) + 1)))


@functools.lru_cache(maxsize=4)
def _link(scenario: Scenario, prior: ChannelPrior, waveform: str, receiver: str) -> Link:
    if scenario.num_delay_bins * scenario.num_doppler_bins * prior.num_taps > SLOW_TO_BUILD:
        notify(f"Building the {receiver} receiver, which takes a while for so large a frame.")
    return scenario.link(f"{waveform}-{receiver}", prior=prior)


@dataclass(frozen=True)
class BurstFormat:
    """`scenario` has no field but those of the frame, each resolved; `prior` has the channel."""

    waveform: str
    scenario: Scenario
    prior: ChannelPrior
    payload_bytes: int
    payload_sha256: str

    @classmethod
    def of(cls, scenario: Scenario, waveform: str, payload_bytes: int, sha256: str) -> Self:
        """Takes the frame that the scenario has behind our filters, with any timing."""
        if scenario.num_streams != 1:
            raise ValueError(f"num_streams={scenario.num_streams}: a burst has one stream.")
        rolloff = DEFAULT_ROLLOFF if scenario.rolloff is None else scenario.rolloff
        is_profile = scenario.channel in PROFILE_NAMES
        scenario = scenario.replace(
            rolloff=rolloff, fractional_timing=True, exact_delays=is_profile
        )
        prior, maker = scenario.prior(), waveform_named(waveform)
        frame = {name: getattr(scenario, name) for name in FRAME_FIELDS}
        frame |= maker.resolved(scenario, prior, lambda: scenario.link(f"{waveform}-linear"))
        channel = {name: getattr(prior, name) for name in PRIOR_FIELDS}
        channel["max_delay"] = prior.max_delay or (prior.l_max + prior.l_min) / scenario.sample_rate
        return cls._checked(waveform, frame, channel, payload_bytes, sha256)

    @classmethod
    def _checked(cls, waveform: Any, frame: Any, channel: Any, size: Any, sha256: Any) -> Self:
        fields = {name: frame[name] for name in FRAME_FIELDS}
        scenario = Scenario(**fields, channel="AWGN", fractional_timing=True)
        samples = scenario.num_delay_bins * scenario.num_doppler_bins
        checks.integer("num_delay_bins·num_doppler_bins", samples, 1, MAX_FRAME_SAMPLES)
        for name in ("cyclic_prefix_length", "pilot_length", "doppler_guard"):
            checks.integer(name, fields[name] or 0, 0, samples)
        checks.integer("num_bits_per_symbol", scenario.num_bits_per_symbol, 1, 12)
        checks.real("pilot_power_db", scenario.pilot_power_db or 0, -60, 60)
        rate = checks.positive("sample_rate", scenario.sample_rate)
        prior = ChannelPrior(
            **{name: channel[name] for name in PRIOR_FIELDS},
            max_cfo=RESIDUAL_CFO,
            rolloff=checks.real("rolloff", scenario.rolloff, 0, 1),
        )
        checks.integer("l_min", prior.l_min, -SINC_TAPS, -1)
        checks.integer("l_max", prior.l_max, 0, min(MAX_TAPS, samples))
        for name in ("max_doppler", "phase_noise_bandwidth"):
            checks.real(name, getattr(prior, name), 0, rate)
        spread = math.ceil(checks.real("max_delay", prior.max_delay, 0, prior.l_max / rate) * rate)
        if not isinstance(sha256, str) or not re.fullmatch("[0-9a-f]{64}", sha256):
            raise ValueError(f"payload_sha256={sha256!r:.80} must be 64 hexadecimal digits.")
        return cls(
            checks.choice("waveform", waveform, WAVEFORMS),
            scenario,
            dataclasses.replace(prior, max_timing_offset=spread + 1),
            checks.integer("payload_bytes", size, 1, MAX_PAYLOAD_BYTES),
            sha256,
        )

    def metadata(self) -> dict[str, Any]:
        """Our fields of SigMF's global object."""
        return {
            "otfs:format_version": FORMAT_VERSION,
            "otfs:waveform": self.waveform,
            "otfs:frame": {name: getattr(self.scenario, name) for name in FRAME_FIELDS},
            "otfs:prior": {name: getattr(self.prior, name) for name in PRIOR_FIELDS},
            "otfs:payload_bytes": self.payload_bytes,
            "otfs:payload_sha256": self.payload_sha256,
        }

    @classmethod
    def from_metadata(cls, fields: dict[str, Any]) -> Self:
        if "otfs:format_version" not in fields:
            raise ValueError("it has no otfs:format_version: give the file that `transmit` wrote")
        version = checks.integer("otfs:format_version", fields["otfs:format_version"], 1)
        if version > FORMAT_VERSION:
            raise ValueError(f"otfs:format_version={version} is of a later release: upgrade")
        names = "waveform", "frame", "prior", "payload_bytes", "payload_sha256"
        return cls._checked(*(fields[f"otfs:{name}"] for name in names))

    def link(self, receiver: str = "linear") -> Link:
        return _link(self.scenario, self.prior, self.waveform, receiver)

    @property
    def symbol_rate(self) -> float:
        return self.scenario.sample_rate

    @property
    def bandwidth(self) -> float:
        return self.symbol_rate * (1 + self.prior.rolloff)

    @property
    def delay_spread(self) -> int:
        """From the first path to the last, in whole symbols."""
        return self.prior.max_timing_offset - 1

    @functools.cached_property
    def slot(self) -> Slot:
        length, spread, tail = self.link().num_time_samples, self.delay_spread, -self.prior.l_min
        half = _prime_from(max(MIN_HALF, math.ceil(HALF_SHARE * length), HALF_SPREADS * spread))
        margin, quiet = spread + tail, max(MIN_QUIET, math.ceil(QUIET_SHARE * length))
        start = 2 * half + 2 * margin + quiet
        end = start + length + self.prior.l_max + 1
        return Slot(
            half,
            slice(2 * half + margin, start - margin),
            slice(start, start + length),
            slice(start - margin, end),
            end + spread,
        )

    def sequence(self, purpose: str, length: int) -> np.ndarray:
        """Bits of 5G's Gold sequence, which no burst of another file or format shares."""
        facts = json.dumps([purpose, self.waveform, self.slot.period, self.payload_sha256])
        seed = int.from_bytes(hashlib.sha256(facts.encode()).digest()[:4]) >> 1
        return generate_prng_seq(length, seed).astype(np.uint8)

    @functools.cached_property
    def preamble(self) -> np.ndarray:
        """QPSK of unit power. A chirp would confuse a delay with a frequency offset."""
        signs = 1 - 2.0 * self.sequence("preamble", 2 * self.slot.half)
        return np.tile(signs[::2] + 1j * signs[1::2], 2) / math.sqrt(2)

    @functools.cached_property
    def packets(self) -> Packets:
        code = self.link().code
        packets = Packets(code.num_info_bits, self.sequence("scrambler", code.num_bits))
        if self.payload_bytes > MAX_FRAMES * packets.num_bytes:
            raise ValueError(
                f"payload_bytes={self.payload_bytes} needs over {MAX_FRAMES} frames: use larger "
                "frames, or send the file in parts."
            )
        return packets

    @functools.cached_property
    def envelope(self) -> np.ndarray:
        """The mean power of each sample of a frame."""
        with restoring_rng():
            reseed(0)
            count = max(2**16 // self.link().num_time_samples, 16)
            return np.mean(np.abs(self.link().signals(count)[:, 0, 0]) ** 2, 0)

    @property
    def peak_power(self) -> float:
        """Of that, over its upper quartile: an impulse pilot looks much like a click."""
        return float(self.envelope.max() / np.quantile(self.envelope[self.envelope > 1e-6], 0.75))

    @property
    def num_frames(self) -> int:
        return math.ceil(self.payload_bytes / self.packets.num_bytes)

    @functools.cached_property
    def frame_power(self) -> float:
        """The mean power of a frame's samples, over the energy of one data symbol."""
        link = self.link()
        return link.spectral_efficiency * 10 ** (link.ebno_minus_snr_db / 10)
