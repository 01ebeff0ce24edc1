"""An amplifier with memory, from a measurement."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import TINY, abs2, constant, pad_to, scale, total
from ..core.value import serializable
from ..numerics.fft import fast_size, fft, ifft
from .amplifier import Amplifier
from .amplifier_fit import DELAYS, HELD_OUT, TERMS, aligned, checked_signal, fitted, occupied

#: Further models are fitted to so many samples of noise; a predistorter in so many rounds.
NUM_SAMPLES, NUM_ROUNDS = 2**15, 3
#: Over this share of the measurement's rate, a link is too narrow to see the memory's linear part.
NARROW = 0.01


def _noise(width: float, length: int = NUM_SAMPLES) -> np.ndarray:
    """Of unit power, in this share of the band."""
    spectrum = np.random.default_rng(0).normal(size=(length, 2)) @ [1, 1j]
    x = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(length)) <= width / 2))
    return x / np.std(x)


def _limited(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """`x` and its magnitude, both held at 1: a polynomial would run away beyond its data."""
    size = tf.sqrt(abs2(x) + TINY)
    return scale(x, 1 / tf.maximum(size, 1)), tf.minimum(size, 1)


@serializable
class MeasuredAmplifier(Layer):
    r"""A generalized memory polynomial, at the rate and the scale of its measurement.

    $$y[k] = \sum_{c, p, m} a_{cpm}\, x[k - m]\, |x[k - m - c]|^p$$

    Make it with `fit` or `from_tables`. A larger input than any that was measured is clipped. In a
    link, as `Scenario(amplifier=)`, it is driven `backoff_db` under the measurement's mean power.

    Args:
        coefficients: The a, for an input whose peak is 1.
        sample_rate, bandwidth: Of the measured input, in Hz.
        peak, rms: Its magnitudes.
        nmse_db: The fit's error on the samples that were held out.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> levels = np.arange(-30, 1)
        >>> amplifier = otfs.MeasuredAmplifier.from_tables(levels, levels + 6, 0 * levels, -9)
        >>> round(float(abs(amplifier(np.full(50, 0.3j))[25])), 2)
        0.6
    """

    def __init__(
        self,
        coefficients: Any,
        sample_rate: float,
        bandwidth: float,
        peak: float,
        rms: float,
        nmse_db: float | None = None,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.coefficients = np.array(coefficients, complex).reshape(len(TERMS), len(DELAYS))
        self.sample_rate, self.nmse_db = checks.positive("sample_rate", sample_rate), nmse_db
        self.bandwidth = checks.real("bandwidth", bandwidth, 0, self.sample_rate)
        self.peak, self.rms = checks.positive("peak", peak), checks.positive("rms", rms)

    @classmethod
    def fit(cls, x: Any, y: Any, sample_rate: float) -> Self:
        """From an input and its output: arrays, or CSV files of I and Q. It aligns the two."""
        rate = checks.positive("sample_rate", sample_rate)
        x, y = aligned(checked_signal("x", x), checked_signal("y", y))
        peak, kept, edge = np.abs(x).max(), int((1 - HELD_OUT) * len(x)), len(DELAYS)
        facts = rate, rate * occupied(x)[1].mean(), peak, np.sqrt(np.mean(np.abs(x) ** 2))
        trial = cls(fitted(x[:kept] / peak, y[:kept]), *facts, precision="double")
        error, held = (z[kept:-edge] for z in (y - trial(x).numpy(), y))
        nmse = np.vdot(error, error).real / np.vdot(held, held).real
        return cls(fitted(x / peak, y), *facts, float(10 * np.log10(nmse + 1e-30)))

    @classmethod
    def from_tables(cls, input_db: Any, output_db: Any, phase_deg: Any, drive_db: float) -> Self:
        """Without memory, from AM/AM and AM/PM curves. `drive_db` is the mean input power."""
        given = {"input_db": input_db, "output_db": output_db, "phase_deg": phase_deg}
        levels, outputs, phases = (np.array(checks.reals(name, x)) for name, x in given.items())
        if not len(levels) == len(outputs) == len(phases) > 1 or np.any(np.diff(levels) <= 0):
            raise ValueError("input_db must rise, and output_db and phase_deg need as many values.")
        rms = 10 ** (checks.real("drive_db", drive_db, high=levels[-1]) / 20)
        sizes, peak = np.linspace(0, 1, 513)[1:], 10 ** (levels[-1] / 20)
        gain_db, turn = (
            np.interp(20 * np.log10(peak * sizes), levels, x) for x in (outputs - levels, phases)
        )
        wanted = peak * sizes * 10 ** (gain_db / 20) * np.exp(1j * np.radians(turn))
        powers = np.array([p for c, p in TERMS if not c])
        coefficients = np.zeros((len(TERMS), len(DELAYS)), complex)
        coefficients[powers, -DELAYS[0]] = np.linalg.lstsq(
            sizes[:, None] ** (powers + 1.0), wanted
        )[0]
        return cls(coefficients, 1e15, 2e14, peak, rms)

    def responses(self, turns: np.ndarray) -> np.ndarray:
        """`[terms, ...]`, of each term's filter at so many turns a sample."""
        return np.tensordot(
            self.coefficients, np.exp(-2j * np.pi * np.multiply.outer(DELAYS, turns)), 1
        )

    def call(self, x: tf.Tensor) -> tf.Tensor:
        length = checks.known_length("x", x := self.as_complex(x))
        x, size = _limited(pad_to(x / self.peak, fast_size(length + len(DELAYS))))
        responses = constant(self.responses(np.fft.fftfreq(x.shape[-1])), self.cdtype)
        terms = (fft(scale(x, tf.roll(size, c, -1) ** p)) for c, p in TERMS)
        return ifft(total(term * responses[i] for i, term in enumerate(terms)))[..., :length]

    def _drive(self, backoff_db: float) -> np.ndarray:
        gain = 10 ** (-checks.real("backoff_db", backoff_db) / 20)
        x = self.rms * _noise(self.bandwidth / self.sample_rate)
        return gain * x / np.maximum(np.abs(x) / self.peak, 1)

    def predistorter(self, backoff_db: float = 3.0) -> Self:
        """The layer ahead of this one that makes both linear, so far under the measured drive.

        It is fitted as the amplifier's inverse, from its output to its input: indirect learning.
        """
        sent = x = self._drive(backoff_db)
        gain = np.vdot(x, self(x)) / np.vdot(x, x)
        for _ in range(NUM_ROUNDS):
            inverse = type(self).fit(self(sent).numpy() / gain, sent, self.sample_rate)
            sent = inverse(x).numpy()
        return inverse

    def predistorted(self, backoff_db: float = 3.0) -> Self:
        """That layer and this one as one amplifier for a link, with that drive as its own."""
        x = self._drive(backoff_db)
        return type(self).fit(x, self(self.predistorter(backoff_db)(x)).numpy(), self.sample_rate)

    def is_selective(self, sample_rate: float) -> bool:
        return sample_rate > NARROW * self.sample_rate

    def driven(self, sample_rate: float, backoff_db: float, precision: str) -> Amplifier:
        return _Driven(self, sample_rate, backoff_db, precision=precision)


