"""For each waveform, the scenarios that a prediction puts first, at one spectral efficiency."""

from collections.abc import Collection, Iterable, Sequence
from types import NoneType
from typing import Any

import numpy as np

from ..coding.frame_code import MIN_INFO_BITS
from ..core.names import MAIN_WAVEFORMS
from ..core.random import cached_property
from ..link.link import Link
from ..path.impaired import ImpairedChannel
from ..path.statistics import ChannelDraws
from ..scenario.scenario import Scenario
from ..waveforms.base import waveform_named
from ..waveforms.grid_design import GRID_FIELDS, Changes, coding
from ..waveforms.prediction import usable

BITS_PER_SYMBOL = (1, 2, 4, 6, 8)
TUNED_FIELDS = (*GRID_FIELDS, "num_bits_per_symbol", "ofdm", "slot_pilots")
BITS, POWER_STEP_DB = "num_bits_per_symbol", 3


def _distinct(frames: Iterable[Changes | None]) -> list[Changes]:
    return list({str(frame): frame for frame in frames if frame}.values())


def _distance(a: Changes, b: Changes) -> float:
    """The axes on which they differ, and a little for how far.

    The constellation counts only by how far: where a step takes the code rate out of its range, it
    is the first to give way.
    """
    pairs = [(a[axis], b[axis]) for axis in a if a[axis] != b[axis]]
    sizes = (abs(x - y) / (x + y) for x, y in pairs if not {type(x), type(y)} & {str, NoneType})
    return len(pairs) - (a[BITS] != b[BITS]) + sum(sizes)


def _entries(frame: Changes) -> set[tuple[Any, ...]]:
    return {(name, *entry) for name, x in frame.items() for entry in enumerate(np.ravel(x))}


