"""The grids that are worth trying in a scenario, ranked by their predicted error rates."""

import contextlib
from collections.abc import Callable, Collection, Sequence
from typing import Any

from ..frame.symbol_grid import SymbolGrid
from ..path.statistics import ChannelDraws
from ..receiver.model.prior import ChannelPrior
from .grid_prediction import rate_for, score_grids
from .settings import FrameSettings

Changes = dict[str, Any]

#: The fields of a scenario that describe a grid's guard and pilot.
GRID_FIELDS = (
    *("guard", "cyclic_prefix_length", "pilot", "pilot_length"),
    *("pilot_power_db", "pilot_share", "doppler_guard"),
)
#: The shares of the energy at which a superimposed pilot is tried. Turbo does best near 0.15, and
#: a linear receiver wants all that it can get.
SHARES = (0.1, 0.15, 0.2, 0.3)


def coding(bits: int, rate: float) -> Changes:
    return {"num_bits_per_symbol": bits, "coderate": round(rate, 4)}


def superimposed(prefix: int) -> list[Changes]:
    frame = {"guard": "rcp", "cyclic_prefix_length": prefix, "pilot": "superimposed"}
    return [frame | {"pilot_share": share} for share in SHARES]


class GridDesign:
    """A `Design` for any `SymbolGrid`."""

    bears_cfo, kind = False, "pilot"

    def __init__(
        self,
        s: FrameSettings,
        prior: ChannelPrior,
        grid_of: Callable[[FrameSettings, ChannelPrior], SymbolGrid],
        candidates: Collection[Changes],
        fixed: Changes,
    ) -> None:
        self._prior, self._fixed, self._grids = prior, fixed, {}
        for changes in candidates:
            changes = changes | {name: fixed[name] for name in GRID_FIELDS if name in fixed}
            with contextlib.suppress(ValueError):  # it does not fit this frame
                self._grids[grid_of(s.replace(**changes), prior)] = changes
        self.length = max((grid.size for grid in self._grids), default=0)
        self.unit_rates: Sequence[float] = [rate_for(grid, 1, 1) for grid in self._grids]

    def axes(self, changes: Changes) -> Changes:
        names = "pilot", "guard", "pilot_length", "doppler_guard", "num_bits_per_symbol"
        has_lead = changes["cyclic_prefix_length"] >= self._prior.num_taps
        return {name: changes.get(name) for name in names} | {"prefix": str(has_lead)}

    def beyond(self, changes: Changes, axis: str, direction: int) -> Changes | None:
        if axis not in ("pilot_length", "doppler_guard") or axis in self._fixed:
            return None
        return changes | {axis: changes[axis] + direction * max(changes[axis] // 3, 1)}

    def repowered(self, changes: Changes, step_db: int) -> Changes | None:
        if changes["pilot"] != "superimposed":
            is_free = "pilot_power_db" not in self._fixed
            return (
                changes | {"pilot_power_db": changes["pilot_power_db"] + step_db}
                if is_free
                else None
            )
        odds = changes["pilot_share"] / (1 - changes["pilot_share"]) * 10 ** (step_db / 10)
        share = round(odds / (1 + odds), 3)
        return None if "pilot_share" in self._fixed else changes | {"pilot_share": share}

    def score(
        self, draws: ChannelDraws, efficiency: float, bits: Sequence[int], receiver_class: str
    ) -> list[tuple[float, Changes]]:
        scores = score_grids(draws, self._grids, self._prior, bits, efficiency, receiver_class)
        return [
            (score, self._grids[grid] | coding(size, rate_for(grid, size, efficiency)))
            for (grid, size), score in scores.items()
        ]
