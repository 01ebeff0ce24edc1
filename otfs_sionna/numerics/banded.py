"""Many symmetric banded systems at once, as recursions over rows with the systems last.

XLA's dense factorizations are slow on a CPU. These elementwise recursions vectorize over the
systems, and their cost is linear in the number of rows. A system may have a border: a few last rows
and columns that are full, as those of a ring are.
"""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..core.long_loops import long_loop
from ..core.tensors import constant_like, reshape, scan, stored, take, total, under_xla
from .dense import Solution, inverse_of, solution_of

#: A step moves its whole window through memory, so in a wide band it takes up to so many rows.
MAX_ROWS = 4


@long_loop
def solve_banded(
    band: tf.Tensor, ridge: tf.Tensor, rhs: tf.Tensor, border: tf.Tensor | None = None
) -> Solution:
    """Solves (G + diag(ridge))·x = rhs for a positive semidefinite G and a positive ridge.

    Args:
        band: `[n, width + 1, systems]`, with `band[i, o] = G[i, i + o]` for `i + o < n`, 0 beyond
            that, and `width ≥ 1`.
        ridge, rhs: `[n + r, systems]`.
        border: `[n + r, r, systems]`, the last r columns of G.
    """
    n, width = band.shape[0], band.shape[1] - 1
    rows = min(max(width // 2, 1), MAX_ROWS)
    steps = -(-n // rows)

    def by_step(x: tf.Tensor, beyond: float = 0) -> tf.Tensor:
        rest = x.shape.rank - 1
        x = tf.pad(x[:n], [[0, steps * rows - n]] + [[0, 0]] * rest, constant_values=beyond)
        return reshape(x, [steps, rows], rest)

    full = rhs[:, None] if border is None else tf.concat([rhs[:, None], border], 1)
    window = _Window(full.shape[1], rows, width)
    (panels, gain), added = _factorize(window, by_step(band), by_step(full), by_step(ridge, 1))
    known, last = tf.zeros_like(added), []
    if border is not None:
        corner = full[n:] + added[1 : window.fixed, : window.fixed]
        inverse = inverse_of(corner[:, 1:], ridge[n:])
        last = [solution_of(inverse, corner[:, 1:], corner[:, 0])]
        known = tf.pad(
            tf.concat([last[0].x[:, None], inverse], 1), [[1, width], [0, width], [0, 0]]
        )
    found = *tf.unstack(_substitute(window, panels, known), axis=1), gain
    x, alone, coupled, gain = (reshape(y, [steps * rows], 1)[:n] for y in found)
    found = x, alone + coupled, gain - ridge[:n] * coupled
    return Solution(*(tf.concat(parts, 0) for parts in zip(found, *last, strict=True)))


class _Window(NamedTuple):
    """The columns that a step works on: the rhs and the border, its own rows, and those ahead.

    Its panel has them in that order. The state has a slot for each of the first, and a ring of
    `width` slots for the rest. A row's slot goes to the one that enters as it leaves, so that the
    state is updated in place.
    """

    fixed: int
    rows: int
    width: int

    @property
    def own(self) -> slice:
        return slice(self.fixed, self.fixed + self.rows)

    def slots(self, step: tf.Tensor) -> tf.Tensor:
        """Of each column of the panel."""
        ring = (step * self.rows + tf.range(self.rows + self.width)) % self.width
        return tf.concat([tf.range(self.fixed), self.fixed + ring], 0)

    def columns(self, step: tf.Tensor) -> tf.Tensor:
        """Of the panel, in each slot once the step's own rows have left."""
        ring = (tf.range(self.width) - (step + 1) * self.rows) % self.width
        return tf.concat([tf.range(self.fixed), self.own.stop + ring], 0)

    def leaving(self, step: tf.Tensor) -> tf.Tensor:
        """Which of the step's own rows each slot holds; negative for none."""
        return self.columns(step) - self.fixed - self.width


def _entries(x: tf.Tensor, rows: tf.Tensor, columns: tf.Tensor) -> tf.Tensor:
    """In one gather, since for any axis but the first XLA would transpose `x`."""
    flat = reshape(x, [x.shape[0] * x.shape[1]], 1)
    return stored(tf.gather(flat, rows[:, None] * x.shape[1] + columns))


def _factorize(window: _Window, band: tf.Tensor, full: tf.Tensor, ridge: tf.Tensor) -> Any:
    """Sweeps each step's panel: its pivots P become −P⁻¹, and any other column B becomes P⁻¹·B.

    It returns those panels with diag(P⁻¹·(P − ridge)), and what all have added to the border.
    """
    (fixed, rows, width), own = window, window.own
    i, j = np.ogrid[:rows, : rows + width]
    offset, entries = np.abs(j - i), rows * (width + 1)
    index = np.where(offset <= width, np.minimum(i, j) * (width + 1) + offset, entries)
    units = np.eye(own.stop + width)[own]

    def step(i: tf.Tensor, added: tf.Tensor) -> Any:
        slots, stays = window.slots(i), tf.cast(window.leaving(i) < 0, added.dtype)[:, None]
        earlier = _entries(added, slots[own], slots[:-rows])
        panel = tf.concat([full[i], take(reshape(band[i], [entries], 1), index)], 1)
        panel, terms = stored(panel + tf.pad(earlier, [[0, 0], [0, rows], [0, 0]])), []
        excess = panel[:, own]
        for k, unit in enumerate(units):
            pivot = tf.maximum(panel[k, fixed + k], 0) + ridge[i, k]  # rounding can go under 0
            row = panel[k] * constant_like(1 - unit, panel[k]) - constant_like(unit, panel[k])
            terms.append(term := stored(row * tf.math.rsqrt(pivot)))
            kept = constant_like(np.outer(1 - unit[own], 1 - unit), panel)
            panel = stored(panel * kept - term[own, None] * term)
        by_slot = tf.unstack(_entries(tf.stack(terms), tf.range(rows), window.columns(i)))
        added = added * (stays[:, None] * stays) - total(x[:, None] * x for x in by_slot)
        return added, (panel, -total(tf.unstack(panel[:, own] * excess)))

    zeros = tf.zeros_like(ridge[0, 0])
    added, panel = (
        tf.zeros([*shape, 1], zeros.dtype) + zeros for shape in ([fixed + width] * 2, units.shape)
    )
    return scan(band.shape[0], step, added, (panel, ridge[0]))


def _product(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Of the matrices `a [m, k, 1, systems]` and `b [k, n, systems]`."""
    if under_xla():  # sliced before they are multiplied, which is faster than `short_sum`
        return total(map(tf.multiply, tf.unstack(a, axis=1), tf.unstack(b)))
    return tf.reduce_sum(a * b, 1)


def _substitute(window: _Window, panels: tf.Tensor, known: tf.Tensor) -> tf.Tensor:
    """`[steps, 3, rows, systems]`: x, diag(P⁻¹), and by Takahashi's recursion diag(A⁻¹ − P⁻¹).

    The state, which starts as `known`, holds x in its first column and A⁻¹ in the others.
    """
    steps, rows = panels.shape[:2]

    def step(i: tf.Tensor, known: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        i = steps - 1 - i
        alone = stored(panels[i])
        follow = _entries(alone, tf.range(rows), window.columns(i))[:, 1:, None]
        cross = stored(-_product(follow, known[1:]))
        coupled = stored(-_product(follow, tf.transpose(cross[:, 1:], [1, 0, 2])))
        x, own = alone[:, 0] + cross[:, 0], -alone[:, window.own]
        leaving = window.leaving(i)
        is_own, row = (leaving >= 0)[:, None], tf.maximum(leaving, 0)
        new = tf.concat([x[:, None], cross[:, 1:]], 1)
        new = stored(tf.where(is_own, _entries(own + coupled, tf.range(rows), row), new))
        new = tf.gather(new, row)
        known = tf.where(
            is_own[:, None], new, tf.where(is_own, tf.transpose(new, [1, 0, 2]), known)
        )
        diagonals = (tf.stack([y[k, k] for k in range(rows)]) for y in (own, coupled))
        return known, tf.stack([x, *diagonals])

    return scan(steps, step, known, tf.stack([panels[0, :, 0]] * 3))[0][::-1]
