"""A delay by whole samples."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.checks import Parameter
from ..core.tensors import shape_of
from ..core.value import serializable
from ..core.windows import cut_window
from .base import Impairment, bounds, frame_shape, uniform
from .settings import Impairments
from .stage import Drawn, Response, Shape, Stage


def draw_offset(offset: Parameter, shape: list[Any], dtype: tf.DType) -> tf.Tensor:
    smallest, largest = bounds(offset)
    return tf.minimum(tf.cast(uniform((smallest, largest + 1), shape, dtype), tf.int32), largest)


def delayed(x: tf.Tensor, offset: tf.Tensor, largest: int) -> tf.Tensor:
    padded = tf.pad(x, [[0, 0]] * (x.shape.rank - 1) + [[largest, largest]])
    start = largest - (offset[..., None] if x.shape.rank > 2 else offset)
    return cut_window(padded, tf.broadcast_to(start, shape_of(x)[:-1]), x.shape[-1] + largest)


@serializable
class TimingOffset(Impairment):
    r"""A delay by τ whole samples, with zeros before and after.

    $$y[k] = x[k - \tau]$$

    Args:
        offset: In samples; an integer, or `(low, high)` with both ends included.
        return_params: Return `(y, offset)`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.
        offset: Optionally in place of a draw; at most the layer's largest.

    Output:
        y: `[..., T + largest offset]`, complex.

    Example:
        >>> np.real(otfs.TimingOffset(2)(np.array([1, 2], complex))).tolist()
        [0.0, 0.0, 1.0, 2.0]
    """

    def __init__(
        self,
        offset: Parameter = 0,
        return_params: bool = False,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(return_params, precision=precision, **kwargs)
        self.offset = checks.parameter("offset", offset, checks.integer, low=0)

    def call(self, x: tf.Tensor, offset: Any = None) -> Any:
        x = self._signal(x)
        largest = bounds(self.offset)[1]
        if offset is None:
            offset = draw_offset(self.offset, frame_shape(x), self.rdtype)
        else:
            offset = self._given_offset(offset, largest, frame_shape(x))
        return self._result(delayed(x, offset, largest), offset)

    def _given_offset(self, offset: Any, largest: int, shape: list[Any]) -> tf.Tensor:
        known = tf.get_static_value(offset) if tf.is_tensor(offset) else offset
        for value in [] if known is None else np.unique(known):
            checks.integer("offset", value, 0, largest)
        return tf.cast(self._given("offset", offset, shape), tf.int32)


class TimingStage(Stage):
    parameters, starts_stream = ("offset",), True

    @staticmethod
    def ranges(settings: Impairments, sample_rate: float) -> dict[str, float]:
        return {"max_timing_offset": bounds(settings.timing_offset)[1]}

    def draw(self, shape: Shape) -> Drawn:
        return {"offset": draw_offset(self.settings.timing_offset, [shape.batch, 1], self.rdtype)}

    def shape_after(self, shape: Shape, drawn: Drawn) -> Shape:
        return shape._replace(length=shape.length + bounds(self.settings.timing_offset)[1])

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return delayed(x, drawn["offset"], bounds(self.settings.timing_offset)[1])

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        return response._replace(offset=drawn["offset"])
