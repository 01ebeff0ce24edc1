"""One way to take a constellation, or only its size."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation

from . import checks
from .names import CONSTELLATIONS

#: Detection weighs every point for every symbol, so the size must stay bounded.
MAX_BITS_PER_SYMBOL = 12


class TrainableConstellation(Constellation):
    """A Sionna `Constellation` whose points are a Keras weight of each layer that is given it.

    The weight holds real and imaginary parts, since Adam and its kin mishandle complex numbers.

    Args:
        points: The starting points, a power of two in number, in the order of their bit labels.
        normalize, center, precision: As for Sionna's `Constellation`.
    """

    def __init__(
        self, points: Any, normalize: bool = True, center: bool = True, precision: str | None = None
    ) -> None:
        count = np.size(points)
        if np.ndim(points) != 1 or count < 2 or count & (count - 1):
            raise ValueError(f"points has shape {np.shape(points)}, but it needs [2, 4, 8, ...].")
        super().__init__("custom", count.bit_length() - 1, points, normalize, center, precision)

    @property
    def points(self) -> tf.Tensor:
        return tf.complex(self.weight[0], self.weight[1])

    @points.setter
    def points(self, value: Any) -> None:
        parts = np.stack([np.real(value), np.imag(value)]).astype(self.rdtype.name)
        if hasattr(self, "weight"):
            self.weight.assign(parts)
        else:
            self.weight: Any = keras.Variable(parts, dtype=self.rdtype.name, name="points")


def _psk(bits: int, precision: str) -> Constellation:
    steps = np.arange(2**bits)
    points = np.empty(2**bits, complex)
    points[steps ^ (steps >> 1)] = np.exp(2j * np.pi * steps / 2**bits)  # Gray labels
    return Constellation("custom", bits, points=points, precision=precision)


def resolve_constellation(
    num_bits_per_symbol: int | None, constellation: Constellation | str | None, precision: str
) -> Constellation:
    """The given constellation, or the named one of the given size: by default QAM, or BPSK."""
    if constellation is None or isinstance(constellation, str):
        name = checks.choice("constellation", constellation or "qam", CONSTELLATIONS)
        bits = checks.integer("num_bits_per_symbol", num_bits_per_symbol, 1, MAX_BITS_PER_SYMBOL)
        if name == "psk" or bits == 1:
            return _psk(bits, precision)
        if name == "qam" and bits % 2:
            raise ValueError(
                f"num_bits_per_symbol={bits} is odd, and QAM needs an even number: "
                "use one, or constellation='psk'."
            )
        return Constellation(name, bits, precision=precision)
    checks.instance("constellation", constellation, Constellation)
    if num_bits_per_symbol not in (None, constellation.num_bits_per_symbol):
        raise ValueError(
            f"num_bits_per_symbol={num_bits_per_symbol} does not match the constellation: "
            f"it must be {constellation.num_bits_per_symbol}."
        )
    return constellation
