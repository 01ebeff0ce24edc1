"""AFDM in a scenario: one symbol with as many chirps as the OTFS frame has bins."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

from ...frame.pilots.base import Pilot
from ...frame.pilots.impulse import ImpulsePilot
from ...frame.pilots.superimposed import SuperimposedPilot
from ...receiver.model.prior import ChannelPrior, Window, doppler_span
from ..base import Waveform
from ..grid_design import Changes, superimposed
from ..settings import FrameSettings
from .grid import AFDMGrid

#: ξ, the bins that c₁ and the guard allow beyond the Doppler, in the tuner's candidates.
SPARE_BINS = (0, 1, 3, 6)
#: By default ξ is 1 or more, or reaches to where this share of the phase noise's power is left;
#: but it stops growing before the guard takes the second share of the frame.
PHASE_NOISE_LEFT_OUT, MOST_GUARD = 0.03, 0.25
#: The embedded pilot's energy over that of a frame of data: by default, and in the candidates.
PILOT_ENERGY, ENERGIES_TRIED = 0.25, (0.12, 0.25, 0.5)


def _decibels(energy: float) -> float:
    return round(10 * math.log10(energy))


def _default_reach(bare: AFDMGrid, prior: ChannelPrior, taps: int, bits: int) -> int:
    """α + ξ, in bins. A dense constellation bears less of the data's leak into the pilot."""
    skirt = (
        2 / math.pi * prior.phase_noise_bandwidth / bare.doppler_resolution / PHASE_NOISE_LEFT_OUT
    )
    span, affordable = (
        doppler_span(bare, prior),
        MOST_GUARD * bare.size / (4 * taps * bare.num_streams),
    )
    return max(
        math.ceil(span) + max(bits // 2 - 1, 1), min(math.ceil(span + skirt), int(affordable))
    )


class AFDM(Waveform):
    def rates(self, size: int, reach: int) -> dict[str, float]:
        """c₁ and c₂, for a Doppler of `reach` bins."""
        return {"c1": (2 * reach + 1) / (2 * size)}

    def bare(self, s: FrameSettings) -> AFDMGrid:
        size, block = s.num_delay_bins * s.num_doppler_bins, s.num_delay_bins
        return AFDMGrid(size, 0, s.sample_rate, num_streams=s.num_streams, block_size=block)

    def _reach(self, s: FrameSettings, prior: ChannelPrior) -> int:
        if s.doppler_guard is not None:
            return s.doppler_guard
        taps = Window.of(bare := self.bare(s), prior).num_taps
        return _default_reach(bare, prior, taps, s.num_bits_per_symbol)

    def resolved(self, s: FrameSettings, prior: ChannelPrior, link: Callable[[], Any]) -> Changes:
        return super().resolved(s, prior, link) | {"doppler_guard": self._reach(s, prior)}

    def grid(self, s: FrameSettings, prior: ChannelPrior) -> AFDMGrid:
        if s.guard != "rcp":
            raise ValueError(f"guard={s.guard!r} needs OTFS's blocks: chirps take only 'rcp'.")
        bare = self.bare(s)
        taps, reach = Window.of(bare, prior).num_taps, self._reach(s, prior)
        pilot: Pilot = SuperimposedPilot(s.pilot_share)
        if s.pilot != "superimposed":
            power_db = s.pilot_power_db
            power_db = _decibels(PILOT_ENERGY * bare.size) if power_db is None else power_db
            pilot = ImpulsePilot((s.pilot_length or taps) - 1, reach, power_db)
        prefix = taps - 1 if s.cyclic_prefix_length is None else s.cyclic_prefix_length
        rates = self.rates(bare.size, reach)
        return dataclasses.replace(bare, cyclic_prefix_length=prefix, pilot=pilot, **rates)  # type: ignore[arg-type]

    def candidates(self, s: FrameSettings, prior: ChannelPrior, fixed: Changes) -> list[Changes]:
        bare, past = self.bare(s), prior.num_taps - 1
        embedded: list[Changes] = [
            {
                "cyclic_prefix_length": past,
                "pilot": "impulse",
                "doppler_guard": math.ceil(doppler_span(bare, prior)) + spare,
                "pilot_power_db": _decibels(energy * bare.size),
            }
            for spare, energy in itertools.product(SPARE_BINS, ENERGIES_TRIED)
        ]
        return embedded + superimposed(past)


WAVEFORM = AFDM()
