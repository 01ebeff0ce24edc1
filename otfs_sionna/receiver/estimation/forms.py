"""Choosing the expansion for a frame and a prior, by cost."""

import numpy as np

from ...frame.frame import Frame
from ..model.basis import Basis
from ..model.prior import ChannelPrior, Window
from .expansion import Expansion
from .expansion_blocks import BlockExpansion
from .expansion_taps import TapExpansion


def expand(
    frame: Frame, prior: ChannelPrior, in_time: Basis, in_delay: np.ndarray, lead: int
) -> Expansion:
    if Window.of(frame, prior).is_long:
        return BlockExpansion(frame, in_time, in_delay)
    return TapExpansion(frame, in_time.vectors, in_delay, lead)
