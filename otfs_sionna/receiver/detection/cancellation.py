"""The paper's detector: LSMR with interference cancellation."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.tensors import TINY, abs2, repeat, scale, stored
from ...core.value import serializable
from ...frame.frame import check_published
from ...frame.symbol_grid import SymbolGrid
from ...numerics.lsmr import lsmr
from ..model.channel import Channel
from ..model.symbols import (
    Belief,
    data_signal,
    data_symbols,
    only_data,
    slots,
    soft_signal,
    write_belief,
)
from .base import Detector
from .denoiser import first_belief
from .equalizer import solve_frame, whiten
from .expectation_propagation import DEFAULT_ROUNDS

#: The solver's steps in each round. Time grows with them, and a high SNR needs more.
DEFAULT_ITERATIONS = 30
#: The margin that a symbol needs to be fixed in the first round. It falls to 0 over the rounds.
FIRST_MARGIN = 0.8


def decide(points: tf.Tensor, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The nearest point, and a margin: 0 on the border with the next nearest, 1 on the point."""
    distance = abs2(x[..., None] - points)
    best = tf.argmin(distance, -1, tf.int32)
    others = distance + 1e30 * tf.one_hot(best, points.shape[0], dtype=distance.dtype)
    index = tf.clip_by_value(
        tf.stack([best, tf.argmin(others, -1, tf.int32)]), 0, points.shape[0] - 1
    )
    nearest, second = tf.unstack(tf.gather(points, index), 2)
    return nearest, (abs2(x - second) - abs2(x - nearest)) / (abs2(nearest - second) + TINY)


def detect_lsmr(
    grid: SymbolGrid,
    y: tf.Tensor,
    no: tf.Tensor,
    channel: Channel,
    points: tf.Tensor,
    num_rounds: int,
    num_iterations: int = DEFAULT_ITERATIONS,
) -> Belief:
    """Returns a belief with a variance for each symbol: that of the round in which it was fixed."""
    prior = first_belief(grid, y, points)
    weight = whiten(grid, y, no, channel, soft_signal(grid, prior))[1]
    energy = tf.reduce_max(prior.variance, 1, True)  # of a data symbol, also in a row with few

    def one_round(i: tf.Tensor, state: Any) -> Any:
        mean, free, result = state
        spread = stored(tf.sqrt(energy) * free)

        def forward(x: tf.Tensor) -> tf.Tensor:
            return scale(channel.apply(grid, data_signal(grid, scale(x, spread))), weight)

        def adjoint(r: tf.Tensor) -> tf.Tensor:
            return scale(data_symbols(grid, channel.adjoint(grid, scale(r, weight))), spread)

        # A row with nothing left to detect keeps a trace of variance, for the equalizer's ridge.
        in_rows = Belief(mean, (tf.reduce_mean(free, 0, keepdims=True) + 1e-6) * energy)
        signal = soft_signal(grid, in_rows)
        residual = y - channel.apply(grid, signal.mean)
        change = scale(lsmr(forward, adjoint, scale(residual, weight), num_iterations), spread)
        # LSMR gives no error variance, which LLRs need. The equalizer does.
        no_eff = solve_frame(grid, residual, weight, channel, signal.variance).variance
        x_hat = mean + scale(change, 1 + no_eff / energy)
        result = Belief(
            tf.where(free > 0, x_hat, result.mean), tf.where(free > 0, no_eff, result.variance)
        )
        nearest, margin = decide(points, x_hat)
        needed = FIRST_MARGIN * (1 - tf.cast(i, free.dtype) / max(num_rounds - 1, 1))
        fixed = (free > 0) & (margin > needed)
        return tf.where(fixed, nearest, mean), tf.where(fixed, tf.zeros_like(free), free), result

    free = only_data(slots(grid), tf.ones_like(tf.math.real(prior.mean)))
    return repeat(num_rounds, one_round, (prior.mean, free, Belief(prior.mean, free)))[2]


@serializable
class LSMRDetector(Detector):
    r"""Damped least squares by LSMR, with cancellation of reliable symbols.

    $$\tilde{x} = \arg\min_x\; \|y - Hx\|^2 / N_0 + \|x\|^2$$

    Each round solves that for the symbols that are still free, fixes those that lie well inside a
    decision region, and widens that zone.

    Args:
        grid: The frame format.
        num_bits_per_symbol: For QAM.
        num_rounds: 1 cancels nothing, and converges to `WidelyLinearMMSE`.
        num_iterations: LSMR iterations in each round. A high SNR needs more.
        constellation: Any Sionna `Constellation`, in place of QAM.
        exact: On a long channel, whether to use the exact solver, which is far slower. By default
            it is used for the frames whose taps move too fast for the other.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        frame: `[batch, 1, num_rx_ant, T]`, complex: the samples without their prefixes.
        estimate: Its `ChannelEstimate`.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.

    Output:
        x_hat: `[batch, 1, num_streams, num_data_symbols]`, complex and unbiased.
        no_eff: The same shape: its error variance.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> frame, truth = link.channel.true_csi(y, drawn)
        >>> x_hat, no_eff = otfs.LSMRDetector(link.grid, 2, 2, 5)(frame, truth, 0.01)
        >>> x_hat.shape
        TensorShape([2, 1, 1, 44])
    """

    def __init__(
        self,
        grid: SymbolGrid,
        num_bits_per_symbol: int | None = None,
        num_rounds: int = DEFAULT_ROUNDS,
        num_iterations: int = DEFAULT_ITERATIONS,
        constellation: Constellation | str | None = None,
        *,
        exact: bool | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, exact=exact, precision=precision, **kwargs)
        check_published(grid, "LSMRDetector")
        self._set_constellation(num_bits_per_symbol, constellation)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self.num_iterations = checks.integer("num_iterations", num_iterations, 1)

    def call(self, frame: tf.Tensor, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        return self._solved(self._solve, frame, estimate, no)

    def _solve(self, y: tf.Tensor, no: tf.Tensor, channel: Any) -> tuple[tf.Tensor, tf.Tensor]:
        points = self._points()
        rounds = (self.num_rounds, self.num_iterations)
        return write_belief(self.grid, detect_lsmr(self.grid, y, no, channel, points, *rounds))
