"""Data and pilot onto the grid."""

from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.layer import Layer
from ..core.value import serializable
from .symbol_grid import SymbolGrid


@serializable
class PCPInserter(Layer):
    r"""Fills a grid's data bins, row by row, and adds its pilot, of whatever kind.

    It is the counterpart of Sionna's `ResourceGridMapper`. With bᵢ the grid's `data_bins` and P its
    pilot, X is P on all other bins, and

    $$X[b_i] = P[b_i] + x_i$$

    Args:
        grid: A `DelayDopplerGrid`, `AFDMGrid` or `UnitaryGrid`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., num_data_symbols]`, complex. With several streams, they are the last axis of
            `...`.

    Output:
        result: `[..., M, N]` for a `DelayDopplerGrid`, and `[..., size]` for the others.

    Example:
        >>> grid = otfs.DelayDopplerGrid(8, 4, pilot=otfs.PCP(2))
        >>> otfs.PCPInserter(grid)(np.ones([3, grid.num_data_symbols], complex)).shape
        TensorShape([3, 8, 4])
    """

    def __init__(self, grid: SymbolGrid, *, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, SymbolGrid)
        self._pilot_weight = grid.learned_pilot and grid.learned_pilot.weight

    def call(self, x: tf.Tensor) -> tf.Tensor:
        return self.grid.filled(self.as_complex(x))
