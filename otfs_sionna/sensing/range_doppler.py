"""The usual baseline: a range-Doppler map, and cell-averaging CFAR on it."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.signal import get_window

from ..core import checks
from ..core.tensors import abs2, constant, pad_to, scale
from ..core.value import serializable
from ..numerics.fft import fast_size, fft, ifft
from .base import Detections, RadarLayer, check_rate
from .reference import Reference, Region

#: A map is to be looked at, so its blocks are short enough to lose under 0.1 dB.
TURN_IN_BLOCK = 1 / 16
#: About this share of the noise's peaks pass a threshold on the grid too.
ON_GRID = 0.6
WINDOWS = "boxcar", "hamming", "hann", "blackmanharris"


@serializable
class RangeDopplerMap(RadarLayer):
    r"""The matched filter's power, at every half sample of delay and half bin of Doppler.

    $$P(\tau, \nu) \propto \left| \sum_k y[k]\, x^*(k - W \tau)\, e^{-j 2\pi \nu k / W} \right|^2$$

    Noise alone gives its own variance in the mean, at each antenna. Antennas are added.

    Args:
        sample_rate, max_delay, max_doppler: As for `TargetEstimator`.
        window: Over time and over frequency: `"boxcar"`, `"hamming"`, `"hann"` or
            `"blackmanharris"`. It lowers the sidelobes near a peak, but not those of random data.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y, x: As for `TargetEstimator`.

    Output:
        power: `[batch, 1, delays, dopplers]`, at the values that `axes` gives.

    Example:
        >>> x = np.ones([2, 1, 1, 100], complex)
        >>> otfs.RangeDopplerMap(1e6, 4e-6, 2e4)(x, x).shape
        TensorShape([2, 1, 9, 9])
    """

    def __init__(
        self,
        sample_rate: float,
        max_delay: float,
        max_doppler: float,
        window: str = "hamming",
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(sample_rate, max_delay, max_doppler, precision=precision, **kwargs)
        self.window = checks.choice("window", window, WINDOWS)

    def axes(self, num_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The delays in s and the shifts in Hz, for a `y` of so many samples."""
        region = self.region(num_samples)
        return region.delays / self.sample_rate, region.dopplers * self.sample_rate / num_samples

    def _taper(self, length: int) -> np.ndarray:
        window = get_window(self.window, length)
        return window / np.sqrt(np.mean(window**2))

    def _power(self, y: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
        length, size = y.shape[-1], fast_size(y.shape[-1] + 8)
        y = ifft(fft(pad_to(y, size)) * constant(np.fft.fftshift(self._taper(size)), y.dtype))
        y = y[..., :length] * constant(self._taper(length), y.dtype)
        return Reference(x, self.region(length)).correlation(y, TURN_IN_BLOCK)

    def call(self, y: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
        y, x, received, _ = self._read(y, x)
        return (self._power(y, x) * received[:, None, None] ** 2)[:, None]


def _within(count: int, reach: int) -> np.ndarray:
    return (np.abs(np.arange(count)[:, None] - np.arange(count)) <= 2 * reach).astype(float)


@serializable
class CFARDetector(RangeDopplerMap):
    r"""The peaks of that map which stand out from the mean of the n cells around them.

    $$P > n \left(p^{-1/n} - 1\right) \bar{P}$$

    p is a cell's chance of a false alarm. Peaks stay on the grid, and nothing is cancelled.

    Args:
        sample_rate, max_delay, max_doppler, max_targets, false_alarm_rate: As for
            `TargetEstimator`.
        window: As for `RangeDopplerMap`.
        guard_cells, training_cells: To each side of a cell, in samples and in bins.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y, x, no: As for `TargetEstimator`; `no` is not used.

    Output:
        result: `Detections`, each `[batch, 1, max_targets]`.

    Example:
        >>> x = np.exp(2j * np.pi * np.random.default_rng(0).random([1, 1, 1, 512]))
        >>> int(np.sum(otfs.CFARDetector(1e6, 16e-6, 2e4)(x, x).found))
        1
    """

    def __init__(
        self,
        sample_rate: float,
        max_delay: float,
        max_doppler: float,
        max_targets: int = 4,
        false_alarm_rate: float = 1e-3,
        window: str = "hamming",
        guard_cells: int = 2,
        training_cells: int = 8,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(sample_rate, max_delay, max_doppler, window, precision=precision, **kwargs)
        self.max_targets = checks.integer("max_targets", max_targets, 1)
        self.false_alarm_rate = check_rate(false_alarm_rate)
        self.guard_cells = checks.integer("guard_cells", guard_cells, 0)
        self.training_cells = checks.integer("training_cells", training_cells, 1)

    def _threshold(self, region: Region, power: tf.Tensor, num_antennas: int) -> tf.Tensor:
        sums, cells = [], []
        for reach in (self.guard_cells + self.training_cells, self.guard_cells):
            rows, columns = (_within(count, reach) for count in power.shape[1:])
            sums.append(constant(rows, power.dtype) @ power @ constant(columns, power.dtype))
            cells.append(np.outer(rows.sum(1), columns.sum(1)))
        if not (count := cells[0] - cells[1]).all():
            raise ValueError(
                f"guard_cells={self.guard_cells} leaves no training cell: search a wider region."
            )
        # Cells lie half a bin apart, and a window makes their neighbours alike.
        independent = num_antennas * count / (2 * np.mean(self._taper(64) ** 4)) ** 2
        roughness = 12 * np.mean((np.linspace(-0.5, 0.5, 64) * self._taper(64)) ** 2)
        level = region.threshold(self.false_alarm_rate, num_antennas, ON_GRID * roughness)
        factor = independent * np.expm1(level / independent) / num_antennas / count
        return (sums[0] - sums[1]) * constant(factor, power.dtype)

    def call(self, y: tf.Tensor, x: tf.Tensor, no: Any = None) -> Detections:  # type: ignore[override]
        y, x, received, sent = self._read(y, x)
        region, power = self.region(y.shape[-1]), self._power(y, x)
        is_peak = power >= tf.nn.max_pool2d(power[..., None], 3, 1, "SAME")[..., 0]
        is_peak &= power > self._threshold(region, power, y.shape[1])
        peaks = tf.reshape(tf.where(is_peak, power, 0), [-1, math.prod(power.shape[1:])])
        values, places = tf.math.top_k(peaks, self.max_targets)
        delays = tf.gather(constant(region.delays, self.rdtype), places // power.shape[2])
        dopplers = tf.gather(constant(region.dopplers, self.rdtype), places % power.shape[2])
        value, _, turns = Reference(x, region).echoes(delays, dopplers)
        gains = tf.matmul(y, value * turns, adjoint_b=True)
        factor = tf.math.divide_no_nan((received / sent)[:, None], tf.reduce_sum(abs2(value), 2))
        return self._detections(region, delays, dopplers, scale(gains, factor[:, None]), values > 0)
