"""The widely linear MMSE equalizer."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core.tensors import TINY, scale, stored
from ...core.value import serializable
from ...waveform.frame import Frame
from ...waveform.grid import DelayDopplerGrid
from ..model.channel import Channel
from ..model.spectra import Spectra
from ..model.symbols import Belief, SoftSignal, data_symbols, ignorance, soft_signal, write_belief
from ..model.taps import Taps
from .base import Detector
from .by_block import solve_iteratively
from .denoiser import first_belief
from .exact import solve_exactly
from .posterior import Posterior

SOLVERS: dict[type, Callable[..., Posterior]] = {Taps: solve_exactly, Spectra: solve_iteratively}
#: The least noise, over the channel's power, at which the normal equations keep their accuracy.
NOISE_FLOOR = {tf.float32: 1e-6, tf.float64: 1e-13}
#: The least gain of a symbol: one that the channel has lost gets x_hat = 0 and a finite no_eff.
MIN_GAIN = 1e-9


def whiten(
    frame: Frame, y: tf.Tensor, no: tf.Tensor, channel: Channel, signal: SoftSignal
) -> tuple[tf.Tensor, tf.Tensor]:
    """What the signal's mean leaves of `y`, and 1 / the amplitude of noise and estimation error."""
    predicted = channel.apply(frame, signal.mean)
    floor = NOISE_FLOOR[no.dtype] * channel.power() + TINY**2
    noise = tf.maximum(no + channel.error_power(frame, signal, predicted), floor)
    return y - predicted, stored(1 / tf.sqrt(noise))


def solve_frame(
    grid: DelayDopplerGrid,
    residual: tf.Tensor,
    weight: tf.Tensor,
    channel: Channel,
    variance: tf.Tensor,
) -> Belief:
    """The unbiased estimate of zero-mean data with `variance [T, stream, batch]`, and its error."""
    posterior = SOLVERS[type(channel)](grid, residual, weight, channel, variance)
    gain = tf.maximum(posterior.gain, MIN_GAIN)
    return Belief(scale(data_symbols(grid, posterior.mean), 1 / gain), posterior.variance / gain)


def equalize(
    grid: DelayDopplerGrid, y: tf.Tensor, no: tf.Tensor, channel: Channel, prior: Belief
) -> Belief:
    """What `y` says about each symbol, given the `prior` of all others: unbiased and extrinsic."""
    signal = soft_signal(grid, prior)
    change = solve_frame(grid, *whiten(grid, y, no, channel, signal), channel, signal.variance)
    return change._replace(mean=prior.mean + change.mean)


@serializable
class WidelyLinearMMSE(Detector):
    """The widely linear MMSE estimate of the data, in time linear in the frame's size.

    Call with `frame [batch, 1, num_rx_ant, T]`, a `ChannelEstimate` and `no`. Returns
    `(x_hat, no_eff)`, each `[batch, 1, num_streams, num_data_symbols]`: `x_hat` is unbiased, and
    `no_eff` is its error variance. The estimate's `err_var` counts as noise. The MMSE estimate
    itself is `x_hat / (1 + no_eff)`.

    Args:
        grid: The frame format.
        constellation: For its mean and energy, if they are not 0 and 1.
    """

    def __init__(
        self, grid: DelayDopplerGrid, constellation: Constellation | None = None, **kwargs: Any
    ) -> None:
        super().__init__(grid, **kwargs)
        self.constellation = None
        if constellation is not None:
            self._set_constellation(None, constellation)

    def call(self, frame: tf.Tensor, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        y, no, channel = self._read(frame, estimate, no)
        if self.constellation is None:
            prior = ignorance(self.grid, y)
        else:
            prior = first_belief(self.grid, y, self._points())
        return write_belief(self.grid, equalize(self.grid, y, no, channel, prior))
