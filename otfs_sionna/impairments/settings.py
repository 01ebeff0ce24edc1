"""The settings of all impairments of a link, as one value."""

from dataclasses import dataclass
from typing import Self

from ..core import checks
from ..core.value import Value, serializable
from ..waveform.grid import DelayDopplerGrid
from .base import Parameter, check_parameter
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
    """

    amplitude_db: Parameter = 0.0
    phase_deg: Parameter = 0.0
    timing_offset: Parameter = 0
    cfo: Parameter = 0.0
    phase_noise: Parameter | PhaseNoiseSpectrum = 0.0
    backoff_db: float | None = None
    smoothness: float = 2.0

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

    @classmethod
    def paper(cls, grid: DelayDopplerGrid) -> Self:
        """The paper's: up to 2 dB and 5°, one block late, half a bin off, and β = 400 Hz."""
        return cls((0.0, 2.0), (0.0, 5.0), (0, grid.num_delay_bins - 1), (-0.5, 0.5), 400.0)
