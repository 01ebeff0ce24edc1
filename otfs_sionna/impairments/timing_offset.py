"""A delay by whole samples."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.tensors import shape_of
from ..core.value import serializable
from ..core.windows import cut_window
from .base import Impairment, Parameter, bounds, check_parameter, frame_shape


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
        self.offset = check_parameter("offset", offset, checks.integer, low=0)

    def call(self, x: tf.Tensor, offset: Any = None) -> Any:
        x = self._signal(x)
        smallest, largest = bounds(self.offset)
        if offset is None:
            drawn = self._uniform((smallest, largest + 1), frame_shape(x))
            offset = tf.minimum(tf.cast(drawn, tf.int32), largest)
        else:
            offset = self._given_offset(offset, largest, frame_shape(x))
        padded = tf.pad(x, [[0, 0]] * (x.shape.rank - 1) + [[largest, largest]])
        start = largest - (offset[..., None] if x.shape.rank > 2 else offset)
        y = cut_window(padded, tf.broadcast_to(start, shape_of(x)[:-1]), x.shape[-1] + largest)
        return self._result(y, offset)

    def _given_offset(self, offset: Any, largest: int, shape: list[Any]) -> tf.Tensor:
        known = tf.get_static_value(offset) if tf.is_tensor(offset) else offset
        for value in [] if known is None else np.unique(known):
            checks.integer("offset", value, 0, largest)
        return tf.cast(self._given("offset", offset, shape), tf.int32)
