"""The channel code of a frame."""

import math

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from ..core import checks
from ..core.tensors import shape_of

#: The rates, and the least information bits, of Sionna's 5G LDPC code.
MIN_RATE, MAX_RATE, MIN_INFO_BITS = 1 / 5, 948 / 1024, 12


class FrameCode:
    """Fills a frame's `num_bits` with 5G LDPC codewords of equal size, or with no code at all."""

    def __init__(
        self, num_bits: int, num_bits_per_symbol: int, coderate: float | None, precision: str
    ) -> None:
        self.num_bits = self.num_info_bits = num_bits
        self.encoder: LDPC5GEncoder | None = None
        if coderate is None or coderate == 1:
            return
        if not MIN_RATE <= checks.real("coderate", coderate) <= MAX_RATE:
            raise ValueError(
                f"coderate={coderate:g} is outside the 5G LDPC code's range: use {MIN_RATE} to "
                f"{MAX_RATE:.3f}, or 1 for no code."
            )
        # Base graph 1 takes 8448 bits but no rate under 1/3; base graph 2 takes 3824.
        low_rate = coderate < 0.34
        self._count = math.ceil(num_bits * coderate / (3824 if low_rate else 8448))
        n = num_bits // self._count // num_bits_per_symbol * num_bits_per_symbol
        k = min(max(round(n * coderate), math.ceil(n * MIN_RATE)), int(n * MAX_RATE))
        if k < MIN_INFO_BITS:
            raise ValueError(
                f"coderate={coderate:g} leaves {k} information bits in a frame of {num_bits}, and "
                f"the code needs {MIN_INFO_BITS}: use a larger frame or a higher rate."
            )
        interleaver = num_bits_per_symbol if num_bits_per_symbol > 2 else None
        graph = "bg2" if low_rate else None
        self.encoder = LDPC5GEncoder(k, n, interleaver, graph, precision=precision)
        self._decoder = LDPC5GDecoder(self.encoder, precision=precision)
        self.num_info_bits = self._count * k

    def encode(self, bits: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """From `num_bits` random bits: the information bits among them, and the bits to send."""
        if self.encoder is None:
            return bits, bits
        info, coded = bits[..., : self.num_info_bits], self._count * self.encoder.n
        codewords = self.encoder(tf.reshape(info, [-1, self.encoder.k]))
        codewords = tf.reshape(codewords, [*shape_of(bits)[:-1], coded])
        return info, tf.concat([codewords, bits[..., coded:]], -1)

    def decode(self, llr: tf.Tensor) -> tf.Tensor:
        if self.encoder is None:
            return tf.cast(llr > 0, llr.dtype)
        codewords = tf.reshape(llr[..., : self._count * self.encoder.n], [-1, self.encoder.n])
        return tf.reshape(self._decoder(codewords), [*shape_of(llr)[:-1], self.num_info_bits])
