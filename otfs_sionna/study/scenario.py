"""Everything that defines a simulated link, as plain numbers and names."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from sionna.phy.channel import ChannelModel

from ..channel.multipath import EPA, ETU, EVA, MultipathChannel
from ..channel.properties import default_taps
from ..channel.standard import StandardChannel
from ..core import checks
from ..core.names import CHANNELS, CONSTELLATIONS, RECEIVERS
from ..impairments.settings import Impairments
from ..impairments.spectrum import PoleZeroSpectrum
from ..link.base import Link
from ..link.ofdm import OFDMLink
from ..link.otfs import OTFSLink, matched_prior
from ..ofdm.numerology import OFDMNumerology
from ..receiver.model.prior import ChannelPrior
from ..waveform.grid import DelayDopplerGrid
from ..waveform.pilot import PCP

PROFILES = {"EPA": EPA, "EVA": EVA, "ETU": ETU}
NAMED_FIELDS = {
    "channel": CHANNELS,
    "precision": ("single", "double"),
    "constellation": CONSTELLATIONS,
}
#: OFDM has one receiver.
OFDM_RECEIVER = "lmmse-true-sync"


@dataclass(frozen=True)
class Scenario:
    """A link's format, channel and impairments. The defaults are the paper's.

    Attributes:
        num_delay_bins, num_doppler_bins, sample_rate: As for `DelayDopplerGrid`.
        cyclic_prefix_length: By default 9, or what the channel needs.
        pilot_length: By default 7, or what the channel needs.
        pilot_power_db: `None` gives pilot and data samples equal power.
        num_bits_per_symbol, coderate: QAM, and the LDPC code's rate; `None` or 1 for no code.
        channel: `"AWGN"`, `"EPA"`, `"EVA"`, `"ETU"`, or a `StandardChannel` such as `"TDL-C"`.
        exact_delays: Do not round the delays of EPA, EVA and ETU to samples.
        delay_spread: Of TDL and CDL, in seconds.
        max_doppler, carrier_frequency: In Hz.
        num_rx_ant: The number of receive antennas.
        iq_amplitude_db, iq_phase_deg: The IQ imbalance is uniform from 0 to these.
        max_timing_offset: The offset is uniform from 0 to this; by default M − 1.
        max_cfo: The CFO is uniform within ± this many Doppler bins.
        phase_noise: The Wiener bandwidth β in Hz, or `"tr38803"` for that oscillator.
        prior_doppler, prior_phase_noise: What the receiver assumes, if not the true values.
        num_rounds: Of the iterative receivers.
        ofdm: The fields of an `OFDMNumerology`, in order; by default the best is chosen.
        equal_efficiency: Set OFDM's code rate to give OTFS's spectral efficiency.
        precision: `"single"` or `"double"`.
        constellation: `"qam"`, `"psk"` or `"pam"`. One bit a symbol is BPSK.
    """

    num_delay_bins: int = 32
    num_doppler_bins: int = 16
    sample_rate: float = 960e3
    cyclic_prefix_length: int | None = None
    pilot_length: int | None = None
    pilot_power_db: float | None = 30.0
    num_bits_per_symbol: int = 2
    coderate: float | None = None
    channel: str = "EVA"
    exact_delays: bool = False
    delay_spread: float = 300e-9
    max_doppler: float = 2700.0
    carrier_frequency: float = 5.9e9
    num_rx_ant: int = 1
    iq_amplitude_db: float = 2.0
    iq_phase_deg: float = 5.0
    max_timing_offset: int | None = None
    max_cfo: float = 0.5
    phase_noise: float | str = 400.0
    prior_doppler: float | None = None
    prior_phase_noise: float | None = None
    num_rounds: int = 6
    ofdm: tuple[float, ...] | None = None
    equal_efficiency: bool = False
    precision: str = "single"
    constellation: str = "qam"

    def __post_init__(self) -> None:
        for name, options in NAMED_FIELDS.items():
            checks.choice(name, getattr(self, name), options)
        if isinstance(self.phase_noise, str):
            checks.choice("phase_noise", self.phase_noise, ("tr38803",))
        # Plain Python numbers, so that the scenario can be written as JSON and compared.
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "ofdm" and value is not None:
                value = checks.reals(name, value)
                if not 2 <= len(value) <= 5:
                    raise ValueError(f"ofdm={value} needs 2 to 5 fields of an OFDMNumerology.")
            elif field.type is bool:
                value = bool(value)
            elif value is not None and field.type in (int, int | None):
                value = checks.integer(name, value, 0)
            elif value is not None and name not in NAMED_FIELDS and value != "tr38803":
                value = checks.real(name, value, None if name == "pilot_power_db" else 0)
            object.__setattr__(self, name, None if (name, value) == ("coderate", 1) else value)
        if self.equal_efficiency and self.coderate is None:
            raise ValueError("equal_efficiency=True sets OFDM's code rate: it needs a coderate.")

    def replace(self, **changes: Any) -> "Scenario":
        names = [field.name for field in dataclasses.fields(self)]
        return dataclasses.replace(
            self, **{checks.choice("field", k, names): v for k, v in changes.items()}
        )

    def channel_model(self) -> ChannelModel:
        common: dict[str, Any] = {"num_rx_ant": self.num_rx_ant, "precision": self.precision}
        if self.channel == "AWGN":
            return MultipathChannel([0], [0], fading=False, **common)
        if self.channel in PROFILES:
            rounded_at = None if self.exact_delays else self.sample_rate
            return PROFILES[self.channel](self.max_doppler, rounded_at, **common)
        return StandardChannel(
            self.channel, self.delay_spread, self.max_doppler, self.carrier_frequency, **common
        )

    def grid(self) -> DelayDopplerGrid:
        l_min, l_max = default_taps(
            self.channel_model(), checks.positive("sample_rate", self.sample_rate)
        )
        prefix, length = self.cyclic_prefix_length, self.pilot_length
        if length is None:
            # With fractional delays, half the taps: then the pilot's rows still part the blocks.
            length = max(7, (l_max - l_min + 1) // 2 + 1 if l_min else l_max + 1)
        pilot = PCP(length, self.pilot_power_db, min(1, self.num_doppler_bins - 1))
        prefix = max(9, l_max - l_min) if prefix is None else prefix
        return DelayDopplerGrid(
            self.num_delay_bins, self.num_doppler_bins, prefix, self.sample_rate, pilot
        )

    def impairments(self) -> Impairments:
        offset = (
            self.num_delay_bins - 1 if self.max_timing_offset is None else self.max_timing_offset
        )
        noise = self.phase_noise
        return Impairments(
            (0, self.iq_amplitude_db),
            (0, self.iq_phase_deg),
            (0, offset),
            (-self.max_cfo, self.max_cfo),
            PoleZeroSpectrum.tr38803(self.carrier_frequency) if isinstance(noise, str) else noise,
        )

    def prior(self) -> ChannelPrior:
        prior = matched_prior(self.grid(), self.channel_model(), self.impairments())
        assumed = {
            "max_doppler": self.prior_doppler,
            "phase_noise_bandwidth": self.prior_phase_noise,
        }
        changes: dict[str, Any] = {k: v for k, v in assumed.items() if v is not None}
        return dataclasses.replace(prior, **changes)

    def link(self, receiver: str = "iterative", **parts: Any) -> Link:
        """The OTFS link with one of `RECEIVERS`, or for `"ofdm"` the OFDM baseline.

        Further arguments go to the link, such as a `detector` of your own.
        """
        if callable(receiver):
            receiver, parts = "iterative", parts | {"receiver": receiver, "detector": None}
        checks.choice("receiver", receiver, (*RECEIVERS, "ofdm"))
        common: dict[str, Any] = {
            "grid": self.grid(),
            "prior": self.prior(),
            "channel_model": self.channel_model(),
            "impairments": self.impairments(),
            "num_bits_per_symbol": self.num_bits_per_symbol,
            "constellation": self.constellation,
            "coderate": None if "encoder" in parts else self.coderate,
            "precision": self.precision,
        }
        if receiver != "ofdm":
            recipe: dict[str, Any] = RECEIVERS[receiver]._asdict() | {"num_rounds": self.num_rounds}
            return OTFSLink(**common | recipe | parts)
        fields: Any = self.ofdm
        common["numerology"] = fields and OFDMNumerology(*fields)
        if self.equal_efficiency:
            efficiency = self.link("perfect-mmse").spectral_efficiency
            common |= {"coderate": None, "spectral_efficiency": efficiency}
        return OFDMLink(**common | parts)
