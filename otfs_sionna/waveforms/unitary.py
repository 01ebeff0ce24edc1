"""A user's own waveform, from two functions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.parts import check_callable, name_of
from ..core.tensors import shape_of
from ..core.value import serializable
from ..frame.pilots.base import Pilot
from ..frame.spread_grid import SpreadGrid
from ..numerics.fft import in_pieces

#: The pair is tried on so many random vectors, and may be off by this share of their norm.
NUM_PROBES, TOLERANCE = 8, 1e-3

Map = Callable[[tf.Tensor], tf.Tensor]


@serializable
@dataclass(frozen=True)
class UnitaryGrid(SpreadGrid):
    """Any waveform that is a unitary map from symbols to samples, behind one cyclic prefix.

    The two functions are checked on random vectors when the grid is made. Our receivers keep one
    variance for all symbols, which suits a map that spreads each of them widely.

    Attributes:
        size: The symbols of a frame, and its samples without the prefix.
        modulate: From symbols `[..., size]` to samples of that shape, in TensorFlow.
        demodulate: Its inverse.
        cyclic_prefix_length: In samples.
        sample_rate: In Hz.
        pilot: A `SuperimposedPilot` suits any map. An `ImpulsePilot` suits one in which a delay or
            a Doppler shift moves a symbol to its neighbours. A `CustomPilot` has `[1, size]`.
        num_streams: Each has its own data, pilot and transmit antenna.
        block_size: As for `AFDMGrid`.
        waveform: Its name in result files.
    """

    size: int = field()
    modulate: Map
    demodulate: Map
    cyclic_prefix_length: int = 0
    sample_rate: float = 960e3
    pilot: Pilot | None = None
    num_streams: int = 1
    block_size: int | None = None
    waveform: str = "unitary"

    def __post_init__(self) -> None:
        self._check_fields("size")
        checks.instance("waveform", self.waveform, str)
        for role in ("modulate", "demodulate"):
            check_callable(role, getattr(self, role), "[..., size] -> [..., size]")
        _ = self._dtypes, self._placement  # they raise if the pair or the pilot is unfit

    @cached_property
    def _dtypes(self) -> list[tf.DType]:
        """Those that the pair takes: a function may hold constants of one precision."""
        probes = np.random.default_rng(0).normal(size=(2, NUM_PROBES // 2, 2 * self.size))
        kinds, failure = [], None
        for kind in (tf.complex128, tf.complex64):
            with tf.init_scope():
                x = tf.constant(probes.view(complex), kind)
                try:
                    samples = self.modulate(x)
                    back = self.demodulate(samples) if samples.shape == x.shape else None
                except (TypeError, ValueError, AttributeError, tf.errors.OpError) as error:
                    failure = error
                    continue
                self._check_pair(x.numpy(), np.asarray(samples), np.asarray(back))
            kinds.append(kind)
        if not kinds:
            raise ValueError(
                f"{self._names} failed on a complex tensor of shape {x.shape}, and must take any "
                f"[..., {self.size}]: {failure}"
            ) from failure
        return kinds

    @property
    def _names(self) -> str:
        return f"modulate={name_of(self.modulate)} and demodulate={name_of(self.demodulate)}"

    def _check_pair(self, x: np.ndarray, samples: np.ndarray, back: np.ndarray) -> None:
        for role, result in (("modulate", samples), ("demodulate", back)):
            if result.shape != x.shape:
                raise ValueError(
                    f"{role} turns shape {x.shape} into {result.shape}: it must keep the shape, "
                    "and leave the prefix to the grid."
                )
        x, samples, back = (a.reshape(NUM_PROBES, -1) for a in (x, samples, back))
        products, expected = (a @ a.conj().T for a in (samples, x))
        error = np.abs(products - expected).max() / np.abs(expected).max()
        if not error <= TOLERANCE / 10:
            gain = np.trace(products).real / np.trace(expected).real
            fix = f"divide it by {gain**0.5:.6g}" if abs(gain - 1) > error / 2 else "make it so"
            raise ValueError(
                f"modulate={name_of(self.modulate)} is not unitary: it has a power gain of "
                f"{gain:.4g}, and changes inner products by up to {error:.2g} of the energy. "
                f"It must keep them: {fix}."
            )
        error = np.linalg.norm(back - x) / np.linalg.norm(x)
        if not error <= TOLERANCE:
            raise ValueError(
                f"{self._names} are not inverse to each other: symbols come back with a relative "
                f"error of {error:.2g}, and at most {TOLERANCE} is rounding."
            )

    def _through(self, function: Map, x: tf.Tensor) -> tf.Tensor:
        kind = x.dtype if x.dtype in self._dtypes else self._dtypes[0]
        rows = tf.cast(tf.reshape(x, [-1, self.size]), kind)
        # In pieces, since the function may well hold an FFT.
        return tf.cast(tf.reshape(in_pieces(function, rows), shape_of(x)), x.dtype)

    def _forward(self, x: tf.Tensor) -> tf.Tensor:
        return self._through(self.modulate, x)

    def _inverse(self, x: tf.Tensor) -> tf.Tensor:
        return self._through(self.demodulate, x)
