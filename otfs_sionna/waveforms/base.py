"""What a waveform supplies, so that scenarios, the tuner and the commands need not know it."""

import dataclasses
import importlib
from collections.abc import Callable, Collection, Sequence
from typing import Any, ClassVar, Protocol

from ..core import checks
from ..core.names import WAVEFORMS
from ..frame.symbol_grid import SymbolGrid
from ..link.link import Link
from ..path.statistics import ChannelDraws
from ..receiver.model.prior import ChannelPrior
from .grid_design import Changes, GridDesign
from .settings import FrameSettings


class Design(Protocol):
    """The frames of one waveform that are worth trying in a scenario."""

    #: The samples that the longest of them takes.
    length: int
    #: For each, the code rate that gives 1 bit/s/Hz with one bit a symbol.
    unit_rates: Sequence[float]
    #: Whether its prediction needs the CFO in the draws.
    bears_cfo: bool
    #: The axis on which frames differ most. The other axes may mean something for one kind alone.
    kind: str

    def axes(self, changes: Changes) -> Changes:
        """A frame's place on each axis along which the candidates differ, but the pilot's power."""

    def beyond(self, changes: Changes, axis: str, direction: int) -> Changes | None:
        """The frame one step up or down that axis, where the candidates end. It may not fit."""

    def repowered(self, changes: Changes, step_db: int) -> Changes | None:
        """The same frame with a stronger or weaker pilot; `None` if that is fixed."""

    def score(
        self, draws: ChannelDraws, efficiency: float, bits: Sequence[int], receiver_class: str
    ) -> list[tuple[float, Changes]]:
        """The log of each frame's predicted error rate, and the scenario's fields that give it."""


class Waveform:
    """One that is a `SymbolGrid` gives only `grid` and `candidates`."""

    link_class: ClassVar[type[Link]] = Link

    def grid(self, s: FrameSettings, prior: ChannelPrior) -> SymbolGrid:
        """The frame that the scenario's fields describe, with defaults that fit the prior."""
        raise NotImplementedError

    def candidates(
        self, s: FrameSettings, prior: ChannelPrior, fixed: Changes
    ) -> Collection[Changes]:
        """The frames to try, as fields of the scenario. `fixed` will override them."""
        raise NotImplementedError

    def design(self, s: FrameSettings, prior: ChannelPrior, fixed: Changes) -> Design:
        return GridDesign(s, prior, self.grid, self.candidates(s, prior, fixed), fixed)

    def resolved(self, s: FrameSettings, prior: ChannelPrior, link: Callable[[], Any]) -> Changes:
        """The fields whose defaults follow the prior, as they come out for `link()`."""
        grid: Any = self.grid(s, prior)
        fields = {"cyclic_prefix_length": grid.cyclic_prefix_length}
        if s.pilot != "superimposed":
            fields["pilot_length"] = getattr(grid.pilot, "length", 0) or grid.pilot.delay_guard + 1
        return fields

    def judge(self, s: FrameSettings, receiver: str) -> str | None:
        """If a link chooses its frame by a prediction, the receiver with which a race checks it."""
        return None

    def rivals(self, link: Any, frame: Changes | None) -> list[Changes]:
        """For that race, the neighbours of a frame; or without one, the link's own choice."""
        raise NotImplementedError

    def stored_frame(self, grid: Any, facts: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a link that give it the frame in its `facts`, from today's grid."""
        return {"grid": like_stored(grid, facts["grid"])}

    def link(self, s: FrameSettings, arguments: dict[str, Any], efficiency: float | None) -> Link:
        """From the arguments of a `Link`; with an `efficiency`, at the code rate that gives it."""
        if efficiency is not None:
            grid = arguments["grid"]
            capacity = grid.num_streams * grid.num_data_symbols * s.num_bits_per_symbol
            arguments = arguments | {"coderate": efficiency * grid.num_time_samples / capacity}
        return self.link_class(**arguments)


def like_stored(value: Any, stored: Any) -> Any:
    """A dataclass with the fields that a record has of it, and so on for those that it holds."""
    if not (dataclasses.is_dataclass(value) and isinstance(stored, dict)):
        return stored
    names = (field.name for field in dataclasses.fields(value) if field.name in stored)
    changes = {name: like_stored(getattr(value, name), stored[name]) for name in names}
    return dataclasses.replace(value, **changes)  # type: ignore[type-var]


def waveform_named(name: str) -> Waveform:
    module = WAVEFORMS[checks.choice("waveform", name, WAVEFORMS)].module
    return importlib.import_module(f".{module}", __package__).WAVEFORM