class _Driven(Amplifier):
    """That amplifier on a link's signal, without its linear response, which joins the channel.

    Only the band that is sent needs the filters, so four points a sample do at any ratio of rates.
    """

    oversampling = 4

    def __init__(
        self, model: MeasuredAmplifier, sample_rate: float, backoff_db: float, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self._model, self._ratio = model, sample_rate / model.sample_rate
        self._drive = model.rms / model.peak * 10 ** (-backoff_db / 20)

    def _terms(self, spectrum: tf.Tensor, ramps: tf.Tensor) -> list[tf.Tensor]:
        turns = self._ratio * np.fft.fftfreq(spectrum.shape[-1])
        delayed = {
            c: _limited(
                ifft(spectrum * ramps * constant(np.exp(-2j * np.pi * c * turns), self.cdtype))
            )
            for c in dict(TERMS)
        }
        return [scale(delayed[0][0], delayed[c][1] ** p) for c, p in TERMS]

    @cached_property
    def _linear_parts(self) -> np.ndarray:
        """`[terms]`, the multiple of a Gaussian input that each holds."""
        with tf.init_scope():
            x = self._drive * _noise(1.0, 2**14)
            terms = self._terms(self.as_complex(np.fft.fft(x)), self.as_complex([1]))
            return np.array([np.vdot(x, term) / np.vdot(x, x) for term in terms])

    def _linear(self, turns: np.ndarray) -> np.ndarray:
        return np.tensordot(self._linear_parts, self._model.responses(self._ratio * turns), 1)

    def response(self, turns: np.ndarray) -> np.ndarray:
        return (linear := self._linear(turns)) / np.sqrt(np.mean(np.abs(linear) ** 2))

    def _bent(self, spectrum: tf.Tensor, ramps: tf.Tensor, power: tf.Tensor) -> tf.Tensor:
        gain, size = self._drive * tf.math.rsqrt(power), spectrum.shape[-1]
        terms = self._terms(scale(spectrum, gain), ramps)
        turns = np.fft.fftfreq(self.oversampling * size, 1 / self.oversampling)
        filters = self._model.responses(self._ratio * turns) / self._linear(
            np.clip(turns, -0.5, 0.5)
        )

        def in_order(x: tf.Tensor) -> tf.Tensor:
            return tf.reshape(tf.linalg.matrix_transpose(x), [-1, len(turns)])

        y = ifft(
            total(
                fft(in_order(x)) * constant(f, x.dtype) for x, f in zip(terms, filters, strict=True)
            )
        )
        y = tf.linalg.matrix_transpose(tf.reshape(y, [-1, size, self.oversampling]))
        return scale(tf.ensure_shape(tf.reshape(y, tf.shape(terms[0])), terms[0].shape), 1 / gain)