class Tuner:
    """The fields in `fixed` keep the scenario's values."""

    def __init__(
        self,
        scenario: Scenario,
        efficiency: float,
        fixed: Collection[str],
        waveforms: Sequence[str] = MAIN_WAVEFORMS,
    ) -> None:
        self.scenario, self._efficiency, self._prior = scenario, efficiency, scenario.prior()
        if self._prior.max_coarse_cfo:  # the frame must make up for its preamble
            link = self._plain().link("perfect-mmse")
            self._efficiency *= link.airtime / link.num_time_samples
        given = {name: getattr(scenario, name) for name in fixed}
        self._bits = [given[BITS]] if BITS in given else BITS_PER_SYMBOL
        self._designs = {
            name: waveform_named(name).design(scenario, self._prior, given) for name in waveforms
        }
        self._scores: dict[tuple[str, str], list[tuple[float, Changes]]] = {}
        for name, design in self._designs.items():
            self._check_reach(name.upper(), design.unit_rates)

    def _check_reach(self, waveform: str, unit_rates: Sequence[float]) -> None:
        """`unit_rates` are the code rates for 1 bit/s/Hz with one bit a symbol."""
        rates = [self._efficiency * rate / bits for rate in unit_rates for bits in self._bits]
        if not rates:
            raise ValueError(
                f"No {waveform} frame fits this channel: raise "
                f"num_delay_bins={self.scenario.num_delay_bins}."
            )
        if not any(map(usable, rates)):
            raise ValueError(
                f"{waveform} cannot reach efficiency={self._efficiency:g} here: its frames would "
                f"need code rates of "
                f"{min(rates):.2g} to {max(rates):.2g}, and the code has 0.21 to 0.88."
            )

    def _plain(self, **changes: Any) -> Scenario:
        """With a frame that fits any size and channel."""
        return self.scenario.replace(guard="rcp", pilot="superimposed", **changes)

    @cached_property
    def path(self) -> ImpairedChannel:
        """Long enough for any candidate."""
        s, prior = self.scenario, self._prior
        beyond = (
            max(d.length for d in self._designs.values()) - s.num_delay_bins * s.num_doppler_bins
        )
        return ImpairedChannel(
            self._plain(cyclic_prefix_length=max(beyond, 0)).grid(prior),
            s.channel_model(),
            s.impairments(),
            prior.l_min,
            prior.l_max,
            normalize_channel=s.normalize_channel,
            unit_gain=s.snr_at == "receiver",
            precision=s.precision,
        )

    def typical_link(self) -> Link:
        """One that takes about as much memory as the candidates."""
        bits = min(self._bits, key=lambda bits: abs(bits - 2 * self._efficiency))
        plain = self._plain(cyclic_prefix_length=self._prior.num_taps - 1, num_bits_per_symbol=bits)
        has_room = plain.grid().num_data_symbols * bits >= 2 * MIN_INFO_BITS
        return plain.replace(coderate=0.5 if has_room else None).link("perfect-mmse")

    @cached_property
    def _draws(self) -> ChannelDraws:
        return ChannelDraws(self.path)

    @cached_property
    def _draws_with_cfo(self) -> ChannelDraws:
        return ChannelDraws(self.path, self._prior)

    def ranking(self, waveform: str, receiver_class: str) -> list[tuple[float, Changes]]:
        """All candidates with the logs of their predicted error rates, the best first."""
        if (key := (waveform, receiver_class)) not in self._scores:
            design = self._designs[waveform]
            self._scores[key] = design.score(
                self._draws_with_cfo if design.bears_cfo else self._draws,
                self._efficiency,
                self._bits,
                receiver_class,
            )
        if not (scored := self._scores[key]):
            raise ValueError(
                f"The {waveform.upper()} receiver takes no frame that reaches "
                f"efficiency={self._efficiency:g}: change that, or the scenario."
            )
        # It costs little, since few frames get that far, and every waveform has it.
        effort = {"extra_effort": True} if receiver_class == "turbo" else {}
        return sorted(((score, c | effort) for score, c in scored), key=lambda pair: pair[0])

    def _ranked(self, waveform: str, receiver_class: str) -> list[Changes]:
        return [frame for _, frame in self.ranking(waveform, receiver_class)]

    def shortlist(self, waveform: str, receiver_class: str, count: int) -> list[Changes]:
        """The best of each kind and constellation, and then the others. Twins would teach less."""
        design, ranked = self._designs[waveform], self._ranked(waveform, receiver_class)
        best: dict[Any, Changes] = {}
        for frame in ranked:
            best.setdefault((design.axes(frame).get(design.kind), frame[BITS]), frame)
        return _distinct([*best.values(), *ranked])[:count]

    def neighbours(self, waveform: str, receiver_class: str, frame: Changes) -> list[Changes]:
        """One step from that frame along each axis, with the least change on the others.

        A step along names, such as the guards, leads to each other name. A step in size goes on
        past the candidates. The prediction only breaks ties.
        """
        design, own = self._designs[waveform], self._designs[waveform].axes(frame)
        places = [(design.axes(c), c) for c in self._ranked(waveform, receiver_class)]
        found = [design.repowered(frame, step) for step in (-POWER_STEP_DB, POWER_STEP_DB)]
        for axis, value in ((axis, value) for axis, value in own.items() if value is not None):
            field = [(place, c) for place, c in places if place[axis] not in (None, value)]
            if axis not in (design.kind, BITS):
                field = [x for x in field if x[0].get(design.kind) == own.get(design.kind)]
            values = {place[axis] for place, _ in field}
            if not isinstance(value, str):
                below, above = ([x for x in values if (x > value) == up] for up in (False, True))
                values = {*sorted(below)[-1:], *sorted(above)[:1]}
                ends = (direction for direction, side in ((-1, below), (1, above)) if not side)
                found += [self._coded(waveform, design.beyond(frame, axis, x)) for x in ends]
            for other in sorted(values):
                there = [(_distance(place, own), c) for place, c in field if place[axis] == other]
                # Of those that are equally near, one with the same pilot power goes first.
                kept = _entries(frame) if axis != design.kind else set()
                found.append(min(there, key=lambda x: (x[0], -len(_entries(x[1]) & kept)))[1])
        return _distinct(found)

    def _coded(self, waveform: str, frame: Changes | None) -> Changes | None:
        """At the rate that gives the efficiency, if there is one and the frame fits."""
        if frame is None:
            return None
        try:
            link = self.scenario.replace(**frame | {"coderate": None}).link(f"{waveform}-linear")
        except ValueError:
            return None
        rate = self._efficiency * link.num_time_samples / link.num_info_bits
        return frame | coding(frame[BITS], rate) if usable(rate) else None

    def spread(self, waveform: str, receiver_class: str) -> list[Changes]:
        """For a wider search: for each value on each axis, the frame that is predicted best."""
        axes, best = self._designs[waveform].axes, dict[Any, Changes]()
        for frame in self._ranked(waveform, receiver_class)[::-1]:
            best |= dict.fromkeys(axes(frame).items(), frame)
        return _distinct(best.values())
