"""Everything that defines a simulated link, as plain numbers and names."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from scipy.constants import speed_of_light

from ..core import checks
from ..core.names import (
    CALIBRATION_SAMPLES,
    CHANNELS,
    CONSTELLATIONS,
    DOPPLER_SPECTRA,
    GUARDS,
    OFDM_FORMATS,
    PILOTS,
    SLOT_FORMATS,
)

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel

    from ..impairments.settings import Impairments
    from ..link.link import Link
    from ..receiver.model.prior import ChannelPrior
    from ..waveforms.ofdm.numerology import OFDMNumerology

NAMED_FIELDS = {
    "channel": CHANNELS,
    "precision": ("single", "double"),
    "constellation": CONSTELLATIONS,
    "doppler_spectrum": DOPPLER_SPECTRA,
    "guard": GUARDS,
    "pilot": PILOTS,
    "ofdm_format": OFDM_FORMATS,
}
SIGNED_FIELDS = (
    *("pilot_power_db", "backoff_db", "rx_iq_amplitude_db", "rx_iq_phase_deg"),
    *("dc_offset_db", "adc_backoff_db", "clock_ppm"),
)
#: The fields that set another, if they are given.
DERIVED = {"subcarrier_spacing": "sample_rate", "speed": "max_doppler"}
DEFAULT_OFDM_RECEIVERS = {
    "comb": "lmmse-true-sync",
    "slot": "stock",
    "nr": "lmmse-true-sync",
    "spread": "linear",
}


def _assembly() -> Any:
    """Imported late, so that results can be read and plotted without TensorFlow."""
    from . import assembly

    return assembly


@dataclass(frozen=True)
class Scenario:
    """A link's format, channel and impairments. The defaults are the paper's.

    Attributes:
        num_delay_bins, num_doppler_bins, sample_rate: As for `DelayDopplerGrid`.
        cyclic_prefix_length: By default 9, or what the channel needs.
        pilot_length: A PCP's length, or an impulse pilot's delay guard plus 1. By default what the
            channel needs, and for a PCP at least 7.
        pilot_power_db: `None` gives pilot and data samples equal power.
        num_bits_per_symbol, coderate: QAM, and the LDPC code's rate; `None` or 1 for no code.
        channel: `"AWGN"`, `"EPA"`, `"EVA"`, `"ETU"`, or a `StandardChannel` such as `"TDL-C"`.
        exact_delays: Do not round the delays of EPA, EVA and ETU to samples.
        delay_spread: Of TDL and CDL, in seconds.
        max_doppler, carrier_frequency: In Hz.
        num_rx_ant: The number of receive antennas; at least `num_streams`.
        iq_amplitude_db, iq_phase_deg: The IQ imbalance is uniform from 0 to these.
        max_timing_offset: The offset is uniform from 0 to this; by default M − 1.
        max_cfo: The CFO is uniform within ± this many Doppler bins.
        phase_noise: The Wiener bandwidth β in Hz, or `"tr38803"` for that oscillator.
        prior_doppler, prior_phase_noise: What the receiver assumes, if not the true values.
        num_rounds: Of the iterative receivers.
        ofdm: Of an `OFDMNumerology`: the FFT size and the prefix, and optionally the pilots'
            spacing, interval, power in dB and guard. By default the best is chosen.
        equal_efficiency: Set the other waveforms' code rates to give OTFS's spectral efficiency.
        precision: `"single"` or `"double"`.
        constellation: `"qam"`, `"psk"` or `"pam"`. One bit a symbol is BPSK.
        doppler_spectrum: Of EPA, EVA and ETU: `"single"`, the paper's, or 3GPP's `"classical"`.
        normalize_channel: Scale each frame's channel to unit power.
        guard: `"rcp"`, `"cp"`, `"zp"` or `"rzp"`.
        pilot: `"pcp"`, `"impulse"` or `"superimposed"`. For AFDM and OCDM the first two both mean
            the embedded pilot.
        doppler_guard: Of the impulse pilot; by default its whole rows are empty. For AFDM and OCDM,
            the Doppler in bins that c₁ and the pilot are made for; by default the prior's, plus 1.
        pilot_share: The superimposed pilot's share of the energy.
        num_streams: Each has a transmit antenna.
        backoff_db: Of a `PowerAmplifier`; `None` for none.
        ofdm_format: `"comb"`; `"spread"` for DFT-spread OFDM; `"nr"` for a 5G slot with an FFT of
            size M; or `"slot"` for that slot without PT-RS and guard bands.
        slot_pilots: The slot's pilot symbols, 1 to 4.
        subcarrier_spacing: In Hz. It sets `sample_rate`, to M times this.
        speed: In km/h. It sets `max_doppler`, at the carrier frequency.
        num_passes: Of the turbo receivers: how often the decoder runs at most.
        extra_effort: Let the turbo receivers work longer on the frames that still fail.
        rx_iq_amplitude_db, rx_iq_phase_deg: The receiver's IQ imbalance, the same in each frame.
        dc_offset_db: The receiver's DC offset over the mean received power; `None` for none.
        adc_bits: Of the receiver's converters; `None` for none.
        adc_backoff_db: Their full scale over the rms signal; by default the best for each frame.
        clock_ppm: By how much the receiver's sampling clock is faster, in parts per million.
        rolloff: Of root-raised-cosine filters at both ends; `None` for sinc pulses.
        fractional_timing: Add a uniform fraction of a sample to the timing offset.
        calibration_samples: The receiver estimates its DC offset and image from so many samples of
            noise. With 0 they are not removed.
        resource_blocks: Of the 5G slot; by default they fill about 90 % of the band.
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
    doppler_spectrum: str = "single"
    normalize_channel: bool = False
    guard: str = "rcp"
    pilot: str = "pcp"
    doppler_guard: int | None = None
    pilot_share: float = 0.3
    num_streams: int = 1
    backoff_db: float | None = None
    ofdm_format: str = "comb"
    slot_pilots: int = 2
    subcarrier_spacing: float | None = None
    speed: float | None = None
    num_passes: int = 3
    extra_effort: bool = False
    rx_iq_amplitude_db: float = 0.0
    rx_iq_phase_deg: float = 0.0
    dc_offset_db: float | None = None
    adc_bits: int | None = None
    adc_backoff_db: float | None = None
    clock_ppm: float = 0.0
    rolloff: float | None = None
    fractional_timing: bool = False
    calibration_samples: int = CALIBRATION_SAMPLES
    resource_blocks: int | None = None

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
                if not 2 <= len(value) <= 6:
                    raise ValueError(f"ofdm={value} needs 2 to 6 fields of an OFDMNumerology.")
            elif field.type is bool:
                value = bool(value)
            elif value is not None and field.type in (int, int | None):
                value = checks.integer(name, value, 0)
            elif value is not None and name not in NAMED_FIELDS and value != "tr38803":
                value = checks.real(name, value, None if name in SIGNED_FIELDS else 0)
            object.__setattr__(self, name, None if (name, value) == ("coderate", 1) else value)
        if self.subcarrier_spacing is not None:
            spacing = checks.positive("subcarrier_spacing", self.subcarrier_spacing)
            self._derive("sample_rate", spacing * self.num_delay_bins, "subcarrier_spacing")
        if self.speed is not None:
            shift = self.speed / 3.6 * self.carrier_frequency / speed_of_light
            self._derive("max_doppler", shift, "speed")
        if self.ofdm and self.ofdm_format in SLOT_FORMATS:
            raise ValueError(
                f"ofdm={self.ofdm} and ofdm_format={self.ofdm_format!r} "
                "both set the frame: give one."
            )
        if self.equal_efficiency and self.coderate is None:
            raise ValueError("equal_efficiency=True sets OFDM's code rate: it needs a coderate.")

    def _derive(self, name: str, value: float, source: str) -> None:
        if getattr(self, name) not in (getattr(Scenario, name), value):
            raise ValueError(
                f"{name}={getattr(self, name):g} and {source} disagree: give only one."
            )
        object.__setattr__(self, name, value)

    def replace(self, **changes: Any) -> "Scenario":
        names = [field.name for field in dataclasses.fields(self)]
        for source, derived in DERIVED.items():
            if derived in changes:
                changes.setdefault(source, None)
            elif changes.get(source, getattr(self, source)) is not None:
                changes[derived] = getattr(Scenario, derived)  # to be derived anew
        return dataclasses.replace(
            self, **{checks.choice("field", k, names): v for k, v in changes.items()}
        )

    @property
    def ofdm_receiver(self) -> str:
        """The one that `"ofdm"` alone stands for."""
        return DEFAULT_OFDM_RECEIVERS[self.ofdm_format]

    def channel_model(self) -> "ChannelModel":
        """The Sionna channel model, with an antenna for each stream."""
        return _assembly().channel_model(self)

    def grid(self, prior: "ChannelPrior | None" = None, waveform: str = "otfs") -> Any:
        """That waveform's grid, with defaults that fit the given prior, or the scenario's own."""
        return _assembly().grid(self, prior, waveform)

    def impairments(self) -> "Impairments":
        """The ranges from which each frame's impairments are drawn."""
        return _assembly().impairments(self)

    def prior(self) -> "ChannelPrior":
        """What the receiver assumes."""
        return _assembly().prior(self)

    def numerology(self) -> "OFDMNumerology | None":
        """The OFDM frame; `None` if the link is to choose."""
        return _assembly().numerology(self)

    def link(self, receiver: str = "iterative", **parts: Any) -> "Link":
        """The link with that receiver: `"turbo"` for OTFS, `"afdm-turbo"` for AFDM, and so on.

        Further arguments go to the `Link`, such as a `detector` or a `grid` of your own.
        """
        return _assembly().link(self, receiver, parts)
