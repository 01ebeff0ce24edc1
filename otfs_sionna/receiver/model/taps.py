"""The receiver's inner layout, and the checked way into and out of it.

Inside, time is the first axis and the batch the last: a delay is then a slice, a change of basis is
one matrix product, and every elementwise loop runs over contiguous memory.
"""

from typing import Any, NamedTuple

import tensorflow as tf

from ...core import checks
from ...core.estimate import ChannelEstimate
from ...core.layer import Layer
from ...core.tensors import TINY, abs2, scale, shape_of, short_sum, total, transposed
from ...waveform.grid import DelayDopplerGrid


class Taps(NamedTuple):
    """An effective channel; each is `[time, tap, antenna, batch]`."""

    h: tf.Tensor
    h_image: tf.Tensor
    err_var: tf.Tensor

    def scaled(self, amplitude: tf.Tensor) -> "Taps":
        h, image = scale(self.h, amplitude), scale(self.h_image, amplitude)
        return Taps(h, image, self.err_var * tf.square(amplitude))


def delayed(x: tf.Tensor, num_taps: int, lead: int = 0) -> list[tf.Tensor]:
    """For each tap l, `x[(k − l) mod T]` for `−lead ≤ k < T`, as `[lead + T, 1, batch]`."""
    size, past = x.shape[0], num_taps - 1
    extended = tf.concat([x[size - past - lead :], x], 0)[:, None]
    return [extended[past - l : past - l + lead + size] for l in range(num_taps)]


def convolve(taps: tf.Tensor, x: tf.Tensor, lead: int = 0) -> tf.Tensor:
    """`Σ_l taps[k, l]·x[(k − l) mod T]`, as `[lead + T, antenna, batch]`."""
    pairs = zip(tf.unstack(taps, axis=1), delayed(x, taps.shape[1], lead), strict=True)
    return total(tap * signal for tap, signal in pairs)


def predict(taps: Taps, x: tf.Tensor) -> tf.Tensor:
    """The noiseless frame `[T, antenna, batch]` for the signal `x [T, batch]`."""
    return convolve(taps.h, x) + convolve(taps.h_image, tf.math.conj(x))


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
    checks.shape(name, y, expected, "one receiver" + (", M·N samples" if length else ""))
    checks.known_length(name, y, 2)
    checks.known_length(name, y, 3)
    return transposed(y[:, 0], [2, 1, 0])


def write_signal(y: tf.Tensor) -> tf.Tensor:
    return tf.transpose(y, [2, 1, 0])[:, None]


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


def check_estimate(
    layer: Layer, grid: DelayDopplerGrid, estimate: Any, batch: int | None, num_ant: int
) -> ChannelEstimate:
    if not isinstance(estimate, tuple | list) or len(estimate) != len(ChannelEstimate._fields):
        raise ValueError(
            f"estimate is a {type(estimate).__name__}, but it must be a "
            "ChannelEstimate(h, h_image, cfo, err_var)."
        )
    h, image, cfo, err_var = estimate
    h, image = layer.as_complex(h), layer.as_complex(image)
    expected = [batch or "batch", 1, num_ant, 1, 1, grid.size]
    checks.shape("estimate.h", h, [*expected, "L"], "Sionna's h_time, with M·N steps")
    num_taps = checks.known_length("estimate.h", h)
    checks.shape("estimate.h_image", image, [*expected, num_taps], "the shape of h")
    grid.check_prefix(0, num_taps - 1)
    # A NaN here comes from a NaN frame, which must not stop the others.
    err_var = layer.as_real("estimate.err_var", err_var)
    pairs = zip(err_var.shape[::-1], h.shape[::-1], strict=False)
    if err_var.shape.rank > 7 or any(want and have not in (None, 1, want) for have, want in pairs):
        raise ValueError(
            f"estimate.err_var has shape {err_var.shape}: it must broadcast to {h.shape}."
        )
    return ChannelEstimate(h, image, cfo, err_var)


def read_estimate(layer: Layer, grid: DelayDopplerGrid, estimate: Any, y: tf.Tensor) -> Taps:
    h, image, _, err_var = check_estimate(layer, grid, estimate, y.shape[2], y.shape[1])
    err_var = tf.broadcast_to(err_var, shape_of(h))
    return Taps(*(transposed(x[:, 0, :, 0, 0], [2, 3, 1, 0]) for x in (h, image, err_var)))


def write_estimate(taps: Taps, cfo: tf.Tensor) -> ChannelEstimate:
    h, image, err_var = (tf.transpose(x, [3, 2, 0, 1])[:, None, :, None, None] for x in taps)
    return ChannelEstimate(h, image, cfo[:, None], err_var)
