"""A frame whose guard and pilot fit a channel."""

import dataclasses

from sionna.phy.channel import ChannelModel

from ..channel.survey import Survey
from ..core import checks
from ..core.names import PILOTS
from ..frame.delay_doppler import DelayDopplerGrid
from ..frame.pilots.base import Pilot
from ..frame.pilots.impulse import ImpulsePilot
from ..frame.pilots.pcp import PCP
from ..frame.pilots.superimposed import SuperimposedPilot
from ..impairments.settings import Impairments
from ..link.priors import matched_prior
from ..receiver.estimation.pilot_samples import MAX_SAMPLES
from ..receiver.model.basis import unknowns_in_delay
from ..receiver.model.prior import ChannelPrior, Window

#: The paper's, and the least that a default is.
PAPER_PREFIX, PAPER_PILOT_LENGTH = 9, 7
#: A PCP of the rows over this costs 1.5 dB.
AFFORDABLE = 7


def pcp_length(grid: DelayDopplerGrid, prior: ChannelPrior, rows: int) -> int:
    """For a grid with `rows` beside its guard."""
    window = Window.of(grid, prior)
    least = grid.num_streams * unknowns_in_delay(grid, prior)
    # Half the taps part the blocks, which is fast to solve; but not at more than 2.5 dB.
    wanted = min(prior.num_taps // 2 + 1, 2 * rows // 9)
    if window.is_long:  # as long as the receiver's window, where that costs little
        wanted = max(wanted, min(window.num_taps, rows // AFFORDABLE))
        wanted = min(wanted, MAX_SAMPLES // grid.num_doppler_bins)
    return max(PAPER_PILOT_LENGTH, least, wanted)


def grid_for_prior(
    bare: DelayDopplerGrid,
    prior: ChannelPrior,
    *,
    prefix: int | None = None,
    pilot: str | None = "pcp",
    length: int | None = None,
    power_db: float | None = None,
    doppler_guard: int | None = None,
    share: float = 0.3,
) -> DelayDopplerGrid:
    """`bare` with a guard and a pilot, each as long as the channel needs unless that is given."""
    window = Window.of(bare, prior)
    if prefix is None:
        # The paper's prefix also carries a pilot. Any other guard would only waste the samples.
        prefix = (window.num_taps if window.is_long else prior.num_taps) - 1
        prefix = max(PAPER_PREFIX, prefix) if bare.guard == "rcp" else prefix
    grid = dataclasses.replace(bare, cyclic_prefix_length=prefix)
    chosen: Pilot | None = None
    if pilot == "superimposed":
        chosen = SuperimposedPilot(share)
    elif pilot == "pcp":
        length = pcp_length(grid, prior, len(grid.data_rows)) if length is None else length
        chosen = PCP(length, power_db, min(1, grid.num_doppler_bins - 1))
    elif pilot == "impulse":
        length = (
            (window.num_taps if window.is_long else prior.num_taps) if length is None else length
        )
        chosen = ImpulsePilot(length - 1, doppler_guard, power_db)
    return dataclasses.replace(grid, pilot=chosen)


def fitting_grid(
    channel_model: ChannelModel,
    num_delay_bins: int,
    num_doppler_bins: int,
    sample_rate: float,
    guard: str = "rcp",
    pilot: str = "pcp",
    num_streams: int = 1,
) -> DelayDopplerGrid:
    """An OTFS grid whose guard and pilot are as long as this model's delays need.

    Args:
        channel_model: Any Sionna channel model.
        num_delay_bins, num_doppler_bins, sample_rate, guard, num_streams: As for
            `DelayDopplerGrid`.
        pilot: `"pcp"`, `"impulse"` or `"superimposed"`, at its default power.
    """
    bare = DelayDopplerGrid(
        num_delay_bins, num_doppler_bins, 0, sample_rate, None, guard, num_streams
    )
    survey = Survey(checks.instance("channel_model", channel_model, ChannelModel), bare.sample_rate)
    prior = matched_prior(survey, Impairments(), survey.fitted_taps())
    return grid_for_prior(bare, prior, pilot=checks.choice("pilot", pilot, PILOTS))
