"""A user's own callables inside our layers: their results, and their weights."""

from collections.abc import Sequence
from typing import Any, Self

import tensorflow as tf

from . import checks
from .internals import layers_within
from .layer import Layer
from .random import restoring_rng
from .weights import weights_of


def name_of(part: Any) -> str:
    return getattr(part, "__name__", type(part).__name__)


def check_callable(role: str, part: Any, call: str) -> None:
    if not callable(part) or isinstance(part, type):
        raise ValueError(f"{role}={part!r} must be a layer or function with the call {call}.")


def is_ours(part: Any) -> bool:
    """Whether its `call` is the package's own, and not a subclass's."""
    return isinstance(part, Layer) and type(part).call.__module__.startswith("otfs_sionna.")


def unpacked(role: str, part: Any, result: Any, names: Sequence[str]) -> Sequence[Any]:
    if not isinstance(result, tuple | list) or len(result) != len(names):
        found = type(result).__name__
        found += f" of {len(result)}" if isinstance(result, tuple | list) else ""
        raise ValueError(
            f"{role}={name_of(part)} returned a {found}, but it must return ({', '.join(names)})."
        )
    return result


def shaped(role: str, part: Any, name: str, x: Any, shape: Sequence[Any]) -> tf.Tensor:
    """`x`, if it has exactly this shape, whose batch size may be a tensor."""
    what = f"The {name} from {role}={name_of(part)}"
    try:
        x = tf.convert_to_tensor(x)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} is a {type(x).__name__}, but it must be one tensor.") from error
    if x.shape.rank is not None:
        checks.shape(what, x, [size if isinstance(size, int) else "batch" for size in shape])
    # Sizes that are not known yet fail here when the graph runs, instead of broadcasting later.
    return tf.reshape(x, shape)


class Composite(Layer):
    """A layer that holds a user's parts. Their weights are its own, and load with it."""

    #: Of the latest call, where the constructor does not tell.
    _num_rx_ant = 1

    def _adopt(self, *parts: Any) -> None:
        """Keras tracks layers only, and these parts may be Sionna's blocks or plain objects."""
        self._held = [*getattr(self, "_held", []), *(w for p in parts for w in weights_of(p))]

    def _call_on_a_sample(self) -> None:
        raise NotImplementedError

    def build_parts(self) -> None:
        """Makes the weights that a part would otherwise make in its first call."""
        if any(not layer.built for layer in layers_within(self)):
            with tf.init_scope(), restoring_rng():
                self._call_on_a_sample()

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"built_for": self._num_rx_ant if self.weights else None}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        # Keras builds no layer that says it is built, and the stored weights need their variables.
        config = dict(config)
        num_rx_ant = config.pop("built_for", None)
        layer = super().from_config(config)
        if num_rx_ant:
            layer._num_rx_ant = num_rx_ant
            layer.build_parts()
        return layer
