"""The settings of all impairments of a link, as one value."""

from dataclasses import dataclass
from typing import Self

from ..core import checks
from ..core.names import CALIBRATION_SAMPLES
from ..core.pulse import Pulse
from ..core.value import Value, serializable
from ..frame.frame import Frame
from .base import Parameter, check_parameter
from .clock_offset import MAX_PPM
from .spectrum import PhaseNoiseSpectrum


@serializable
@dataclass(frozen=True)
class Impairments(Value):
    """How a link is impaired; by default not at all. Each is a number or `(low, high)`.

    Attributes:
        amplitude_db, phase_deg: The transmitter's IQ imbalance.
        timing_offset: In samples.
        cfo: In Doppler bins.
        phase_noise: A Wiener bandwidth β in Hz, or a spectrum.
        backoff_db, smoothness: Numbers, for a `PowerAmplifier` on each stream; `None` for none.
        rx_amplitude_db, rx_phase_deg: The receiver's IQ imbalance, at each antenna.
        dc_offset_db: The receiver's `DCOffset`, over the frame's mean power; `None` for none.
        adc_bits, adc_backoff_db: Numbers, for a `Quantizer`; `None` for none.
        clock_ppm: A number, for a `ClockOffset`.
        rolloff: A number, for root-raised-cosine filters at both ends; `None` for sinc pulses.
        fractional_timing: Delay each frame by a further uniform fraction of a sample.
        calibration_samples: A link's receiver estimates its DC offset and image from so many
            samples of noise ahead of each frame. With 0 they are not removed.
    """

    amplitude_db: Parameter = 0.0
    phase_deg: Parameter = 0.0
    timing_offset: Parameter = 0
    cfo: Parameter = 0.0
    phase_noise: Parameter | PhaseNoiseSpectrum = 0.0
    backoff_db: float | None = None
    smoothness: float = 2.0
    rx_amplitude_db: Parameter = 0.0
    rx_phase_deg: Parameter = 0.0
    dc_offset_db: Parameter | None = None
    adc_bits: int | None = None
    adc_backoff_db: float | None = None
    clock_ppm: float = 0.0
    rolloff: float | None = None
    fractional_timing: bool = False
    calibration_samples: int = CALIBRATION_SAMPLES

    def __post_init__(self) -> None:
        for name in ("amplitude_db", "phase_deg", "cfo"):
            self._set(**{name: check_parameter(name, getattr(self, name))})
        offset = check_parameter("timing_offset", self.timing_offset, checks.integer, low=0)
        self._set(timing_offset=offset)
        self._set(smoothness=checks.positive("smoothness", self.smoothness))
        if self.backoff_db is not None:
            self._set(backoff_db=checks.real("backoff_db", self.backoff_db, -60, 100))
        if not isinstance(self.phase_noise, PhaseNoiseSpectrum):
            self._set(phase_noise=check_parameter("phase_noise", self.phase_noise, low=0))
        self._check_front_end()

    def _check_front_end(self) -> None:
        for name, check, low, high in (
            ("rx_amplitude_db", check_parameter, -9, 9),
            ("rx_phase_deg", check_parameter, -45, 45),
            ("dc_offset_db", check_parameter, None, 60),
            ("adc_bits", checks.integer, 1, 24),
            ("adc_backoff_db", checks.real, -60, 100),
            ("clock_ppm", checks.real, -MAX_PPM, MAX_PPM),
            ("rolloff", checks.real, 0, 1),
            ("calibration_samples", checks.integer, 0, 2**20),
        ):
            if (value := getattr(self, name)) is not None or getattr(Impairments, name) is not None:
                self._set(**{name: check(name, value, low=low, high=high)})  # type: ignore[arg-type]
        self._set(fractional_timing=bool(self.fractional_timing))
        if self.adc_backoff_db is not None and self.adc_bits is None:
            raise ValueError(f"adc_backoff_db={self.adc_backoff_db:g} needs adc_bits.")

    def pulse(self, num_samples: int = 0) -> Pulse:
        """For a frame of so many samples."""
        drift = 1e-6 * abs(self.clock_ppm) * num_samples
        return Pulse(self.rolloff or 0.0, self.fractional_timing, drift)

    @classmethod
    def paper(cls, grid: Frame) -> Self:
        """The paper's: up to 2 dB and 5°, one block late, half a bin off, and β = 400 Hz."""
        return cls((0.0, 2.0), (0.0, 5.0), (0, grid.block_length - 1), (-0.5, 0.5), 400.0)
