"""The linear fit and its timing for a pilot that is being learned.

`LinearFit` diagonalizes the pilot's covariance once, in NumPy. This solves the same problem in the
graph, so that a gradient reaches the pilot. It works on the demodulated bins, where the data and
what the basis misses are taken as noise that is independent from bin to bin.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, constant, scale, shape_of
from ...frame.symbol_grid import SymbolGrid
from .basis import check_identifiable, default_num_basis, delay_basis, time_basis
from .prior import IMAGE_VARIANCE, ChannelPrior
from .sampling import NUM_DRAWS, complex_normal, draw_data, draw_rotations
from .taps import Taps

#: The least noise that the fit assumes, and that which the timing does, over a data symbol's power.
NOISE_FLOOR, TIMING_NOISE = 1e-4, 0.1
#: Each frame solves a dense system of at most so many unknowns.
MAX_UNKNOWNS = 1024
IMAGE_ROUNDS = 2


class LearnedFit:
    """Its call gives the channel, for a normalized `y [T, antenna, batch]`."""

    def __init__(
        self,
        grid: SymbolGrid,
        prior: ChannelPrior,
        num_basis: int | None = None,
        oversampling: float = 2.0,
    ) -> None:
        check_identifiable(grid, prior)
        num_basis = num_basis or default_num_basis(grid, prior, oversampling)
        time, delay = time_basis(grid, prior, num_basis, oversampling), delay_basis(grid, prior)
        # Scaled so that each coefficient has unit variance.
        self._time, self._delay = (x.vectors * np.sqrt(x.powers) for x in (time, delay))
        self._grid, self._prior = grid, prior
        self._shape = len(time.powers), len(delay.powers), grid.num_streams
        if (count := np.prod(self._shape)) > MAX_UNKNOWNS:
            raise ValueError(
                f"The prior leaves {count} unknowns, and a TrainablePilot takes at most "
                f"{MAX_UNKNOWNS}: learn it on a shorter frame or channel."
            )
        self._tap_powers = np.sum(self._delay**2, 1)
        self._missed = max(1 - float(np.mean(np.sum(self._time**2, 1))), 0)
        lags = np.arange(len(self._delay))
        self._sources = grid.layout.shift(np.arange(grid.window_size)[:, None], -lags)
        self._turns = np.ones(1) if (turns := grid.tap_turns(len(lags))) is None else turns
        self._leak = self._data_in_bins()
        energy = np.sum(np.abs(grid.pilot_symbols) ** 2) + grid.num_streams * grid.num_data_symbols
        self._mean_power = energy / grid.window_size

    def _data_in_bins(self) -> np.ndarray:
        """`[bins]`, the power of the received data, on draws from the prior."""
        grid, rng, times = self._grid, np.random.default_rng(0), self._grid.layout.times()
        taps = complex_normal(rng, NUM_DRAWS, self._shape[1]) @ self._delay.T
        sent = draw_data(rng, grid)
        sent = sent + complex_normal(rng, NUM_DRAWS, 1) * IMAGE_VARIANCE**0.5 * sent.conj()
        y = np.einsum("dtl,dl->dt", sent[:, self._sources] * self._turns, taps)
        y *= draw_rotations(rng, grid, self._prior, times[-1] + 1)[:, times]
        with tf.init_scope():
            return grid.num_streams * np.mean(np.abs(grid.bins_of(tf.constant(y))) ** 2, 0)

    def _echoes(self, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """`[unknowns, bins]`, of the pilot and of its image; and `[bins]`, what disturbs them."""
        grid = self._grid
        delayed = tf.gather(grid.pilot_in_time(dtype), self._sources)
        delayed *= constant(self._turns[..., None], dtype)
        in_delay = tf.einsum("tls,ld->dst", delayed, constant(self._delay, dtype))
        in_time = constant(self._time.T[:, None, None], dtype)
        direct, image = (
            tf.reshape(grid.bins_of(in_time * x), [-1, grid.size])
            for x in (in_delay, tf.math.conj(in_delay))
        )
        power = tf.reshape(tf.reduce_sum(abs2(direct), 0), [grid.num_rows, -1])
        missed = self._missed * tf.repeat(tf.reduce_mean(power, 1), grid.num_columns)
        return direct, image, missed + constant(self._leak, missed.dtype)

    @staticmethod
    def _covariance(echoes: tf.Tensor, weight: tf.Tensor) -> tf.Tensor:
        """Of the coefficients' errors, for `weight [..., bins]`."""
        gram = tf.matmul(scale(tf.math.conj(echoes), weight[..., None, :]), tf.transpose(echoes))
        unit = tf.eye(gram.shape[-1], batch_shape=shape_of(gram)[:-2], dtype=gram.dtype)
        return tf.linalg.cholesky_solve(tf.linalg.cholesky(gram + unit), unit)

    def __call__(self, y: tf.Tensor, no: tf.Tensor) -> Taps:
        streams, dtype = self._shape[2], y.dtype
        gain = tf.maximum(tf.reduce_mean(abs2(y), 0) - no, 1e-3 * no + TINY) / self._mean_power
        z = self._grid.bins_of(tf.transpose(scale(y, tf.math.rsqrt(gain)), [1, 2, 0]))
        direct, image, disturbance = self._echoes(dtype)
        weight = 1 / (disturbance + tf.maximum(no / gain, NOISE_FLOOR)[..., None])
        covariance = self._covariance(direct, weight)

        def fitted(x: tf.Tensor) -> tf.Tensor:
            matched = tf.einsum("ut,abt->abu", tf.math.conj(direct), scale(x, weight))
            return tf.linalg.matvec(covariance, matched)

        c, ratios = fitted(z), [tf.zeros_like(z[0, :, 0])] * streams
        for _ in range(IMAGE_ROUNDS):
            images = [
                tf.tensordot(c[..., s::streams], image[s::streams], 1) for s in range(streams)
            ]
            for s, own in enumerate(images):
                # Only the part of an image that no channel could explain tells its ratio.
                apart = tf.math.conj(scale(own - tf.tensordot(fitted(own), direct, 1), weight))
                energy = tf.math.real(tf.reduce_sum(apart * own, (0, 2))) + 1 / IMAGE_VARIANCE
                ratios[s] = scale(tf.reduce_sum(apart * z, (0, 2)), 1 / energy)
            c = fitted(z - sum(r[:, None] * x for r, x in zip(ratios, images, strict=True)))

        leading = shape_of(c)[:2]
        c = tf.einsum(
            "abqds,ld->qlsab", tf.reshape(c, [*leading, *self._shape]), constant(self._delay, dtype)
        )
        h = scale(tf.tensordot(constant(self._time, dtype), c, 1), tf.sqrt(gain))
        errors = tf.reshape(tf.math.real(covariance), [*leading, *self._shape, *self._shape])
        errors = tf.linalg.diag_part(tf.transpose(errors, [2, 5, 3, 6, 0, 1, 4, 7]))
        errors = tf.einsum("lde,qpdeabs->qplsab", self._pairs(self._delay, errors), errors)
        errors = tf.tensordot(self._pairs(self._time, errors), errors, 2)
        err_var = gain * tf.nn.relu(errors) + self._missed * tf.reduce_mean(abs2(h), 0)
        return Taps(h, tf.stack(ratios)[:, None] * h, tf.ensure_shape(err_var, h.shape))

    @staticmethod
    def _pairs(basis: np.ndarray, like: tf.Tensor) -> tf.Tensor:
        return constant(basis[:, :, None] * basis[:, None], like.dtype)

    def timing(self, y: tf.Tensor) -> Any:
        """`[offsets, batch]`, the log-likelihood of each offset under the same model."""
        grid, offsets = self._grid, np.arange(self._prior.max_timing_offset + 1)[:, None]
        y = tf.stop_gradient(tf.transpose(y, [2, 1, 0]))
        y = scale(y, tf.math.rsqrt(tf.reduce_mean(abs2(y), -1, True) / self._mean_power + TINY))
        direct, _, disturbance = map(tf.stop_gradient, self._echoes(y.dtype))
        weight = 1 / (disturbance + TIMING_NOISE)
        z = grid.bins_of(tf.gather(y, offsets + grid.layout.times(), axis=2))
        matched = tf.tensordot(scale(z, weight), tf.linalg.adjoint(direct), 1)
        fitted = tf.tensordot(matched, tf.transpose(self._covariance(direct, weight)), 1)
        metric = tf.reduce_sum(tf.math.real(tf.math.conj(matched) * fitted), -1)
        metric -= tf.reduce_sum(weight * abs2(z), -1)
        # Outside the window lie the prefixes and the tail, and around those only noise.
        since = np.arange(y.shape[-1]) - offsets
        is_sent = (since >= 0) & (since < grid.num_time_samples + len(self._delay) - 1)
        outside = ~np.isin(since, grid.layout.times()) / (TIMING_NOISE + is_sent * self._mean_power)
        metric -= tf.tensordot(abs2(y), constant(outside.T, metric.dtype), 1)
        return tf.transpose(tf.reduce_sum(metric, 1))
