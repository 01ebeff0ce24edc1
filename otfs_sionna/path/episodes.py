"""Frames that follow each other on one channel and one set of oscillators."""

import math
from typing import Any

import numpy as np
import tensorflow as tf

from ..channel.nodes import NUM_NODES, interpolation_matrix
from ..core.tensors import constant, shape_of
from .impaired import ImpairedChannel
from .realization import Realization


def draw_episodes(path: ImpairedChannel, batch_size: int, count: int, period: int) -> Realization:
    """A draw for each of `count` frames that start `period` samples apart.

    Its first axis is `[count, batch_size]`, flattened. A CFO turns each frame from its own start,
    since no receiver knows the phase there.
    """
    length = path.grid.num_time_samples
    drawn = path.draw(batch_size, count * period + length)
    starts, tail = period * np.arange(count)[:, None], drawn.nodes.shape[-1] - 1
    step = max(min(drawn.step, (length + tail) // (NUM_NODES - 1)), 1)
    times = starts + step * np.arange(
        length + tail if step == 1 else math.ceil((length + tail) / step) + 1
    )
    if drawn.step == 1:
        nodes = tf.gather(drawn.nodes, times, axis=5)
    else:
        weights = interpolation_matrix(drawn.nodes.shape[5], drawn.step, times.ravel())
        nodes = tf.matmul(constant(weights, drawn.nodes.dtype), drawn.nodes)
        nodes = tf.reshape(nodes, [*shape_of(nodes)[:5], *times.shape, tail + 1])

    def by_frame(x: tf.Tensor) -> Any:
        if (beyond := x.shape[-1] - drawn.duration) < 0:
            return tf.broadcast_to(x, [count, *shape_of(x)])
        pieces = tf.gather(x, starts + np.arange(length + beyond), axis=-1)
        return tf.experimental.numpy.moveaxis(pieces, -2, 0)

    values = {
        name: by_frame(x) for name, x in drawn.values.items() if name not in ("nodes", "span")
    }
    values["nodes"] = tf.transpose(nodes, [5, 0, 1, 2, 3, 4, 6, 7])
    flat = {name: tf.reshape(x, [count * batch_size, *x.shape[2:]]) for name, x in values.items()}
    return Realization(flat | {"span": tf.zeros([count * batch_size, step, length, 0])})
