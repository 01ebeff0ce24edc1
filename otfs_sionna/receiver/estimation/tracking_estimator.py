"""Channel estimation with phase tracking, as a layer."""

from typing import Any, NamedTuple

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...core.tensors import repeat
from ...core.value import serializable
from ...waveform.grid import DelayDopplerGrid
from ..model.prior import ChannelPrior
from ..model.symbols import ignorance, read_belief, soft_signal
from ..model.taps import normalize, read_noise, read_signal, write_estimate
from .cfo import estimate_cfo
from .tracker import PhaseTracker


class TrackedParameters(NamedTuple):
    """What a `PhaseTrackingEstimator` found, beside the channel."""

    phase: tf.Tensor  #: `[batch, 1, M·N]` in radians; its slow part mixes with the channel's
    image_ratio: tf.Tensor  #: `[batch, 1]`, h_image / h
    cfo: tf.Tensor  #: `[batch, 1]`, in Doppler bins


@serializable
class PhaseTrackingEstimator(Layer):
    """Estimates a smooth channel, the phase noise at every sample and the image ratio together.

    Call with `frame [batch, 1, num_rx_ant, M·N]` and `no`; returns a `ChannelEstimate`. Optional
    soft symbols `x_mean` and `x_var`, each `[batch, 1, 1, num_data_symbols]`, are further pilots.

    Args:
        grid, prior: The frame format, and what may be assumed.
        num_steps: Steps of the tracker, from the linear estimate.
        leave_one_out: Take each sample's phase from the other samples only, so that the estimate's
            error is independent of that sample's noise, as a detector assumes. False gives the
            smallest channel error.
        return_params: Return `(estimate, TrackedParameters)`.
    """

    def __init__(
        self,
        grid: DelayDopplerGrid,
        prior: ChannelPrior,
        num_steps: int = 4,
        leave_one_out: bool = False,
        return_params: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self._phase_tracker = PhaseTracker(grid, prior, use_prefix=False)
        self.grid, self.prior = grid, prior
        self.num_steps = checks.integer("num_steps", num_steps, 1)
        self.leave_one_out, self.return_params = bool(leave_one_out), bool(return_params)

    def call(self, frame: tf.Tensor, no: Any, x_mean: Any = None, x_var: Any = None) -> Any:
        grid, tracker = self.grid, self._phase_tracker
        y = read_signal(self, "frame", frame, grid.size)
        y, no, amplitude = normalize(y, read_noise(self, no, y))
        if (x_mean is None) != (x_var is None):
            raise ValueError("Only one of x_mean and x_var is None: give both, or neither.")
        belief = ignorance(grid, y) if x_mean is None else read_belief(self, grid, x_mean, x_var)
        signal = soft_signal(grid, belief)
        track = repeat(
            self.num_steps, lambda _, t: tracker.step(y, no, signal, t), tracker.start(y, no)
        )
        taps = track.taps if self.leave_one_out else tracker.best_taps(track)
        estimate = write_estimate(taps.scaled(amplitude), estimate_cfo(grid, self.prior, taps))
        if not self.return_params:
            return estimate
        phase = tf.transpose(track.phase)[:, None]
        return estimate, TrackedParameters(phase, track.image_ratio[:, None], estimate.cfo)
