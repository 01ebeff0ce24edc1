"""The receiver's thermal noise."""

import tensorflow as tf
from sionna.phy.channel import AWGN

from .stage import Drawn, Stage


class NoiseStage(Stage):
    """It is drawn anew for each signal, with the variance `drawn["no"]` if there is one."""

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return AWGN(precision=self.precision)(x, drawn["no"]) if "no" in drawn else x
