"""The widely linear MMSE step, on either form of channel."""

from collections.abc import Callable

import tensorflow as tf

from ...core.tensors import TINY, scale, stored
from ...frame.frame import Frame
from ...frame.symbol_grid import SymbolGrid
from ..model.channel import Channel
from ..model.spectra import Spectra
from ..model.symbols import Belief, SoftSignal, data_symbols, soft_signal
from ..model.taps import Taps
from .by_block import solve_iteratively
from .exact import solve_exactly
from .posterior import Posterior

SOLVERS: dict[type, Callable[..., Posterior]] = {Taps: solve_exactly, Spectra: solve_iteratively}
#: The least noise, over the channel's power, at which the normal equations keep their accuracy.
NOISE_FLOOR = {tf.float32: 1e-6, tf.float64: 1e-13}
#: Paths that an estimate misses reach the guard too, where it states no error. So no sample counts
#: as cleaner than the worst one, down to this share of the channel's power.
MOST_LEAK = 1e-5
#: The least gain of a symbol: one that the channel has lost gets x_hat = 0 and a finite no_eff.
MIN_GAIN = 1e-9


def whiten(
    frame: Frame, y: tf.Tensor, no: tf.Tensor, channel: Channel, signal: SoftSignal
) -> tuple[tf.Tensor, tf.Tensor]:
    """What the signal's mean leaves of `y`, and 1 / the amplitude of noise and estimation error."""
    predicted = channel.apply(frame, signal.mean)
    power, error = channel.power(), channel.error_power(frame, signal, predicted)
    leak = tf.minimum(tf.reduce_max(error, 0), MOST_LEAK * power)
    noise = tf.maximum(no + error, tf.maximum(leak, NOISE_FLOOR[no.dtype] * power + TINY**2))
    return y - predicted, stored(1 / tf.sqrt(noise))


def solve_frame(
    grid: SymbolGrid,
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
    grid: SymbolGrid, y: tf.Tensor, no: tf.Tensor, channel: Channel, prior: Belief
) -> Belief:
    """What `y` says about each symbol, given the `prior` of all others: unbiased and extrinsic."""
    signal = soft_signal(grid, prior)
    change = solve_frame(grid, *whiten(grid, y, no, channel, signal), channel, signal.variance)
    return change._replace(mean=prior.mean + change.mean)
