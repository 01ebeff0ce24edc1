"""The rounds of iterative detection: on a known channel, or on one that each round refines."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ...core.tensors import repeat, when
from ..detection.propagation import Beliefs
from ..estimation.tracker import PhaseTracker
from ..model.channel import Channel

#: Steps of the tracker on the pilots alone, before the first round takes one more.
PILOT_STEPS = 2


class RoundState(NamedTuple):
    beliefs: Any
    track: Any  #: the tracker's `Track`, or nothing


class KnownRounds(NamedTuple):
    propagation: Any  #: a `Propagation`, or another waveform's like it
    channel: Channel

    def start(self) -> RoundState:
        return RoundState(self.propagation.start(), ())

    def run(
        self, state: RoundState, count: int, logits: tf.Tensor | None = None, first: Any = True
    ) -> RoundState:
        return RoundState(self.propagation.run(self.channel, state.beliefs, count, logits), ())


class TrackedRounds(NamedTuple):
    propagation: Any  #: a `Propagation`, or another waveform's like it
    tracker: PhaseTracker
    y: tf.Tensor  #: the frame behind the tracker's `lead`
    first: RoundState
    cancellers: Sequence[Any] = ()  #: of what the channel's form cannot hold

    def start(self) -> RoundState:
        return self.first

    def _with_window(self, window: tf.Tensor) -> tf.Tensor:
        """`y` with that behind its leads, which hold only pilots and stay as they are."""
        layout, lead = self.propagation.grid.layout, self.tracker.lead
        is_lead = np.arange(len(layout.times(lead))) % (lead + layout.period) < lead
        return tf.where(is_lead[:, None, None], self.y, layout.extend(window, lead))

    def run(
        self, state: RoundState, count: int, logits: tf.Tensor | None = None, first: Any = True
    ) -> RoundState:
        """`count` rounds. Before the `first` ones, the tracker settles on the pilots."""
        tracker = self.tracker

        # One loop serves both kinds of step, so that the tracker is compiled once.
        def one_round(i: tf.Tensor, state: RoundState) -> RoundState:
            so_far = partial(tracker.best_channel, state.track)
            propagation, y = self.propagation, self.y
            for canceller in self.cancellers:
                propagation = canceller(propagation, state.beliefs, so_far(), logits)
            if self.cancellers:
                y = self._with_window(propagation.y)
            y, signal = propagation.training(state.beliefs, y, so_far)
            track = tracker.step(y, propagation.no, signal, state.track)

            def detect(beliefs: Beliefs) -> Beliefs:
                return propagation.step(tracker.detector_channel(track), beliefs, logits)

            return RoundState(when(i >= PILOT_STEPS, detect, state.beliefs), track)

        start = 0 if first is True else tf.where(first, 0, PILOT_STEPS)
        return repeat(PILOT_STEPS + count, one_round, state, start)
