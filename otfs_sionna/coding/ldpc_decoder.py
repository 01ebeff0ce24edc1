"""A fast decoder for Sionna's 5G LDPC codes."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import shape_of
from ..core.value import serializable
from .belief_propagation import propagate
from .tanner_graph import tanner_graph

#: Sionna's. 50 would gain 0.2 dB, and cost time only on the words that fail.
DEFAULT_ITERATIONS = 20


@serializable
class FastLDPCDecoder(Layer):
    r"""Sionna's `LDPC5GDecoder`, several times as fast: flooding belief propagation.

    A check c sends each of its bits v the message

    $$L_{c \to v} = 2\, \text{artanh} \prod_{u \in \mathcal{N}(c),\, u \ne v} \tanh(L_{u \to c} /
    2)$$

    For hard decisions, a codeword stops as soon as its parity checks hold. For soft output it runs
    all iterations, as Sionna's does, and is differentiable. It is fastest under XLA.

    Args:
        encoder: Any `LDPC5GEncoder`, with or without an interleaver.
        num_iter: The most iterations.
        hard_out: Return bits, and not LLRs.
        return_infobits: Return the `k` information bits, and not the `n` that were sent.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        llr: `[..., n]`, positive for a 1, as from Sionna's `Demapper`.
        num_iter: Optionally, in place of the layer's own.

    Output:
        result: `[..., k]` or `[..., n]`: bits, or LLRs that are clipped at ±20.

    Example:
        >>> from sionna.phy.fec.ldpc import LDPC5GEncoder
        >>> encoder = LDPC5GEncoder(20, 40)
        >>> bits = otfs.FastLDPCDecoder(encoder)(8 * encoder(np.ones([1, 20], np.float32)) - 4)
        >>> int(np.sum(bits))
        20
    """

    def __init__(
        self,
        encoder: LDPC5GEncoder,
        num_iter: int = DEFAULT_ITERATIONS,
        hard_out: bool = True,
        return_infobits: bool = True,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.encoder = checks.instance("encoder", encoder, LDPC5GEncoder)
        self.num_iter = checks.integer("num_iter", num_iter, 0)
        self.hard_out = checks.instance("hard_out", hard_out, bool)
        self.return_infobits = checks.instance("return_infobits", return_infobits, bool)
        graph = tanner_graph(encoder)
        self._graph = lambda: graph  # Keras would wrap each of its lists

    def _decode(self, llr: Any, bits: np.ndarray, num_iter: Any, stop_early: bool) -> Any:
        llr, n = self.as_real("llr", llr), self.encoder.n
        checks.shape("llr", llr, [..., n], "the encoder's n")
        words, leading = tf.reshape(llr, [-1, n]), shape_of(llr)[:-1]
        found, holds = propagate(self._graph(), words, bits, num_iter, stop_early)
        return tf.reshape(found, [*leading, len(bits)]), tf.reshape(holds, leading)

    def attempt(
        self, llr: tf.Tensor, with_sent: bool = False, num_iter: int | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """For a receiver that iterates: the LLRs at the stop, and whether all parity checks hold.

        The LLRs are those of the `k` information bits, followed if asked by the `n` sent ones.
        """
        graph = self._graph()
        bits = np.r_[graph.info_bits, graph.sent_bits] if with_sent else graph.info_bits
        return self._decode(llr, bits, num_iter or self.num_iter, stop_early=True)

    def call(self, llr: tf.Tensor, *, num_iter: Any = None) -> tf.Tensor:
        if not tf.is_tensor(num_iter):
            num_iter = (
                self.num_iter if num_iter is None else checks.integer("num_iter", num_iter, 0)
            )
        bits = self._graph().info_bits if self.return_infobits else self._graph().sent_bits
        result, _ = self._decode(llr, bits, num_iter, stop_early=self.hard_out)
        return tf.cast(result >= 0, result.dtype) if self.hard_out else result
