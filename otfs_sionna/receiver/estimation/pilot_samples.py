"""The samples from which a linear estimate is made, and what the data leaks into them."""

import numpy as np

from ...waveform.grid import DelayDopplerGrid

#: A sample counts as a pilot sample if this share of its taps' power holds a pilot, or no data.
MIN_PILOT_SHARE = 0.2
#: The pilot samples' covariance is diagonalized once, in a time that grows with its size cubed.
#: Past the first limit only the best samples of each block are used; the second is a hard one.
PREFERRED_SAMPLES, MAX_SAMPLES = 1536, 4096


def pilot_samples(
    grid: DelayDopplerGrid, tap_powers: np.ndarray, least: int, lead: int
) -> np.ndarray:
    """The places in the window, with its `lead`, that are mostly pilot: `least` a block or more."""
    rows, blocks = grid.num_delay_bins, grid.num_doppler_bins
    if blocks * least > MAX_SAMPLES:
        raise ValueError(
            f"num_doppler_bins={blocks} times the pilot's length={least} is more than "
            f"{MAX_SAMPLES}, the most that the estimator supports: its set-up grows with the cube."
        )
    sent = (np.arange(rows)[:, None] - np.arange(len(tap_powers))) % rows
    pilot, data = np.sum(np.abs(grid.pilot_symbols) ** 2, (0, 2)), grid.is_data.all(1)
    reached = (pilot[sent] > 0).any(1)
    share = np.where(data, (pilot > 0) / 2, 1)[sent] @ tap_powers * reached
    count = min(np.sum(share > MIN_PILOT_SHARE), PREFERRED_SAMPLES // blocks)
    best = np.argsort(-share, kind="stable")[: max(count, least)]
    sources = grid.layout.sources(lead)
    return np.flatnonzero(np.isin(sources % rows, best))


def data_covariance(grid: DelayDopplerGrid, sent: np.ndarray, tap_powers: np.ndarray) -> np.ndarray:
    """Of one stream's data between the samples that `sent [samples, L]` feeds, on a still channel.

    A row that is only partly data is correlated from block to block.
    """
    covariance = np.diag(grid.data_power[sent] @ tap_powers).astype(complex)
    partial = grid.is_data.mean(1) % 1 > 0
    if partial.any():
        by_lag = np.fft.ifft(grid.is_data * partial[:, None])
        block, row = np.divmod(sent, grid.num_delay_bins)
        a, b = np.nonzero((row[:, :1] == row[:, 0]) & ~np.eye(len(sent), dtype=bool))
        inside = (sent[a] < grid.size) & (sent[b] < grid.size)
        lags = (block[a] - block[b]) % grid.num_doppler_bins
        covariance[a, b] = by_lag[row[a], lags] * inside @ tap_powers
    return covariance
