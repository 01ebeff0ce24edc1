"""The OTFS frames worth trying on a channel, and their predicted error rates."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.tensors import TINY
from ..ofdm.statistics import ChannelDraws
from ..receiver.estimation.basis import unknowns_in_delay
from ..receiver.estimation.fit_linear import TABLE_LEVELS, LinearFit
from ..receiver.estimation.tracker import tracker_lead
from ..receiver.model.prior import ChannelPrior, Window
from ..waveform.grid import DelayDopplerGrid
from .frames import pcp_length
from .prediction import DESIGN_EBNO_DB, coding_gap_db, iterated, predicted_error, usable

#: A PCP's power is tried at these dB over the default, and a superimposed pilot at these shares.
POWER_STEPS_DB, SHARES = (-6, -3, 0, 3), (0.2, 0.3)
#: What the iterative receiver leaves of the linear one's estimation error.
ITERATED_ERROR = 0.2


def candidates(bare: DelayDopplerGrid, prior: ChannelPrior) -> Iterator[dict[str, Any]]:
    """As a `Scenario`'s fields."""
    least, past = bare.num_streams * unknowns_in_delay(bare, prior), prior.num_taps - 1
    longest, long = pcp_length(bare, prior, bare.num_delay_bins), Window.of(bare, prior).is_long
    lengths = (
        {least, (least + longest) // 2, longest} if long else {least, least + 1, least + 2, longest}
    )
    # A guard on each block costs N times as much, which only a short one can repay.
    guards = ("rcp", "rzp") if long else ("rcp", "rzp", "zp", "cp")
    default_db = round(10 * math.log10(bare.num_doppler_bins))
    for guard, length, step in itertools.product(guards, sorted(lengths), POWER_STEPS_DB):
        # A longer prefix holds one more pilot, ahead of the first block.
        for prefix in (past, past + length) if guard == "rcp" and not long else (past,):
            yield {
                "guard": guard,
                "cyclic_prefix_length": prefix,
                "pilot": "pcp",
                "pilot_length": length,
                "pilot_power_db": default_db + step,
            }
    for share in () if long else SHARES:
        yield {
            "guard": "rcp",
            "cyclic_prefix_length": past,
            "pilot": "superimposed",
            "pilot_share": share,
        }


def rate_for(grid: DelayDopplerGrid, bits: int, efficiency: float) -> float:
    return efficiency * grid.num_time_samples / (grid.num_streams * grid.num_data_symbols * bits)


@lru_cache(maxsize=1024)
def _error_curve(grid: DelayDopplerGrid, prior: ChannelPrior, lead: int) -> np.ndarray | None:
    """The linear estimate's error on the data at `TABLE_LEVELS`, unless it refuses the frame."""
    try:
        fit = LinearFit(grid, prior, lead=lead)
    except ValueError:
        return None
    return fit.error_table[grid.data_mask[grid.layout.sources(lead)]].mean(0)


def score_grids(
    draws: ChannelDraws,
    grids: Iterable[DelayDopplerGrid],
    prior: ChannelPrior,
    bits: Sequence[int],
    efficiency: float,
    iterative: bool,
) -> dict[tuple[DelayDopplerGrid, int], float]:
    """For each grid and bits a symbol that reach the efficiency, and that the receiver accepts."""
    scores = {}
    for grid in grids:
        rates = {size: rate_for(grid, size, efficiency) for size in bits}
        rates = {size: rate for size, rate in rates.items() if usable(rate)}
        # On a long channel a fit takes seconds, and its guard hardly changes it.
        fitted = dataclasses.replace(grid, guard="rcp") if Window.of(grid, prior).is_long else grid
        curve = (
            _error_curve(fitted, prior, tracker_lead(grid, prior) * iterative) if rates else None
        )
        if curve is None:
            continue
        no = grid.energy / (efficiency * grid.num_time_samples) * 10 ** (-DESIGN_EBNO_DB / 10)
        error = np.exp(np.interp(np.log10(no), TABLE_LEVELS, np.log(curve + TINY)))
        error = iterated(error, 1, ITERATED_ERROR) if iterative else error
        # The error multiplies all that is sent in the data's samples, a pilot laid over them too.
        sent = (
            np.mean(np.sum(np.abs(grid.pilot_signals[grid.data_mask]) ** 2, 1)) + grid.num_streams
        )
        gains = draws.gains(grid.size)
        quality = (np.maximum(1 - error, 0) / (no + sent * error) / gains.mean())[:, None, None]
        for size, rate in rates.items():
            useful = quality * 10 ** (-coding_gap_db(size, rate) / 10)
            scores[grid, size] = predicted_error(
                gains, useful, grid.num_streams, size, rate, not iterative
            )
    return scores
