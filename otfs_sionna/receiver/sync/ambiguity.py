"""The likelihood of each timing offset, from a correlation with the whole frame's pilot.

The frame is correlated with the pilot at every lag t, under each of a few functions b_q that span
the Doppler: a[q, t] = Σ_k conj(b_q[k]·p[k])·y[k + t]. That is its cross-ambiguity function. Given
the offset τ, the a[q, t] are taken to be independent and Gaussian, with a variance V[q, t − τ] that
is high on the channel's taps, and that of the data elsewhere. V is measured on draws from the
prior. It credits no lag beyond the taps: a pilot with a cyclic prefix has a sidelobe one length
before a late path, which would pass for an early one. The samples outside the frame hold only
noise, which marks the first tap sharply. The SNR is maximized out over a few values.
"""

import numpy as np
import tensorflow as tf
from scipy.signal import fftconvolve

from ...core.tensors import TINY, abs2, constant, constant_like, pad_to, shape_of, short_sum
from ...frame.symbol_grid import SymbolGrid
from ...numerics.fft import fast_size, fft, ifft
from ..model.basis import num_exponentials, time_basis
from ..model.prior import ChannelPrior, doppler_span, tap_covariance
from ..model.sampling import NUM_DRAWS, draw_data, draw_rotations

#: The noise levels tried, as shares of the received power.
NOISE_SHARES = 1 / (1 + 10 ** (np.array([-8.0, 2.0, 12.0, 22.0, 32.0]) / 10))
#: Functions in time with less of the power than this tell little of the timing, and cost an FFT.
LEAST_POWER = 0.01


class AmbiguityLikelihood:
    """Holds the constants; a call scores every offset that the prior allows."""

    def __init__(self, grid: SymbolGrid, prior: ChannelPrior) -> None:
        taps = np.diag(tap_covariance(grid, prior, spare=False))
        time = time_basis(grid, prior, num_exponentials(doppler_span(grid, prior) + 1, 2), 2)
        basis = time.vectors[:, time.powers >= min(LEAST_POWER * grid.size, time.powers.max())]
        self._prefix = grid.layout.prefix
        sent = grid.sent_samples[self._prefix :]
        templates = basis[sent].T * grid.pilot_signals[sent].T[:, None]  # [stream, Q, T]
        templates = templates.reshape(-1, len(sent))
        templates /= np.linalg.norm(templates, axis=-1, keepdims=True)
        self._count, self._extent = (
            prior.max_timing_offset + 1,
            self._prefix + len(sent) + prior.num_taps - 1,
        )
        variances, of_data = self._measure(grid, prior, templates, taps)
        noise = NOISE_SHARES[:, None, None]
        variances, of_data = ((1 - noise) * v + noise for v in (variances, of_data))
        self._weights = np.transpose(1 / variances - 1 / of_data)  # [lag, stream·Q, noise level]
        self._log_det = np.log(variances / of_data).sum((1, 2)) + (self._count - 1) * np.log(
            NOISE_SHARES
        )
        self._num_lags = self._count + len(self._weights) - 1
        self._fft_size = fast_size(len(sent) + self._num_lags + self._prefix)
        self._filters = np.fft.fft(templates, self._fft_size).conj()

    def _measure(
        self, grid: SymbolGrid, prior: ChannelPrior, templates: np.ndarray, taps: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """V `[stream·Q, lag]` and the variance of plain data, both at unit received power."""
        rng, streams, reach = np.random.default_rng(0), grid.num_streams, len(taps) - 1
        phases = np.exp(2j * np.pi * rng.random((NUM_DRAWS, streams)))
        x = phases @ grid.pilot_signals.T + draw_data(rng, grid) * streams**0.5
        power, x = np.mean(np.abs(x) ** 2), x[:, grid.sent_samples]
        if (turns := grid.prefix_turns(self._prefix)) is not None:
            x[:, : self._prefix] *= turns
        y = np.pad(x * draw_rotations(rng, grid, prior, x.shape[1]), [(0, 0), (reach, reach)])
        variances = []
        for template in templates:
            a = fftconvolve(y[:, self._prefix :], template[None, ::-1].conj(), "valid", axes=1)
            variances.append(np.convolve(np.mean(np.abs(a) ** 2, 0), taps, "valid"))
        # How much data reaches the pilot's guard depends on the real delays, so it is not trusted.
        return np.maximum(variances, streams) / power, streams / power

    def __call__(self, y: tf.Tensor) -> tf.Tensor:
        """`[offsets, batch]`, the log-likelihood of `y [T, antenna, batch]`, up to a constant."""
        length, largest = self._extent + self._count - 1, self._count - 1
        y = pad_to(tf.transpose(tf.stop_gradient(y[:length])), length)  # [batch, antenna, length]
        power = abs2(y)
        unit = tf.reduce_sum(power, -1, True) / self._extent + TINY**2
        before = tf.pad(tf.cumsum(power[..., :largest], -1), [[0, 0], [0, 0], [1, 0]])
        after = tf.pad(
            tf.cumsum(power[..., self._extent :], -1, reverse=True), [[0, 0], [0, 0], [0, 1]]
        )
        outside = (before + after)[..., None]

        spectrum = fft(pad_to(y[..., self._prefix :], self._fft_size))[:, :, None]
        a = ifft(spectrum * constant(self._filters, y.dtype))[..., : self._num_lags]
        a = tf.reshape(
            tf.transpose(abs2(a), [0, 1, 3, 2]), [-1, self._num_lags, len(self._filters)]
        )
        quadratic = tf.nn.conv1d(a, constant(self._weights, a.dtype), 1, "VALID")
        quadratic = tf.reshape(quadratic, [*shape_of(y)[:2], self._count, len(NOISE_SHARES)])

        cost = quadratic + outside * constant_like(1 / NOISE_SHARES - 1, outside, 3)
        cost = cost / unit[..., None] + constant_like(self._log_det, cost, 3)
        return -tf.transpose(short_sum(tf.reduce_min(cost, -1), 1))
