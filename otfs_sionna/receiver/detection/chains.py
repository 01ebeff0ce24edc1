"""How a frame's data samples form banded systems."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...waveform.grid import DelayDopplerGrid


class Chains(NamedTuple):
    """Runs of data samples that interfere within a run only. All runs have the same pattern."""

    times: np.ndarray  #: `[length, runs]`, the time of each sample
    partners: np.ndarray  #: `[lags, length]`, which sample is sent `lag` later; `length` for none
    band_sources: np.ndarray  #: `[k, 2·length, width + 1]`, the Gram entries behind the band's
    positions: np.ndarray  #: `[M·N]`, where a time lies in `times.ravel()`; past its end for pilots


@lru_cache(maxsize=16)
def find_chains(grid: DelayDopplerGrid, num_taps: int) -> Chains:
    """One run a block if the known pilot parts the blocks, or else one cyclic run."""
    rows, size = grid.num_delay_bins, grid.size
    if num_taps - 1 <= len(grid.pilot_rows) and (grid.pilot is not None or num_taps == 1):
        run = grid.pilot_rows.stop + np.arange(len(grid.data_rows))
        times = (run[:, None] + np.arange(0, size, rows)) % size
    else:
        # Taking the samples from both ends in turn makes a ring banded, at twice the width.
        ring = np.flatnonzero(grid.data_mask)
        times = np.stack([ring, ring[::-1]], 1).ravel()[: len(ring), None]
    length = len(times)
    in_run = np.full(size, length)
    in_run[times[:, 0]] = np.arange(length)
    partners = in_run[(times[:, 0] + np.arange(num_taps)[:, None]) % size]
    partners = partners[: np.flatnonzero((partners < length).any(1)).max() + 1]
    positions = np.full(size, times.size)
    positions[times.ravel()] = np.arange(times.size)
    return Chains(times, partners, _band_sources(partners), positions)


def _band_sources(partners: np.ndarray) -> np.ndarray:
    """Maps Gram entries `[lag, sample, I/Q, partner's I/Q]`, and a last zero, into band storage."""
    lags, length = partners.shape
    lag, sample, part, other = np.indices((lags, length, 2, 2)).reshape(4, -1)
    partner = partners[lag, sample]
    row, column = 2 * sample + part, 2 * partner + other
    used = (partner < length) & ((lag > 0) | (column >= row))
    first, offset = np.minimum(row, column), np.abs(row - column)
    sources = np.full((2, 2 * length, offset[used].max() + 1), lag.size)
    # In a very short ring two samples meet from both sides, and both entries count.
    for side, chosen in enumerate((used & (column >= row), used & (column < row))):
        sources[side, first[chosen], offset[chosen]] = np.flatnonzero(chosen)
    if np.any((sources < lag.size).all(0)):
        return sources
    return sources.min(0, keepdims=True)
