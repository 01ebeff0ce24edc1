"""The channel code of a frame."""

import math
from collections.abc import Callable
from typing import Any

import tensorflow as tf
from sionna.phy.fec.conv import ConvEncoder
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.fec.turbo import TurboEncoder
from sionna.phy.nr import TBDecoder, TBEncoder

from ..core import checks
from ..core.parts import check_callable, name_of, shaped
from ..core.tensors import shape_of
from .ldpc_decoder import FastLDPCDecoder

#: The rates, and the least information bits, of Sionna's 5G LDPC code.
MIN_RATE, MAX_RATE, MIN_INFO_BITS = 1 / 5, 948 / 1024, 12
#: A word that needs no more iterations than this has a dB or more to spare.
EASY_ITERATIONS = 6


class FrameCode:
    """Fills a stream's `num_bits` with codewords of equal size, or with no code at all.

    The code is 5G LDPC at `coderate`, or that of the given encoder. Bits left over are random.
    """

    def __init__(
        self,
        num_bits: int,
        num_bits_per_symbol: int,
        coderate: float | None,
        precision: str,
        encoder: Callable[..., Any] | None = None,
        decoder: Callable[..., Any] | None = None,
    ) -> None:
        self.num_bits = self.num_info_bits = num_bits
        self.encoder: Any = encoder
        self.decoder: Any = decoder
        self.given_decoder = decoder
        if encoder is not None or (decoder is not None and coderate in (None, 1)):
            if coderate is not None:
                raise ValueError(f"coderate={coderate} and an encoder or decoder: give only one.")
            check_callable("encoder", encoder, "(bits) -> codewords")
            self.k, self.n = _code_size(encoder, num_bits, precision)
            self._count = num_bits // self.n
        elif coderate in (None, 1):
            return
        else:
            self._count, self.encoder = _fit_ldpc(
                num_bits, num_bits_per_symbol, coderate, precision
            )
            self.k, self.n = self.encoder.k, self.encoder.n
        if decoder is None and isinstance(self.encoder, LDPC5GEncoder):
            self.decoder = FastLDPCDecoder(self.encoder, precision=precision)
        elif decoder is None and isinstance(self.encoder, TBEncoder):
            self.decoder = TBDecoder(self.encoder, precision=precision)
        check_callable("decoder", self.decoder, "(llr) -> bits")
        self.num_info_bits = self._count * self.k

    def _through(self, role: str, x: tf.Tensor, given: int, returned: int) -> tf.Tensor:
        """The encoder or decoder on each codeword of `x [..., ≥ count·given]`."""
        part, words = getattr(self, role), tf.reshape(x[..., : self._count * given], [-1, given])
        result = shaped(
            role, part, "result", _on_words(part, words), [shape_of(words)[0], returned]
        )
        return tf.cast(tf.reshape(result, [*shape_of(x)[:-1], self._count * returned]), x.dtype)

    def encode(self, bits: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """From `num_bits` random bits: the information bits among them, and the bits to send."""
        if self.encoder is None:
            return bits, bits
        coded = self._through("encoder", bits, self.k, self.n)
        return bits[..., : self.num_info_bits], tf.concat([coded, bits[..., coded.shape[-1] :]], -1)

    def decode(self, llr: tf.Tensor) -> tf.Tensor:
        if self.encoder is None:
            return tf.cast(llr > 0, llr.dtype)
        return self._through("decoder", llr, self.n, self.k)

    @property
    def has_checks(self) -> bool:
        """Whether the decoder is ours, which knows when it has succeeded."""
        return self.given_decoder is None and isinstance(self.decoder, FastLDPCDecoder)

    def is_easy(self, llr: tf.Tensor) -> tf.Tensor:
        """`[batch]`, whether all of a frame's words decode within a few iterations."""
        words = tf.reshape(llr[..., : self._count * self.n], [-1, self.n])
        holds = self.decoder.attempt(words, num_iter=EASY_ITERATIONS)[1]
        return tf.reduce_all(tf.reshape(holds, [-1, llr.shape[2] * self._count]), 1)


def _on_words(part: Any, words: tf.Tensor) -> Any:
    """Sionna's transport blocks have an axis for the transmitter, and their decoder adds a CRC."""
    if not isinstance(part, TBEncoder | TBDecoder):
        return part(words)
    result = part(words[:, None])
    return (result[0] if isinstance(part, TBDecoder) else result)[:, 0]


def _fit_ldpc(num_bits: int, bits: int, coderate: Any, precision: str) -> tuple[int, LDPC5GEncoder]:
    """How many codewords fill the frame, and their encoder."""
    if not MIN_RATE <= checks.real("coderate", coderate) <= round(MAX_RATE, 3):
        raise ValueError(
            f"coderate={coderate:g} is outside the 5G LDPC code's range: use {MIN_RATE} to "
            f"{MAX_RATE:.3f}, or 1 for no code."
        )
    # Base graph 1 takes 8448 bits but no rate under 1/3; base graph 2 takes 3824.
    low_rate = coderate < 0.34
    count = math.ceil(num_bits * coderate / (3824 if low_rate else 8448))
    n = num_bits // count // bits * bits
    k = min(max(round(n * coderate), math.ceil(n * MIN_RATE)), int(n * MAX_RATE))
    if k < MIN_INFO_BITS:
        raise ValueError(
            f"coderate={coderate:g} leaves {k} information bits in a frame of {num_bits}, and "
            f"the code needs {MIN_INFO_BITS}: use a larger frame or a higher rate."
        )
    interleaver, graph = bits if bits > 2 else None, "bg2" if low_rate else None
    return count, LDPC5GEncoder(k, n, interleaver, graph, precision=precision)


def _code_size(encoder: Any, num_bits: int, precision: str) -> tuple[int, int]:
    """The encoder's own `(k, n)`, or if it takes any length, the longest that fits the frame."""

    def coded_length(k: int) -> int:
        dtype = tf.float32 if precision == "single" else tf.float64
        try:
            with tf.init_scope():
                return int(_on_words(encoder, tf.zeros([1, k], dtype)).shape[-1])
        except (ValueError, TypeError, AttributeError, tf.errors.OpError) as error:
            raise ValueError(
                f"encoder={name_of(encoder)} failed on [1, {k}] bits: it must return one tensor, "
                "and state the length that it needs in an attribute `k`."
            ) from error

    # These two take any length, and their `k` only tells of their last call.
    k = None if isinstance(encoder, ConvEncoder | TurboEncoder) else getattr(encoder, "k", None)
    if k is None:
        half = max(num_bits // 2, 1)
        whole = coded_length(2 * half)
        slope = max((whole - coded_length(half)) / half, 1)
        k = max(math.floor(2 * half - (whole - num_bits) / slope), 1)
        while k > 1 and coded_length(k) > num_bits:
            k -= 1
    n = coded_length(int(k))
    if n > num_bits:
        raise ValueError(f"encoder has n={n}, but the frame holds at most {num_bits} bits.")
    return int(k), n
