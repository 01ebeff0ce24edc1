"""A pilot that is learned."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import keras
import numpy as np
import tensorflow as tf

from ...core.tensors import abs2, scale
from ...core.value import serializable
from .custom import CustomPilot


@serializable
@dataclass(frozen=True, eq=False)
class TrainablePilot(CustomPilot):
    """A `CustomPilot` whose values are a Keras weight of each link or inserter that is given it.

    The bins that start as 0 stay empty, and each stream keeps its energy. The linear receiver and
    the perfect-CSI reference take it as it is learned; any other needs its `freeze()`.

    Attributes:
        symbols, data_mask: The start, as for `CustomPilot`.
    """

    if TYPE_CHECKING:
        weight: keras.Variable = field(init=False)

    __eq__, __hash__ = object.__eq__, object.__hash__  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        # With an rms of 1, so that a learning rate means the same at any power.
        start = self.symbols / np.sqrt(np.mean(np.abs(self.symbols[self.symbols != 0]) ** 2))
        self._set(weight=keras.Variable([start.real, start.imag], dtype="float64", name="pilot"))

    def values(self) -> tf.Tensor:
        """`[num_streams, M, N]`, the symbols as they are now."""
        x = tf.complex(*tf.unstack(tf.convert_to_tensor(self.weight) * (self.symbols != 0)))
        energy = np.sum(np.abs(self.symbols) ** 2, (1, 2), keepdims=True)
        return scale(x, tf.sqrt(energy / tf.reduce_sum(abs2(x), (1, 2), True)))

    def freeze(self) -> CustomPilot:
        """The pilot as it is now, for any receiver."""
        with tf.init_scope():
            return CustomPilot(self.values().numpy(), self.data_mask)

    def get_config(self) -> dict[str, Any]:
        return self.freeze().get_config()
