"""Iterative detection on OFDM's subcarriers, with soft interference cancellation.

After the FFT, subcarrier m of a symbol holds

    Y[m] = H₀[m]·X[m] + Σ_{n ≠ m} H[m, n]·X[n] + α·H₀[m]·conj(X[−m]) + noise

The sum is the inter-carrier interference (ICI) of Doppler and phase noise, and the next term is the
IQ image. Each round does the following, from the symbols' posterior means X̄ and variances v:

1. It subtracts the frame that X̄ predicts, which leaves the residual R. The ICI and the image that
   remain count as Gaussian noise, of the variance I[m] = Σ |H[m, n]|²·v[n] + |α·H₀[m]|²·v[−m].
2. It equalizes each subcarrier's streams by MMSE, with N₀ + I[m] as the noise.
3. It adds what X[m] has spread to its neighbours, as a second observation: the precision grows by
   Σ |H[n, m]|²/σ²[n], and the gradient of the log-likelihood by Σ conj(H[n, m])·R[n]/σ²[n].
4. It takes the constellation's posterior, as in expectation propagation.

Steps 1 and 2 are parallel soft interference cancellation, after Wang and Poor, "Iterative (Turbo)
Soft Interference Cancellation and Decoding for Coded CDMA". Step 3 and the weighting in `training`
are ours. Grids are `[batch, stream or antenna, N, M]`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, repeat, scale, shape_of, short_sum, stored, transposed
from ...numerics.fft import fft, ifft
from ...numerics.small import invert_hermitian, times
from ...receiver.detection.by_block import gram
from ...receiver.detection.denoiser import (
    MAX_VARIANCE_RATIO,
    floored,
    next_belief,
    posterior,
    symbol_logits,
)
from ...receiver.detection.equalizer import MIN_GAIN, whiten
from ...receiver.model.spectra import Spectra, from_blocks, to_blocks
from ...receiver.model.symbols import Belief, SoftSignal
from .frame import OFDMFrame

ALL_DATA = np.ones(1, bool)
#: The share of a symbol's ICI that lands 1 and 2 subcarriers away, on each side. A channel that
#: changes linearly spreads it as 1/distance², and the rest is taken as spread evenly.
ICI_SHARES = (3 / math.pi**2, 3 / (2 * math.pi) ** 2)
#: The variance of a pilot, which keeps the equalizer's ridge finite.
KNOWN = 1e-6
#: An uncertain symbol's likelihood is far from Gaussian once the channel is uncertain too, and it
#: misleads the tracker. It counts less, by this many times the estimate's error over the noise.
ERROR_PENALTY = 12
#: Symbols are left out from this noise share on, plus a slope times the estimate's error over the
#: noise. They add little to a good estimate, and on a flat channel their bias does not average out.
MAX_SHARE, MAX_SHARE_SLOPE = 0.55, 0.4
#: The share of a new posterior in what is cancelled. All symbols move at once, and would overshoot.
DAMPING = 0.6
#: The linear receiver's steps. The first is the usual one tap a subcarrier.
LINEAR_STEPS = 2


class Priors(NamedTuple):
    """Symbols are `[group, groups, stream, batch]`. A group is one, or a spread symbol's data."""

    posterior: Belief  #: for cancelling
    extrinsic: Belief  #: for telling the streams, or a spread symbol's data, apart
    latest: Belief  #: the posterior without damping, for tracking


class Beliefs(NamedTuple):
    prior: Priors
    observed: Belief


def _spread_as_ici(x: tf.Tensor) -> tf.Tensor:
    near = sum(
        share * (tf.roll(x, d, -1) + tf.roll(x, -d, -1)) for d, share in enumerate(ICI_SHARES, 1)
    )
    return near + (1 - 2 * sum(ICI_SHARES)) * tf.reduce_mean(x, -1, True)


