"""OFDM in a scenario."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from ...core.names import GIVEN_SYNC, SLOT_FORMATS
from ...frame.delay_doppler import DelayDopplerGrid
from ...link.link import Link
from ...path.statistics import ChannelDraws
from ...receiver.model.prior import ChannelPrior
from ..base import like_stored
from ..delay_doppler import DelayDopplerWaveform
from ..fitting import grid_for_prior
from ..grid_design import GRID_FIELDS, Changes, coding
from ..settings import FrameSettings
from .link import OFDMLink, long_enough
from .numerology import LISTED_FIELDS, SLOT_PILOTS, OFDMNumerology
from .prediction import candidates, rate_for, score_numerologies

#: The fields whose steps are factors of two. A wrong choice of the first two can cause a floor.
DOUBLED = "fft_size", "pilot_spacing", "pilot_interval"


def numerology(s: FrameSettings) -> OFDMNumerology | None:
    if s.ofdm_format == "slot":
        return OFDMNumerology.slot(s.num_delay_bins, s.slot_pilots)
    if s.ofdm_format in SLOT_FORMATS:
        make: Any = getattr(OFDMNumerology, s.ofdm_format)
        spacing = s.sample_rate / s.num_delay_bins
        slot = make(s.num_delay_bins, s.slot_pilots, s.resource_blocks, spacing)
        return dataclasses.replace(slot, pilot_guard=1) if s.num_streams > 2 else slot
    if s.ofdm is None:
        return None
    fields: dict[str, Any] = dict(zip(LISTED_FIELDS, s.ofdm, strict=False))
    return OFDMNumerology(**fields, spread=s.ofdm_format == "spread")


class OFDM(DelayDopplerWaveform):
    def grid(self, s: FrameSettings, prior: ChannelPrior) -> DelayDopplerGrid:
        """OTFS's, whose length OFDM takes. It has no use for a pilot or guard that does not fit."""
        try:
            return super().grid(s, prior)
        except ValueError:
            bare = self.bare(s.replace(guard="rcp"))
            prefix = min(prior.num_taps - 1, bare.size)
            return grid_for_prior(bare, prior, prefix=prefix, pilot=None)

    def design(self, s: FrameSettings, prior: ChannelPrior, fixed: Changes) -> "OFDMDesign":
        return OFDMDesign(s, prior, fixed)

    def resolved(self, s: FrameSettings, prior: ChannelPrior, link: Callable[[], Any]) -> Changes:
        built = link()
        chosen = {} if s.ofdm_format in SLOT_FORMATS else {"ofdm": built.numerology.listed}
        return (
            DelayDopplerWaveform().resolved(s, prior, link) | chosen | {"coderate": built.coderate}
        )

    def judge(self, s: FrameSettings, receiver: str) -> str | None:
        if numerology(s):
            return None
        return "lmmse-true-sync" if receiver in GIVEN_SYNC else "linear"

    def rivals(self, link: Any, frame: Changes | None) -> list[Changes]:
        """For each next FFT size, and each next spacing of the pilots, the one predicted best."""
        if frame is None:
            return [{"ofdm": link.numerology.listed}]
        ranked, (size, _, spacing, *_) = [x.listed for x in link.ranking], frame["ofdm"]
        fields = [[x for x in ranked if x[0] == size * step] for step in (0.5, 2)]
        fields += [
            [x for x in ranked if (x[0], x[2]) == (size, spacing * step)] for step in (0.5, 2)
        ]
        return [{"ofdm": field[0]} for field in fields if field]

    def stored_frame(self, grid: Any, facts: dict[str, Any]) -> dict[str, Any]:
        measure = facts.get("identity", {}).get("link", {}).get("grid", {})
        chosen = like_stored(OFDMNumerology(2, 0, 1), facts)
        return {"grid": like_stored(grid, measure), "numerology": chosen}

    def link(self, s: FrameSettings, arguments: dict[str, Any], efficiency: float | None) -> Link:
        own: dict[str, Any] = {"numerology": numerology(s), "spread": s.ofdm_format == "spread"}
        if efficiency is not None:
            arguments = arguments | {"coderate": None, "spectral_efficiency": efficiency}
        return OFDMLink(**own | arguments)


class OFDMDesign:
    bears_cfo, kind = True, "fft_size"

    def __init__(self, s: FrameSettings, prior: ChannelPrior, fixed: Changes) -> None:
        self._prior, self._streams, self._is_free = prior, s.num_streams, "ofdm" not in fixed
        # The frame is as long as the plain OTFS frame: M·N samples, and one guard.
        self._plain: Changes = {name: getattr(type(s), name) for name in GRID_FIELDS}
        grid = WAVEFORM.grid(s.replace(**self._plain), prior)
        self.length = long_enough(grid, numerology(s)).num_time_samples
        if s.ofdm_format in SLOT_FORMATS and "slot_pilots" not in fixed:
            groups: Any = [[numerology(s.replace(slot_pilots=count)) for count in SLOT_PILOTS]]
        elif given := numerology(s):
            groups = [[given]]
        else:
            doppler = prior.max_doppler / s.sample_rate + prior.max_cfo / grid.duration
            groups = candidates(self.length, prior.num_taps, s.ofdm_format == "spread", doppler)
            groups = [g for g in groups if g and g[0].fft_size >= 2 * prior.num_taps]
        self._groups: list[list[OFDMNumerology]] = groups
        self._kept: dict[Any, Any] = {}
        self.unit_rates: Sequence[float] = [
            rate_for(n, self.length, 1, 1 / self._streams) for group in groups for n in group
        ]

    def axes(self, changes: Changes) -> Changes:
        fields = dict(zip(LISTED_FIELDS, (*changes.get("ofdm", ()), 0), strict=False))
        fields.pop("pilot_power_db", 0)
        others = {name: changes.get(name) for name in ("slot_pilots", "num_bits_per_symbol")}
        return fields | others if "ofdm" in changes else others

    def beyond(self, changes: Changes, axis: str, direction: int) -> Changes | None:
        if not (self._is_free and axis in DOUBLED):
            return None
        fields = dict(zip(LISTED_FIELDS, changes["ofdm"], strict=False))
        fields[axis] = int(fields[axis] * 2**direction)
        return changes | {"ofdm": tuple(fields.values())}

    def repowered(self, changes: Changes, step_db: int) -> Changes | None:
        if not (self._is_free and (listed := changes.get("ofdm"))):
            return None
        return changes | {"ofdm": (*listed[:4], listed[4] + step_db, *listed[5:])}

    def score(
        self, draws: ChannelDraws, efficiency: float, bits: Sequence[int], receiver_class: str
    ) -> list[tuple[float, Changes]]:
        scores = score_numerologies(
            draws,
            self._groups,
            self.length,
            bits,
            None,
            efficiency,
            receiver_class,
            self._prior,
            self._kept,
        )
        scored = []
        for (found, size), score in scores.items():
            rate = rate_for(found, self.length, size, efficiency / self._streams)
            listed = found.pilot_symbols
            form: Changes = {"slot_pilots": len(listed)} if listed else {"ofdm": found.listed}
            scored.append((score, self._plain | form | coding(size, rate)))
        return scored


WAVEFORM = OFDM()
