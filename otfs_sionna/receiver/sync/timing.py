"""Finding the frame."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...core.tensors import pad_to, shape_of
from ...core.value import serializable
from ...core.windows import cut_window
from ...frame.frame import Frame, check_published
from ..model.prior import ChannelPrior, check_setup
from ..model.shapes import read_noise, read_signal
from .correlation import correlation_metric, first_peak, highest_peak
from .search import offset_search


def cut_frame(grid: Frame, y: tf.Tensor, offset: tf.Tensor, lead: int = 0) -> tf.Tensor:
    """The frame's window at `offset [batch, 1]`, with the last `lead` samples of each prefix."""
    layout = grid.layout
    start = tf.broadcast_to(offset[..., None] + grid.window_start, shape_of(y)[:-1])
    y = pad_to(y, y.shape[-1] + grid.window_start) if grid.window_start else y
    sent = cut_window(y, start, layout.num_time_samples)
    return layout.window(sent, lead)


@serializable
class TimingSync(Layer):
    r"""Estimates the timing offset from the pilot, and cuts out the frame without its prefixes.

    $$\hat{\tau} = \arg\max_\tau \max_{\text{gain},\, N_0} p(y \mid \tau, \text{gain}, N_0)$$

    Under an offset τ, the samples are noise outside the frame and Gaussian inside it, with the
    covariance that the pilot and the prior give.

    Args:
        grid, prior: The frame format, and what may be assumed.
        method: `"linear"` maximizes a Gaussian likelihood, over any range of offsets. `"paper"`
            takes the highest peak of the paper's metric λ, and `"first_peak"` its first; both
            see the offset modulo M only.
        return_metric: Return the metric as a third value: λ `[batch, 1, M]` by lag, or for
            `"linear"` the log-likelihood `[batch, 1, max_timing_offset + 1]` by offset.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y: `[batch, 1, num_rx_ant, ≥ num_time_samples + max_timing_offset]`, complex.
        no: The noise variance, which only an OFDM frame needs.

    Output:
        frame: `[batch, 1, num_rx_ant, T]`, complex: the samples without their prefixes.
        offset: `[batch, 1]`, in samples.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> frame, offset = otfs.TimingSync(link.grid, link.prior)(y)
        >>> frame.shape
        TensorShape([2, 1, 1, 64])
    """

    def __init__(
        self,
        grid: Frame,
        prior: ChannelPrior,
        method: str = "linear",
        return_metric: bool = False,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        check_setup(grid, prior)
        self.grid: Any = grid
        self.prior, self.return_metric = prior, bool(return_metric)
        self.method = checks.choice("method", method, ("linear", "paper", "first_peak"))
        if method == "linear":
            self._search = offset_search(grid, prior)
            return
        check_published(grid, f"method={method!r}")
        if prior.max_timing_offset >= grid.block_length:
            raise ValueError(
                f"max_timing_offset={prior.max_timing_offset} is beyond method={method!r}, which "
                f"reaches {grid.block_length - 1}: use method='linear'."
            )

    def call(self, y: tf.Tensor, no: Any = None) -> tuple[tf.Tensor, ...]:
        grid, prior, y = self.grid, self.prior, self.as_complex(y)
        samples = read_signal(self, "y", y)
        needed = grid.num_time_samples + prior.max_timing_offset
        if y.shape[-1] < needed:
            raise ValueError(
                f"y has {y.shape[-1]} samples, but the frame ({grid.num_time_samples}) and "
                f"max_timing_offset={prior.max_timing_offset} need {needed}."
            )
        if self.method == "linear":
            offset, metric = self._search(
                samples, None if no is None else read_noise(self, no, samples)
            )
        else:
            metric = correlation_metric(grid, samples)
            first = self.method == "first_peak"
            lag = (
                first_peak(metric, (len(grid.pilot_rows) + 1) // 2)
                if first
                else highest_peak(metric)
            )
            offset = (lag - grid.layout.prefix + prior.l_min) % grid.block_period
            y = tf.pad(y, [[0, 0]] * 3 + [[0, grid.block_period]])
        result = (cut_frame(grid, y, offset[:, None]), offset[:, None])
        return (*result, tf.transpose(metric)[:, None]) if self.return_metric else result
