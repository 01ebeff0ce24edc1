"""Channel estimation with phase tracking, as a layer."""

from typing import Any, NamedTuple

import tensorflow as tf

from ...core import checks
from ...core.tensors import repeat
from ...core.value import serializable
from ...frame.symbol_grid import SymbolGrid
from ..model.fit import Fit, public_estimate
from ..model.prior import ChannelPrior
from ..model.symbols import ignorance, read_belief, soft_signal
from .base import Estimator
from .cfo import estimate_cfo
from .fit_linear import LinearFit
from .tracker import PhaseTracker, Track, calibrated


class TrackedParameters(NamedTuple):
    """What a `PhaseTrackingEstimator` found, beside the channel.

    Attributes:
        phase: `[batch, 1, T]`, in radians. Its slow part mixes with the channel's.
        image_ratio: `[batch, num_streams]`, h_image / h.
        cfo: `[batch, 1]`, in Doppler bins.
    """

    phase: tf.Tensor
    image_ratio: tf.Tensor
    cfo: tf.Tensor


@serializable
class PhaseTrackingEstimator(Estimator):
    r"""Estimates a smooth channel g, the phase noise φ and the image ratio α together.

    $$h[k, l] = e^{j \varphi[k]}\, g[k, l], \qquad h_\text{image} = \alpha\, h$$

    It seeks their maximum a posteriori, with φ a Wiener process. Soft symbols count as further
    pilots.

    Args:
        grid, prior: The frame format, and what may be assumed.
        num_steps: Steps of the tracker, from the linear estimate.
        leave_one_out: Take each sample's phase from the other samples only, so that the estimate's
            error is independent of that sample's noise, as a detector assumes. False gives the
            smallest channel error.
        return_params: Return `(estimate, TrackedParameters)`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        frame: `[batch, 1, num_rx_ant, T]`, complex: the samples without their prefixes.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.
        x_mean, x_var: Optionally, the data's means and variances, each
            `[batch, 1, num_streams, num_data_symbols]`.

    Output:
        estimate: A `ChannelEstimate`, whose `h` is `[batch, 1, num_rx_ant, 1, num_streams, T, L]`.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> frame, truth = link.channel.true_csi(y, drawn)
        >>> otfs.PhaseTrackingEstimator(link.grid, link.prior)(frame, 0.01).h.shape
        TensorShape([2, 1, 1, 1, 1, 64, 3])
    """

    def __init__(
        self,
        grid: SymbolGrid,
        prior: ChannelPrior,
        num_steps: int = 4,
        leave_one_out: bool = False,
        return_params: bool = False,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, prior, precision=precision, **kwargs)
        checks.instance("grid", grid, SymbolGrid)
        self._linear, self._phase_tracker = LinearFit(grid, prior), PhaseTracker(grid, prior, 0)
        self.num_steps = checks.integer("num_steps", num_steps, 1)
        self.leave_one_out, self.return_params = bool(leave_one_out), bool(return_params)

    def _track(self, frame: tf.Tensor, no: Any, x_mean: Any, x_var: Any) -> tuple[Fit, Track]:
        grid, tracker = self.grid, self._phase_tracker
        y, no, amplitude = self._read(frame, no)
        if (x_mean is None) != (x_var is None):
            raise ValueError("Only one of x_mean and x_var is None: give both, or neither.")
        belief = ignorance(grid, y) if x_mean is None else read_belief(self, grid, x_mean, x_var)
        signal = soft_signal(grid, belief)
        start = tracker.start(self._linear(y, no), self._linear.expansion)
        track = repeat(self.num_steps, lambda _, old: tracker.step(y, no, signal, old), start)
        track = calibrated(track)
        channel = (
            tracker.extrinsic_channel(track) if self.leave_one_out else tracker.best_channel(track)
        )
        cfo = estimate_cfo(grid, self.prior, channel)
        return Fit(channel.scaled(amplitude), cfo, self.prior.num_taps), track

    def fit(self, frame: tf.Tensor, no: Any) -> Fit:
        return self._track(frame, no, None, None)[0]

    def call(self, frame: tf.Tensor, no: Any, x_mean: Any = None, x_var: Any = None) -> Any:
        fit, track = self._track(frame, no, x_mean, x_var)
        estimate = public_estimate(self.grid, fit, best=not self.leave_one_out)
        if not self.return_params:
            return estimate
        phase = tf.transpose(track.phase.posterior)[:, None]
        return estimate, TrackedParameters(phase, tf.transpose(track.image_ratio), estimate.cfo)
