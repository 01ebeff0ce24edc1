"""A time channel that samples its model at a rate set by the Doppler."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import AWGN, ChannelModel, cir_to_time_channel

from ..core import checks
from ..core.layer import Layer
from ..core.tensors import TINY, abs2, scale, shape_of, total, transform
from ..core.value import serializable
from .properties import default_taps, max_delay_of, max_doppler_of

#: Ten nodes for each sample, five and a half to a Doppler period, keep the error under −70 dB at
#: any shift up to the largest, also at the two ends, where the nodes lie to one side.
NUM_NODES, NODES_PER_PERIOD = 10, 5.5
#: With at most this many nodes, one dense product beats a product for each interval.
MAX_DENSE_NODES = 64


def node_weights(positions: np.ndarray) -> np.ndarray:
    """`[..., NUM_NODES]`: least-squares weights of nodes 0, 1, ... for a band-limited signal."""
    nodes, band = np.arange(NUM_NODES), 2.04 / NODES_PER_PERIOD  # both signs, and 2 % to spare
    covariance = np.sinc(band * (nodes[:, None] - nodes)) + 1e-12 * np.eye(NUM_NODES)
    targets = np.sinc(band * (nodes[:, None] - positions.ravel()))
    weights = np.linalg.solve(covariance, targets).T.reshape(*positions.shape, NUM_NODES)
    return weights / weights.sum(-1, keepdims=True)  # so that a static channel is exact


def interpolate(nodes: tf.Tensor, step: int, length: int) -> tf.Tensor:
    """`[length, ...]` samples from `nodes [n, ...]`, which lie `step` samples apart."""
    count = nodes.shape[0]
    intervals = np.arange(math.ceil(length / step))
    first = np.clip(intervals - NUM_NODES // 2 + 1, 0, count - NUM_NODES)
    weights = node_weights((intervals - first)[:, None] + np.arange(step) / step)
    used = first[:, None] + np.arange(NUM_NODES)
    if count <= MAX_DENSE_NODES:
        matrix = np.zeros((len(intervals), step, count))
        np.put_along_axis(matrix, np.broadcast_to(used[:, None], weights.shape), weights, -1)
        return transform(matrix.reshape(-1, count)[:length], nodes)
    windows = tf.gather(tf.reshape(nodes, [count, -1]), used)
    samples = tf.matmul(tf.constant(weights, nodes.dtype), windows)
    return tf.reshape(samples, [len(intervals) * step, *shape_of(nodes)[1:]])[:length]


def convolve(x: tf.Tensor, h_time: tf.Tensor) -> tf.Tensor:
    """What `ApplyTimeChannel` computes, from slices in place of its much slower gather."""
    length, num_taps = h_time.shape[-2:]
    padded = tf.pad(x, [[0, 0]] * 3 + [[num_taps - 1] * 2])[:, None, None]
    y = total(
        tap * padded[..., num_taps - 1 - l : num_taps - 1 - l + length]
        for l, tap in enumerate(tf.unstack(h_time, axis=-1))
    )
    return tf.reduce_sum(y, axis=(3, 4))


@serializable
class InterpolatedTimeChannel(Layer):
    """Sionna's `TimeChannel`, many times faster, to better than −60 dB.

    It evaluates the model about six times a Doppler period instead of at every sample, and
    interpolates. Call with `x [batch, num_tx, num_tx_ant, num_time_samples]` and optionally `no`;
    returns `[batch, num_rx, num_rx_ant, num_time_samples + l_max − l_min]`.

    Args:
        channel_model: Any Sionna channel model.
        bandwidth: The sample rate, in Hz.
        num_time_samples: The length of `x`.
        l_min, l_max: The first and last tap. By default the paths' own if they lie on samples,
            or else Sionna's defaults.
        max_doppler: In Hz. It is read from TDL, CDL and this package's models. Any other model
            is evaluated at every sample unless this is given.
        normalize_channel: Scale each draw to unit power.
        return_channel: Return `(y, h_time)`.
    """

    def __init__(
        self,
        channel_model: ChannelModel,
        bandwidth: float,
        num_time_samples: int,
        l_min: int | None = None,
        l_max: int | None = None,
        max_doppler: float | None = None,
        normalize_channel: bool = False,
        return_channel: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.channel_model = checks.instance("channel_model", channel_model, ChannelModel)
        self.bandwidth = checks.positive("bandwidth", bandwidth)
        self.num_time_samples = checks.integer("num_time_samples", num_time_samples, 1)
        first, last = default_taps(channel_model, self.bandwidth)
        self.l_min = checks.integer("l_min", first if l_min is None else l_min, high=0)
        self.l_max = checks.integer("l_max", last if l_max is None else l_max, 0)
        delay = (max_delay_of(channel_model) or 0) * self.bandwidth
        if round(delay) > self.l_max:
            raise ValueError(
                f"l_max={self.l_max} cuts off a path that is {delay:.2f} samples late: "
                f"it must be at least {round(delay)}."
            )
        own = max_doppler_of(channel_model)
        self.max_doppler = max_doppler
        if max_doppler is not None:
            self.max_doppler = checks.real("max_doppler", max_doppler, 0)
            own = max(own or 0, self.max_doppler)
        self.normalize_channel = bool(normalize_channel)
        self.return_channel = bool(return_channel)
        self._length = self.num_time_samples + self.l_max - self.l_min
        self._step = 1
        if own is not None:
            period = self.bandwidth / max(own, TINY)
            self._step = max(1, int(min(period / NODES_PER_PERIOD, self._length / (NUM_NODES - 1))))
        self._awgn = AWGN(precision=self.precision)

    def sample(self, batch_size: Any) -> tf.Tensor:
        """Draws `h_time [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, steps, taps]`."""
        step = self._step
        count = self._length if step == 1 else math.ceil(self._length / step) + 1
        a, tau = self.channel_model(batch_size, count, self.bandwidth / step)
        checks.shape("The channel model's output", a, [..., count], "one gain a time step")
        a = tf.ensure_shape(tf.cast(a, self.cdtype), [*a.shape[:-1], count])
        h = cir_to_time_channel(
            self.bandwidth, a, tf.cast(tau, self.rdtype), self.l_min, self.l_max
        )
        h = tf.ensure_shape(h, [*a.shape[:5], count, self.l_max - self.l_min + 1])
        if step > 1:
            h = interpolate(tf.transpose(h, [5, 6, 0, 1, 2, 3, 4]), step, self._length)
            h = tf.transpose(h, [2, 3, 4, 5, 6, 0, 1])
        if self.normalize_channel:
            power = tf.reduce_mean(tf.reduce_sum(abs2(h), 6, True), (2, 4, 5), True)
            h = scale(h, tf.math.divide_no_nan(tf.ones_like(power), tf.sqrt(power)))
        return h

    def call(self, x: tf.Tensor, no: Any = None) -> Any:
        x = self.as_complex(x)
        checks.shape("x", x, ["batch", "num_tx", "num_tx_ant", self.num_time_samples])
        h_time = self.sample(shape_of(x)[0])
        checks.shape("x", x, [..., *(n or "any" for n in h_time.shape[3:5]), "T"], "as the model")
        y = convolve(x, h_time)
        if no is not None:
            y = self._awgn(y, self.as_variance("no", no))
        return (y, h_time) if self.return_channel else y
