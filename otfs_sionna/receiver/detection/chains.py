"""How a frame's data samples form banded systems."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...frame.layout import Layout
from ...frame.symbol_grid import SymbolGrid


class Chains(NamedTuple):
    """Runs of data samples that interfere within a run only. All runs have the same pattern.

    A sample has a part for the I and the Q of each stream.
    """

    layout: Layout
    times: np.ndarray  #: `[length, runs]`, the time of each sample
    partners: np.ndarray  #: `[lags, length]`, which sample is sent `lag` later; `length` for none
    band_sources: np.ndarray  #: `[k, parts·length, width + 1]`, the Gram entries behind the band's
    positions: np.ndarray  #: `[M·N]`, where a time lies in `times.ravel()`; past its end for pilots


def _runs(grid: SymbolGrid, num_taps: int) -> np.ndarray:
    """`[length, runs]`: a run a block if gaps in the data part them, or else a run a period."""
    layout = grid.layout
    periods = np.flatnonzero(grid.data_mask).reshape(layout.num_periods, -1)
    gaps = (np.diff(periods[0], append=periods[0, 0] + layout.period) - 1)[::-1]
    if gaps.max() < num_taps - 1:
        # Taking the samples from both ends in turn makes a ring banded, at twice the width.
        return np.stack([periods, periods[:, ::-1]], 2).reshape(len(periods), -1)[:, : len(gaps)].T
    periods = np.roll(periods, np.argmax(gaps), 1)
    blocks = periods.reshape(grid.num_blocks, -1)
    alike = np.all(np.diff(blocks) % layout.period == np.diff(blocks[0]) % layout.period)
    apart = np.all((np.roll(blocks[:, 0], -1) - blocks[:, -1] - 1) % layout.period >= num_taps - 1)
    return (blocks if alike and apart else periods).T


@lru_cache(maxsize=16)
def find_chains(grid: SymbolGrid, num_taps: int) -> Chains:
    times = _runs(grid, num_taps)
    length, size = len(times), grid.window_size
    in_run = np.full(size, length)
    in_run[times[:, 0]] = np.arange(length)
    partners = in_run[grid.layout.shift(times[:, 0], np.arange(num_taps)[:, None])]
    partners = partners[: np.flatnonzero((partners < length).any(1)).max() + 1]
    positions = np.full(size, times.size)
    positions[times.ravel()] = np.arange(times.size)
    sources = _band_sources(partners, 2 * grid.num_streams)
    return Chains(grid.layout, times, partners, sources, positions)


def _band_sources(partners: np.ndarray, parts: int) -> np.ndarray:
    """Maps Gram entries `[lag, sample, part, partner's part]`, and a last zero, into a band."""
    lags, length = partners.shape
    lag, sample, part, other = np.indices((lags, length, parts, parts)).reshape(4, -1)
    partner = partners[lag, sample]
    row, column = parts * sample + part, parts * partner + other
    used = (partner < length) & ((lag > 0) | (column >= row))
    first, offset = np.minimum(row, column), np.abs(row - column)
    sources = np.full((2, parts * length, offset[used].max() + 1), lag.size)
    # In a very short ring two samples meet from both sides, and both entries count.
    for side, chosen in enumerate((used & (column >= row), used & (column < row))):
        sources[side, first[chosen], offset[chosen]] = np.flatnonzero(chosen)
    if np.any((sources < lag.size).all(0)):
        return sources
    return sources.min(0, keepdims=True)
