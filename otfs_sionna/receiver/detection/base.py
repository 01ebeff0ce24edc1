"""What our detectors share."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...frame.frame import Frame, check_antennas
from ..model.channel import Channel, check_estimate, is_long, read_channel, read_taps
from ..model.fit import Fit, public_estimate
from ..model.shapes import read_noise, read_signal
from ..model.spectra import Spectra
from ..model.taps import Taps


class Detector(Layer):
    """Base of the layers that are called with `frame, estimate, no`."""

    def __init__(self, grid: Frame, *, exact: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid: Any = checks.instance("grid", grid, Frame)
        self.exact = bool(exact)

    def _read_frame(self, frame: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        y = read_signal(self, "frame", frame, self.grid.window_size)
        check_antennas(self.grid, y.shape[1])
        return y, read_noise(self, no, y)

    def _read(self, frame: Any, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Channel]:
        if self.exact and not self.grid.detected_by_subcarrier:
            return self._read_taps(frame, estimate, no)
        y, no = self._read_frame(frame, no)
        if isinstance(estimate, Fit):
            if isinstance(estimate.channel, Spectra) or not is_long(
                self.grid, estimate.num_taps, given=True
            ):
                return y, no, estimate.channel
            estimate = public_estimate(self.grid, estimate)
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
