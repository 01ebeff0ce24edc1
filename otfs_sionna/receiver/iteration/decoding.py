"""The rounds with Sionna's LDPC decoder between them."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder

from ...core.constellation import demap
from ...core.ldpc import ldpc_decoder
from ...core.tensors import repeat, shape_of
from .rounds import KnownRounds, RoundState, TrackedRounds

#: Sionna's decoder clips its input here, so its extrinsic output is relative to the clipped value.
LLR_MAX = 20.0

#: How often the decoder runs. Both waveforms share this schedule, so that they compare fairly.
DEFAULT_PASSES = 3


def rounds_per_pass(num_rounds: int) -> int:
    """A turbo pass has half the rounds of the plain receiver."""
    return (num_rounds + 1) // 2


class DecodingLoop:
    """For streams of `num_bits`, each with as many codewords as fit."""

    def __init__(
        self,
        encoder: LDPC5GEncoder,
        decoder: Callable[..., Any] | None,
        num_bits: int,
        precision: str,
    ) -> None:
        self._k, self._n, self._num_bits = encoder.k, encoder.n, num_bits
        self._count = num_bits // encoder.n
        if not self._count:
            raise ValueError(
                f"encoder has n={encoder.n}, but the frame holds at most {num_bits} bits."
            )
        common: dict[str, Any] = {"llr_max": LLR_MAX, "precision": precision}
        self._feedback = ldpc_decoder(encoder, hard_out=False, return_infobits=False, **common)
        self._decoder = decoder or ldpc_decoder(encoder, **common)

    def _through(self, decoder: Callable[..., Any], llr: tf.Tensor, width: int) -> tf.Tensor:
        """Decodes the codewords, into `width` values each."""
        codewords = tf.reshape(llr[..., : self._count * self._n], [-1, self._n])
        return tf.reshape(decoder(codewords), [*shape_of(llr)[:-1], self._count * width])

    def __call__(
        self, rounds: KnownRounds | TrackedRounds, num_passes: int, num_rounds: int
    ) -> tf.Tensor:
        """The information bits."""
        propagation, coded = rounds.propagation, self._count * self._n

        def extrinsic(state: RoundState, prior: tf.Tensor) -> tf.Tensor:
            x_hat, no_eff = propagation.result(state.beliefs)
            by_symbol = tf.reshape(prior, [*shape_of(x_hat), self._num_bits // x_hat.shape[-1]])
            llr = demap(propagation.points, x_hat, no_eff, by_symbol) - prior
            return tf.clip_by_value(llr, -LLR_MAX, LLR_MAX)

        def feed_back(state: RoundState, prior: tf.Tensor) -> tuple[RoundState, tf.Tensor]:
            llr = extrinsic(state, prior)
            decoded = self._through(self._feedback, llr, self._n)
            # A saturated output has lost its input, so nothing is taken back out of it.
            prior = tf.where(tf.abs(decoded) < LLR_MAX, decoded - llr[..., :coded], decoded)
            prior = tf.pad(prior, [[0, 0]] * 3 + [[0, self._num_bits - coded]])
            previous, observed = state.beliefs
            beliefs = propagation.denoise(observed, previous, propagation.logits(prior))
            return state._replace(beliefs=beliefs), prior

        def one_pass(i: tf.Tensor, both: Any) -> Any:
            state, prior = tf.cond(i > 0, lambda: feed_back(*both), lambda: both)
            return rounds.run(state, num_rounds, propagation.logits(prior), first=i < 1), prior

        shape = [shape_of(propagation.y)[-1], 1, propagation.grid.num_streams, self._num_bits]
        zeros = tf.zeros(shape, propagation.no.dtype)
        llr = extrinsic(*repeat(num_passes, one_pass, (rounds.start(), zeros)))
        return tf.cast(self._through(self._decoder, llr, self._k), llr.dtype)
