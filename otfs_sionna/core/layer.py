"""The base of all layers: precision, complex inputs, Python numbers, shapes and `get_config`."""

import inspect
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config, dtypes

from . import checks
from .constellation import resolve_constellation
from .demapping import Points, points_of
from .estimate import ChannelEstimate
from .internals import take_inputs_as_given
from .sionna_config import deserialize, serialize
from .weights import weights_of

PRECISIONS = {
    "float32": "single",
    "complex64": "single",
    "float64": "double",
    "complex128": "double",
}
#: The format of a layer's config in a `.keras` file. Version 1 did not state it.
VERSION_KEY, CONFIG_VERSION = "format_version", 2
#: The arguments of a call that are complex signals.
SIGNALS = ("x", "y", "frame", "x_mean")


class _ConstructorSignature:
    """Keras's `__new__` would hide a class's arguments from `help` and from editors."""

    def __get__(self, instance: Any, owner: Any) -> inspect.Signature:
        if instance is not None:
            raise AttributeError("__signature__")
        signature = inspect.signature(owner.__init__)
        return signature.replace(parameters=list(signature.parameters.values())[1:])


class Layer(keras.layers.Layer):
    """A Keras layer that follows Sionna's conventions.

    A subclass keeps each constructor argument in an attribute of the same name, which is where
    `get_config` finds it.

    Args:
        precision: `"single"` or `"double"`; by default `sionna.phy.config.precision`.
        dtype: Keras's way to say the same: a real or complex dtype of that precision.
    """

    __signature__ = _ConstructorSignature()

    def __init__(self, precision: str | None = None, dtype: Any = None, **kwargs: Any) -> None:
        precision = _resolve_precision(precision, dtype)
        kinds = dtypes[precision]["tf"]
        # `Sequential` gives its input the dtype of its first layer.
        super().__init__(dtype=kinds["cdtype"].name, **kwargs)
        self.precision = precision
        self.rdtype: tf.DType = kinds["rdtype"]
        self.cdtype: tf.DType = kinds["cdtype"]
        take_inputs_as_given(self)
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

    def compute_output_spec(self, *args: Any, **kwargs: Any) -> Any:
        given = inspect.signature(self.call).bind(*args, **kwargs).arguments
        signals = {name: given[name] for name in SIGNALS if name in given}
        if isinstance(given.get("estimate"), ChannelEstimate):
            signals["estimate.h"], signals["estimate.h_image"] = given["estimate"][:2]
        for name, x in signals.items():
            if isinstance(x, keras.KerasTensor) and not x.dtype.startswith("complex"):
                raise ValueError(
                    f"{type(self).__name__} got {name} as a symbolic {x.dtype} tensor, which drops "
                    f"the imaginary part of complex data: use keras.Input(..., "
                    f'dtype="{self.dtype}").'
                )
        return keras.Operation.compute_output_spec(self, *args, **kwargs)

    def compute_output_shape(self, *shapes: Any, **named: Any) -> Any:
        """The result's shapes, from those of the call's arguments; the signal's is enough."""
        parameters = inspect.signature(self.call).parameters
        given = dict(zip(parameters, shapes, strict=False))
        given |= {name.removesuffix("_shape"): shape for name, shape in named.items()}
        needed = [name for name, p in parameters.items() if p.default is p.empty]
        if "estimate" in needed and "estimate" not in given:
            *leading, size = given["frame"]
            h = (*leading, 1, self.grid.num_streams, size, 1)
            given["estimate"] = (h, h, leading[:2], ())

        def symbolic(name: str, shape: Any) -> Any:
            if name == "estimate":
                return ChannelEstimate(*map(symbolic, ("x", "x", "cfo", "err_var"), shape))
            dtype = self.cdtype if name in SIGNALS else self.rdtype
            return keras.KerasTensor(tuple(shape), dtype.name)

        inputs = {k: symbolic(k, shape) for k, shape in (dict.fromkeys(needed, ()) | given).items()}
        return keras.tree.map_structure(lambda x: x.shape, self.compute_output_spec(**inputs))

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

    def _set_constellation(self, num_bits_per_symbol: int | None, constellation: Any) -> None:
        """Resolves both arguments, and makes trainable points a weight of this layer."""
        self.constellation: Any = resolve_constellation(
            num_bits_per_symbol, constellation, self.precision
        )
        self.num_bits_per_symbol: int = self.constellation.num_bits_per_symbol
        self._constellation_weights = weights_of(self.constellation)

    def load_own_variables(self, store: Any) -> None:
        # A part that a later release added is not in an older file. It only shares its weights.
        if len(store.keys()):
            super().load_own_variables(store)

    def _points(self) -> Points:
        return points_of(self.constellation, self.cdtype)

    def arguments(self) -> dict[str, Any]:
        """What the constructor needs to make this layer again."""
        return {name: getattr(self, name) for name in ("precision", *self._argument_names())}

    @classmethod
    def _argument_names(cls) -> list[str]:
        return named_arguments(cls)

    def get_config(self) -> dict[str, Any]:
        own = {name: serialize(name, value) for name, value in self.arguments().items()}
        return {"name": self.name, "trainable": self.trainable, VERSION_KEY: CONFIG_VERSION, **own}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        config = dict(config)
        if (version := config.pop(VERSION_KEY, 1)) > CONFIG_VERSION:
            raise ValueError(
                f"The saved {cls.__name__} has {VERSION_KEY}={version}, and this release reads up "
                f"to {CONFIG_VERSION}: upgrade otfs-sionna."
            )
        if version < 2:
            config = _from_version_1(config, cls._argument_names())
        return cls(**{name: deserialize(value) for name, value in config.items()})


def _from_version_1(config: dict[str, Any], names: list[str]) -> dict[str, Any]:
    if not config.get("exact") or "exact" not in names:  # the old default, or of no effect
        config.pop("exact", None)
    return config | ({"snr_at": "transmitter"} if "snr_at" in names else {})


def named_arguments(cls: type) -> list[str]:
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]  # type: ignore[misc]
    return [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]


def _resolve_precision(precision: str | None, dtype: Any) -> str:
    if dtype is None:
        return checks.choice("precision", precision or config.precision, dtypes)
    name = np.dtype(dtype).name if isinstance(dtype, type) else getattr(dtype, "name", dtype)
    implied = PRECISIONS[checks.choice("dtype", name, PRECISIONS)]
    if precision not in (None, implied):
        raise ValueError(f"dtype={name!r} and precision={precision!r} disagree: give only one.")
    return implied


def _field(x: Any) -> Any:
    return x if x is None or isinstance(x, keras.KerasTensor) else _tensor(x)


def _tensor(x: Any) -> tf.Tensor:
    # Through NumPy, since TensorFlow would round a Python float to single precision.
    return tf.convert_to_tensor(x if tf.is_tensor(x) else np.asarray(x))
