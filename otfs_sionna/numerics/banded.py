"""Many symmetric banded systems at once, as recursions over rows with the systems last.

XLA's dense factorizations are slow on a CPU. These elementwise recursions vectorize over the
systems, and their cost is linear in the number of rows.
"""

from typing import Any

import tensorflow as tf

from ..core.tensors import never_eager, scan, short_sum, stored
from .dense import Solution


@never_eager
def solve_banded(band: tf.Tensor, ridge: tf.Tensor, rhs: tf.Tensor) -> Solution:
    """Solves (G + diag(ridge))·x = rhs for a positive semidefinite G and a positive ridge.

    Args:
        band: `[n, width + 1, systems]`, with `band[i, o] = G[i, i + o]` and `width ≥ 1`.
        ridge, rhs: `[n, systems]`.
    """
    factors = _factorize(band, ridge, rhs)
    excess, forward = factors[:, 0], factors[:, 1]
    inverse_pivot = 1 / (excess + ridge)
    x, coupled = _substitute(factors[:, 2:], inverse_pivot, forward * inverse_pivot)
    return Solution(x, inverse_pivot + coupled, excess * inverse_pivot - ridge * coupled)


def _advance(window: tf.Tensor) -> tf.Tensor:
    return tf.pad(window, [[0, 1], [0, 0]])


def _push(first: tf.Tensor, window: tf.Tensor) -> tf.Tensor:
    return tf.concat([first[None], window[:-1]], 0)


def _factorize(band: tf.Tensor, ridge: tf.Tensor, rhs: tf.Tensor) -> tf.Tensor:
    """LDLᵀ. Row i holds the pivot less its ridge, (L⁻¹·rhs)[i], and L's column under the pivot."""
    width = band.shape[1] - 1

    def step(i: tf.Tensor, state: Any) -> tuple[Any, tf.Tensor]:
        # What earlier rows have added to the rows ahead: the matrix's upper triangle, and the rhs.
        triangle, carried = state
        row = stored(band[i] + _advance(triangle[0]))
        excess = tf.maximum(row[0], 0)  # negative only through rounding
        column = stored(row[1:] * (1 / (excess + ridge[i])))
        forward = rhs[i] + carried[0]
        kept = [_advance(ahead) for ahead in triangle[1:]] + [0.0]
        triangle = [kept[j] - column[j:] * row[j + 1] for j in range(width)]
        carried = _advance(carried[1:]) - column * forward
        return (triangle, carried), tf.concat([excess[None], forward[None], column], 0)

    zeros = tf.zeros_like(band[0, 1:])
    state = ([zeros[j:] for j in range(width)], zeros)
    return scan(band.shape[0], step, state, like=_advance(band[0]))


def _substitute(
    columns: tf.Tensor, inverse_pivot: tf.Tensor, scaled: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Back substitution, and Takahashi's recursion for diag(A⁻¹) − 1/pivot."""
    n, width = columns.shape[:2]

    def step(i: tf.Tensor, state: Any) -> tuple[Any, tf.Tensor]:
        inverse, ahead = state  # A⁻¹ and x on the rows ahead
        i = n - 1 - i
        column = stored(columns[i])
        row = stored(-short_sum(inverse * column[:, None], 0))
        x, coupled = scaled[i] - short_sum(ahead * column, 0), -short_sum(row * column, 0)
        found = stored(tf.stack([x, coupled]))
        top = _push(inverse_pivot[i] + found[1], row)
        inverse = _push(top, tf.concat([row[:, None], inverse[:, :-1]], 1))
        return (inverse, _push(found[0], ahead)), found

    zeros = tf.zeros_like(columns[0])
    state = (tf.stack([zeros] * width), zeros)
    rows = scan(n, step, state, like=tf.stack([zeros[0]] * 2))[::-1]
    return rows[:, 0], rows[:, 1]
