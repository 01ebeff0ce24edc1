"""What our estimators share."""

from typing import Any

import tensorflow as tf

from ...core.estimate import ChannelEstimate
from ...core.layer import Layer
from ...frame.frame import Frame
from ..model.fit import Fit, public_estimate
from ..model.prior import ChannelPrior, check_setup
from ..model.shapes import normalize, read_noise, read_signal


class Estimator(Layer):
    """Base of the layers that turn `frame, no` into a `ChannelEstimate`."""

    def __init__(self, grid: Frame, prior: ChannelPrior, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        check_setup(grid, prior)
        self.grid: Any = grid
        self.prior = prior

    def _read(self, frame: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The normalized frame and noise, and the amplitude taken out."""
        y = read_signal(self, "frame", frame, self.grid.window_size)
        return normalize(y, read_noise(self, no, y))

    def fit(self, frame: tf.Tensor, no: Any) -> Fit:
        """As the call, with the result in the receiver's inner form."""
        raise NotImplementedError

    def call(self, frame: tf.Tensor, no: Any) -> ChannelEstimate:
        return public_estimate(self.grid, self.fit(frame, no))
