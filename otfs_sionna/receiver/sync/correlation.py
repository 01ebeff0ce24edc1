"""The paper's timing metric, and the two rules that pick a peak of it."""

import numpy as np
import tensorflow as tf

from ...core.tensors import reshape, total
from ...frame.symbol_grid import SymbolGrid

#: The first peak is the earliest lag above this share of the highest. A clean side peak has
#: (L_p − 1) / (2L_p − 1) of its height, which is 0.46 for the paper's pilot.
FIRST_PEAK_THRESHOLD = 0.35


def correlation_metric(grid: SymbolGrid, y: tf.Tensor) -> tf.Tensor:
    """λ `[M, batch]`: each block's correlation with the cyclically shifted pilot, added in size."""
    rows = grid.block_period
    blocks = reshape(y[: grid.duration], [grid.num_blocks, rows], 2)
    twice = tf.concat([blocks, blocks], 1)
    # The blocks' pilots differ by a phase only, which the magnitude removes.
    template = np.conj(grid.pilot_signal)
    correlation = total(twice[:, m : m + rows] * complex(template[m]) for m in grid.pilot_rows)
    return tf.reduce_sum(tf.abs(correlation), (0, 2)) / grid.size


def highest_peak(metric: tf.Tensor) -> tf.Tensor:
    return tf.argmax(metric, 0, tf.int32)


def first_peak(metric: tf.Tensor, pilot_length: int) -> tf.Tensor:
    """The lag that the first peak implies: it lies one pilot length before the aligned one."""
    earlier = highest_peak(metric)[:, None] + tf.range(2 - 2 * pilot_length, 1)
    values = tf.gather(tf.transpose(metric), earlier % metric.shape[0], batch_dims=1)
    following = tf.pad(values[:, 1:], [[0, 0], [0, 1]])
    is_peak = (values >= FIRST_PEAK_THRESHOLD * values[:, -1:]) & (values >= following)
    return tf.reduce_min(tf.where(is_peak, earlier, earlier[:, -1:]), 1) + pilot_length
