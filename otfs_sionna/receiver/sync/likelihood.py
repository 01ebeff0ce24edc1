"""The Gaussian likelihood of each timing offset.

Under a candidate offset the samples are noise outside the frame, data inside it, and around each
pilot a Gaussian vector whose covariance follows from the prior. The gain is unknown and is
maximized out; so is the SNR, over a few values. Unlike a correlation peak, this marks the first
tap and not the strongest, and it tells one block from the next by the frame's two ends.
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.linalg import toeplitz

from ...core.tensors import (
    TINY,
    abs2,
    constant,
    constant_like,
    reshape,
    short_sum,
    total,
    transform,
)
from ...frame.frame import Frame
from ..model.prior import IMAGE_VARIANCE, ChannelPrior, tap_covariance, time_correlation
from ..model.shapes import normalize

#: The noise levels tried, over the received energy of a data symbol.
NOISE_LEVELS = 10 ** (-np.array([-8.0, 2.0, 12.0, 22.0]) / 10)
#: What the model may miss, over the pilot's power. A tap weaker than this does not move the timing.
MODEL_ERROR = 1e-4
#: Offsets are scored in tiles that share one covariance, so the cost is linear in their number.
OFFSETS_PER_TILE = 16
#: A window's cost grows with its square, and this many samples a block tell the timing well enough.
MAX_WIDTH = 384
#: A wider window is scored by one large product, since XLA is slow on many middling ones.
MAX_TILED_WIDTH = 48


class _Windows(NamedTuple):
    """Pilots that share one quadratic form."""

    starts: np.ndarray  #: `[count]`, from the frame's first sample
    directions: np.ndarray  #: `[width, width]`, the eigenvectors of their covariance C
    weights: (
        np.ndarray
    )  #: `[noise levels, width]`: C⁻¹ along those, less what data there would cost
    log_det: np.ndarray  #: `[noise levels]`, likewise, of all windows


def _marked_stretch(plain: np.ndarray) -> tuple[int, int]:
    """The start and length of the shortest cyclic stretch that holds all but plain data."""
    marked = np.flatnonzero(~plain)
    gaps = np.diff(marked, prepend=marked[-1] - len(plain))
    return int(marked[np.argmax(gaps)]), len(plain) - int(gaps.max()) + 1


class TimingLikelihood:
    """Holds the constants; a call scores every offset that the prior allows."""

    def __init__(self, frame: Frame, prior: ChannelPrior) -> None:
        taps, self._count = tap_covariance(frame, prior, spare=False), prior.max_timing_offset + 1
        sent = frame.sent_samples
        self._extent = len(sent) + prior.num_taps - 1
        #: The samples that a call reads.
        self.length = self._extent + self._count - 1
        pilot, data = frame.pilot_signals[sent], frame.data_power[sent]
        period = frame.block_period
        plain = np.ones(period, bool)
        plain[np.flatnonzero(pilot.any(1) | (data < 1)) % period] = False
        first, marked = _marked_stretch(plain)
        # Neighbouring windows must not overlap, so a long channel's weak ends are left out.
        reach = marked + len(taps) - 1
        width = min(reach, period, MAX_WIDTH)
        first += min((reach - width) // 2, -prior.l_min)
        # The unit of power is that of the samples between the windows.
        unit = frame.num_streams + (
            np.mean(np.sum(np.abs(pilot) ** 2, 1)) if not plain.any() else 0
        )
        drift = toeplitz(time_correlation(frame, prior, np.arange(width)))

        groups: dict[bytes, tuple[np.ndarray, list[int]]] = {}
        for start in range(first - period, len(sent), period):
            times = np.arange(max(start, 0), start + width)
            if start + marked > 0 and len(times):
                own = drift[: len(times), : len(times)]
                covariance = (
                    _covariance(pilot, data, taps, times, own, silent_before=start < 0) / unit
                )
                key = (np.round(covariance, 6) + 0).tobytes()
                groups.setdefault(key, (covariance, []))[1].append(times[0])
        self._windows = [_describe(np.array(starts), c) for c, starts in groups.values()]

    def __call__(self, y: tf.Tensor) -> tf.Tensor:
        """`[offsets, batch]`, the log-likelihood of `y [T, antenna, batch]`, up to a constant."""
        length, largest = self.length, self.length - self._extent
        y = tf.pad(y[:length], [[0, max(length - y.shape[0], 0)], [0, 0], [0, 0]])
        y = normalize(y, tf.zeros([], y.dtype.real_dtype))[0]
        power = abs2(y)
        padding = [[0, 0], [0, 0]]
        before = tf.pad(tf.cumsum(power[:largest]), [[1, 0], *padding])
        after = tf.pad(tf.cumsum(power[self._extent :], reverse=True), [[0, 1], *padding])
        outside = (before + after)[None]
        noise = constant_like(NOISE_LEVELS, outside)
        # [noise levels, offsets, antenna, batch]
        cost = tf.reduce_sum(power, 0) / (1 + noise) + outside / (noise * (1 + noise))
        cost += total(self._quadratic_form(windows, y) for windows in self._windows)
        log_det = self._extent * np.log1p(NOISE_LEVELS) + largest * np.log(NOISE_LEVELS)
        log_det += sum(windows.log_det for windows in self._windows)
        score = -length * tf.math.log(tf.maximum(cost, TINY)) - constant_like(log_det, cost)
        return short_sum(tf.reduce_max(score, 0), 1)

    def _quadratic_form(self, windows: _Windows, y: tf.Tensor) -> tf.Tensor:
        """`[noise levels, offsets, antenna, batch]`, Σ over the windows of yᴴ·C⁻¹·y."""
        width = len(windows.directions)
        if width <= MAX_TILED_WIDTH:
            return _by_tiles(windows, y, self._count)
        starts = windows.starts[:, None] + np.arange(self._count)
        index = np.minimum(np.arange(width)[:, None, None] + starts, y.shape[0] - 1)
        along = transform(windows.directions.conj().T, tf.gather(y, index))
        return transform(windows.weights, tf.reduce_sum(abs2(along), 1))


def _covariance(
    pilot: np.ndarray,
    data: np.ndarray,
    taps: np.ndarray,
    times: np.ndarray,
    drift: np.ndarray,
    silent_before: bool,
) -> np.ndarray:
    """Of the samples received at `times`. Past its ends the frame counts as data, so that windows
    agree.
    """
    sent = times[:, None] - np.arange(len(taps))
    inside = (sent >= 0) & (sent < len(data))
    shifted = np.moveaxis(pilot[sent % len(data)] * inside[..., None], -1, 0)
    direct = np.sum(shifted @ taps @ shifted.conj().transpose(0, 2, 1), 0)
    leak = np.where(inside, data[sent % len(data)], (sent >= 0) | (not silent_before)) @ np.diag(
        taps
    )
    covariance = (direct + IMAGE_VARIANCE / 2 * direct.conj()) * drift
    return covariance + np.diag(pilot.shape[1] * leak + MODEL_ERROR * np.diag(direct).real)


def _describe(starts: np.ndarray, covariance: np.ndarray) -> _Windows:
    powers, directions = np.linalg.eigh(covariance)
    noise = NOISE_LEVELS[:, None]
    log_det = np.sum(np.log((powers + noise) / (1 + noise)), 1)
    return _Windows(
        starts, directions, 1 / (powers + noise) - 1 / (1 + noise), len(starts) * log_det
    )


def _by_tiles(windows: _Windows, y: tf.Tensor, num_offsets: int) -> tf.Tensor:
    """The quadratic form from the blocks' sample covariance, which neighbouring offsets share."""
    tile, width = min(OFFSETS_PER_TILE, num_offsets), len(windows.directions)
    form = windows.directions * windows.weights[:, None] @ windows.directions.conj().T
    num_tiles, span = math.ceil(num_offsets / tile), tile + width - 1
    index = (tile * np.arange(num_tiles)[:, None] + windows.starts)[..., None] + np.arange(span)
    blocks = tf.gather(y, np.minimum(index, y.shape[0] - 1))
    blocks = tf.transpose(blocks, [0, 3, 4, 1, 2])  # [tiles, antenna, batch, windows, span]
    real, imag = tf.math.real(blocks), tf.math.imag(blocks)
    # The covariance's real part is symmetric and its imaginary part skew: their sum holds both.
    covariance = tf.matmul(
        tf.concat([real, imag], -2), tf.concat([real + imag, imag - real], -2), transpose_a=True
    )
    forms = np.zeros((span, span, len(NOISE_LEVELS), tile))
    for offset in range(tile):
        inside = slice(offset, offset + width)
        forms[inside, inside, :, offset] = np.moveaxis(form.real - form.imag, 0, -1)
    cost = tf.tensordot(covariance, constant(forms, covariance.dtype), 2)
    cost = reshape(tf.transpose(cost, [3, 0, 4, 1, 2]), [len(NOISE_LEVELS), num_tiles * tile], 2)
    return cost[:, :num_offsets]
