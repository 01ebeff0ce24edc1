"""A carrier offset that changes, as a satellite's does while it passes."""

import math

import numpy as np
import tensorflow as tf

from ..core.tensors import constant, phasor
from .stage import Drawn, Response, Stage


class CFORateStage(Stage):
    @property
    def is_used(self) -> bool:
        return bool(self.settings.cfo_rate)

    def _phase(self, start: int, length: int) -> tf.Tensor:
        time = np.arange(start, start + length) / self.grid.sample_rate
        return constant(math.pi * self.settings.cfo_rate * time**2, self.rdtype)

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return x * phasor(self._phase(start, x.shape[-1]))

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        return response._replace(phase=response.phase + self._phase(0, response.phase.shape[-1]))
