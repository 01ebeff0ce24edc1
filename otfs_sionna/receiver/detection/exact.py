"""The linear step on a short channel: exact, on banded systems in time."""

import numpy as np
import tensorflow as tf

from ...core.tensors import shape_of, stored, take
from ...frame.symbol_grid import SymbolGrid
from ..model.symbols import data_samples
from ..model.taps import Taps
from .chains import find_chains
from .normal_equations import solve_normal_equations
from .posterior import Posterior


def solve_exactly(
    grid: SymbolGrid, residual: tf.Tensor, weight: tf.Tensor, taps: Taps, variance: tf.Tensor
) -> Posterior:
    chains = find_chains(grid, taps.h.shape[1])
    (length, runs), (_, streams, batch) = chains.times.shape, shape_of(variance)
    index = chains.times[:, None] * streams + np.arange(streams)[:, None]
    index = np.repeat(index.reshape(-1, runs), 2, axis=0)
    ridge = 1 / tf.gather(tf.reshape(variance, [grid.window_size * streams, batch]), index)
    solution = solve_normal_equations(chains, taps, residual, weight, ridge)

    def in_time(x: tf.Tensor) -> tf.Tensor:
        x = tf.transpose(tf.reshape(x, [length, streams, runs, batch]), [0, 2, 1, 3])
        return take(tf.reshape(x, [length * runs, streams, batch]), chains.positions)

    def by_row(x: tf.Tensor) -> tf.Tensor:
        return stored(tf.reduce_mean(data_samples(grid, in_time(x[::2] + x[1::2])), 0, True) / 2)

    change = tf.complex(in_time(solution.x[::2]), in_time(solution.x[1::2]))
    return Posterior(change, by_row(solution.variance), by_row(solution.gain))
