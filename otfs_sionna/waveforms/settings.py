"""The plain settings from which a waveform makes its frame. Nothing here imports TensorFlow."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..core import checks
from ..core.names import CONSTELLATIONS, GUARDS, OFDM_FORMATS, PILOTS, SLOT_FORMATS
from ..core.settings import Unset, setting
from ..impairments.hardware import Hardware


def _check_numerology(name: str, value: Any) -> tuple[float, ...]:
    fields = checks.reals(name, value)
    if not 2 <= len(fields) <= 6:
        raise ValueError(f"{name}={fields} needs 2 to 6 fields of an OFDMNumerology.")
    return fields


def _check_coderate(name: str, value: Any) -> float | None:
    return None if (rate := checks.real(name, value, 0)) == 1 else rate


@dataclass(frozen=True)
class FrameSettings(Hardware):
    """The frame."""

    num_delay_bins: int = setting(32, "M, the samples of a block.", flag="delay-bins")
    num_doppler_bins: int = setting(16, "N, the blocks of a frame.", flag="doppler-bins")
    _: KW_ONLY
    sample_rate: float = setting(Unset(960e3), "The bandwidth.", unit="Hz")
    subcarrier_spacing: float | None = setting(
        None, "It sets the sample rate, to M times this.", unit="Hz", check=checks.positive
    )
    guard: str = setting(
        "rcp", "A prefix or zeros, for the frame or for each block.", choices=GUARDS
    )
    cyclic_prefix_length: int | None = setting(
        None, "The guard's length; by default 9, or what the channel needs.", flag="prefix"
    )
    pilot: str = setting(
        "pcp", "For AFDM and OCDM, the first two both mean the embedded pilot.", choices=PILOTS
    )
    pilot_length: int | None = setting(
        None,
        "A PCP's length, or an impulse pilot's delay guard plus 1. By default what the channel "
        "needs, and for a PCP at least 7.",
    )
    pilot_power_db: float | None = setting(
        Unset(30.0),
        "Of one pilot entry over a data symbol. `None`, or auto, gives pilot and data samples "
        "equal power. The default is the paper's where the paths lie on samples and the hardware "
        "has only its impairments, and auto elsewhere.",
        low=None,
        words={"auto": None},
    )
    doppler_guard: int | None = setting(
        None,
        "Of the impulse pilot; by default its whole rows are empty. For AFDM and OCDM, the Doppler "
        "in bins that c₁ and the pilot are made for; by default the prior's, plus 1.",
    )
    pilot_share: float = setting(0.3, "The superimposed pilot's share of the energy.")
    num_streams: int = setting(1, "Each has a transmit antenna.", flag="streams")
    constellation: str = setting("qam", "One bit a symbol is BPSK.", choices=CONSTELLATIONS)
    num_bits_per_symbol: int = setting(2, "Of the constellation.", flag="bits-per-symbol")
    coderate: float | None = setting(
        None, "Of the 5G LDPC code; by default, or with 1, there is none.", check=_check_coderate
    )
    ofdm: tuple[float, ...] | None = setting(
        None,
        "OFDM's FFT size and prefix, and optionally its pilots' spacing, interval, power in dB and "
        "guard. By default the best is chosen.",
        check=_check_numerology,
    )
    ofdm_format: str = setting(
        "comb",
        "A comb of pilots; DFT-spread OFDM; a 5G slot with an FFT of size M but no PT-RS and no "
        "guard bands; that slot with them; or the slot of 5G's conformance tests.",
        choices=OFDM_FORMATS,
    )
    slot_pilots: int = setting(2, "The slot's pilot symbols, 1 to 4.")
    resource_blocks: int | None = setting(
        None, "Of the 5G slot; by default they fill about 90 % of the band."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ofdm and self.ofdm_format in SLOT_FORMATS:
            raise ValueError(
                f"ofdm={self.ofdm} and ofdm_format={self.ofdm_format!r} both set the frame: give "
                "one."
            )
