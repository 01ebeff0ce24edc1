"""The predicted error rate of a grid of symbols, from the error of its channel estimate."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..core.tensors import TINY
from ..frame.symbol_grid import SymbolGrid
from ..path.statistics import ChannelDraws
from ..receiver.estimation.fit_linear import TABLE_LEVELS, LinearFit
from ..receiver.estimation.tracker import tracker_lead
from ..receiver.model.prior import ChannelPrior
from .prediction import (
    DESIGN_EBNO_DB,
    DETECTOR_ROUNDS,
    coding_gap_db,
    extrinsic_variance,
    information,
    iterated,
    predicted_error,
    usable,
)

#: How often each class of receiver estimates the channel anew from detected data.
ROUNDS = {"linear": 0, "iterative": 5, "turbo": 12}
#: A decoder starts to help this share of the symbols' bits short of the code rate.
DECODER_ONSET = 0.05


def rate_for(grid: SymbolGrid, bits: int, efficiency: float) -> float:
    return efficiency * grid.num_time_samples / (grid.num_streams * grid.num_data_symbols * bits)


class _Errors(NamedTuple):
    """A channel estimate's error at unit gain, at the noise levels `TABLE_LEVELS`."""

    linear: np.ndarray  #: from the pilot alone
    trained: np.ndarray  #: if all samples were a pilot of unit power


def _at(curve: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log10(noise), TABLE_LEVELS, np.log(curve + TINY)))


@lru_cache(maxsize=1024)
def _errors(grid: SymbolGrid, prior: ChannelPrior, lead: int) -> _Errors | None:
    """`None` if the estimator refuses the frame."""
    try:
        fit = LinearFit(grid, prior, lead=lead)
    except ValueError:
        return None
    trained = np.sum(1 / (1 / fit.variances + 10 ** -TABLE_LEVELS[:, None]), 1) / grid.size
    return _Errors(fit.error_table[grid.data_mask[grid.layout.sources(lead)]].mean(0), trained)


def _embedded_quality(
    grid: SymbolGrid,
    errors: _Errors,
    gains: np.ndarray,
    no: np.ndarray,
    code: tuple[int, float],
    receiver_class: str,
) -> np.ndarray:
    """`[Eb/N0, draws, antennas]`, the SINR at a gain of 1, with the estimate's error as noise."""
    # The error multiplies all that is sent in the data's samples, the pilot among it too.
    sent = np.mean(np.sum(np.abs(grid.pilot_signals[grid.data_mask]) ** 2, 1)) + grid.num_streams
    # Most of the error fades with its frame, and it is the faded frames that are lost.
    gain = gains.mean(-1)
    noise = no[:, None, None] / gain
    error = _at(errors.linear, noise)
    error = error if receiver_class == "linear" else iterated(error, 1)
    return np.maximum(1 - error, 0) / (noise + sent * error) / gain


def _superimposed_quality(
    grid: SymbolGrid,
    errors: _Errors,
    gains: np.ndarray,
    no: np.ndarray,
    code: tuple[int, float],
    receiver_class: str,
) -> np.ndarray:
    """`[Eb/N0, draws, antennas]`, by state evolution: what is known of the data stops being noise
    to the estimator and becomes its pilot, which in turn makes the data better known.
    """
    (bits, rate), streams, gain = code, grid.num_streams, gains.mean(-1)
    pilot = np.mean(np.abs(grid.pilot_signals[grid.data_mask]) ** 2)
    noise = no[:, None, None] / gain
    error = _at(errors.linear, noise)
    for turn in range(ROUNDS[receiver_class] + 1):
        quality = np.maximum(1 - error, 0) / (noise + streams * (1 + pilot) * error) / gain
        if turn == ROUNDS[receiver_class]:
            break
        sinr = np.sum((gains * quality[..., None])[:, :, : gains.shape[1] - streams + 1], 2)
        unknown = extrinsic_variance(bits, 1 / np.mean(1 / (1 + sinr), -1) - 1)
        if receiver_class == "turbo":
            useful = sinr * 10 ** (-coding_gap_db(bits, rate) / 10)
            unknown *= expit((rate - information(useful, bits) / bits) / DECODER_ONSET)
        unknown = unknown[..., None]
        trained = _at(errors.trained, (noise + streams * unknown) / (pilot + 1 - unknown))
        error = np.minimum(error, trained)
    return quality


def score_grids(
    draws: ChannelDraws,
    grids: Iterable[SymbolGrid],
    prior: ChannelPrior,
    bits: Sequence[int],
    efficiency: float,
    receiver_class: str,
) -> dict[tuple[SymbolGrid, int], float]:
    """For each grid and bits a symbol that reach the efficiency, and that the receiver accepts."""
    scores, iterative = {}, receiver_class != "linear"
    for grid in grids:
        rates = {size: rate_for(grid, size, efficiency) for size in bits}
        rates = {size: rate for size, rate in rates.items() if usable(rate)}
        errors = _errors(grid, prior, tracker_lead(grid, prior) * iterative) if rates else None
        if errors is None:
            continue
        no = grid.energy / (efficiency * grid.num_time_samples) * 10 ** (-DESIGN_EBNO_DB / 10)
        gains = draws.gains(grid.size)
        gains = gains / gains.mean()
        quality_of = _superimposed_quality if grid.is_superimposed else _embedded_quality
        for size, rate in rates.items():
            quality = quality_of(grid, errors, gains, no, (size, rate), receiver_class)
            scores[grid, size] = predicted_error(
                gains, quality, grid.num_streams, (size, rate), DETECTOR_ROUNDS[receiver_class]
            )
    return scores
