"""What our detectors share."""

from collections.abc import Callable
from functools import partial
from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...core.tensors import when
from ...frame.frame import Frame, check_antennas
from ..model.channel import Channel, check_estimate, is_long, misses, read_channel, read_taps
from ..model.fit import Fit, public_estimate
from ..model.shapes import read_noise, read_signal
from ..model.spectra import Spectra
from ..model.taps import Taps


class Detector(Layer):
    """Base of the layers that are called with `frame, estimate, no`."""

    def __init__(self, grid: Frame, *, exact: bool | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid: Any = checks.instance("grid", grid, Frame)
        self.exact = None if exact is None else checks.boolean("exact", exact)

    def _read_frame(self, frame: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        y = read_signal(self, "frame", frame, self.grid.window_size)
        check_antennas(self.grid, y.shape[1])
        return y, read_noise(self, no, y)

    def _read(self, frame: Any, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Channel]:
        """The frame, the noise and the channel, in the form that costs less unless `exact`."""
        if self.exact and not self.grid.detected_by_subcarrier:
            return self._read_taps(frame, estimate, no)
        y, no = self._read_frame(frame, no)
        if isinstance(estimate, Fit):
            is_short = not is_long(self.grid, estimate.num_taps, given=True)
            if isinstance(estimate.channel, Spectra) or is_short:
                return y, no, estimate.channel
            estimate = public_estimate(self.grid, estimate)
        estimate = check_estimate(self, self.grid, estimate, *y.shape[:0:-1])
        return y, no, read_channel(self.grid, estimate)

    def _solved(self, solve: Callable[..., Any], frame: Any, estimate: Any, no: Any) -> Any:
        """`solve(y, no, channel)`, which gives tensors of `[batch, 1, streams, ...]`.

        By default, a frame whose given taps move too fast for the fast form is solved exactly.
        """
        y, noise, channel = self._read(frame, estimate, no)
        result, is_given = solve(y, noise, channel), not isinstance(estimate, Fit)
        can_choose = self.exact is None and not self.grid.detected_by_subcarrier
        if not (can_choose and is_given and isinstance(channel, Spectra)):
            return result
        needed = misses(channel, check_estimate(self, self.grid, estimate, *y.shape[:0:-1]), noise)

        def exactly(fast: Any) -> Any:
            exact = solve(*self._read_taps(frame, estimate, no))
            return tf.nest.map_structure(
                partial(tf.where, needed[:, None, None, None]), exact, fast
            )

        return when(tf.reduce_any(needed), exactly, result)

    def _read_taps(self, frame: Any, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Taps]:
        """The same, with the channel as taps however long it is."""
        y, no = self._read_frame(frame, no)
        if isinstance(estimate, Fit):
            return y, no, estimate.channel.taps(self.grid)
        return y, no, read_taps(check_estimate(self, self.grid, estimate, *y.shape[:0:-1]))
