"""The one loop behind all iterative detection: refine the channel, equalize, denoise."""

from typing import Any, NamedTuple

import tensorflow as tf

from ...core.tensors import repeat, when
from ...waveform.grid import DelayDopplerGrid
from ..detection.denoiser import first_belief, next_belief
from ..detection.equalizer import equalize
from ..estimation.tracker import PhaseTracker
from ..model.symbols import Belief, soft_signal
from ..model.taps import Taps

DEFAULT_ROUNDS = 6
#: Steps of the tracker on the pilots alone, before the first round takes one more.
PILOT_STEPS = 2


class RoundState(NamedTuple):
    prior: Belief  #: what the next round starts from
    observed: Belief  #: the last round's extrinsic result
    channel: Any  #: the known `Taps`, or the tracker's `Track`


class Rounds:
    """Expectation propagation on one batch, with a known channel or a tracker that learns it."""

    def __init__(
        self,
        grid: DelayDopplerGrid,
        y: tf.Tensor,
        no: tf.Tensor,
        points: tf.Tensor,
        channel: Taps | PhaseTracker,
    ) -> None:
        self._grid, self._y, self._no, self.points, self._channel = grid, y, no, points, channel

    def start(self, logits: tf.Tensor | None = None) -> RoundState:
        prior = first_belief(self._grid, self._y, self.points, logits)
        if isinstance(self._channel, Taps):
            return RoundState(prior, prior, ())
        return RoundState(prior, prior, self._channel.start(self._y, self._no))

    def run(
        self, state: RoundState, count: int, logits: tf.Tensor | None = None, first: Any = True
    ) -> RoundState:
        """`count` rounds. Before the `first` ones, the tracker settles on the pilots."""
        grid, y, no, channel = self._grid, self._y, self._no, self._channel

        def detect(state: RoundState, taps: Taps) -> RoundState:
            observed = equalize(grid, y[-grid.size :], no, taps, state.prior)
            prior = next_belief(self.points, observed, state.prior, logits)
            return RoundState(prior, observed, state.channel)

        if isinstance(channel, Taps):
            return repeat(count, lambda _, state: detect(state, channel), state)

        # One loop serves both kinds of step, so that the tracker is compiled once.
        def one_round(i: tf.Tensor, state: RoundState) -> RoundState:
            track = channel.step(y, no, soft_signal(grid, state.prior), state.channel)
            state = state._replace(channel=track)
            return when(i >= PILOT_STEPS, lambda s: detect(s, channel.detector_taps(track)), state)

        start = 0 if first is True else tf.where(first, 0, PILOT_STEPS)
        return repeat(PILOT_STEPS + count, one_round, state, start)
