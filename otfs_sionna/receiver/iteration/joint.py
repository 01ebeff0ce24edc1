"""The iterative method's estimator: the tracker, with detected data as further pilots."""

from typing import Any

import tensorflow as tf

from ...core.layer import Layer
from ...waveform.grid import DelayDopplerGrid
from ..detection.expectation_propagation import Propagation
from ..estimation.cfo import estimate_cfo
from ..estimation.tracker import PhaseTracker
from ..model.fit import Fit
from ..model.prior import ChannelPrior
from ..model.taps import normalize, read_noise, read_signal
from .rounds import TrackedRounds


class JointEstimation:
    """Holds the tracker. Frames come with `lead` samples of their prefix."""

    def __init__(self, grid: DelayDopplerGrid, prior: ChannelPrior, use_prefix: bool) -> None:
        self._grid, self._prior = grid, prior
        self._tracker = PhaseTracker(grid, prior, use_prefix)
        self.lead = self._tracker.lead

    def rounds(
        self, layer: Layer, frame: tf.Tensor, no: Any, points: tf.Tensor
    ) -> tuple[TrackedRounds, tf.Tensor]:
        """The rounds on the normalized frame, and the amplitude taken out."""
        y = read_signal(layer, "frame", frame)
        y, no, amplitude = normalize(y, read_noise(layer, no, y))
        propagation = Propagation(self._grid, y[self.lead :], no, points)
        return TrackedRounds(propagation, self._tracker, y), amplitude

    def fit(self, layer: Layer, frame: tf.Tensor, no: Any, points: tf.Tensor, count: int) -> Fit:
        rounds, amplitude = self.rounds(layer, frame, no, points)
        beliefs, track = rounds.run(rounds.start(), count)
        best = self._tracker.best_taps(track)
        return Fit(
            channel=self._tracker.detector_taps(track).scaled(amplitude),
            cfo=estimate_cfo(self._grid, self._prior, best),
            best=best.scaled(amplitude),
            belief=beliefs.observed,
        )
