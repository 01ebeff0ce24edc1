"""A time channel that samples its model at a rate set by the Doppler."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import AWGN, ChannelModel, cir_to_time_channel

from ..core import checks
from ..core.layer import Layer
from ..core.pulse import Pulse, raised_cosine
from ..core.tensors import TINY, abs2, scale, shape_of
from ..core.value import serializable
from .data_set import stored_responses
from .draws import draw_paths
from .nodes import NODES_PER_PERIOD, NUM_NODES, convolve_nodes, interpolate, mean_power
from .survey import Survey, check_model, stated_doppler, stated_profile

#: The most of its power that one frame, and a batch in the mean, may have past the last tap.
FRAME_LOSS, BATCH_LOSS = 0.1, 0.01
LATE_PATHS = (
    "the channel model drew paths that are later than the last tap. Give a prior with a larger "
    "l_max and a frame that fits it, or give the model an attribute `delays`, in seconds."
)


@serializable
class InterpolatedTimeChannel(Layer):
    r"""Sionna's `TimeChannel`, many times faster, to better than −60 dB.

    $$y[k] = \sum_{l=l_\text{min}}^{l_\text{max}} h[k, l]\, x[k - l] + w[k], \qquad
    h[k, l] = \sum_p a_p(k / W)\, \text{sinc}(l - W \tau_p)$$

    W is the bandwidth. The layer evaluates the model's path gains about six times in a Doppler
    period, and not at every sample, and interpolates between those.

    Args:
        channel_model: Any Sionna channel model.
        bandwidth: The sample rate, in Hz.
        num_time_samples: The length of `x`.
        l_min, l_max: The first and last tap. By default the paths' own if they lie on samples,
            or else Sionna's defaults.
        max_doppler: In Hz. It is read from TDL, CDL and this package's models. That of any other is
            measured, unless this is given.
        normalize_channel: Scale each draw to unit power.
        return_channel: Return `(y, h_time)`.
        rolloff: Of root-raised-cosine filters at both ends, so that each path is a raised cosine
            and not a sinc pulse.
        fractional_timing: Delay each draw by a uniform fraction of a sample.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[batch, num_tx, num_tx_ant, num_time_samples]`, complex.
        no: Optionally, the variance of the noise w.

    Output:
        y: `[batch, num_rx, num_rx_ant, num_time_samples + l_max − l_min]`, complex.

    Example:
        >>> channel = otfs.InterpolatedTimeChannel(otfs.EVA(2700.0, 960e3), 960e3, 100)
        >>> channel(np.ones([4, 1, 1, 100], complex)).shape
        TensorShape([4, 1, 1, 102])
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
        rolloff: float | None = None,
        fractional_timing: bool = False,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.channel_model = check_model("channel_model", channel_model)
        self.bandwidth = checks.positive("bandwidth", bandwidth)
        self.num_time_samples = checks.integer("num_time_samples", num_time_samples, 1)
        self.rolloff = rolloff and checks.real("rolloff", rolloff, 0, 1)
        self.fractional_timing = bool(fractional_timing)
        pulse = Pulse(self.rolloff or 0.0, self.fractional_timing)
        self.survey = Survey(channel_model, self.bandwidth, pulse)
        first, last = self.survey.sionna_taps()
        self.l_min = checks.integer("l_min", first if l_min is None else l_min, high=0)
        self.l_max = checks.integer("l_max", last if l_max is None else l_max, 0)
        self.survey.check_last_tap(self.l_max, self.survey.profile)
        if self.fractional_timing and not self.l_min:
            raise ValueError(
                f"l_min=0 cuts off the pulses of fractional_timing=True: use l_min={first} and "
                f"l_max={last}."
            )
        self.max_doppler = (
            None if max_doppler is None else checks.real("max_doppler", max_doppler, 0)
        )
        self.normalize_channel = bool(normalize_channel)
        self.return_channel = bool(return_channel)
        self._length = self.num_time_samples + self.l_max - self.l_min
        self._awgn = AWGN(precision=self.precision)

    def _largest_shift(self) -> float:
        """In turns a sample."""
        if self.max_doppler is not None:
            return max(stated_doppler(self.channel_model) or 0, self.max_doppler) / self.bandwidth
        limit = self.survey.band_limit
        return 0.5 if limit is None else limit / self.bandwidth

    def draw_nodes(self, batch_size: Any, duration: int | None = None) -> tuple[tf.Tensor, int]:
        """The taps `[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, nodes, L]`, and their step.

        They serve for signals of `duration` samples in all; by default `num_time_samples`.
        """
        return self.draw_with_paths(batch_size, duration)[:2]

    def draw_with_paths(
        self, batch_size: Any, duration: int | None
    ) -> tuple[tf.Tensor, int, dict[str, tf.Tensor]]:
        """The same, and the model's paths at the first sample: gains, delays and Doppler shifts."""
        duration = duration or self.num_time_samples
        length = duration + self.l_max - self.l_min
        period = 1 / max(self._largest_shift(), TINY)
        step = max(1, int(min(period / NODES_PER_PERIOD, length / (NUM_NODES - 1))))
        count = length if step == 1 else math.ceil(length / step) + 1
        a, tau = draw_paths(self.channel_model, batch_size, count, self.bandwidth / step)
        tau = tf.cast(tau, self.rdtype)
        a = self._without_late_draws(tf.cast(a, self.cdtype), tau)
        if a.shape[-1] == 1:  # a static model, which ignores the steps
            step = math.ceil(length / (NUM_NODES - 1))
            count = NUM_NODES
        elif a.shape[-1] is None:
            a = tf.ensure_shape(a, [*a.shape[:-1], count])
        elif a.shape[-1] != count:
            step, count = 1, length
            if a.shape[-1] < duration:
                raise ValueError(
                    f"The channel model gave num_time_steps={a.shape[-1]}: it needs 1 for a static "
                    f"channel, or a step for each sample, {length}."
                )
        turn = tf.reduce_sum(a[..., min(1, a.shape[-1] - 1)] * tf.math.conj(a[..., 0]), (2, 4))
        shifts = tf.math.angle(turn) * (self.bandwidth / step / (2 * math.pi))
        paths = {"path_gains": a[..., 0], "path_delays": tau, "path_dopplers": shifts}
        h = self._taps(a, tau)
        h = tf.ensure_shape(h, [*a.shape[:5], a.shape[-1], self.l_max - self.l_min + 1])
        if a.shape[-1] != count:
            h = tf.gather(h, np.minimum(np.arange(count), a.shape[-1] - 1), axis=5)
        if self.normalize_channel:
            power = mean_power(h, step, length)
            h = scale(h, tf.math.divide_no_nan(tf.ones_like(power), tf.sqrt(power)))
        return h, step, paths

    def _taps(self, a: tf.Tensor, tau: tf.Tensor) -> tf.Tensor:
        if self.fractional_timing:
            shape = shape_of(tau)[:2] + [1] * (tau.shape.rank - 2)  # a draw for each receiver
            tau += config.tf_rng.uniform(shape, dtype=self.rdtype) / self.bandwidth
        if not self.rolloff:
            return cir_to_time_channel(self.bandwidth, a, tau, self.l_min, self.l_max)
        tau = tau[:, :, None, :, None] if tau.shape.rank == 4 else tau
        taps = tf.range(self.l_min, self.l_max + 1, dtype=self.rdtype)
        times = taps - self.bandwidth * tau[..., None, None]  # [..., paths, 1, L]
        pulses = raised_cosine(times, self.rolloff, tf.experimental.numpy.sinc)
        return tf.reduce_sum(scale(a[..., None], pulses), -3)

    @property
    def may_be_late(self) -> bool:
        """Whether only a draw can show that a path lies past the last tap."""
        model = self.channel_model
        return stated_profile(model) is None and not stored_responses(model)

    def _without_late_draws(self, a: tf.Tensor, tau: tf.Tensor) -> tf.Tensor:
        """A model may have changed since the taps were chosen, or hold a path that is rare.

        Compiled code cannot raise an error, so there the batch becomes NaN.
        """
        self.survey.check_last_tap(self.l_max, stated_profile(self.channel_model))
        if not self.may_be_late:
            return a
        tau = tau[:, :, None, :, None] if tau.shape.rank == 4 else tau
        powers, axes = abs2(a[..., 0]), (1, 2, 3, 4, 5)
        late = powers * tf.cast(tau * self.bandwidth > self.l_max + 0.5, self.rdtype)
        lost = tf.math.divide_no_nan(tf.reduce_sum(late, axes), tf.reduce_sum(powers, axes))
        is_cut = (tf.reduce_max(lost) > FRAME_LOSS) | (tf.reduce_mean(lost) > BATCH_LOSS)
        if tf.executing_eagerly() and is_cut:
            last = math.ceil(tf.reduce_max(tf.sign(late) * tau) * self.bandwidth)
            raise ValueError(f"l_max={self.l_max} is under {last}: {LATE_PATHS}")
        return tf.where(is_cut, tf.constant(math.nan, a.dtype), a)

    def through(self, x: tf.Tensor, nodes: tf.Tensor, step: int, start: int = 0) -> tf.Tensor:
        """`x` through drawn nodes, from their sample `start` on."""
        checks.shape("x", x, [..., *(n or "any" for n in nodes.shape[3:5]), "T"], "as the model")
        shift = min(self._largest_shift(), 1 / (NODES_PER_PERIOD * step))
        return convolve_nodes(x, nodes, step, shift, start)

    def sample(self, batch_size: Any) -> tf.Tensor:
        """Draws `h_time [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, steps, taps]`."""
        return interpolate(*self.draw_nodes(batch_size), self._length)

    def call(self, x: tf.Tensor, no: Any = None) -> Any:
        x = self.as_complex(x)
        checks.shape("x", x, ["batch", "num_tx", "num_tx_ant", self.num_time_samples])
        drawn = self.draw_nodes(shape_of(x)[0])
        y = self.through(x, *drawn)
        if no is not None:
            y = self._awgn(y, self.as_variance("no", no))
        return (y, interpolate(*drawn, self._length)) if self.return_channel else y
