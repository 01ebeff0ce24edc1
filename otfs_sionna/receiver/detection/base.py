"""What our detectors share."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...waveform.frame import check_antennas
from ...waveform.grid import DelayDopplerGrid
from ..model.channel import Channel, check_estimate, read_channel, read_taps
from ..model.fit import Fit
from ..model.shapes import read_noise, read_signal
from ..model.taps import Taps


class Detector(Layer):
    """Base of the layers that are called with `frame, estimate, no`."""

    def __init__(self, grid: DelayDopplerGrid, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def _read_frame(self, frame: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        y = read_signal(self, "frame", frame, self.grid.window_size)
        check_antennas(self.grid, y.shape[1])
        return y, read_noise(self, no, y)

    def _read(self, frame: Any, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Channel]:
        y, no = self._read_frame(frame, no)
        if isinstance(estimate, Fit):
            return y, no, estimate.channel
        return (
            y,
            no,
            read_channel(self.grid, check_estimate(self, self.grid, estimate, *y.shape[:0:-1])),
        )

    def _read_taps(self, frame: Any, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Taps]:
        """The same, with the channel as taps however long it is."""
        y, no = self._read_frame(frame, no)
        if isinstance(estimate, Fit):
            return y, no, estimate.channel.taps(self.grid)
        return y, no, read_taps(check_estimate(self, self.grid, estimate, *y.shape[:0:-1]))
