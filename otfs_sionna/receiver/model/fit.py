"""An estimate as our own parts hand it to each other, without Sionna's shapes between them."""

from typing import NamedTuple

import tensorflow as tf

from ...core.estimate import ChannelEstimate
from .symbols import Belief
from .taps import Taps, write_estimate


class Fit(NamedTuple):
    channel: Taps  #: as a detector should see it
    cfo: tf.Tensor  #: `[batch]`
    best: Taps | None = None  #: the channel with the smallest error, if that is another
    belief: Belief | None = None  #: the symbols, if they were detected on the way


def public_estimate(estimate: Fit | ChannelEstimate, best: bool = False) -> ChannelEstimate:
    if not isinstance(estimate, Fit):
        return estimate
    return write_estimate((best and estimate.best) or estimate.channel, estimate.cfo)
