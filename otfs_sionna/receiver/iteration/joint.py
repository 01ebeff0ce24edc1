"""The iterative method's estimator: the tracker, with detected data as further pilots."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core.layer import Layer
from ...core.tensors import constant_like
from ...frame.frame import Frame, check_antennas
from ..detection.propagation import propagation_for
from ..estimation.cfo import estimate_cfo
from ..estimation.fit_linear import pilot_fit
from ..estimation.tracker import PhaseTracker, calibrated, tracker_lead
from ..model.fit import Fit
from ..model.prior import ChannelPrior, Window, check_setup
from ..model.shapes import normalize, read_noise, read_signal
from ..model.symbols import Belief
from .distortion import Canceller
from .rounds import KnownRounds, RoundState, TrackedRounds
from .skew import SkewCanceller

#: A pilot's sample is strong from this power on, over a data symbol's.
STRONG_PILOT = 16


def _spilled_rows(grid: Any, num_taps: int) -> np.ndarray:
    """For each data row, whether the channel brings a strong pilot into it."""
    sources = grid.layout.shift(np.arange(grid.size)[:, None], -np.arange(num_taps))
    is_reached = np.abs(grid.pilot_signals[sources]).max((1, 2)) ** 2 > STRONG_PILOT
    return is_reached.reshape(grid.num_columns, -1).any(0)[grid.data_rows]


class JointEstimation:
    """Holds the tracker. Frames come with `lead` samples of their prefix."""

    def __init__(
        self, grid: Frame, prior: ChannelPrior, use_prefix: bool, amplifier: Any, bits: int
    ) -> None:
        self._grid, self._prior = grid, prior
        check_setup(grid, prior)
        self._cancellers: list[Any] = [] if amplifier is None else [Canceller(grid, amplifier)]
        if prior.max_iq_skew:
            self._cancellers.append(SkewCanceller(grid, prior.max_iq_skew))
        self.lead = tracker_lead(grid, prior) if use_prefix else 0
        self._linear = pilot_fit(grid, prior, lead=self.lead)
        self._tracker = PhaseTracker(grid, prior, self.lead, 2**bits)
        self._is_long = Window.of(grid, prior).is_long
        self._spilled = np.zeros(1) if self._is_long else _spilled_rows(grid, prior.num_taps)

    def _read(
        self, layer: Layer, frame: tf.Tensor, no: Any, points: tf.Tensor
    ) -> tuple[Any, tf.Tensor, tf.Tensor]:
        """The detection of the normalized frame, that frame, and the amplitude taken out."""
        y = read_signal(layer, "frame", frame)
        y, no, amplitude = normalize(y, read_noise(layer, no, y))
        check_antennas(self._grid, y.shape[1])
        window = self._grid.layout.crop(y, self.lead)
        return propagation_for(self._grid, window, no, points, self._is_long), y, amplitude

    def linear(self, layer: Layer, frame: tf.Tensor, no: Any, points: tf.Tensor) -> KnownRounds:
        """On the estimate from the pilots alone."""
        propagation, y, _ = self._read(layer, frame, no, points)
        first = self._linear(y, propagation.no)
        return KnownRounds(propagation, self._linear.expansion.channel(first))

    def rounds(
        self, layer: Layer, frame: tf.Tensor, no: Any, points: tf.Tensor
    ) -> tuple[TrackedRounds, tf.Tensor]:
        """The rounds on the normalized frame, and the amplitude taken out."""
        propagation, y, amplitude = self._read(layer, frame, no, points)
        first, expansion = self._linear(y, propagation.no), self._linear.expansion
        beliefs = propagation.start()
        # The tracker works in time, where empty bins do not keep unknown data off the pilot.
        if self._grid.data_covers_pilot or self._grid.has_partial_guard:
            beliefs = propagation.step(expansion.channel(first), beliefs, None)
        start = RoundState(beliefs, self._tracker.start(first, expansion))
        return TrackedRounds(propagation, self._tracker, y, start, self._cancellers), amplitude

    def _with_tails(self, observed: Belief) -> Belief:
        """Counts twice what a strong pilot adds to the noise of the rows that it spills into.

        That is the estimate's error at a few samples, with far heavier tails than a Gaussian.
        """
        variance = observed.variance
        excess = tf.nn.relu(variance - tf.reduce_mean(variance, 1, True))
        return observed._replace(
            variance=variance + excess * constant_like(self._spilled, excess, 1)
        )

    def fit(
        self,
        layer: Layer,
        frame: tf.Tensor,
        no: Any,
        points: tf.Tensor,
        count: int,
        llrs: Any = None,
    ) -> Fit:
        rounds, amplitude = self.rounds(layer, frame, no, points)
        logits = None if llrs is None else rounds.propagation.logits(llrs)
        beliefs, track = rounds.run(rounds.start(), count, logits)
        best = self._tracker.best_channel(calibrated(track))
        if self._spilled.any():
            beliefs = beliefs._replace(observed=self._with_tails(beliefs.observed))
        return Fit(
            channel=self._tracker.detector_channel(track).scaled(amplitude),
            cfo=estimate_cfo(self._grid, self._prior, best),
            num_taps=self._prior.num_taps,
            best=best.scaled(amplitude),
            symbols=rounds.propagation.result(beliefs),
        )
