"""The samples from which a linear estimate is made, and what the data leaks into them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.linalg import eigh

from ...core.tensors import transform
from ...frame.symbol_grid import SymbolGrid
from ..model.basis import Basis, correlate, unknowns_in_delay
from ..model.prior import ChannelPrior, time_correlation
from .expansion import Expansion

#: A sample counts as a pilot sample if this share of its taps' power holds a pilot, or no data.
MIN_PILOT_SHARE = 0.2
#: The pilot samples' covariance is diagonalized once, in a time that grows with its size cubed.
#: Past the first limit only the best samples of each block are used; the second is a hard one.
PREFERRED_SAMPLES, MAX_SAMPLES = 1536, 4096


class Observations(NamedTuple):
    """K uncorrelated numbers that a frame gives of its pilot, each with the noise of one sample."""

    observe: Callable[[tf.Tensor], tf.Tensor]  #: from `y [T, antenna, batch]` to `[K, ...]`
    powers: np.ndarray  #: `[K]`, rising: their variances at unit gain, without the noise
    gain: np.ndarray  #: `[Q·D·stream, K]`, their covariance with the coefficients
    image: np.ndarray  #: `[K, Q·D·stream]`, what each coefficient of the image adds to them
    num_quiet: int  #: so many of the first hold little but noise


def pilot_samples(grid: SymbolGrid, tap_powers: np.ndarray, least: int, lead: int) -> np.ndarray:
    """The places in the window, with its `lead`, that are mostly pilot: `least` a block or more."""
    rows, blocks = grid.block_length, grid.num_blocks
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


def data_covariance(grid: SymbolGrid, sent: np.ndarray, tap_powers: np.ndarray) -> np.ndarray:
    """Of one stream's data between the samples that `sent [samples, L]` feeds, on a still channel.

    A row that is only partly data is correlated from block to block.
    """
    covariance = np.diag(grid.data_power[sent] @ tap_powers).astype(complex)
    partial = grid.is_data.mean(1) % 1 > 0
    if partial.any():
        patterns, pattern_of = np.unique(
            grid.is_data * partial[:, None], axis=0, return_inverse=True
        )
        matrix = grid.mapped(np.eye(grid.num_columns))
        between = (matrix * patterns[:, None]) @ matrix.conj().T  # [pattern, block, block]
        block, row = np.divmod(sent % grid.size, grid.block_length)
        a, b = np.nonzero(
            (sent[:, :1] % grid.block_length == row[:, 0]) & ~np.eye(len(sent), dtype=bool)
        )
        inside = (sent[a] < grid.size) & (sent[b] < grid.size)
        covariance[a, b] = (
            between[pattern_of.ravel()[row[a]], block[a], block[b]] * inside @ tap_powers
        )
    return covariance


def from_samples(
    grid: SymbolGrid, prior: ChannelPrior, time: Basis, delay: Basis, expansion: Expansion
) -> Observations:
    """The samples that are mostly pilot, in the eigenbasis of their covariance."""
    layout, streams, lead = grid.layout, grid.num_streams, expansion.lead
    tap_powers = delay.vectors**2 @ delay.powers
    # Half of a pilot's rows are its prefix or its guard.
    least = max(
        int(np.sum(~grid.is_data[grid.pilot_rows].all(1)) + 1) // 2,
        streams * unknowns_in_delay(grid, prior),
    )
    places, times = pilot_samples(grid, tap_powers, least, lead), layout.times(lead)
    sent = layout.shift(layout.sources(lead)[places, None], -np.arange(len(delay.vectors)))
    pilots = np.einsum("kls,ld->kds", grid.pilot_signals[sent], delay.vectors, optimize=True)
    weighted = (pilots * delay.powers[:, None]).reshape(len(places), -1)
    pilots = pilots.reshape(len(places), -1)

    covariance = weighted @ pilots.conj().T + streams * data_covariance(grid, sent, tap_powers)
    by_lag = time_correlation(grid, prior, np.arange(times[-1] - times[0] + 1))
    covariance *= by_lag[np.abs(times[places, None] - times[places])]
    powers, directions = eigh(covariance)
    rotate = directions.conj().T

    def rotated(in_time: np.ndarray, in_delay: np.ndarray) -> np.ndarray:
        return rotate @ (in_time[places, :, None] * in_delay[:, None]).reshape(len(places), -1)

    return Observations(
        lambda y: transform(rotate, tf.gather(y, places)),
        np.maximum(powers, 0),
        rotated(correlate(grid, prior, times, time.vectors), weighted).conj().T,
        rotated(time.vectors, pilots.conj()),
        max(1, len(powers) // 3),
    )
