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

from ...core.tensors import TINY, abs2, constant_like, reshape, short_sum, total
from ...waveform.grid import DelayDopplerGrid
from ..model.prior import IMAGE_VARIANCE, ChannelPrior, tap_covariance, time_correlation
from ..model.taps import normalize

#: The noise levels tried, over the received energy of a data symbol.
NOISE_LEVELS = 10 ** (-np.array([-8.0, 2.0, 12.0, 22.0]) / 10)
#: What the model may miss, over the pilot's power. A tap weaker than this does not move the timing.
MODEL_ERROR = 1e-4
#: Offsets are scored in tiles that share one covariance, so the cost is linear in their number.
OFFSETS_PER_TILE = 16


class _Windows(NamedTuple):
    """Pilots that share one quadratic form."""

    starts: np.ndarray  #: `[count]`, from the frame's first sample
    width: int
    form: np.ndarray  #: `[noise levels, width, width]`: C⁻¹, less what data there would cost
    log_det: np.ndarray  #: `[noise levels]`, likewise, of all windows


class TimingLikelihood:
    """Holds the constants; a call scores the offsets 0 to `max_timing_offset`."""

    def __init__(self, grid: DelayDopplerGrid, prior: ChannelPrior) -> None:
        self._grid, self._prior = grid, prior
        self._extent = grid.num_time_samples + prior.num_taps - 1
        rows = len(grid.pilot_rows)
        first = grid.cyclic_prefix_length + grid.pilot_rows.start
        starts = np.arange(first % grid.num_delay_bins, grid.num_time_samples, grid.num_delay_bins)
        self._windows = [self._describe(starts, 0)]
        # The prefix may begin inside a pilot.
        cut = grid.num_delay_bins - starts[0]
        if cut < rows:
            self._windows.append(self._describe(np.array([-cut]), cut))

    def _describe(self, starts: np.ndarray, cut: int) -> _Windows:
        """The form for pilots whose first `cut` samples were not sent."""
        grid, prior = self._grid, self._prior
        pilot = grid.pilot_signal[grid.pilot_rows]
        taps = tap_covariance(grid, prior, spare=False)
        # Neighbouring windows must not overlap, so a long channel's weak ends are left out.
        reach = len(pilot) + prior.num_taps - 1
        excess = max(reach - grid.num_delay_bins, 0)
        skip = min(excess // 2, -prior.l_min)
        offsets = np.arange(max(cut, skip), max(reach - excess + skip, cut + 1))
        sent = offsets[:, None] - np.arange(prior.num_taps)  # [width, L], from the pilot's start
        in_frame = (sent >= cut) | (cut == 0)
        shifted = np.where((sent >= cut) & (sent < len(pilot)), pilot[sent % len(pilot)], 0)
        direct = shifted @ taps @ shifted.conj().T
        drift = toeplitz(time_correlation(grid, prior, np.arange(len(offsets))))
        data = (in_frame & (shifted == 0)) @ np.diag(taps)
        covariance = (direct + IMAGE_VARIANCE / 2 * direct.conj()) * drift
        covariance += np.diag(data + MODEL_ERROR * np.diag(direct).real)
        identity, noise = np.eye(len(offsets)), NOISE_LEVELS[:, None, None]
        covariance = covariance + noise * identity
        log_det = np.linalg.slogdet(covariance)[1] - len(offsets) * np.log1p(NOISE_LEVELS)
        form = np.linalg.inv(covariance) - identity / (1 + noise)
        return _Windows(starts + offsets[0], len(offsets), form, len(starts) * log_det)

    def __call__(self, y: tf.Tensor) -> tf.Tensor:
        """`[offsets, batch]`, the log-likelihood of `y [T, antenna, batch]`, up to a constant."""
        largest = self._prior.max_timing_offset
        length = self._extent + largest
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
        cost += total(_quadratic_form(windows, y, largest + 1) for windows in self._windows)
        log_det = self._extent * np.log1p(NOISE_LEVELS) + largest * np.log(NOISE_LEVELS)
        log_det += sum(windows.log_det for windows in self._windows)
        score = -length * tf.math.log(tf.maximum(cost, TINY)) - constant_like(log_det, cost)
        return short_sum(tf.reduce_max(score, 0), 1)


def _quadratic_form(windows: _Windows, y: tf.Tensor, num_offsets: int) -> tf.Tensor:
    """Σ over the windows of yᴴ·form·y at each offset, from the blocks' sample covariance."""
    tile = min(OFFSETS_PER_TILE, num_offsets)
    num_tiles, span = math.ceil(num_offsets / tile), tile + windows.width - 1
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
        inside = slice(offset, offset + windows.width)
        forms[inside, inside, :, offset] = np.moveaxis(windows.form.real - windows.form.imag, 0, -1)
    cost = tf.tensordot(covariance, tf.constant(forms, covariance.dtype), 2)
    cost = reshape(tf.transpose(cost, [3, 0, 4, 1, 2]), [len(NOISE_LEVELS), num_tiles * tile], 2)
    return cost[:, :num_offsets]
