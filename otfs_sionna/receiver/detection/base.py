"""What our detectors share."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...waveform.grid import DelayDopplerGrid
from ..model.fit import Fit
from ..model.taps import Taps, read_estimate, read_noise, read_signal


class Detector(Layer):
    """Base of the layers that are called with `frame, estimate, no`."""

    def __init__(self, grid: DelayDopplerGrid, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def _read(self, frame: Any, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Taps]:
        y = read_signal(self, "frame", frame, self.grid.size)
        no = read_noise(self, no, y)
        if isinstance(estimate, Fit):
            return y, no, estimate.channel
        return y, no, read_estimate(self, self.grid, estimate, y)
