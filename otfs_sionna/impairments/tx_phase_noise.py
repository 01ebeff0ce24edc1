"""The transmitter's oscillator."""

import tensorflow as tf

from ..core.tensors import phasor
from .phase_noise import draw_phase, largest_bandwidth
from .settings import Impairments
from .stage import Drawn, Response, Shape, Stage


class TransmitPhaseNoiseStage(Stage):
    """All streams share it. An echo carries the phase of the moment at which it was sent.

    Within a channel's delays that phase hardly moves, so a receiver tracks it with its own.
    """

    parameters = ("tx_phase",)

    @property
    def is_used(self) -> bool:
        return bool(self.settings.tx_phase_noise)

    @staticmethod
    def ranges(settings: Impairments, sample_rate: float) -> dict[str, float]:
        return {"phase_noise_bandwidth": largest_bandwidth(settings.tx_phase_noise, sample_rate)}

    def draw(self, shape: Shape) -> Drawn:
        form = self.grid.sample_rate, [shape.batch, 1], shape.length, self.precision
        return {"tx_phase": draw_phase(self.settings.tx_phase_noise, *form)}

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return x * phasor(drawn["tx_phase"][:, :, None, start : start + x.shape[-1]])

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        return response.times(phasor(drawn["tx_phase"][:, :, None]))
