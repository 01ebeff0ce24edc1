"""The waveforms on a delay-Doppler grid, and the frames that are worth trying for them."""

import itertools
import math

from ..frame.delay_doppler import DelayDopplerGrid
from ..receiver.model.basis import unknowns_in_delay
from ..receiver.model.prior import ChannelPrior, Window, doppler_span
from .base import Waveform
from .fitting import grid_for_prior, pcp_length
from .grid_design import Changes, superimposed
from .settings import FrameSettings

#: A PCP's power is tried at these dB over the default.
POWER_STEPS_DB = (-6, -3, 0, 3)
#: An impulse with a partial guard is tried with this energy over that of all data, and with so
#: many bins to spare beyond twice the Doppler. A bin too few lets some data in, but may leave room
#: for a sparser constellation.
IMPULSE_ENERGIES, SPARE_BINS = (0.06, 0.12, 0.25), (-1, 0, 2)


class DelayDopplerWaveform(Waveform):
    def bare(self, s: FrameSettings) -> DelayDopplerGrid:
        """The grid without guard and pilot."""
        shape = s.num_delay_bins, s.num_doppler_bins
        return DelayDopplerGrid(*shape, 0, s.sample_rate, None, s.guard, s.num_streams)

    def grid(self, s: FrameSettings, prior: ChannelPrior) -> DelayDopplerGrid:
        return grid_for_prior(
            self.bare(s),
            prior,
            prefix=s.cyclic_prefix_length,
            pilot=s.pilot,
            length=s.pilot_length,
            power_db=s.pilot_power_db,
            doppler_guard=s.doppler_guard,
            share=s.pilot_share,
        )

    def candidates(self, s: FrameSettings, prior: ChannelPrior, fixed: Changes) -> list[Changes]:
        bare, past = self.bare(s.replace(guard="rcp")), prior.num_taps - 1
        found = _with_whole_rows(bare, prior, fixed.get("pilot") == "impulse") + superimposed(past)
        # The prediction knows nothing of an amplifier, which would compress an impulse.
        if s.backoff_db is None and s.amplifier is None:
            found += _with_partial_guard(bare, prior)
        return [changes for changes in found if fixed.get("pilot") in (None, changes["pilot"])]


def _with_whole_rows(bare: DelayDopplerGrid, prior: ChannelPrior, impulse: bool) -> list[Changes]:
    least, past = bare.num_streams * unknowns_in_delay(bare, prior), prior.num_taps - 1
    longest, long = pcp_length(bare, prior, bare.num_delay_bins), Window.of(bare, prior).is_long
    longest = max(longest, min(Window.of(bare, prior).num_taps, bare.num_delay_bins // 3) * long)
    between = {(least + longest) // 2} if long else {least + 1, least + 2}
    # A guard on each block costs N times as much, which only a short one can repay. On a long
    # channel, zeros in place of the one prefix save next to nothing.
    guards = ("rcp",) if long else ("rcp", "rzp", "zp", "cp")
    found, lengths = [], sorted({least, longest} | between)
    for guard, length, step in itertools.product(guards, lengths, POWER_STEPS_DB):
        # One entry holds what a PCP spreads over its rows.
        power = bare.num_doppler_bins * (2 * length - 1 if impulse else 1)
        pilot = {
            "pilot": "impulse" if impulse else "pcp",
            "pilot_length": length,
            "pilot_power_db": round(10 * math.log10(power)) + step,
        }
        # A longer prefix holds one more pilot, ahead of the first block.
        prefixes = (past, past + length) if guard == "rcp" and not long else (past,)
        found += [{"guard": guard, "cyclic_prefix_length": prefix} | pilot for prefix in prefixes]
    return found


def _with_partial_guard(bare: DelayDopplerGrid, prior: ChannelPrior) -> list[Changes]:
    frame = {"guard": "rcp", "cyclic_prefix_length": prior.num_taps - 1, "pilot": "impulse"}
    guards = [math.ceil(2 * doppler_span(bare, prior)) + spare for spare in SPARE_BINS]
    return [
        frame
        | {"doppler_guard": guard, "pilot_power_db": round(10 * math.log10(energy * bare.size))}
        for guard, energy in itertools.product(guards, IMPULSE_ENERGIES)
        if 0 < 2 * guard + 1 < bare.num_doppler_bins
    ]
