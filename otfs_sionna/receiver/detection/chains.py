"""How a frame's data samples form banded systems."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...frame.layout import Layout
from ...frame.symbol_grid import SymbolGrid

#: A run of so few parts, whose band fills half of it or more, is all border and so is dense: the
#: banded recursions would take several times as long, just to move their wide windows.
MAX_DENSE_PARTS = 64


class Chains(NamedTuple):
    """Runs of data samples that interfere within a run only. All runs have the same pattern.

    A sample has a part for the I and the Q of each stream.
    """

    layout: Layout
    times: np.ndarray  #: `[length, runs]`, the time of each sample
    partners: np.ndarray  #: `[lags, length]`, which sample is sent `lag` later; `length` for none
    band_sources: np.ndarray  #: `[k, n, width + 1]`, the Gram entries that add up to the band's
    border_sources: (
        np.ndarray
    )  #: `[k, n + r, r]`, the same for the r last parts, which close a ring
    positions: np.ndarray  #: `[M·N]`, where a time lies in `times.ravel()`; past its end for pilots

    @property
    def window(self) -> int:
        """The parts that the solver holds at a time."""
        return self.band_sources.shape[-1] + self.border_sources.shape[-1]


def _runs(grid: SymbolGrid, num_taps: int) -> np.ndarray:
    """`[length, runs]`: a run a block if gaps in the data part them, or else a run a period."""
    layout = grid.layout
    periods = np.flatnonzero(grid.data_mask).reshape(layout.num_periods, -1)
    gaps = (np.diff(periods[0], append=periods[0, 0] + layout.period) - 1)[::-1]
    periods = np.roll(periods, np.argmax(gaps), 1)
    if gaps.max() < num_taps - 1:
        return periods.T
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
    parts, closing = 2 * grid.num_streams, np.nonzero(partners < np.arange(length))[1]

    def with_band(samples: int) -> Chains:
        sources = _sources(partners, parts, parts * samples)
        return Chains(grid.layout, times, partners, *sources, positions)

    chains = with_band(closing.min(initial=length))
    return with_band(0) if parts * length <= min(2 * chains.window, MAX_DENSE_PARTS) else chains


def _sources(partners: np.ndarray, parts: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Maps Gram entries `[lag, sample, part, partner's part]`, and a last zero, into the matrix.

    Its first `n` rows are the band's.
    """
    lags, length = partners.shape
    lag, sample, part, other = np.indices((lags, length, parts, parts)).reshape(4, -1)
    partner, zero = partners[lag, sample], lag.size
    # Two samples meet above the diagonal and below it.
    once, twice = (np.flatnonzero((partner < length) & (lag >= least)) for least in (0, 1))
    earlier, later = parts * sample + part, parts * partner + other
    row, column = np.r_[earlier[once], later[twice]], np.r_[later[once], earlier[twice]]

    def table(chosen: np.ndarray, across: np.ndarray, rows: int) -> np.ndarray:
        """In a very short ring, two samples meet from both sides, and both entries count."""
        shape = rows, across[chosen].max(initial=-1) + 1
        places, sources = row[chosen] * shape[1] + across[chosen], np.r_[once, twice][chosen]
        order = np.argsort(places, kind="stable")
        ranks = np.arange(len(order)) - np.searchsorted(places[order], places[order])
        found = np.full((ranks.max(initial=0) + 1, rows * shape[1]), zero)
        found[ranks, places[order]] = sources[order]
        return found.reshape(len(found), *shape)

    band = table((column >= row) & (column < n), column - row, n)
    return band, table(column >= n, column - n, parts * length)
