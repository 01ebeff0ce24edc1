"""The exact widely linear MMSE equalizer, on banded systems in time."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core.tensors import TINY, abs2, reshape, scale, shape_of, short_sum, stored, take
from ...core.value import serializable
from ...waveform.grid import DelayDopplerGrid
from ..model.symbols import Belief, SoftSignal, data_symbols, ignorance, soft_signal, write_belief
from ..model.taps import (
    Taps,
    convolve,
    mean_over_time,
    predict,
)
from .base import Detector
from .chains import find_chains
from .denoiser import first_belief
from .normal_equations import solve_normal_equations

#: The least noise, over the channel's power, at which the normal equations keep their accuracy.
NOISE_FLOOR = {tf.float32: 1e-6, tf.float64: 1e-13}
#: The least gain of a symbol: one that the channel has lost gets x_hat = 0 and a finite no_eff.
MIN_GAIN = 1e-9


def noise_amplitude(no: tf.Tensor, taps: Taps, signal: SoftSignal) -> tf.Tensor:
    """`[T, antenna, batch]`, the standard deviation of noise and estimation error together."""
    power = mean_over_time(short_sum(abs2(taps.h) + abs2(taps.h_image), 1))
    floor = NOISE_FLOOR[no.dtype] * power + TINY**2
    return tf.sqrt(tf.maximum(no + convolve(taps.err_var, stored(signal.power)), floor))


def solve_frame(
    grid: DelayDopplerGrid, residual: tf.Tensor, weight: tf.Tensor, taps: Taps, variance: tf.Tensor
) -> Belief:
    """The unbiased estimate of zero-mean data with the `variance [T, batch]`, and its error."""
    chains = find_chains(grid, taps.h.shape[1])
    length, runs = chains.times.shape
    batch = shape_of(residual)[-1]
    ridge = 1 / tf.gather(variance, np.repeat(chains.times, 2, axis=0))
    solution = solve_normal_equations(chains, taps, residual, weight, ridge)

    def in_time(x: tf.Tensor) -> tf.Tensor:
        return take(tf.reshape(x, [length * runs, batch]), chains.positions)

    def by_row(x: tf.Tensor) -> tf.Tensor:
        blocks = reshape(in_time(x[::2] + x[1::2]), [grid.num_doppler_bins, grid.num_delay_bins], 1)
        return stored(tf.gather(tf.reduce_mean(blocks, 0), grid.data_rows)[None] / 2)

    change = data_symbols(grid, tf.complex(in_time(solution.x[::2]), in_time(solution.x[1::2])))
    gain = tf.maximum(by_row(solution.gain), MIN_GAIN)
    return Belief(scale(change, 1 / gain), by_row(solution.variance) / gain)


def equalize(
    grid: DelayDopplerGrid, y: tf.Tensor, no: tf.Tensor, taps: Taps, prior: Belief
) -> Belief:
    """What `y` says about each symbol, given the `prior` of all others: unbiased and extrinsic."""
    signal = soft_signal(grid, prior)
    weight = stored(1 / noise_amplitude(no, taps, signal))
    change = solve_frame(grid, y - predict(taps, signal.mean), weight, taps, signal.variance)
    return change._replace(mean=prior.mean + change.mean)


@serializable
class WidelyLinearMMSE(Detector):
    """The widely linear MMSE estimate of the data, in time linear in the frame's size.

    Call with `frame [batch, 1, num_rx_ant, M·N]`, a `ChannelEstimate` and `no`. Returns
    `(x_hat, no_eff)`, each `[batch, 1, 1, num_data_symbols]`: `x_hat` is unbiased, and `no_eff` is
    its error variance. The estimate's `err_var` counts as noise. The MMSE estimate itself is
    `x_hat / (1 + no_eff)`.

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
        y, no, taps = self._read(frame, estimate, no)
        if self.constellation is None:
            prior = ignorance(self.grid, y)
        else:
            prior = first_belief(self.grid, y, self._points())
        return write_belief(equalize(self.grid, y, no, taps, prior))