def _noise_share(points: tf.Tensor, observed: Belief, found: Belief) -> tf.Tensor:
    """The share of its own observation's noise that a posterior mean holds, on average at its SNR.

    With that much of the observation taken out, a symbol no longer confirms the channel estimate
    that it was detected on. The curve is a fit to the MMSE of QAM, scaled to the frame's own mean.
    """
    distances = abs2(points[:, None] - points) + 1e9 * tf.eye(
        points.shape[0], dtype=found.variance.dtype
    )
    snr = tf.reduce_mean(abs2(points)) / observed.variance
    curve = (
        snr / (1 + snr) * tf.exp(-0.35 * (tf.reduce_min(distances) / 4 / observed.variance) ** 1.3)
    )
    seen, expected = (
        tf.reduce_mean(x, 1, True) for x in (found.variance / observed.variance, curve)
    )
    return stored(tf.minimum(curve * tf.minimum(seen / (expected + TINY), 2), MAX_VARIANCE_RATIO))


class OFDMPropagation(NamedTuple):
    """As `Propagation`."""

    grid: OFDMFrame
    y: tf.Tensor
    no: tf.Tensor
    points: tf.Tensor

    @property
    def _group(self) -> int:
        return self.grid.block_length if self.grid.numerology.spread else 1

    def _grouped(self, x: tf.Tensor) -> tf.Tensor:
        """`[batch, stream, data symbols, ...]` to `[..., group, groups, stream, batch]`."""
        batch, streams, count, *rest = shape_of(x)
        return tf.transpose(
            tf.reshape(x, [batch, streams, count // self._group, self._group, *rest])
        )

    def _in_order(self, x: tf.Tensor) -> tf.Tensor:
        """Symbols, or their groups' variances, to `[batch, stream, data symbols]`."""
        x = transposed(tf.broadcast_to(x, [self._group, *shape_of(x)[1:]]), [3, 2, 1, 0])
        return tf.reshape(x, [*shape_of(x)[:2], len(self.grid.data_bins)])

    def _on_subcarriers(self, belief: Belief) -> Belief:
        """The data alone, as the receiver's windows see it."""
        frame, bins = self.grid, self.grid.data_bins
        index = np.full(frame.size, len(bins))
        index[bins] = np.arange(len(bins))
        by_symbol = index.reshape(frame.num_blocks, -1)
        mean, variance = (
            tf.gather(tf.pad(self._in_order(x), [[0, 0], [0, 0], [0, 1]]), by_symbol, axis=2)
            for x in belief
        )
        if self._group > 1:
            mean = fft(mean) / math.sqrt(self._group)
        return Belief(stored(mean * tf.constant(frame.ramp, mean.dtype)), stored(variance + KNOWN))

    def _from_subcarriers(self, x: tf.Tensor) -> tf.Tensor:
        flat = tf.reshape(x, [*shape_of(x)[:2], self.grid.size])
        return self._grouped(tf.gather(flat, self.grid.data_bins, axis=2))

    def _in_time(self, mean: tf.Tensor, variance: tf.Tensor) -> SoftSignal:
        """From the data on the subcarriers, and a variance for each symbol."""
        frame, shape = self.grid, [*shape_of(mean)[:2], self.grid.size]
        x = ifft(mean + tf.constant(frame.pilot_symbols * frame.ramp, mean.dtype))
        both = x * math.sqrt(frame.block_length), tf.broadcast_to(variance, shape_of(x))
        return SoftSignal(*(transposed(tf.reshape(part, shape), [2, 1, 0]) for part in both))

    def start(self, logits: tf.Tensor | None = None) -> Beliefs:
        """Any prior `logits` come in with the first step."""
        shape = [
            len(self.grid.data_bins) // self._group,
            self.grid.num_streams,
            shape_of(self.y)[-1],
        ]
        mean = tf.reduce_mean(self.points)
        variance = tf.fill([1, *shape], tf.reduce_mean(abs2(self.points - mean)))
        belief = Belief(tf.fill([self._group, *shape], mean), variance)
        return Beliefs(Priors(belief, belief, belief), belief)

    def training(
        self, beliefs: Beliefs, y: tf.Tensor, channel: Callable[[], Spectra]
    ) -> tuple[tf.Tensor, SoftSignal]:
        """A frame and a soft signal for the tracker, which can only model white noise.

        Each subcarrier is attenuated until its symbol's error and the noise together are as large
        as the noise alone. The pilots then keep their full weight.
        """
        if self._group > 1:
            data = self._on_subcarriers(beliefs.prior.extrinsic)
            return y, self._in_time(data.mean, tf.reduce_mean(data.variance, -1, True))
        observed, found, now = beliefs.observed, beliefs.prior.latest, channel()
        share = _noise_share(self.points, observed, found)
        extrinsic = scale(found.mean - scale(observed.mean, share), 1 / (1 - share))
        data = self._on_subcarriers(Belief(extrinsic, share))
        cancelled = self._on_subcarriers(beliefs.prior.posterior)
        noise, residual, interference = self._cancel(now, cancelled)
        noise_share = tf.reduce_max(data.variance, 1, True)
        floor = tf.transpose(self.no)[..., None, None] + interference
        excess_noise = tf.reduce_mean((noise + interference) / (floor + TINY), 1, True) - 1
        attenuation = tf.sqrt((1 - noise_share) / (1 + ERROR_PENALTY * excess_noise * noise_share))
        limit = MAX_SHARE + MAX_SHARE_SLOPE * excess_noise
        attenuation *= tf.nn.relu(1 - tf.square(noise_share / limit))
        residual += short_sum(now.response[:, :, :, 0] * (cancelled.mean - data.mean)[:, None], 2)
        residual = ifft(scale(residual, attenuation)) * math.sqrt(self.grid.block_length)
        residual = from_blocks(now.blocks(self.grid), residual) * now.rotation[:, None]
        # The remaining interference, as the variance of a signal that would cause as much.
        gain = tf.reduce_sum(abs2(now.coefficients), (1, 2, 3, 5))[:, None, :, None]
        variance = tf.reduce_sum(tf.reduce_mean(interference, -1, True), 1, True) / (gain + TINY)
        signal = self._in_time(scale(data.mean, attenuation), variance)
        return stored(now.apply(self.grid, signal.mean) + residual), signal

    def likeliest(self, beliefs: Beliefs, logits: tf.Tensor | None) -> SoftSignal:
        data = self._on_subcarriers(beliefs.prior.latest)
        return self._in_time(data.mean, tf.reduce_mean(data.variance, -1, True))

    def _cancel(
        self, channel: Spectra, cancelled: Belief
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The noise with the estimate's error, the residual, and the remaining interference."""
        frame, blocks = self.grid, channel.blocks(self.grid)
        signal = self._in_time(cancelled.mean, tf.reduce_mean(cancelled.variance, -1, True))
        residual, weight = whiten(frame, self.y, self.no, channel, signal)
        residual = fft(to_blocks(blocks, residual * tf.math.conj(channel.rotation)[:, None]))
        ici_power = tf.reduce_sum(abs2(channel.response[:, :, :, 1:]), 3)
        image_variance = (
            tf.roll(cancelled.variance[..., ::-1], 1, -1)
            * tf.transpose(abs2(channel.ratio))[..., None, None]
        )
        interference = _spread_as_ici(stored(short_sum(ici_power * cancelled.variance[:, None], 2)))
        interference += short_sum(abs2(channel.response[:, :, :, 0]) * image_variance[:, None], 2)
        noise = tf.reduce_mean(to_blocks(blocks, 1 / tf.square(weight)), -1, True)
        return noise, stored(residual / math.sqrt(frame.block_length)), stored(interference)

    def denoise(self, observed: Belief, prior: Priors, logits: tf.Tensor | None) -> Beliefs:
        extrinsic = next_belief(self.points, ALL_DATA, observed, prior.extrinsic, logits)
        new = floored(self.points, posterior(self.points, ALL_DATA, observed, logits))
        old = prior.posterior
        spread = DAMPING * (1 - DAMPING) * abs2(new.mean - old.mean)
        variance = (
            DAMPING * new.variance + (1 - DAMPING) * old.variance + tf.reduce_mean(spread, 0, True)
        )
        mixed = Belief(DAMPING * new.mean + (1 - DAMPING) * old.mean, variance)
        return Beliefs(Priors(mixed, extrinsic, new), observed)

    def step(self, channel: Spectra, beliefs: Beliefs, logits: tf.Tensor | None) -> Beliefs:
        return self.denoise(self._observe(channel, beliefs.prior), beliefs.prior, logits)

    def equalize(self, channel: Spectra) -> Beliefs:
        """Widely linear, as OTFS's MMSE is: each step cancels the last one's linear estimates."""
        start = self.start()
        prior = start.prior.extrinsic

        def refine(_: tf.Tensor, old: Beliefs) -> Beliefs:
            observed = self._observe(channel, old.prior)
            gain = prior.variance / (prior.variance + observed.variance)
            mean = prior.mean + scale(observed.mean - prior.mean, gain)
            found = Belief(mean, gain * observed.variance)
            return Beliefs(Priors(found, prior, found), observed)

        return repeat(LINEAR_STEPS, refine, start)

    def _observe(self, channel: Spectra, prior: Priors) -> Belief:
        cancelled, own = map(self._on_subcarriers, prior[:2])
        precision, gradient = self._likelihood(channel, cancelled, own)
        # The posterior of each subcarrier, pooled over a group, with the prior divided out.
        variance = 1 / (precision + 1 / own.variance)
        change = scale(gradient, variance) * tf.constant(self.grid.ramp.conj(), gradient.dtype)
        if self._group > 1:
            change = ifft(change) * math.sqrt(self._group)
        error, gain = (
            tf.reduce_mean(self._from_subcarriers(x), 0, True)
            for x in (variance, precision * variance)
        )
        gain = tf.maximum(gain, MIN_GAIN)
        mean = prior.extrinsic.mean + scale(self._from_subcarriers(change), 1 / gain)
        return Belief(mean, error / gain)

    def _likelihood(
        self, channel: Spectra, cancelled: Belief, own: Belief
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Of each stream on each subcarrier: the precision, and the gradient at `own.mean`."""
        frame, blocks = self.grid, channel.blocks(self.grid)
        noise, residual, interference = self._cancel(channel, cancelled)
        noise += interference
        h, ici_response = channel.response[:, :, :, 0], channel.response[:, :, :, 1:]
        prior_residual = residual + short_sum(h * (cancelled.mean - own.mean)[:, None], 2)
        matched = short_sum(tf.math.conj(h) * scale(prior_residual, 1 / noise)[:, :, None], 1)
        inverse, gains = invert_hermitian(
            gram([h], 1 / noise), tf.unstack(1 / own.variance, axis=1)
        )
        variance = tf.stack([inverse[i, i] for i in range(frame.num_streams)], 1)
        precision = tf.nn.relu(tf.stack(gains, 1)) / variance
        gradient = scale(tf.stack(times(inverse, tf.unstack(matched, axis=1)), 1), 1 / variance)
        if not ici_response.shape[3]:
            return precision, gradient

        inverse_variance = stored(1 / (noise + short_sum(abs2(h) * cancelled.variance[:, None], 2)))
        spectra = blocks.expand(ifft(scale(residual, inverse_variance)), channel.response.shape[3])[
            :, :, None, 1:
        ]
        ici_gradient = short_sum(short_sum(tf.math.conj(ici_response) * spectra, 3), 1)
        ici_power = tf.reduce_sum(abs2(ici_response), 3)
        ici_precision = short_sum(ici_power * _spread_as_ici(inverse_variance)[:, :, None], 1)
        at_prior = gradient + ici_gradient + scale(cancelled.mean - own.mean, ici_precision)
        return precision + ici_precision, at_prior

    def run(
        self, channel: Spectra, beliefs: Beliefs, count: int, logits: tf.Tensor | None
    ) -> Beliefs:
        return repeat(count, lambda _, old: self.step(channel, old, logits), beliefs)

    def logits(self, llrs: tf.Tensor) -> tf.Tensor:
        bits = self.points.shape[0].bit_length() - 1
        shape = [shape_of(llrs)[0], self.grid.num_streams, len(self.grid.data_bins), bits]
        return symbol_logits(self.points, self._grouped(tf.reshape(llrs, shape)))

    def result(self, beliefs: Beliefs) -> tuple[tf.Tensor, tf.Tensor]:
        x_hat, no_eff = (self._in_order(x)[:, None] for x in beliefs.observed)
        return x_hat, no_eff
