"""The grids that are worth trying in a scenario, ranked by their predicted error rates."""

import contextlib
from collections.abc import Callable, Collection, Sequence
from typing import Any

from ..frame.symbol_grid import SymbolGrid
from ..path.statistics import ChannelDraws
from ..receiver.model.prior import ChannelPrior, Window
from .grid_prediction import rate_for, score_grids
from .settings import FrameSettings

Changes = dict[str, Any]
#: Tells frames apart in one respect.
Trait = Callable[[Changes], Any]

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

    def __init__(
        self,
        s: FrameSettings,
        prior: ChannelPrior,
        grid_of: Callable[[FrameSettings, ChannelPrior], SymbolGrid],
        candidates: Collection[Changes],
        fixed: Changes,
    ) -> None:
        self._prior, self._grids = prior, {}
        for changes in candidates:
            changes = changes | {name: fixed[name] for name in GRID_FIELDS if name in fixed}
            with contextlib.suppress(ValueError):  # it does not fit this frame
                self._grids[grid_of(s.replace(**changes), prior)] = changes
        self.length = max((grid.size for grid in self._grids), default=0)
        self.unit_rates: Sequence[float] = [rate_for(grid, 1, 1) for grid in self._grids]

    def traits(self, receiver_class: str) -> Sequence[Trait]:
        def fields(*names: str) -> Trait:
            return lambda changes: tuple(map(changes.get, names))

        power, bits = fields("pilot_power_db", "pilot_share"), fields("num_bits_per_symbol")
        guard = fields("pilot_length", "doppler_guard", "guard")
        is_long = any(Window.of(grid, self._prior).is_long for grid in self._grids)
        if is_long or receiver_class == "iterative":
            # There the three kinds of pilot differ most, and their predictions are the least sure.
            # The constellation is a closer call than the pilot's power, since a guard raises the
            # code rate, and what EP gains without a decoder depends steeply on it.
            kind = fields("pilot")
            return kind, kind, fields("pilot", "num_bits_per_symbol"), power, guard
        return power, bits, guard

    def split_power(self, changes: Changes) -> tuple[float, Changes]:
        field = "pilot_share" if changes["pilot"] == "superimposed" else "pilot_power_db"
        return changes.get(field) or 0, changes | {field: None}

    def score(
        self, draws: ChannelDraws, efficiency: float, bits: Sequence[int], receiver_class: str
    ) -> list[tuple[float, Changes]]:
        scores = score_grids(draws, self._grids, self._prior, bits, efficiency, receiver_class)
        return [
            (score, self._grids[grid] | coding(size, rate_for(grid, size, efficiency)))
            for (grid, size), score in scores.items()
        ]
