"""For each waveform, the scenarios that a prediction puts first, at one spectral efficiency."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

from ..channel.impaired import ImpairedChannel
from ..coding.frame_code import MIN_INFO_BITS
from ..core.random import cached_property
from ..link import ofdm_design, otfs_design
from ..link.base import Link
from ..link.prediction import usable
from ..ofdm.numerology import SLOT_PILOTS, OFDMNumerology
from ..ofdm.statistics import ChannelDraws
from ..scenario.scenario import Scenario
from ..waveform.grid import DelayDopplerGrid

BITS_PER_SYMBOL = (1, 2, 4, 6, 8)
OTFS_FIELDS = (
    "guard",
    "cyclic_prefix_length",
    "pilot",
    "pilot_length",
    "pilot_power_db",
    "pilot_share",
)
TUNED_FIELDS = (*OTFS_FIELDS, "num_bits_per_symbol", "ofdm", "slot_pilots")
#: A frame that is predicted this much worse than the best, in the log of its BLER, is no close
#: call.
CLOSE = 0.7

Changes = dict[str, Any]
#: What a shortlist should vary, in order: the choice that is hardest to predict comes first.
TRAITS: dict[str, Sequence[Callable[[Changes], Any]]] = {
    "otfs": (
        lambda c: c.get("pilot_power_db"),
        lambda c: c["num_bits_per_symbol"],
        lambda c: (c.get("pilot_length"), c["guard"]),
    ),
    "ofdm": (
        lambda c: c.get("slot_pilots") or c["ofdm"][:2],
        lambda c: c["num_bits_per_symbol"],
        lambda c: c.get("ofdm", ())[2:],
    ),
}


def _varied(
    scored: list[tuple[float, Changes]], traits: Sequence[Callable[[Changes], Any]], count: int
) -> list[Changes]:
    """The best, then in turn the best that is new in each trait: near twins would teach nothing."""
    ranked = [
        changes
        for score, changes in sorted(scored, key=lambda x: x[0])
        if score <= min(s for s, _ in scored) + CLOSE
    ]
    chosen = ranked[:1]
    for trait in (*traits, id) * count:
        new = [changes for changes in ranked if trait(changes) not in map(trait, chosen)]
        chosen += new[: len(chosen) < count]
    return chosen


def _overlaid(scored: list[tuple[float, Changes]]) -> list[Changes]:
    """The weakest superimposed pilot, if any. The prediction counts the data over it as noise, and
    so misses how well it does once a decoder takes that away.
    """
    found = [(c["pilot_share"], score, c) for score, c in scored if c["pilot"] == "superimposed"]
    return [changes for *_, changes in sorted(found, key=lambda x: x[:2])[:1]]


class Tuner:
    """The fields in `fixed` keep the scenario's values."""

    def __init__(self, scenario: Scenario, efficiency: float, fixed: Collection[str]) -> None:
        self.scenario, self._efficiency, self._prior = scenario, efficiency, scenario.prior()
        self._fixed = {name: getattr(scenario, name) for name in fixed}
        self._bits = (
            [scenario.num_bits_per_symbol] if "num_bits_per_symbol" in fixed else BITS_PER_SYMBOL
        )
        # OFDM's frame is as long as the plain OTFS frame: M·N samples, and one guard.
        self._plain: Changes = {name: getattr(Scenario, name) for name in OTFS_FIELDS}
        try:
            self._length = scenario.replace(**self._plain).grid().num_time_samples
        except ValueError:  # the default pilot does not fit, and OFDM has no use for it
            self._plain["pilot"] = "superimposed"
            self._length = scenario.replace(**self._plain).grid().num_time_samples
        self._grids, self._groups = self._otfs_candidates(), self._ofdm_candidates()
        self._check_reach("OTFS", [otfs_design.rate_for(grid, 1, 1) for grid in self._grids])
        numerologies = [numerology for group in self._groups for numerology in group]
        streams = scenario.num_streams
        self._check_reach(
            "OFDM", [ofdm_design.rate_for(n, self._length, 1, 1 / streams) for n in numerologies]
        )

    def _otfs_candidates(self) -> dict[DelayDopplerGrid, Changes]:
        s, grids = self.scenario, {}
        bare = DelayDopplerGrid(
            s.num_delay_bins, s.num_doppler_bins, 0, s.sample_rate, num_streams=s.num_streams
        )
        for changes in otfs_design.candidates(bare, self._prior):
            changes |= {name: value for name, value in self._fixed.items() if name in OTFS_FIELDS}
            if (
                changes["pilot"] == "impulse"
                and "pilot_length" in changes
                and "pilot_power_db" not in self._fixed
            ):
                # One entry holds what a PCP spreads over its rows.
                changes["pilot_power_db"] += round(10 * math.log10(2 * changes["pilot_length"] - 1))
            with contextlib.suppress(ValueError):  # too long for this grid
                grids[s.replace(**changes).grid(self._prior)] = changes
        return grids

    def _ofdm_candidates(self) -> list[list[OFDMNumerology]]:
        s = self.scenario
        if s.ofdm_format == "slot":
            counts = [s.slot_pilots] if "slot_pilots" in self._fixed else SLOT_PILOTS
            return [[OFDMNumerology.slot(s.num_delay_bins, count) for count in counts]]
        if given := s.numerology():
            return [[given]]
        groups = ofdm_design.candidates(
            self._length, self._prior.num_taps, s.ofdm_format == "spread"
        )
        return [
            group for group in groups if group and group[0].fft_size >= 2 * self._prior.num_taps
        ]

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

    @cached_property
    def path(self) -> ImpairedChannel:
        """Long enough for any candidate."""
        s, prior = self.scenario, self._prior
        length = max(
            self._length, *((g[0].num_symbols or 0) * g[0].symbol_length for g in self._groups)
        )
        size = s.num_delay_bins * s.num_doppler_bins
        grid = DelayDopplerGrid(
            s.num_delay_bins,
            s.num_doppler_bins,
            length - size,
            s.sample_rate,
            num_streams=s.num_streams,
        )
        taps: dict[str, Any] = {"l_min": prior.l_min, "l_max": prior.l_max}
        return ImpairedChannel(
            grid,
            s.channel_model(),
            s.impairments(),
            **taps,
            normalize_channel=s.normalize_channel,
            precision=s.precision,
        )

    def typical_link(self) -> Link:
        """One that takes about as much memory as the candidates."""
        bits = min(self._bits, key=lambda bits: abs(bits - 2 * self._efficiency))
        plain = self.scenario.replace(**self._plain, num_bits_per_symbol=bits)
        has_room = plain.grid().num_data_symbols * bits >= 2 * MIN_INFO_BITS
        return plain.replace(coderate=0.5 if has_room else None).link("perfect-mmse")

    @cached_property
    def _draws(self) -> ChannelDraws:
        return ChannelDraws(self.path)

    def shortlist(self, waveform: str, receiver_class: str, count: int) -> list[Changes]:
        """What to change in the scenario for each."""
        scored = (self._score_otfs if waveform == "otfs" else self._score_ofdm)(receiver_class)
        if not scored:
            raise ValueError(
                f"The {waveform.upper()} receiver takes no frame that reaches "
                f"efficiency={self._efficiency:g}: change that, or the scenario."
            )
        chosen = _varied(scored, TRAITS[waveform], count)
        if waveform == "otfs" and receiver_class == "turbo":
            chosen[1:1] = [changes for changes in _overlaid(scored) if changes not in chosen]
        # It costs little, since few frames get that far, and every waveform has it.
        effort = {"extra_effort": True} if receiver_class == "turbo" else {}
        return [changes | effort for changes in chosen[:count]]

    def _score_otfs(self, receiver_class: str) -> list[tuple[float, Changes]]:
        iterative = receiver_class != "linear"
        scores = otfs_design.score_grids(
            self._draws, self._grids, self._prior, self._bits, self._efficiency, iterative
        )
        return [
            (
                score,
                self._grids[grid]
                | _coding(bits, otfs_design.rate_for(grid, bits, self._efficiency)),
            )
            for (grid, bits), score in scores.items()
        ]

    def _score_ofdm(self, receiver_class: str) -> list[tuple[float, Changes]]:
        scores = ofdm_design.score_numerologies(
            self._draws,
            self._groups,
            self._length,
            self._bits,
            efficiency=self._efficiency,
            receiver_class=receiver_class,
            prior=self._prior,
        )
        scored = []
        for (numerology, bits), score in scores.items():
            rate = ofdm_design.rate_for(
                numerology, self._length, bits, self._efficiency / self.scenario.num_streams
            )
            listed = numerology.pilot_symbols
            form: Changes = (
                {"slot_pilots": len(listed)}
                if listed
                else {"ofdm": dataclasses.astuple(numerology)[:5]}
            )
            scored.append((score, self._plain | form | _coding(bits, rate)))
        return scored


def _coding(bits: int, rate: float) -> Changes:
    return {"num_bits_per_symbol": bits, "coderate": round(rate, 4)}
