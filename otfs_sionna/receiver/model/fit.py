"""An estimate as our own parts hand it to each other, without Sionna's shapes between them."""

from typing import NamedTuple

import tensorflow as tf

from ...core.estimate import ChannelEstimate
from ...frame.frame import Frame
from .channel import Channel, write_estimate


class Fit(NamedTuple):
    channel: Channel  #: as a detector should see it
    cfo: tf.Tensor  #: `[batch]`
    num_taps: int  #: the prior's; the channel may have spare ones after them
    best: Channel | None = None  #: the channel with the smallest error, if that is another
    symbols: tuple[tf.Tensor, tf.Tensor] | None = None  #: `x_hat, no_eff`, if found on the way


def public_estimate(
    frame: Frame, found: Fit | ChannelEstimate, best: bool = False
) -> ChannelEstimate:
    if not isinstance(found, Fit):
        return found
    channel = found.best if best and found.best else found.channel
    return write_estimate(channel.taps(frame), found.cfo, found.num_taps, for_detector=not best)
