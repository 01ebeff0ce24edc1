"""The stage between the antennas: the precoder and the channel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from ..channel.interpolated import InterpolatedTimeChannel
from ..core import checks
from ..core.tensors import shape_of
from ..impairments.stage import Drawn, Shape, Stage
from .realization import Realization


def checked_precoder(precoder: Any, num_streams: int) -> np.ndarray | None:
    if precoder is None:
        return None
    matrix = np.array(checks.fixed("precoder", precoder), complex)
    if matrix.shape[1:] != (num_streams,) or not np.isfinite(matrix).all() or not matrix.any():
        raise ValueError(
            f"precoder has shape {matrix.shape}: it must be a finite, nonzero [num_tx_ant, "
            f"{num_streams}], with a column for each stream."
        )
    return matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelStage(Stage):
    """It draws the taps from the streams to the receive antennas, at a few instants: `nodes`.

    Their step and the duration must be known while a graph is traced. So they travel as the shape
    of an empty tensor, `span [batch, step, duration, 0]`.
    """

    multipath: InterpolatedTimeChannel
    precoder: np.ndarray | None
    unit_gain: bool
    #: Of a filter ahead of the channel, over turns a sample.
    response: Callable[[np.ndarray], np.ndarray] | None
    parameters, starts_stream = ("nodes", "span"), True

    def check_antennas(self, num_tx_ant: int | None) -> None:
        streams, precoder = self.grid.num_streams, self.precoder
        if num_tx_ant not in (None, streams if precoder is None else len(precoder)):
            given = "no precoder" if precoder is None else f"a precoder of shape {precoder.shape}"
            raise ValueError(
                f"The channel model has num_tx_ant={num_tx_ant}, for num_streams={streams} and "
                f"{given}: give it an antenna a stream, or pass a precoder of shape "
                f"{(num_tx_ant, streams)}."
            )

    def draw(self, shape: Shape) -> Drawn:
        nodes, step, paths = self.multipath.draw_with_paths(shape.batch, shape.length)
        _, num_rx, _, num_tx, num_tx_ant = nodes.shape[:5]
        if num_rx not in (None, 1) or num_tx not in (None, 1):
            raise ValueError(
                f"The channel model has num_tx={num_tx} and num_rx={num_rx}: a link needs one "
                "transmitter and one receiver."
            )
        self.check_antennas(num_tx_ant)
        if self.unit_gain and not self.multipath.normalize_channel:
            gain = self.multipath.survey.mean_gain()
            nodes = nodes if gain == 1 else nodes * gain**-0.5
        if self.response:
            lags = np.arange(nodes.shape[-1])
            taps = np.fft.ifft(self.response(np.fft.fftfreq(8 * len(lags))))
            nodes = tf.matmul(nodes, tf.constant(taps[lags - lags[:, None]], nodes.dtype))
        if self.precoder is not None:
            nodes = tf.einsum("bratinl,is->bratsnl", nodes, tf.constant(self.precoder, nodes.dtype))
        return paths | {"nodes": nodes, "span": tf.zeros([shape.batch, step, shape.length, 0])}

    def shape_after(self, shape: Shape, drawn: Drawn) -> Shape:
        nodes = drawn["nodes"]
        return Shape(shape.batch, shape_of(nodes)[2], shape.length + nodes.shape[-1] - 1)

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return self.multipath.through(x, drawn["nodes"], Realization(drawn).step, start)
