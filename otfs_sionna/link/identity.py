"""A link's arguments and weights as plain data. What its code does is for a probe to tell."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import json
import math
import numbers
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy.block import Object
from sionna.phy.channel import ChannelModel, CIRDataset
from sionna.phy.mapping import Constellation

from ..channel.data_set import stored_responses
from ..core.layer import Layer
from ..core.parts import Composite
from ..core.weights import weights_of

#: How deep a description follows attributes, which may form cycles.
MAX_DEPTH = 8
PLAIN = (str, numbers.Number, tuple, list, dict, set, frozenset, np.ndarray, tf.Tensor)
#: Entries of a config that tell of Keras's numbering, or of a layer's first call.
PASSING = (
    "name",
    "shared_object_id",
    "build_config",
    "inbound_nodes",
    "input_layers",
    "output_layers",
)


def identify(link: Any) -> dict[str, Any]:
    if isinstance(link, Composite):
        link.build_parts()
    return {
        "link": _describe(getattr(link, "__self__", link), MAX_DEPTH),
        "weights": _weights(link),
    }


def checksum(part: Any) -> str:
    """Of a channel model's or a spectrum's settings."""
    return _digest(json.dumps(_describe(part, MAX_DEPTH), sort_keys=True).encode())[:6]


def first_difference(old: Any, new: Any, path: str = "", owner: str = "") -> str | None:
    """In words. What only one of two dictionaries has is passed over: releases add arguments."""
    if isinstance(old, dict) and isinstance(new, dict):
        owner = f" in its {old['class']}" if "class" in old else owner
        found = (
            first_difference(old[k], new[k], k if k != "class" else path, owner)
            for k in old
            if k in new
        )
        return next(filter(None, found), None)
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(old, new, strict=True)
        is_same = not any(first_difference(a, b) for a, b in pairs)
    else:
        is_same = old == new
    if is_same or (type(old) is type(new) is float and math.isclose(old, new, rel_tol=1e-6)):
        return None
    old, new = (x.get("class", "a function") if isinstance(x, dict) else x for x in (old, new))
    short = len(f"{old}{new}") < 60 and path not in ("weights", "held weights", "points")
    return f"{path}={old}, not {path}={new}" if short else f"other {path}{owner}"


def unchanged(old: Any, new: Any) -> Any:
    """`old` without the entries that differ in `new`: what a run changes is only a log."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return old
    kept = (k for k in old if isinstance(old[k], dict) or not first_difference(old[k], new.get(k)))
    return {k: unchanged(old[k], new.get(k)) for k in kept}


def _digest(*chunks: bytes) -> str:
    return hashlib.sha256(b"".join(chunks)).hexdigest()[:16]


def _weights(part: Any) -> str:
    found = [w for held in weights_of(part) for w in getattr(held, "weights", [held])]
    return _digest(*(w.numpy().tobytes() for w in found))


def _describe(x: Any, depth: int) -> Any:
    if x is None or isinstance(x, bool | str):
        return x
    if isinstance(x, np.ndarray | tf.Tensor | numbers.Number):
        if isinstance(x, tf.Tensor) and tf.get_static_value(x) is None:
            return None
        values = np.asarray(x)
        scalar = values.ndim == 0 and values.dtype.kind in "biuf" and np.isfinite(values)
        return values.item() if scalar else _digest(values.tobytes())
    if depth == 0:
        return None
    if isinstance(x, list | tuple):
        return [_describe(member, depth - 1) for member in x]
    if isinstance(x, dict):
        return {str(k): _describe(v, depth - 1) for k, v in x.items() if k not in PASSING}
    kind = {} if inspect.isroutine(x) else {"class": getattr(x, "__qualname__", type(x).__name__)}
    return kind | _describe(_contents(x), depth)


def _contents(x: Any) -> dict[str, Any]:
    if isinstance(x, Layer):
        return x.arguments()
    if isinstance(x, CIRDataset) and (stored := stored_responses(x)):
        return _settings(x) | {"responses": tuple(stored)}
    if isinstance(x, Constellation):
        return {"points": np.asarray(x()).astype(np.complex64)}
    if dataclasses.is_dataclass(x) and not isinstance(x, type):
        return {field.name: getattr(x, field.name) for field in dataclasses.fields(x)}
    if isinstance(x, functools.partial):
        return {"function": x.func, "arguments": x.args, **x.keywords}
    if inspect.isfunction(x):
        held = sorted(_weights(value) for value in _closure(x) if weights_of(value))
        return {"defaults": x.__defaults__, "held weights": held}
    if isinstance(x, tf.types.experimental.PolymorphicFunction):
        return {"function": x.python_function}
    if inspect.ismethod(x):
        return {"object": x.__self__}
    # Keras raises that for constructor arguments that it cannot save.
    with contextlib.suppress(AttributeError, NotImplementedError):
        return x.get_config()
    return _settings(x)


def _settings(x: Any) -> dict[str, Any]:
    """For an object without a config: the arguments that it keeps, and the blocks that it holds.

    Of a channel model all plain attributes count, since they make up the label of its curve.
    """
    arguments = inspect.signature(type(x).__init__).parameters
    held = (Object, keras.Layer, *(PLAIN if isinstance(x, ChannelModel) else ()))
    attributes = {name.lstrip("_"): value for name, value in getattr(x, "__dict__", {}).items()}
    return {
        name: _whole(value)
        for name, value in attributes.items()
        if isinstance(value, held) or (name in arguments and isinstance(value, PLAIN))
    }


def _whole(x: Any) -> Any:
    """A user's dictionary as pairs, so that an entry more or less is a difference too."""
    if isinstance(x, dict):
        return sorted(([str(k), _whole(v)] for k, v in x.items()), key=lambda pair: pair[0])
    return sorted(map(repr, x)) if isinstance(x, set | frozenset) else x


def _closure(function: Any) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it has no value yet
            values.append(cell.cell_contents)
    return values
