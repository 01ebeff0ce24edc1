"""The paper's channel and impairments, for a link that is given none."""

import dataclasses
from typing import Any

from ..channel.multipath import EVA
from ..frame.frame import Frame
from ..impairments.settings import Impairments
from ..receiver.model.prior import ChannelPrior

PAPER_DOPPLER = 2700.0


def default_model(grid: Frame, prior: ChannelPrior | None, precoder: Any, precision: str) -> EVA:
    return EVA(
        max_doppler=prior.max_doppler if prior else PAPER_DOPPLER,
        sample_rate=None if prior and prior.l_min else grid.sample_rate,
        num_rx_ant=grid.num_streams,
        num_tx_ant=grid.num_streams if precoder is None else len(precoder),
        precision=precision,
    )


def default_impairments(grid: Frame, prior: ChannelPrior | None) -> Impairments:
    """Over the prior's ranges, if there is one."""
    if prior is None:
        return Impairments.paper(grid)
    return dataclasses.replace(
        Impairments.paper(grid),
        timing_offset=(0, prior.max_timing_offset),
        cfo=(-prior.max_cfo, prior.max_cfo),
        phase_noise=prior.phase_noise_bandwidth,
    )
