"""One way to take a constellation, or only its size."""

import tensorflow as tf
from sionna.phy.mapping import Constellation, Demapper

from . import checks

#: Detection weighs every point for every symbol, so the size must stay bounded.
MAX_BITS_PER_SYMBOL = 12


def resolve_constellation(
    num_bits_per_symbol: int | None, constellation: Constellation | None, precision: str
) -> Constellation:
    """The given constellation, or else QAM of the given size."""
    if constellation is None:
        bits = checks.integer("num_bits_per_symbol", num_bits_per_symbol, 1, MAX_BITS_PER_SYMBOL)
        if bits % 2:
            raise ValueError(
                f"num_bits_per_symbol={bits} is odd, and QAM needs an even number: "
                "pass a Sionna Constellation as `constellation` for other sizes."
            )
        return Constellation("qam", bits, precision=precision)
    checks.instance("constellation", constellation, Constellation)
    if num_bits_per_symbol not in (None, constellation.num_bits_per_symbol):
        raise ValueError(
            f"num_bits_per_symbol={num_bits_per_symbol} does not match the constellation: "
            f"it must be {constellation.num_bits_per_symbol}."
        )
    return constellation


def demap(
    points: tf.Tensor, x_hat: tf.Tensor, no_eff: tf.Tensor, prior: tf.Tensor | None = None
) -> tf.Tensor:
    """Sionna's demapper on the transmitted points, `constellation()`.

    Given the constellation itself, it would use the points before centring and normalization.
    """
    precision = "single" if x_hat.dtype == tf.complex64 else "double"
    bits = points.shape[0].bit_length() - 1
    sent = Constellation("custom", bits, points=points, precision=precision)
    return Demapper("app", constellation=sent, precision=precision)(x_hat, no_eff, prior)
