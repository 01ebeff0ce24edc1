"""Turbo detection on demand: the rounds with the LDPC decoder between them, where that is needed.

Every frame is first equalized linearly and decoded. Only a frame whose parity checks fail goes on
to the passes of tracking, detection and decoding, and it leaves them as soon as its checks hold.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder

from ...coding.belief_propagation import LLR_MAX
from ...coding.ldpc_decoder import FastLDPCDecoder
from ...core.demapping import extrinsic_llrs
from ...core.tensors import on_demand, shape_of, when
from ..model.batches import hard_frames_at_a_time
from .rounds import KnownRounds, RoundState, TrackedRounds

#: How often the decoder runs. All waveforms share this schedule, so that they compare fairly.
DEFAULT_PASSES = 3
#: With extra effort, a frame that still fails gets this many times the passes, and a codeword up
#: to this many iterations.
EXTRA_PASSES, EXTRA_ITERATIONS = 3, 50

Rounds = KnownRounds | TrackedRounds


def rounds_per_pass(num_rounds: int) -> int:
    """A turbo pass has half the rounds of the plain receiver."""
    return (num_rounds + 1) // 2


class _Attempt(NamedTuple):
    result: tf.Tensor  #: `[batch, 1, streams, ...]`: information LLRs, or a user's decoder's input
    holds: tf.Tensor  #: `[batch]`, whether all parity checks of the frame do
    prior: tf.Tensor  #: the decoder's extrinsic LLRs, for the next pass


class DecodingLoop:
    """For streams of `num_bits`, each with as many codewords as fit.

    A `decoder` of the user's makes the last decision, on the LLRs with which a frame left the loop.
    """

    def __init__(
        self,
        encoder: LDPC5GEncoder,
        decoder: Callable[..., Any] | None,
        num_bits: int,
        num_passes: int,
        num_rounds: int,
        extra_effort: bool,
        precision: str,
    ) -> None:
        self._k, self._n, self._num_bits = encoder.k, encoder.n, num_bits
        self._count = num_bits // encoder.n
        if not self._count:
            raise ValueError(
                f"encoder has n={encoder.n}, but the frame holds at most {num_bits} bits."
            )
        self._num_passes = num_passes * (EXTRA_PASSES if extra_effort else 1)
        self._num_rounds, self._users_decoder = num_rounds, decoder
        self._first_decoder = self._decoder = FastLDPCDecoder(encoder, precision=precision)
        if extra_effort:
            self._decoder = FastLDPCDecoder(encoder, EXTRA_ITERATIONS, precision=precision)

    def _words(self, llr: tf.Tensor) -> tf.Tensor:
        return tf.reshape(llr[..., : self._count * self._n], [-1, self._n])

    def _streams(self, words: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
        return tf.reshape(words, [*shape_of(like)[:-1], self._count * words.shape[-1]])

    def _attempt(self, propagation: Any, beliefs: Any, prior: tf.Tensor | None) -> _Attempt:
        x_hat, no_eff = propagation.result(beliefs)
        llr = extrinsic_llrs(propagation.points, x_hat, no_eff, prior)
        # The decoder clips its input, so its extrinsic output is relative to the clipped value.
        llr = tf.clip_by_value(llr, -LLR_MAX, LLR_MAX)
        words, decoder = self._words(llr), self._first_decoder if prior is None else self._decoder
        decoded, holds = decoder.attempt(words, with_sent=prior is not None)
        result = llr if self._users_decoder else self._streams(decoded[:, : self._k], llr)
        holds = tf.reduce_all(tf.reshape(holds, [-1, llr.shape[2] * self._count]), 1)
        if prior is None:
            return _Attempt(result, holds, None)
        # A saturated output has lost its input, so nothing is taken back out of it.
        sent = decoded[:, self._k :]
        extrinsic = self._streams(tf.where(tf.abs(sent) < LLR_MAX, sent - words, sent), llr)
        spare = self._num_bits - self._count * self._n
        return _Attempt(result, holds, tf.pad(extrinsic, [[0, 0]] * 3 + [[0, spare]]))

    def _iterate(self, rounds: Rounds, result: tf.Tensor, holds: tf.Tensor) -> tf.Tensor:
        """The passes, until each frame's checks have held. From then on it keeps its `result`."""
        propagation = rounds.propagation

        def one_pass(i: tf.Tensor, state: RoundState, last: _Attempt) -> Any:
            logits = propagation.logits(last.prior)

            def feed_back(beliefs: Any) -> Any:
                previous, observed = beliefs
                return propagation.denoise(observed, previous, logits)

            state = state._replace(beliefs=when(i > 0, feed_back, state.beliefs))
            state = rounds.run(state, self._num_rounds, logits, first=i < 1)
            new = self._attempt(propagation, state.beliefs, last.prior)
            kept = tf.where(last.holds[:, None, None, None], last.result, new.result)
            after = i + 1, state, _Attempt(kept, last.holds | new.holds, new.prior)
            return tf.nest.map_structure(lambda a, b: tf.ensure_shape(a, b.shape), after, start)

        zeros = tf.zeros([*shape_of(result)[:-1], self._num_bits], result.dtype)
        start = tf.constant(0), rounds.start(), _Attempt(result, holds, zeros)
        return tf.while_loop(
            lambda i, _, last: ~tf.reduce_all(last.holds),
            one_pass,
            start,
            maximum_iterations=self._num_passes,
        )[2].result

    def __call__(
        self,
        linear: Callable[..., KnownRounds],
        iterative: Callable[..., Rounds],
        inputs: Sequence[tf.Tensor],
    ) -> tf.Tensor:
        """The information bits.

        Args:
            linear, iterative: From `inputs`, the linear receiver's channel and the turbo rounds.
            inputs: Each has the batch as its first axis.
        """
        inputs = [tf.stop_gradient(x) for x in inputs]
        propagation, channel = linear(*inputs)
        first = self._attempt(propagation, propagation.equalize(channel), None)

        def iterate(is_padding: tf.Tensor, result: tf.Tensor, *chunk: tf.Tensor) -> tf.Tensor:
            return self._iterate(iterative(*chunk), result, is_padding)

        chunk = hard_frames_at_a_time(propagation.grid)
        result = on_demand(iterate, ~first.holds, first.result, inputs, chunk)
        if self._users_decoder is None:
            return tf.cast(result >= 0, result.dtype)
        return tf.cast(
            self._streams(self._users_decoder(self._words(result)), result), result.dtype
        )
