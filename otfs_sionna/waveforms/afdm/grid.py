"""The format of an AFDM frame."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.tensors import constant
from ...core.value import serializable
from ...frame.pilots.base import Pilot
from ...frame.spread_grid import SpreadGrid
from ...numerics.fft import fft, ifft

#: The default c₁ keeps the paths apart up to so many Doppler bins.
DEFAULT_REACH = 3


def _phasor(turns: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * (turns % 1))


@serializable
@dataclass(frozen=True)
class AFDMGrid(SpreadGrid):
    r"""One symbol of affine frequency division multiplexing, behind its chirp-periodic prefix.

    $$s[n] = \frac{1}{\sqrt{N}} \sum_{m=0}^{N-1} x[m]\,
    e^{j 2\pi (c_1 n^2 + mn/N + c_2 m^2)}$$

    The prefix continues this sum to n < 0. After Bemani, Ksairi and Kountouris, "Affine Frequency
    Division Multiplexing for Next Generation Wireless Communications". OCDM has c₁ = c₂ = −1/2N.

    Attributes:
        num_chirps: N, which is also the samples without the prefix.
        cyclic_prefix_length: In samples.
        sample_rate: In Hz.
        c1: For a Doppler of up to α bins, and ξ more for its fractions, (2(α + ξ) + 1) / 2N. By
            default 7/2N. The prefix is a cyclic one if 2N·c₁ is whole and N even. Any other makes
            a channel of many taps slow to receive.
        c2: By default 1/2πN.
        pilot: An `ImpulsePilot`, `SuperimposedPilot` or `CustomPilot`; `None` for data only.
        num_streams: Each has its own data, pilot and transmit antenna.
        block_size: The receiver follows a long channel in blocks of so many samples, which must
            divide N. By default about N/14.
    """

    num_chirps: int
    cyclic_prefix_length: int = 0
    sample_rate: float = 960e3
    c1: float = None  # type: ignore[assignment]
    c2: float = None  # type: ignore[assignment]
    pilot: Pilot | None = None
    num_streams: int = 1
    block_size: int | None = None

    def __post_init__(self) -> None:
        self._check_fields("num_chirps")
        for name, default in (("c1", DEFAULT_REACH + 0.5), ("c2", 0.5 / math.pi)):
            given = getattr(self, name)
            self._set(**{name: default / self.size if given is None else checks.real(name, given)})
        _ = self._placement  # raises if the pilot does not fit

    @cached_property
    def size(self) -> int:
        return self.num_chirps

    @property
    def waveform(self) -> str:  # type: ignore[override]
        return "ocdm" if self.c1 == self.c2 == -1 / (2 * self.size) else "afdm"

    @property
    def bins_per_tap(self) -> float:
        return round(abs(2 * self.size * self.c1), 6)

    def prefix_turns(self, length: int) -> np.ndarray | None:
        def turns(count: int) -> np.ndarray:
            return _phasor(-self.c1 * self.size * (self.size + 2 * np.arange(-count, 0)))

        return None if np.allclose(turns(2), 1, atol=1e-7, rtol=0) else turns(length)

    def _chirp(self, rate: float, gain: float, like: tf.Tensor) -> tf.Tensor:
        return constant(gain * _phasor(rate * np.arange(self.size) ** 2), like.dtype)

    def _forward(self, x: tf.Tensor) -> tf.Tensor:
        return ifft(x * self._chirp(self.c2, 1, x)) * self._chirp(self.c1, self.size**0.5, x)

    def _inverse(self, x: tf.Tensor) -> tf.Tensor:
        return fft(x * self._chirp(-self.c1, 1, x)) * self._chirp(-self.c2, self.size**-0.5, x)
