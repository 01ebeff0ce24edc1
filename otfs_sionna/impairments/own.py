"""A user's own layers as further impairments."""

from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf

from ..core.parts import check_callable, name_of, shaped
from ..core.tensors import shape_of
from .stage import Drawn, Stage

OwnImpairments = Callable[..., Any] | Sequence[Callable[..., Any]] | None


def as_list(role: str, layers: Any) -> list[Callable[..., Any]]:
    listed = (
        [] if layers is None else list(layers) if isinstance(layers, list | tuple) else [layers]
    )
    for layer in listed:
        check_callable(role, layer, "(x) -> x")
    return listed


def apply_in_turn(role: str, layers: Sequence[Callable[..., Any]], x: tf.Tensor) -> tf.Tensor:
    for layer in layers:
        result = shaped(role, layer, "signal", layer(x), shape_of(x))
        if not result.dtype.is_complex:
            raise ValueError(
                f"{role}={name_of(layer)} returned {result.dtype.name}, which has lost the "
                f"imaginary "
                f'part: make the layer with dtype="{x.dtype.name}".'
            )
        x = tf.cast(result, x.dtype)
    return x


class OwnStage(Stage):
    """The truth leaves it out."""

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        return apply_in_turn("transmit_impairments", self.own_layers, x)

    def follow(
        self, pilot: tf.Tensor, x: tf.Tensor, y: tf.Tensor, drawn: Drawn, start: int
    ) -> tf.Tensor:
        return pilot
