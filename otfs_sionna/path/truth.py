"""The true effective channel of a frame, from what the path's stages say of themselves."""

import numpy as np
import tensorflow as tf

from ..channel.nodes import interpolate
from ..core.estimate import ChannelEstimate
from ..core.tensors import abs2, phasor, shape_of
from ..core.windows import cut_window
from ..frame.frame import Frame
from ..impairments.cfo import cfo_phase
from ..impairments.stage import Response
from .realization import Realization


def true_window(frame: Frame, y: tf.Tensor, offset: tf.Tensor) -> tf.Tensor:
    """Of `y [batch, ..., samples]`, the frame that is `offset` late, without its prefixes."""
    layout = frame.layout
    first = tf.reshape(offset + frame.window_start, [-1] + [1] * (y.shape.rank - 2))
    sent = cut_window(y, tf.broadcast_to(first, shape_of(y)[:-1]), layout.num_time_samples)
    return layout.window(sent)


def true_channel(
    frame: Frame, drawn: Realization, response: Response, cfo_period: int, start: int
) -> ChannelEstimate:
    """For the frame that was sent from sample `start` on."""
    layout, first, num_taps = frame.layout, start + frame.window_start, drawn.nodes.shape[-1]
    h = interpolate(drawn.nodes, drawn.step, layout.num_time_samples, first)
    h = layout.window(h, axis=-2)
    tail = response.phase.shape[-1] - drawn.duration  # of the channel, and the largest offset
    phase = response.phase[..., start : start + frame.num_time_samples + tail]
    phase += cfo_phase(response.cfo, cfo_period, phase.shape[-1], start)
    h *= phasor(true_window(frame, phase, response.offset))[:, :, None, None, None, :, None]
    sent = first + layout.times()[:, None] - np.arange(num_taps)  # when, for each tap

    def on_taps(gain: tf.Tensor) -> tf.Tensor:
        times = np.clip(sent, 0, gain.shape[-1] - 1) if gain.shape[-1] > 1 else [[0]]
        return h * tf.gather(gain, times, axis=-1)[:, None, None]

    h, image = on_taps(response.direct), on_taps(response.image)
    err_var = tf.zeros([1] * 7, phase.dtype)
    if (turns := frame.tap_turns(num_taps)) is not None:
        h, image = h * turns, image * turns.conj()
    if (beyond := frame.beyond_prefix(num_taps)) is not None:
        err_var = 2 * abs2(h) * beyond  # the right signal is missing, and a wrong one is there
    return ChannelEstimate(h, image, response.cfo, err_var)
