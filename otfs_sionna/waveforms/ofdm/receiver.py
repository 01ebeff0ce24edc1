"""OFDM's own parts, for the receivers that all waveforms share."""

import dataclasses
from functools import lru_cache
from typing import Any

import numpy as np

from ...receiver.detection.propagation import propagation_for
from ...receiver.estimation.fit_linear import pilot_fit
from ...receiver.model.prior import ChannelPrior, tap_covariance
from ...receiver.sync.search import offset_search
from .estimator import PilotFit
from .frame import OFDMFrame, best_window
from .propagation import OFDMPropagation
from .sync import OFDMSync

#: The timing and the estimator share one.
_shared_fit = lru_cache(maxsize=1)(PilotFit)


def with_best_window(frame: OFDMFrame, prior: ChannelPrior) -> OFDMFrame:
    powers = np.diag(tap_covariance(frame, prior))[: prior.num_taps]
    late = best_window(powers, frame.cyclic_prefix_length, prior.l_min)
    return dataclasses.replace(frame, late=late)


@offset_search.register
def _search(frame: OFDMFrame, prior: ChannelPrior) -> OFDMSync:
    return OFDMSync(frame, prior, _shared_fit(frame, prior))


@pilot_fit.register
def _fit(frame: OFDMFrame, prior: ChannelPrior, *_: Any, **__: Any) -> PilotFit:
    return _shared_fit(frame, prior)


@propagation_for.register
def _propagation(frame: OFDMFrame, y: Any, no: Any, points: Any, is_long: bool) -> OFDMPropagation:
    return OFDMPropagation(frame, y, no, points)
