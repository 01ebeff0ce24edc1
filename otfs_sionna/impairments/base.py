"""What the impairments share: parameters that are fixed, drawn per frame, or given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config

from ..core import checks
from ..core.checks import Parameter
from ..core.layer import Layer
from ..core.tensors import shape_of


def bounds(parameter: Parameter) -> tuple[Any, Any]:
    return (parameter[0], parameter[1]) if np.ndim(parameter) else (parameter, parameter)  # type: ignore[index]


def uniform(parameter: Parameter, shape: Sequence[Any], dtype: tf.DType) -> tf.Tensor:
    # A fixed value is drawn too, so that a seed gives the same channels at every setting.
    low, high = bounds(parameter)
    return low + (high - low) * config.tf_rng.uniform(shape, dtype=dtype)


def frame_shape(x: tf.Tensor) -> list[Any]:
    """The axes of `x [..., T]` that have their own draw: all but time and the antennas."""
    return shape_of(x)[: -2 if x.shape.rank > 2 else -1]


def over_antennas(values: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    """Makes `[*frame_shape(x), T or 1]` broadcast to `x`."""
    return values[..., None, :] if x.shape.rank > 2 else values


class Impairment(Layer):
    """Base of the layers that impair a time signal `x [..., T]`.

    From rank 3 on, the axis before time holds antennas, which share one draw.
    """

    def __init__(self, return_params: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.return_params = bool(return_params)

    def _signal(self, x: Any) -> tf.Tensor:
        x = self.as_complex(x)
        checks.known_length("x", x)
        return x

    def _uniform(self, parameter: Parameter, shape: list[Any]) -> tf.Tensor:
        return uniform(parameter, shape, self.rdtype)

    def _given(
        self, name: str, values: Any, shape: list[Any], last_is_time: bool = False
    ) -> tf.Tensor:
        """A caller's values, one for all frames or one each, in the shape of a draw."""
        values = self.as_real(name, values)
        checks.within(name, values, -np.inf)
        given = values.shape
        while values.shape.rank > len(shape) and values.shape[-1] == 1:
            values = values[..., 0]
        while values.shape.rank < len(shape):
            values = tf.expand_dims(values, -2 if last_is_time and values.shape.rank else -1)
        wanted = [size if isinstance(size, int) else None for size in shape]
        sizes = zip(values.shape, wanted, strict=False)
        if values.shape.rank > len(shape) or any(w and s not in (None, 1, w) for s, w in sizes):
            raise ValueError(f"{name} has shape {given}, but it needs a scalar or {wanted}.")
        return tf.broadcast_to(values, shape)

    def _parameter(self, name: str, own: Parameter, given: Any, x: tf.Tensor) -> tf.Tensor:
        shape = frame_shape(x)
        return self._uniform(own, shape) if given is None else self._given(name, given, shape)

    def _result(self, y: tf.Tensor, params: Any) -> Any:
        return (y, params) if self.return_params else y
