"""Phase noise spectra of real oscillators."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core import checks
from ..core.value import Value, serializable

#: The lag, in samples, over which `wiener_bandwidth` matches the drift: the order of a tracker's
#: memory, and of the gap between two pilots.
MATCHED_LAG = 16


class PhaseNoiseSpectrum(Value):
    """A phase noise level L(f) in dBc/Hz, taken as the two-sided spectral density of the phase."""

    def dbc_per_hz(self, offset: Any) -> np.ndarray:
        """The level at offsets from the carrier, in Hz."""
        raise NotImplementedError

    def density(self, offset: Any) -> np.ndarray:
        """The same in rad²/Hz."""
        return 10 ** (self.dbc_per_hz(offset) / 10)

    def wiener_bandwidth(self, sample_rate: float) -> float:
        """The β of the Wiener process that drifts as much in 16 samples, for a `ChannelPrior`."""
        lag = MATCHED_LAG / checks.positive("sample_rate", sample_rate)
        f = np.geomspace(sample_rate * 1e-7, sample_rate / 2, 4096)
        drift = 8 * self.density(f) * np.sin(np.pi * f * lag) ** 2
        return float(np.sum(np.diff(f) * (drift[1:] + drift[:-1]) / 2) / (4 * np.pi * lag))


@serializable
@dataclass(frozen=True)
class PoleZeroSpectrum(PhaseNoiseSpectrum):
    """L(f) = level·Π[1 + (f/f_z)^α_z] / Π[1 + (f/f_p)^α_p].

    Attributes:
        level_db: The level at offset 0, in dBc/Hz.
        zeros, poles: Pairs of (frequency in Hz, exponent).
    """

    level_db: float
    zeros: tuple[tuple[float, float], ...] = ()
    poles: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        self._set(level_db=checks.real("level_db", self.level_db))
        for name in ("zeros", "poles"):
            pairs = getattr(self, name)
            if any(np.shape(pair) != (2,) for pair in pairs):
                raise ValueError(f"{name}={pairs!r} must be pairs of (frequency in Hz, exponent).")
            checked = tuple((checks.positive(name, f), checks.positive(name, a)) for f, a in pairs)
            self._set(**{name: checked})

    @classmethod
    def tr38803(cls, carrier_frequency: float = 29.55e9) -> Self:
        """The 29.55 GHz oscillator of 3GPP TR 38.803, scaled by 20·log10 of the carrier ratio."""
        ratio = checks.positive("carrier_frequency", carrier_frequency) / 29.55e9
        return cls(
            32.0 + 20 * np.log10(ratio),
            zeros=((3e3, 2.37), (550e3, 2.7), (280e6, 2.53)),
            poles=((1.0, 3.3), (1.6e6, 3.3), (30e6, 1.0)),
        )

    def dbc_per_hz(self, offset: Any) -> np.ndarray:
        f = np.abs(np.asarray(offset, float))

        def rise(corners: tuple[tuple[float, float], ...]) -> Any:
            return sum((10 * np.log10(1 + (f / f0) ** power) for f0, power in corners), 0 * f)

        return self.level_db + rise(self.zeros) - rise(self.poles)


@serializable
@dataclass(frozen=True)
class TabulatedSpectrum(PhaseNoiseSpectrum):
    """A data sheet's points, joined by straight lines on log axes and flat past both ends.

    Attributes:
        offsets: In Hz, rising.
        levels: In dBc/Hz.
    """

    offsets: tuple[float, ...]
    levels: tuple[float, ...]

    def __post_init__(self) -> None:
        offsets, levels = checks.reals("offsets", self.offsets), checks.reals("levels", self.levels)
        if not offsets or np.any(np.diff((0, *offsets)) <= 0):
            raise ValueError(f"offsets={offsets} must be positive and rising.")
        if len(levels) != len(offsets):
            raise ValueError(f"levels={levels} needs {len(offsets)} values, one for each offset.")
        self._set(offsets=offsets, levels=levels)

    def dbc_per_hz(self, offset: Any) -> np.ndarray:
        f = np.maximum(np.abs(np.asarray(offset, float)), self.offsets[0])
        return np.interp(np.log(f), np.log(self.offsets), self.levels)
