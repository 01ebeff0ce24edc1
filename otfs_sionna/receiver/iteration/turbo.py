"""Detection with Sionna's LDPC decoder in the loop."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.constellation import demap
from ...core.ldpc import ldpc_decoder
from ...core.tensors import repeat, shape_of
from ...core.value import serializable
from ...waveform.grid import DelayDopplerGrid
from ..detection.base import Detector
from ..detection.denoiser import next_belief, symbol_logits
from ..detection.expectation_propagation import Beliefs, Propagation
from ..model.prior import ChannelPrior
from ..model.symbols import read_symbols, write_belief
from ..sync.timing import TimingSync, cut_frame
from .joint import JointEstimation
from .rounds import KnownRounds, RoundState, TrackedRounds

#: Sionna's decoder clips its input here, so its extrinsic output is relative to the clipped value.
LLR_MAX = 20.0


class _Turbo(Detector):
    """What the turbo receiver and its known-channel twin share."""

    def __init__(
        self,
        grid: DelayDopplerGrid,
        encoder: LDPC5GEncoder,
        num_bits_per_symbol: int | None = None,
        num_passes: int = 3,
        num_rounds: int = 3,
        constellation: Constellation | str | None = None,
        decoder: Callable[..., Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, **kwargs)
        self.encoder = checks.instance("encoder", encoder, LDPC5GEncoder)
        self.num_passes = checks.integer("num_passes", num_passes, 1)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self._set_constellation(num_bits_per_symbol, constellation)
        self._num_bits = grid.num_data_symbols * self.num_bits_per_symbol
        self._num_codewords = self._num_bits // encoder.n
        if not self._num_codewords:
            raise ValueError(
                f"encoder has n={encoder.n}, but the frame holds at most {self._num_bits} bits."
            )
        common: dict[str, Any] = {"llr_max": LLR_MAX, "precision": self.precision}
        self._feedback = ldpc_decoder(encoder, hard_out=False, return_infobits=False, **common)
        self.decoder = decoder
        self._decoder = decoder or ldpc_decoder(encoder, **common)

    def _through(self, decoder: Callable[..., Any], llr: tf.Tensor, width: int) -> tf.Tensor:
        """Decodes the frame's codewords, into `width` values each."""
        codewords = tf.reshape(
            llr[..., : self._num_codewords * self.encoder.n], [-1, self.encoder.n]
        )
        return tf.reshape(decoder(codewords), [shape_of(llr)[0], 1, 1, self._num_codewords * width])

    def _decode(self, rounds: KnownRounds | TrackedRounds) -> tf.Tensor:
        points, bits = rounds.propagation.points, self.num_bits_per_symbol
        coded = self._num_codewords * self.encoder.n

        def logits_of(prior: tf.Tensor) -> tf.Tensor:
            return symbol_logits(read_symbols(self.grid, "prior", prior, bits))

        def extrinsic(state: RoundState, prior: tf.Tensor) -> tf.Tensor:
            by_symbol = tf.reshape(
                prior, [shape_of(prior)[0], 1, 1, self.grid.num_data_symbols, bits]
            )
            llr = demap(points, *write_belief(state.beliefs.observed), by_symbol) - prior
            return tf.clip_by_value(llr, -LLR_MAX, LLR_MAX)

        def feed_back(state: RoundState, prior: tf.Tensor) -> tuple[RoundState, tf.Tensor]:
            llr = extrinsic(state, prior)
            decoded = self._through(self._feedback, llr, self.encoder.n)
            # A saturated output has lost its input, so nothing is taken back out of it.
            prior = tf.where(tf.abs(decoded) < LLR_MAX, decoded - llr[..., :coded], decoded)
            prior = tf.pad(prior, [[0, 0]] * 3 + [[0, self._num_bits - coded]])
            previous, observed = state.beliefs
            belief = next_belief(points, observed, previous, logits_of(prior))
            return state._replace(beliefs=Beliefs(belief, observed)), prior

        def one_pass(i: tf.Tensor, both: Any) -> Any:
            state, prior = tf.cond(i > 0, lambda: feed_back(*both), lambda: both)
            return rounds.run(state, self.num_rounds, logits_of(prior), first=i < 1), prior

        state = rounds.start()
        zeros = tf.zeros(
            [shape_of(state.beliefs.prior.mean)[-1], 1, 1, self._num_bits], self.rdtype
        )
        llr = extrinsic(*repeat(self.num_passes, one_pass, (state, zeros)))
        return self._through(self._decoder, llr, self.encoder.k)


@serializable
class TurboDetector(_Turbo):
    """Turbo detection on a given channel. Takes the arguments of `TurboReceiver`, but for `prior`.

    Call with `frame`, a `ChannelEstimate` and `no`; returns bits, as `TurboReceiver`.
    """

    def call(self, frame: tf.Tensor, estimate: Any, no: Any) -> tf.Tensor:
        y, no, channel = self._read(frame, estimate, no)
        return self._decode(KnownRounds(Propagation(self.grid, y, no, self._points()), channel))


@serializable
class TurboReceiver(_Turbo):
    """The iterative receiver, in which the decoder's result also refines symbols and channel.

    The frame holds as many codewords as fit, one after the other; any bits left over are ignored.
    Call with `y` and `no`, as `OTFSReceiver`. Returns bits `[batch, 1, 1, codewords·k]`.

    Args:
        grid, prior: The frame format, and what may be assumed.
        encoder: The transmitter's `LDPC5GEncoder`.
        num_bits_per_symbol: For QAM.
        num_passes: How often the decoder runs.
        num_rounds: KnownRounds | TrackedRounds of tracking and detection before each.
        constellation: Any Sionna `Constellation`, in place of QAM.
        decoder: Makes the last decision, from a codeword's LLRs to its `k` bits.
    """

    def __init__(
        self,
        grid: DelayDopplerGrid,
        prior: ChannelPrior,
        encoder: LDPC5GEncoder,
        num_bits_per_symbol: int | None = None,
        num_passes: int = 3,
        num_rounds: int = 3,
        constellation: Constellation | str | None = None,
        decoder: Callable[..., Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            grid,
            encoder,
            num_bits_per_symbol,
            num_passes,
            num_rounds,
            constellation,
            decoder,
            **kwargs,
        )
        self.prior = prior
        self._sync = TimingSync(grid, prior, precision=self.precision)
        self._joint = JointEstimation(grid, prior, use_prefix=True)

    def call(self, y: tf.Tensor, no: Any) -> tf.Tensor:
        frame = cut_frame(self.grid, self.as_complex(y), self._sync(y)[1], self._joint.lead)
        return self._decode(self._joint.rounds(self, frame, no, self._points())[0])
