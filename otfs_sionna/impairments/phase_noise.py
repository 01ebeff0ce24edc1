"""Oscillator phase noise."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config, dtypes
from sionna.phy.utils import complex_normal

from ..core import checks
from ..core.checks import Parameter
from ..core.tensors import constant_like, phasor, scale, transform
from ..core.value import serializable
from ..numerics.dft import dft
from .base import Impairment, bounds, frame_shape, over_antennas, uniform
from .settings import Impairments
from .spectrum import PhaseNoiseSpectrum
from .stage import Drawn, Response, Shape, Stage

#: The FFT's lowest bins are too coarse for a steep spectrum. Single tones stand in for them.
NUM_REPLACED_BINS = 4
#: Those tones are spaced evenly on a log axis over three decades. Slower drift is a constant
#: phase within a frame, and is left out.
NUM_TONES, TONE_RANGE = 32, 1e-3
#: A bin holds a spur if its share of the power, times the square of its distance from the bin's
#: middle, passes this. The strongest of those become tones too.
MISPLACED, MAX_SPURS = 1e-3, 32


def _lines(
    spectrum: PhaseNoiseSpectrum, spacing: float, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The power in each bin of an FFT, and the frequencies and powers of tones beside those."""
    bins = np.arange(NUM_REPLACED_BINS, size // 2 + 1)
    edges = spacing * np.minimum(np.r_[bins[0] - 0.5, bins + 0.5], size / 2)
    power, mean, width = spectrum.bands(edges)
    slow_power, slow, _ = spectrum.bands(edges[0] * np.geomspace(TONE_RANGE, 1, NUM_TONES + 1))
    # A bin would move a spur to its own frequency. Two tones keep the spur's, and its width.
    misplaced = power * (mean / spacing - bins) ** 2 / power.sum()
    spurs = np.argsort(-misplaced)[: min(np.sum(misplaced > MISPLACED), MAX_SPURS)]
    tones = np.r_[slow, (mean - width)[spurs], (mean + width)[spurs]]
    tone_power = np.r_[2 * slow_power, power[spurs], power[spurs]]  # for both signs
    power[spurs] = 0
    power[-1] *= 2
    return np.r_[np.zeros(bins[0]), power, power[-2::-1], np.zeros(bins[0] - 1)], tones, tone_power


def shaped_phase(
    spectrum: PhaseNoiseSpectrum, sample_rate: float, shape: list[Any], length: int, precision: str
) -> tf.Tensor:
    """`[*shape, length]`, a Gaussian process with the given spectrum."""
    size = 1 << max(2 * length - 1, 15).bit_length()  # twice the length, so that it does not wrap
    bin_power, tones, tone_power = _lines(spectrum, sample_rate / size, size)

    def amplitudes(power: np.ndarray) -> tf.Tensor:
        draw = complex_normal([len(power), *shape], precision=precision)
        # Twice the power, as only the real part is kept.
        return scale(draw, constant_like(np.sqrt(2 * power), tf.math.real(draw)))

    fast = dft(amplitudes(bin_power * size))[:length]
    waves = np.exp(2j * np.pi * np.outer(np.arange(length), tones) / sample_rate)
    phase = tf.math.real(fast + transform(waves, amplitudes(tone_power)))
    return tf.transpose(phase, [*range(1, len(shape) + 1), 0])


def draw_phase(
    oscillator: Any, sample_rate: float, shape: list[Any], length: int, precision: str
) -> tf.Tensor:
    """The same for a spectrum or a Wiener bandwidth, which may be a range."""
    if isinstance(oscillator, PhaseNoiseSpectrum):
        return shaped_phase(oscillator, sample_rate, shape, length, precision)
    dtype = dtypes[precision]["tf"]["rdtype"]
    variance = uniform(oscillator, shape, dtype) * (4 * math.pi / sample_rate)
    steps = config.tf_rng.normal([*shape, length], dtype=dtype)
    return tf.cumsum(steps, axis=-1) * tf.sqrt(variance)[..., None]


def largest_bandwidth(oscillator: Any, sample_rate: float) -> float:
    """The Wiener bandwidth that a receiver should allow for."""
    if isinstance(oscillator, PhaseNoiseSpectrum):
        return oscillator.wiener_bandwidth(sample_rate)
    return bounds(oscillator)[1]


@serializable
class PhaseNoise(Impairment):
    r"""The phase noise φ of a free-running oscillator, or of one with a given spectrum.

    $$y[k] = x[k]\, e^{j \varphi[k]}$$

    Args:
        sample_rate: In Hz.
        bandwidth: β in Hz, a number or `(low, high)`: φ is a Wiener process whose increments have
            variance 4πβ / sample_rate.
        spectrum: In place of `bandwidth`, a `PoleZeroSpectrum` or `TabulatedSpectrum`. Offsets
            past half the sample rate are left out.
        return_params: Return `(y, phase)`; `phase` has the shape of `x` without its antenna axis.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.
        phase: Optionally in place of a draw, in radians.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> y, phase = otfs.PhaseNoise(960e3, 400.0, return_params=True)(np.ones([1, 50], complex))
        >>> bool(np.allclose(y, np.exp(1j * phase.numpy()), atol=1e-5))
        True
    """

    def __init__(
        self,
        sample_rate: float,
        bandwidth: Parameter | None = None,
        return_params: bool = False,
        *,
        spectrum: PhaseNoiseSpectrum | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(return_params, precision=precision, **kwargs)
        self.sample_rate = checks.positive("sample_rate", sample_rate)
        if (bandwidth is None) == (spectrum is None):
            raise ValueError(f"bandwidth={bandwidth} and spectrum={spectrum}: give exactly one.")
        self.bandwidth: Any = None
        self.spectrum = spectrum
        if spectrum is None:
            self.bandwidth = checks.parameter("bandwidth", bandwidth, low=0)
        else:
            checks.instance("spectrum", spectrum, PhaseNoiseSpectrum)

    def call(self, x: tf.Tensor, phase: Any = None) -> Any:
        x = self._signal(x)
        shape, length = frame_shape(x), x.shape[-1]
        if phase is not None:
            phase = self._given("phase", phase, [*shape, length], last_is_time=True)
        else:
            oscillator = self.spectrum or self.bandwidth
            phase = draw_phase(oscillator, self.sample_rate, shape, length, self.precision)
        return self._result(x * over_antennas(phasor(phase), x), phase)


class PhaseNoiseStage(Stage):
    """The receiver's oscillator, which its antennas share."""

    parameters = ("phase",)

    @staticmethod
    def ranges(settings: Impairments, sample_rate: float) -> dict[str, float]:
        return {"phase_noise_bandwidth": largest_bandwidth(settings.phase_noise, sample_rate)}

    def draw(self, shape: Shape) -> Drawn:
        form = self.grid.sample_rate, [shape.batch, 1], shape.length, self.precision
        return {"phase": draw_phase(self.settings.phase_noise, *form)}

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return x * over_antennas(phasor(drawn["phase"][..., start : start + x.shape[-1]]), x)

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        return response._replace(phase=drawn["phase"])
