"""Phase noise spectra of real oscillators."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core import checks
from ..core.value import Value, serializable

#: The lag, in samples, over which `wiener_bandwidth` matches the drift: the order of a tracker's
#: memory, and of the gap between two pilots.
MATCHED_LAG = 16
#: A spectrum is integrated on so many points from one edge to the next, and between two corners.
POINTS_A_BAND, POINTS_A_LINE = 8, 256
#: The sets of TR 38.803, 6.1.10, by their carrier: the level, the zeros and the poles.
TR38803_SETS = {
    29.55e9: (32.0, (3e3, 550e3, 280e6), (1.0, 1.6e6, 30e6)),
    45e9: (35.65, (3e3, 451e3, 458e6), (1.0, 1.54e6, 30e6)),
    70e9: (39.49, (3e3, 396e3, 754e6), (1.0, 1.55e6, 30e6)),
}
TR38803_EXPONENTS = (2.37, 2.7, 2.53), (3.3, 3.3, 1.0)


class PhaseNoiseSpectrum(Value):
    """A phase noise level L(f) in dBc/Hz, taken as the two-sided spectral density of the phase."""

    def dbc_per_hz(self, offset: Any) -> np.ndarray:
        """The level at offsets from the carrier, in Hz."""
        raise NotImplementedError

    def density(self, offset: Any) -> np.ndarray:
        """The same in rad²/Hz."""
        return 10 ** (self.dbc_per_hz(offset) / 10)

    @property
    def corners(self) -> tuple[float, ...]:
        """The offsets between which the level may change faster than any grid would show."""
        return ()

    def _pieces(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The middle and the power of narrow pieces, from the first of the `edges` to the last."""
        points = np.geomspace(edges[:-1], edges[1:], POINTS_A_BAND, endpoint=False)
        lines = np.geomspace(self.corners[:-1], self.corners[1:], POINTS_A_LINE)
        points = np.unique(np.r_[points.ravel(), edges[-1], lines.ravel().clip(*edges[[0, -1]])])
        middles = (points[1:] + points[:-1]) / 2
        return middles, self.density(middles) * np.diff(points)

    def bands(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Between each two `edges`: the power, its mean offset and its rms width."""
        f, pieces = self._pieces(edges)
        band = np.searchsorted(edges, f).clip(1, len(edges) - 1) - 1
        power = np.bincount(band, pieces + 1e-300)
        mean = np.bincount(band, (pieces + 1e-300) * f) / power
        return power, mean, np.sqrt(np.bincount(band, pieces * (f - mean[band]) ** 2) / power)

    def wiener_bandwidth(self, sample_rate: float) -> float:
        """The β of the Wiener process that drifts as much in 16 samples, for a `ChannelPrior`."""
        lag = MATCHED_LAG / checks.positive("sample_rate", sample_rate)
        f, power = self._pieces(np.geomspace(sample_rate * 1e-7, sample_rate / 2, 512))
        return float(8 * power @ np.sin(np.pi * f * lag) ** 2 / (4 * np.pi * lag))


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
        """The nearest oscillator of 3GPP TR 38.803, scaled by 20·log10 of the carriers' ratio.

        The report has one each for 29.55, 45 and 70 GHz.
        """
        carrier = checks.positive("carrier_frequency", carrier_frequency)
        nearest = min(TR38803_SETS, key=lambda own: abs(own - carrier))
        level, *corners = TR38803_SETS[nearest]
        pairs = (zip(*x, strict=True) for x in zip(corners, TR38803_EXPONENTS, strict=True))
        return cls(level + 20 * np.log10(carrier / nearest), *map(tuple, pairs))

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

    @property
    def corners(self) -> tuple[float, ...]:
        return self.offsets

    def dbc_per_hz(self, offset: Any) -> np.ndarray:
        f = np.maximum(np.abs(np.asarray(offset, float)), self.offsets[0])
        return np.interp(np.log(f), np.log(self.offsets), self.levels)
