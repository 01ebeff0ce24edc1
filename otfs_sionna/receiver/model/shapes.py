"""The checked way into and out of Sionna's shapes, for signals and noise.

Inside, time is the first axis and the batch the last: a delay is then a slice, a change of basis is
one matrix product, and every elementwise loop runs over contiguous memory.
"""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...core.tensors import TINY, abs2, scale, shape_of, short_sum, transposed


def mean_over_time(x: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(x, 0)


def normalize(y: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Scales each frame to about unit power; returns `y`, `no` and the amplitude taken out."""
    power = short_sum(mean_over_time(abs2(y)) + no, 0)
    power = tf.where(power > TINY**2, power, tf.ones_like(power))
    amplitude = tf.sqrt(power)
    return scale(y, 1 / amplitude), no / power, amplitude


def read_signal(layer: Layer, name: str, y: Any, length: int | None = None) -> tf.Tensor:
    """`[batch, 1, antenna, T]` to `[T, antenna, batch]`."""
    y = layer.as_complex(y)
    expected = ["batch", 1, "num_rx_ant", length or "num_samples"]
    checks.shape(
        name, y, expected, "one receiver" + (", a frame without its prefixes" if length else "")
    )
    checks.known_length(name, y, 2)
    checks.known_length(name, y, 3)
    return transposed(y[:, 0], [2, 1, 0])


def noise_by_frame(layer: Layer, no: Any, y: Any) -> tf.Tensor:
    """`no` as `[batch, 1, antenna]`, so that it can be cut up together with the signal `y`."""
    return tf.transpose(read_noise(layer, no, read_signal(layer, "y", y)))[:, None]


def read_noise(layer: Layer, no: Any, y: tf.Tensor) -> tf.Tensor:
    """A scalar, or the leading axes of `[batch, 1, antenna]`, to `[antenna, batch]`."""
    no = layer.as_variance("no", no)
    sizes = [y.shape[2], 1, y.shape[1]] + [1] * no.shape.rank
    if any(
        want and have not in (None, 1, want) for have, want in zip(no.shape, sizes, strict=False)
    ):
        raise ValueError(
            f"no has shape {no.shape}, but it must be a scalar or one value a frame, [{sizes[0]}]."
        )
    no = tf.reshape(no, [*shape_of(no), 1, 1, 1][:3])
    return tf.broadcast_to(tf.transpose(no[:, 0]), shape_of(y)[1:])
