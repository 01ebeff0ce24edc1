"""The channel of an OFDM frame from its pilots and the prior, and the evidence that they give."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, constant_like, scale, shape_of, total, transform
from ...numerics.fft import fft
from ...receiver.estimation.expansion import Parameters
from ...receiver.estimation.fit_linear import default_num_basis
from ...receiver.estimation.forms import expand
from ...receiver.model.basis import delay_basis, time_basis
from ...receiver.model.prior import IMAGE_VARIANCE, ChannelPrior, time_correlation
from .frame import OFDMFrame
from .interpolator import SeparableFit

#: Directions in time with less of the power than this are dropped, and count as error.
TOLERANCE = 1e-5
#: The least noise that the fit assumes, over the received power.
NOISE_FLOOR = 1e-5
#: The least share of the prior's interference that the fit assumes, however clean the pilots look.
LEAST_INTERFERENCE = 0.05


class Levels(NamedTuple):
    """Each is `[antenna·batch]`."""

    gain: tf.Tensor  #: of one stream's channel
    noise: tf.Tensor  #: of a pilot's least-squares estimate, over that gain


class PilotFit:
    """Fits the tracker's expansion and the image ratio. What moves within a symbol is noise."""

    def __init__(self, frame: OFDMFrame, prior: ChannelPrior) -> None:
        self._frame, size = frame, frame.block_length
        delay = delay_basis(frame, prior)
        if len(delay.vectors) > size:
            raise ValueError(
                f"fft_size={size} is shorter than the channel: it must be at least "
                f"{len(delay.vectors)}."
            )
        time = time_basis(frame, prior, default_num_basis(frame, prior, 2), 2)
        keep = time.powers > TOLERANCE * frame.size
        time = time._replace(vectors=time.vectors[:, keep], powers=time.powers[keep])
        self.expansion = expand(frame, prior, time, delay.vectors, 0)
        self._amplitudes = np.sqrt(np.outer(time.powers, delay.powers))
        in_time = self.expansion.pool(time.vectors) * np.sqrt(time.powers)
        in_frequency = np.fft.fft(delay.vectors, size, axis=0) * np.sqrt(delay.powers)
        covers = frame.numerology.covers(frame.num_streams)
        pilots = frame.pilot_symbols * frame.ramp
        shared = pilots[:: len(covers[0])]
        self._fits = [
            SeparableFit(x != 0, in_time, in_frequency, np.fft.ifftshift(signs, -1))
            for x, signs in zip(shared, covers, strict=True)
        ]
        #: For each stream, the index of its fit and its place in that.
        self._streams = [(i, own) for i, fit in enumerate(self._fits) for own in fit.members]
        self._pilot_power = float(np.abs(pilots).max() ** 2)
        self._inverses = np.transpose(shared.conj() / self._pilot_power, [0, 2, 1])
        self._mirrored = np.transpose(np.roll(pilots[..., ::-1], 1, -1).conj(), [0, 2, 1])
        self._mean_power = frame.energy / frame.num_time_samples
        self._tap_powers = delay.vectors**2 @ delay.powers

        lags = np.arange(1 - size, size)
        still = time_correlation(frame, prior, lags) @ (size - np.abs(lags)) / size**2
        late = np.arange(len(self._tap_powers)) - frame.late
        outside = np.maximum(np.maximum(-late, late - frame.cyclic_prefix_length), 0)
        #: The share of the power that a short prefix turns into noise.
        self._overhang = 2 * outside / size @ self._tap_powers
        self._moving = 1 - still
        self._interference = self._overhang + self._moving * frame.numerology.leak + NOISE_FLOOR
        # Of each direction of a fit, its mean power in each symbol. The guard bands are left out:
        # no pilot shows the channel there, and no data needs it.
        in_band = in_frequency[np.fft.ifftshift(frame.numerology.in_band)]
        gram = in_band.conj().T @ in_band / len(in_band)
        self._shares = [
            np.einsum("nq,qdk->ndk", in_time, self._fits[i].directions_of(own))
            for i, own in self._streams
        ]
        self._shares = [np.sum(x.conj() * (gram @ x), 1).real for x in self._shares]
        self._left_out = np.maximum(1 - self.expansion.pool(time.vectors**2) @ time.powers, 0)

    def levels(self, y: tf.Tensor, no: tf.Tensor, image: float = IMAGE_VARIANCE / 2) -> Levels:
        """For normalized `y [T, antenna, batch]`, whose `image` has that share of the power."""
        signal = tf.maximum(tf.reduce_mean(abs2(y), 0) - no, 1e-3 * no + TINY)
        noise = no / signal + image + self._interference
        both = signal / self._mean_power, noise * self._mean_power / self._pilot_power
        return Levels(*(tf.reshape(x, [-1]) for x in both))

    def _least_squares(self, y: tf.Tensor, gain: tf.Tensor) -> list[tf.Tensor]:
        """For each fit, `[M, N, antenna·batch]` at unit gain, with zeros off its pilots."""
        frame = self._frame
        blocks = tf.reshape(tf.transpose(y, [1, 2, 0]), [-1, frame.num_blocks, frame.block_length])
        grid = scale(tf.transpose(fft(blocks)), tf.math.rsqrt(gain * frame.block_length))
        return [grid * constant_like(inverse, grid) for inverse in self._inverses]

    def evidence(self, y: tf.Tensor, levels: Levels) -> tf.Tensor:
        """`[batch]`, the log-likelihood that pilots lie where they should in `y`, and not data."""
        as_data = levels.noise + self._mean_power / self._pilot_power
        scores = []
        for fit, pilots in zip(self._fits, self._least_squares(y, levels.gain), strict=True):
            energy = tf.reduce_sum(abs2(pilots), (0, 1))
            explained = tf.reduce_sum(abs2(fit.analyse(pilots)) * fit.weights(levels.noise), 0)
            scores.append(energy / as_data - (energy - explained) / levels.noise)
        return tf.reduce_sum(tf.reshape(total(scores), shape_of(y)[1:]), 0)

    def _fitted(self, pilots: list[tf.Tensor], noise: tf.Tensor) -> list[Any]:
        pairs = zip(self._fits, pilots, strict=True)
        return [fit.coefficients(fit.analyse(x), noise) for fit, x in pairs]

    def _remove_image(
        self, pilots: list[tf.Tensor], noise: tf.Tensor, tail: list[Any]
    ) -> tuple[list[tf.Tensor], tf.Tensor, tf.Tensor]:
        """The pilots without the image, its ratio `[stream, batch]`, and that one's error variance.

        A pilot's mirror subcarrier holds a pilot too, so the image is a known pattern on the
        channel.
        """
        clean, ratios, errors = pilots, [], []
        fitted = self._fitted(pilots, noise)
        for (i, own), mirrored in zip(self._streams, self._mirrored, strict=True):
            response = self._fits[i].on_grid(fitted[i][0][:, own])
            images = [response * constant_like(mirrored * x, response) for x in self._inverses]
            parts = list(zip(self._fits, images, clean, strict=True))
            match = total([fit.unexplained(image, seen, noise) for fit, image, seen in parts])
            energy = total([fit.unexplained(image, image, noise) for fit, image, _ in parts])
            match, energy = (tf.reduce_sum(tf.reshape(x, tail), 0) for x in (match, energy))
            errors.append(1 / (tf.nn.relu(tf.math.real(energy)) + 2 / IMAGE_VARIANCE))
            ratios.append(scale(match, errors[-1]))
            clean = [seen - tf.tile(ratios[-1], tail[:1]) * image for _, image, seen in parts]
        return clean, tf.stack(ratios), tf.stack(errors)

    def _measure_interference(
        self, pilots: list[tf.Tensor], noise: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The pilots' noise as their misfit shows it, and the interference over the prior's.

        The prior allows for long echoes and a Doppler that most channels lack. Taken at its word,
        it would leave the LLRs too timid to decode.
        """
        assumed = self._interference * self._mean_power / self._pilot_power
        misfits = [fit.misfit(x, noise) for fit, x in zip(self._fits, pilots, strict=True)]
        left, count = (total(list(x)) for x in zip(*misfits, strict=True))
        # A measurement of variance noise²/count, against a prior as wide as its mean.
        change = assumed * (left - count * noise) / (count * assumed**2 + tf.square(noise))
        factor = tf.maximum(1 + change, LEAST_INTERFERENCE)
        return noise + assumed * (factor - 1), factor

    def __call__(self, y: tf.Tensor, no: tf.Tensor) -> Parameters:
        """For a normalized window `y [T, antenna, batch]`."""
        (gain, noise), tail = self.levels(y, no, image=0), shape_of(y)[1:]
        clean, ratio, doubt = self._remove_image(self._least_squares(y, gain), noise, tail)
        noise, factor = self._measure_interference(clean, noise)
        unmodelled = factor * (self._overhang + self._moving / 2) + tf.tile(doubt, [1, tail[0]])
        coefficients, errors, fitted = [], [], self._fitted(clean, noise)
        for i, ((group, own), shares) in enumerate(zip(self._streams, self._shares, strict=True)):
            white, error = fitted[group][0][:, own], fitted[group][1]
            coefficients.append(
                scale(white, constant_like(self._amplitudes, error[None]) * tf.sqrt(gain))
            )
            missed = unmodelled[i] + constant_like(self._left_out, error)
            errors.append((transform(shares, error) + missed) * gain)
        both = tf.stack(coefficients, 2), tf.stack(errors, 1)[:, None]
        found, error = (tf.reshape(x, [*x.shape[:3], *tail]) for x in both)
        return Parameters(
            coefficients=found,
            ratio=ratio,
            phase=None,
            tap_error=error * constant_like(self._tap_powers, error, 1),
            relative_error=tf.zeros_like(tf.math.real(y[:, 0])),
        )
