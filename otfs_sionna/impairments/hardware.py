"""The settings that `Scenario` and `Impairments` share. Nothing here imports TensorFlow.

A new impairment is a field here, a file with its `Stage`, and that one's place in `path/stages.py`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core import checks
from ..core.settings import Settings, setting
from ..core.stored import StoredPart

if TYPE_CHECKING:
    from .spectrum import PhaseNoiseSpectrum

#: Any more is taken for a mistake in the unit: real clocks are within 100.
MAX_PPM = 1e4
#: At this skew, in samples, the image is at −7 dB.
MAX_SKEW = 0.5
#: Stands for 3GPP's oscillator at a scenario's carrier frequency.
TR38803 = "tr38803"
OSCILLATORS = (
    f'the Wiener bandwidth β in Hz; a spectrum; the file of a data sheet\'s mask; or "{TR38803}"'
)


def check_oscillator(name: str, value: Any) -> Any:
    if value is None:
        return 0.0
    if isinstance(value, StoredPart) or (isinstance(value, str) and value == TR38803):
        return value
    if isinstance(value, str | Path):
        if not Path(value).is_file():
            raise ValueError(f"{name}={str(value)!r} is no file: give {OSCILLATORS}.")
        from .mask import read_mask  # late, as a spectrum loads Keras

        return read_mask(Path(value))
    if hasattr(value, "wiener_bandwidth"):
        return value
    return checks.parameter(name, value, low=0)


def _check_amplifier(name: str, value: Any) -> Any:
    if not (isinstance(value, StoredPart) or hasattr(value, "driven")):
        raise ValueError(
            f"{name}={value!r:.80} must be a MeasuredAmplifier or a PowerAmplifier: give any other "
            "layer as a link's transmit_impairments."
        )
    return value


@dataclass(frozen=True, kw_only=True)
class Hardware(Settings):
    """The transmitter's and the receiver's hardware, beyond the paper's impairments."""

    tx_phase_noise: "float | PhaseNoiseSpectrum | str | None" = setting(
        0.0, f"The transmitter's oscillator: {OSCILLATORS}.", check=check_oscillator
    )
    iq_skew: float = setting(
        0.0,
        "By how much the transmitter's Q is later than its I.",
        unit="samples",
        low=-MAX_SKEW,
        high=MAX_SKEW,
    )
    backoff_db: float | None = setting(
        None,
        "Of a `PowerAmplifier` on each stream, if any; or beyond an `amplifier`'s own.",
        low=-60,
        high=100,
    )
    amplifier: "Any" = setting(
        None, "In Python, a `MeasuredAmplifier` or `PowerAmplifier`.", check=_check_amplifier
    )
    dc_offset_db: float | tuple[float, float] | None = setting(
        None, "The receiver's DC offset over the frame's mean power, if any.", low=None, high=60
    )
    adc_bits: int | None = setting(None, "Of the receiver's converters, if any.", low=1, high=24)
    adc_backoff_db: float | None = setting(
        None, "Their full scale over the rms signal; by default the best.", low=-60, high=100
    )
    clock_ppm: float = setting(
        0.0, "By how much the receiver's sampling clock is faster.", low=-MAX_PPM, high=MAX_PPM
    )
    cfo_rate: float = setting(
        0.0, "How fast the CFO changes, as a satellite's.", unit="Hz/s", low=None
    )
    rolloff: float | None = setting(
        None, "Of root-raised-cosine filters at both ends, in place of sinc pulses.", high=1
    )
    fractional_timing: bool = setting(
        False, "Add a uniform fraction of a sample to the timing offset."
    )
    #: 8192 leave an image at −42 dB.
    calibration_samples: int = setting(
        2**13,
        "The receiver estimates its DC offset and image from so many samples of noise ahead of "
        "each frame. With 0 they are not removed.",
        high=2**20,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.adc_backoff_db is not None and self.adc_bits is None:
            raise ValueError(f"adc_backoff_db={self.adc_backoff_db:g} needs adc_bits.")

    @property
    def is_plain(self) -> bool:
        """Whether nothing here spreads a strong pilot over the data, or follows its power."""
        harmful = self.amplifier, self.backoff_db, self.dc_offset_db, self.adc_bits
        spreads = self.clock_ppm or self.rolloff or self.fractional_timing or self.iq_skew
        return not spreads and all(value is None for value in harmful)
