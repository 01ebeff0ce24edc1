"""What a link takes where it is given nothing: mostly the paper's."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from sionna.phy.mapping import Constellation

from ..channel.multipath import EVA
from ..core.parts import is_ours, name_of
from ..core.weights import weights_of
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


def with_fitting_pilot(grid: Any) -> Any:
    """The paper's frame where its strong pilot would do harm."""
    return dataclasses.replace(grid, pilot=dataclasses.replace(grid.pilot, power_db=None))


def at_unit_energy(constellation: Any, parts: Sequence[Any]) -> Any:
    """Pilots and estimators take the data to have that. The result shares any weights."""
    if not isinstance(constellation, Constellation) or constellation.normalize:
        return constellation
    energy = float(np.mean(np.abs(constellation()) ** 2))
    if abs(energy - 1) < 1e-4 and not weights_of(constellation):
        return constellation
    for part in (x for x in parts if callable(x) and abs(energy - 1) > 1e-2):
        if not is_ours(part) or getattr(part, "constellation", None) is constellation:
            raise ValueError(
                f"constellation has a mean energy of {energy:.3g}, and a link sends it at 1, which "
                f"{name_of(part)} would not expect: make it with normalize=True."
            )
    normalized = copy.copy(constellation)
    normalized.normalize = True
    return normalized
