"""The fields of a scenario. Nothing here imports TensorFlow."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.constants import speed_of_light

from ..core import checks
from ..core.names import (
    CHANNELS,
    CORRELATIONS,
    DOPPLER_SPECTRA,
    MEASURED_ENDINGS,
    PROFILE_NAMES,
    SNR_PLACES,
    STANDARD_MODELS,
)
from ..core.settings import Unset, setting
from ..core.stored import StoredPart
from ..impairments.hardware import OSCILLATORS, TR38803, check_oscillator
from ..waveforms.settings import FrameSettings

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel

    from ..impairments.spectrum import PhaseNoiseSpectrum

#: The fields that set another, if they are given.
DERIVED = {"subcarrier_spacing": "sample_rate", "speed": "max_doppler", "max_cfo_hz": "max_cfo"}
#: Beyond these, in Hz and in seconds, a value is taken for a mistake in the unit.
LOWEST_CARRIER, LONGEST_SPREAD = 1e5, 1e-3
DEFAULT_OFDM_RECEIVERS = {"slot": "stock", "spread": "linear"}


def _check_channel(name: str, value: Any) -> Any:
    if isinstance(value, StoredPart):
        return value
    if isinstance(value, str | Path) and str(value).lower().endswith(MEASURED_ENDINGS):
        from ..channel.measured import MeasuredChannel  # late, as it loads TensorFlow

        return MeasuredChannel.load(value)
    if isinstance(value, str):
        return checks.choice(name, value, CHANNELS)
    from ..channel.survey import check_model  # late, as it loads TensorFlow

    return check_model(name, value)


@dataclass(frozen=True, kw_only=True)
class LinkSettings(FrameSettings):
    """The channel, the paper's impairments and the receiver."""

    channel: "str | ChannelModel" = setting(
        "EVA",
        "A name, the .npz or .mat file of a `MeasuredChannel`, or in Python any Sionna "
        "`ChannelModel`. A model's own delays, Doppler and antennas hold, and the fields for those "
        "are unused.",
        choices=CHANNELS,
        check=_check_channel,
    )
    exact_delays: bool = setting(False, "Do not round the delays of EPA, EVA and ETU to samples.")
    delay_spread: float = setting(300e-9, "Of TDL and CDL.", unit="s")
    k_factor_db: float | None = setting(
        None, "The line of sight over all other paths, in place of the table's.", low=-60, high=60
    )
    correlation: str = setting("low", "Of a TDL's antennas.", choices=CORRELATIONS)
    max_doppler: float = setting(Unset(2700.0), "The largest shift.", unit="Hz")
    speed: float | None = setting(None, "It sets the Doppler, at the carrier.", unit="km/h")
    carrier_frequency: float = setting(5.9e9, "The carrier.", unit="Hz")
    doppler_spectrum: str = setting(
        "single", "Of EPA, EVA and ETU: the paper's, or 3GPP's.", choices=DOPPLER_SPECTRA
    )
    normalize_channel: bool = setting(False, "Scale each frame's channel to unit power.")
    snr_at: str = setting(
        "receiver", "At the receiver, a model's mean gain is taken out.", choices=SNR_PLACES
    )
    num_rx_ant: int = setting(1, "At least one for each stream.", flag="rx-antennas")
    iq_amplitude_db: float = setting(2.0, "The transmitter's imbalance is uniform from 0 to this.")
    iq_phase_deg: float = setting(5.0, "Its phase imbalance, likewise.")
    max_timing_offset: int | None = setting(
        None, "The offset is uniform from 0 to this; by default M − 1.", unit="samples"
    )
    max_cfo: float = setting(Unset(0.5), "The CFO is uniform within ± this.", unit="Doppler bins")
    max_cfo_hz: float | None = setting(
        None, "It sets that. Past what the pilots can see, each frame gets a preamble.", unit="Hz"
    )
    phase_noise: "float | PhaseNoiseSpectrum | str" = setting(
        400.0, f"The receiver's oscillator: {OSCILLATORS}.", check=check_oscillator
    )
    rx_iq_amplitude_db: float = setting(
        0.0, "The receiver's imbalance, the same in each frame.", low=None
    )
    rx_iq_phase_deg: float = setting(0.0, "Its phase imbalance, likewise.", low=None)
    prior_doppler: float | None = setting(
        None, "What the receiver assumes, if not the true value.", unit="Hz"
    )
    prior_phase_noise: float | None = setting(
        None, "The same for the Wiener bandwidth of both oscillators together.", unit="Hz"
    )
    num_rounds: int = setting(6, "Of the iterative receivers.", flag="rounds")
    num_passes: int = setting(
        3, "Of the turbo receivers, at most; each has half as many rounds.", flag="passes"
    )
    extra_effort: bool = setting(False, "Let turbo work longer on the frames that still fail.")
    cancel_distortion: bool = setting(
        False, "The iterative and turbo receivers subtract the amplifier's distortion."
    )
    equal_efficiency: bool = setting(
        False, "Set the other waveforms' code rates to give OTFS's spectral efficiency."
    )
    precision: str = setting("single", "Of all numbers.", choices=("single", "double"))

    def __post_init__(self) -> None:
        unset = [name for name in DERIVED.values() if isinstance(getattr(self, name), Unset)]
        vars(self)["_has_default_pilot"] = isinstance(self.pilot_power_db, Unset)
        super().__post_init__()
        self._check_units()
        for source, name in DERIVED.items():
            if (given := getattr(self, source)) is None:
                continue
            value = {
                "subcarrier_spacing": given * self.num_delay_bins,
                "speed": given / 3.6 * self.carrier_frequency / speed_of_light,
                "max_cfo_hz": given
                * self.num_delay_bins
                * self.num_doppler_bins
                / self.sample_rate,
            }[source]
            if name not in unset and getattr(self, name) != value:
                raise ValueError(
                    f"{name}={getattr(self, name):g} and {source}={given:g} disagree, since that "
                    f"gives {value:g}: give only one."
                )
            object.__setattr__(self, name, value)
        if self.equal_efficiency and self.coderate is None:
            raise ValueError("equal_efficiency=True sets OFDM's code rate: it needs a coderate.")
        if self.has_default_pilot and not self.is_plain:
            object.__setattr__(self, "pilot_power_db", None)

    def _check_units(self) -> None:
        is_3gpp = self.channel in STANDARD_MODELS or TR38803 in (
            self.phase_noise,
            self.tx_phase_noise,
        )
        if (self.speed or is_3gpp) and self.carrier_frequency < LOWEST_CARRIER:
            raise ValueError(
                f"carrier_frequency={self.carrier_frequency:g} is in Hz, and too low for a radio: "
                "5.9 GHz is 5.9e9."
            )
        if self.delay_spread > LONGEST_SPREAD:
            raise ValueError(
                f"delay_spread={self.delay_spread:g} is in seconds, and longer than any channel's: "
                "300 ns is 300e-9."
            )

    @property
    def has_default_pilot(self) -> bool:
        return vars(self)["_has_default_pilot"]

    @property
    def is_plain(self) -> bool:
        """Whether the paper's strong pilot does no harm."""
        on_samples = self.channel == "AWGN" or (
            self.channel in PROFILE_NAMES and not self.exact_delays
        )
        if getattr(self.channel, "exact_taps", False):
            taps = np.asarray(self.channel.delays) * self.sample_rate  # type: ignore[union-attr]
            on_samples = np.allclose(taps, np.round(taps), rtol=0, atol=1e-6)
        has_image = self.rx_iq_amplitude_db or self.rx_iq_phase_deg
        return super().is_plain and on_samples and not has_image

    def replace(self, **changes: Any) -> Self:
        """A copy with other values in these fields."""
        for source, derived in DERIVED.items():
            if derived in changes:
                changes.setdefault(source, None)
            elif changes.get(source, getattr(self, source)) is not None:
                changes[derived] = getattr(type(self), derived)  # to be derived anew
        if self.has_default_pilot:
            changes.setdefault("pilot_power_db", type(self).pilot_power_db)
        return super().replace(**changes)

    @property
    def ofdm_receiver(self) -> str:
        """The one that `"ofdm"` alone stands for."""
        return DEFAULT_OFDM_RECEIVERS.get(self.ofdm_format, "lmmse-true-sync")
