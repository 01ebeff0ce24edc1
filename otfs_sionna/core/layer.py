"""The base of all layers: precision, complex inputs, Python numbers and `get_config`."""

import inspect
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config, dtypes

from . import checks
from .estimate import ChannelEstimate
from .sionna_config import deserialize, serialize


class Layer(keras.layers.Layer):
    """A Keras layer that follows Sionna's conventions.

    A subclass keeps each constructor argument in an attribute of the same name, which is where
    `get_config` finds it.

    Args:
        precision: `"single"` or `"double"`; by default `sionna.phy.config.precision`.
    """

    def __init__(self, precision: str | None = None, **kwargs: Any) -> None:
        precision = checks.choice("precision", precision or config.precision, dtypes)
        kinds = dtypes[precision]["tf"]
        kwargs["dtype"] = kinds["rdtype"].name
        super().__init__(**kwargs)
        self.precision = precision
        self.rdtype: tf.DType = kinds["rdtype"]
        self.cdtype: tf.DType = kinds["cdtype"]
        # Keras would refuse `layer(frame, 0.1)`, and round NumPy inputs on its own terms.
        self._allow_non_tensor_positional_args = True
        self._convert_input_args = False
        # There are no weights to create. Keras would trace `call` once more to look for some.
        self.built = True
        # Sionna makes its generator on first use, which fails if that happens in a traced graph.
        with tf.init_scope():
            _ = config.tf_rng

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Keras refuses a mix of tensors and numbers, as in `ChannelEstimate(h, g, 0, 0)`.
        def uniform(x: Any) -> Any:
            return ChannelEstimate(*map(_field, x)) if isinstance(x, ChannelEstimate) else x

        return super().__call__(*map(uniform, args), **{k: uniform(v) for k, v in kwargs.items()})

    def as_complex(self, x: Any) -> tf.Tensor:
        return tf.cast(_tensor(x), self.cdtype)

    def as_real(self, name: str, x: Any) -> tf.Tensor:
        x = _tensor(x)
        if x.dtype.is_complex:
            raise ValueError(f"{name} has dtype {x.dtype.name}, but it must be real.")
        return x if x.dtype == self.rdtype else tf.cast(x, self.rdtype)

    def as_variance(self, name: str, x: Any) -> tf.Tensor:
        checks.within(name, _tensor(x), 0.0)
        return self.as_real(name, x)

    def get_config(self) -> dict[str, Any]:
        parameters = inspect.signature(type(self).__init__).parameters.values()
        names = [p.name for p in parameters if p.name != "self" and p.kind != p.VAR_KEYWORD]
        own = {name: serialize(name, getattr(self, name)) for name in names}
        return {"name": self.name, "trainable": self.trainable, "precision": self.precision, **own}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**{name: deserialize(value) for name, value in config.items()})


def _field(x: Any) -> Any:
    return x if x is None or isinstance(x, keras.KerasTensor) else _tensor(x)


def _tensor(x: Any) -> tf.Tensor:
    # Through NumPy, since TensorFlow would round a Python float to single precision.
    return tf.convert_to_tensor(x if tf.is_tensor(x) else np.asarray(x))
