"""The settings of all impairments of a link, as one value."""

from dataclasses import dataclass
from typing import Self

from ..core import checks
from ..core.checks import Parameter
from ..core.pulse import Pulse
from ..core.settings import document, setting
from ..core.value import Value, serializable
from ..frame.frame import Frame
from .hardware import OSCILLATORS, TR38803, Hardware, check_oscillator
from .spectrum import PhaseNoiseSpectrum


@serializable
@dataclass(frozen=True)
class Impairments(Hardware, Value):
    """How a link is impaired; by default not at all.

    Each of the paper's impairments, the receiver's IQ imbalance and its DC offset is a number, or
    a range `(low, high)` from which each frame draws.
    """

    amplitude_db: Parameter = setting(0.0, "The transmitter's amplitude imbalance.", low=None)
    phase_deg: Parameter = setting(0.0, "Its phase imbalance.", low=None)
    timing_offset: int | tuple[int, int] = setting(0, "How late a frame is.", unit="samples")
    cfo: Parameter = setting(0.0, "The carrier frequency offset.", unit="Doppler bins", low=None)
    phase_noise: Parameter | PhaseNoiseSpectrum = setting(
        0.0, f"The receiver's oscillator: {OSCILLATORS}.", check=check_oscillator
    )
    smoothness: float = setting(2.0, "Of the amplifier.", check=checks.positive)
    rx_amplitude_db: Parameter = setting(
        0.0, "The receiver's amplitude imbalance, at each antenna.", low=-9, high=9
    )
    rx_phase_deg: Parameter = setting(0.0, "Its phase imbalance.", low=-45, high=45)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in (name for name in self.fields() if getattr(self, name) == TR38803):
            raise ValueError(
                f"{name}={TR38803!r} needs a scenario's carrier: give "
                "PoleZeroSpectrum.tr38803(carrier_frequency)."
            )

    @property
    def has_rx_image(self) -> bool:
        return (self.rx_amplitude_db, self.rx_phase_deg) != (0, 0)

    @property
    def is_plain(self) -> bool:
        return super().is_plain and not self.has_rx_image

    @property
    def has_mixer_errors(self) -> bool:
        return self.has_rx_image or self.dc_offset_db is not None

    def pulse(self, sample_rate: float, num_samples: int = 0) -> Pulse:
        """For a frame of so many samples."""
        drift = 1e-6 * abs(self.clock_ppm) * num_samples
        is_filtered = bool(self.amplifier and self.amplifier.is_selective(sample_rate))
        return Pulse(self.rolloff or 0.0, self.fractional_timing, drift, is_filtered)

    @classmethod
    def paper(cls, grid: Frame) -> Self:
        """The paper's: up to 2 dB and 5°, one block late, half a bin off, and β = 400 Hz."""
        return cls((0.0, 2.0), (0.0, 5.0), (0, grid.block_length - 1), (-0.5, 0.5), 400.0)


document(Impairments)
