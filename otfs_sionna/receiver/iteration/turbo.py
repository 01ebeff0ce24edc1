"""Detection with the LDPC decoder in the loop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.estimate import ChannelEstimate
from ...core.value import serializable
from ...frame.frame import Frame
from ..detection.base import Detector
from ..detection.propagation import propagation_for
from ..model.batches import in_small_batches
from ..model.channel import check_estimate, errors_by_frame
from ..model.prior import ChannelPrior
from ..model.shapes import noise_by_frame
from ..model.spectra import Spectra
from ..sync.timing import TimingSync, cut_frame
from .decoding import DEFAULT_PASSES, DecodingLoop
from .joint import JointEstimation
from .rounds import KnownRounds


class _Turbo(Detector):
    """What the turbo receiver and its known-channel twin share."""

    def __init__(
        self,
        grid: Frame,
        encoder: LDPC5GEncoder,
        num_bits_per_symbol: int | None = None,
        num_passes: int = DEFAULT_PASSES,
        num_rounds: int = 3,
        constellation: Constellation | str | None = None,
        decoder: Callable[..., Any] | None = None,
        extra_effort: bool = False,
        *,
        exact: bool | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, exact=exact, precision=precision, **kwargs)
        self.encoder = checks.instance("encoder", encoder, LDPC5GEncoder)
        self.num_passes = checks.integer("num_passes", num_passes, 1)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self._set_constellation(num_bits_per_symbol, constellation)
        self.decoder, self.extra_effort = decoder, bool(extra_effort)
        num_bits = grid.num_data_symbols * self.num_bits_per_symbol
        effort = self.num_passes, self.num_rounds, self.extra_effort
        self._loop = DecodingLoop(encoder, decoder, num_bits, *effort, self.precision)


@serializable
class TurboDetector(_Turbo):
    r"""Turbo detection on a given channel: EP and the LDPC decoder, in turn.

    $$L_\text{prior} \leftarrow L_\text{decoder's output} - L_\text{decoder's input}$$

    Args:
        grid, encoder, num_bits_per_symbol, num_passes, num_rounds: As for `TurboReceiver`.
        constellation, decoder, extra_effort: Likewise.
        exact: On a long channel, whether to use the exact solver, which is far slower. By default
            it is used for the frames whose taps move too fast for the other.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        frame: `[batch, 1, num_rx_ant, T]`, complex: the samples without their prefixes.
        estimate: Its `ChannelEstimate`.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.

    Output:
        bits: `[batch, 1, num_streams, codewords·k]`.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3, coderate=0.5).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> frame, truth = link.channel.true_csi(y, drawn)
        >>> otfs.TurboDetector(link.grid, link.code.encoder, 2)(frame, truth, 0.01).shape
        TensorShape([2, 1, 1, 44])
    """

    def call(self, frame: tf.Tensor, estimate: Any, no: Any) -> tf.Tensor:
        frame, (y, _) = self.as_complex(frame), self._read_frame(frame, no)
        estimate = check_estimate(self, self.grid, estimate, *y.shape[:0:-1])
        inputs = frame, noise_by_frame(self, no, frame), *estimate[:2], errors_by_frame(estimate)

        def decode(y: Any, no: Any, channel: Any) -> tf.Tensor:
            rounds = partial(self._rounds, isinstance(channel, Spectra))
            return self._loop(rounds, rounds, inputs)

        return self._solved(decode, frame, estimate, no)

    def _rounds(self, is_long: bool, frame: Any, no: Any, *fields: Any) -> KnownRounds:
        estimate = ChannelEstimate(fields[0], fields[1], None, fields[2])
        y, no, channel = (self._read if is_long else self._read_taps)(frame, estimate, no)
        return KnownRounds(propagation_for(self.grid, y, no, self._points(), is_long), channel)


@serializable
class TurboReceiver(_Turbo):
    r"""The iterative receiver, in which the decoder's result also refines symbols and channel.

    After each pass, the decoder's extrinsic LLRs become the prior of the symbols:

    $$L_\text{prior} \leftarrow L_\text{decoder's output} - L_\text{decoder's input}$$

    A frame is first equalized linearly, and gets more work only while its parity checks fail. Each
    stream holds as many codewords as fit, one after the other; any bits left over are ignored.

    Args:
        grid, prior: The frame format, and what may be assumed.
        encoder: The transmitter's `LDPC5GEncoder`.
        num_bits_per_symbol: For QAM.
        num_passes: How often the decoder runs at most, after the linear receiver's attempt.
        num_rounds: Rounds of tracking and detection before each.
        constellation: Any Sionna `Constellation`, in place of QAM.
        decoder: Makes the last decision, from a codeword's LLRs to its `k` bits.
        extra_effort: Give a frame that still fails three times the passes, and up to 50 iterations
            of the decoder.
        amplifier: As for `OTFSReceiver`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y: `[batch, 1, num_rx_ant, ≥ num_time_samples + max_timing_offset]`, complex.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.

    Output:
        bits: `[batch, 1, num_streams, codewords·k]`.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3, coderate=0.5).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> otfs.TurboReceiver(link.grid, link.prior, link.code.encoder, 2)(y, 0.01).shape
        TensorShape([2, 1, 1, 44])
    """

    def __init__(
        self,
        grid: Frame,
        prior: ChannelPrior,
        encoder: LDPC5GEncoder,
        num_bits_per_symbol: int | None = None,
        num_passes: int = DEFAULT_PASSES,
        num_rounds: int = 3,
        constellation: Constellation | str | None = None,
        decoder: Callable[..., Any] | None = None,
        extra_effort: bool = False,
        *,
        amplifier: Any = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        code = encoder, num_bits_per_symbol, num_passes, num_rounds, constellation, decoder
        super().__init__(grid, *code, extra_effort, precision=precision, **kwargs)
        self.prior, self.amplifier = prior, amplifier
        self._sync = TimingSync(grid, prior, precision=self.precision)
        self._joint = JointEstimation(grid, prior, True, amplifier, self.num_bits_per_symbol)

    def call(self, y: tf.Tensor, no: Any) -> tf.Tensor:
        return in_small_batches(self, self._receive, y, no)

    def _receive(self, y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        frame = cut_frame(self.grid, y, self._sync(y, no)[1], self._joint.lead)
        points = self._points()
        return self._loop(
            lambda frame, no: self._joint.linear(self, frame, no, points),
            lambda frame, no: self._joint.rounds(self, frame, no, points)[0],
            (frame, no),
        )
