"""What makes a link this link, as plain data, so that a changed one never extends an old curve."""

import dataclasses
import functools
import hashlib
import inspect
import numbers
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy.block import Object
from sionna.phy.channel import ChannelModel
from sionna.phy.mapping import Constellation

from ..core.layer import Layer
from ..core.parts import Composite
from ..core.weights import weights_of

#: How deep a description follows attributes and closures, which may form cycles.
MAX_DEPTH = 8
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
    """Empty for a plain function, which cannot describe itself."""
    if isinstance(link, Composite):
        link.build_parts()
    if inspect.isroutine(link) and not weights_of(link):
        return {}
    return {
        "link": _describe(getattr(link, "__self__", link), MAX_DEPTH),
        "weights": _weights(link),
    }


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
    if old == new:
        return None
    old, new = (x.get("class", "another") if isinstance(x, dict) else x for x in (old, new))
    short = len(f"{old}{new}") < 60 and path not in ("weights", "code", "points")
    return f"{path}={old}, not {path}={new}" if short else f"other {path}{owner}"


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
    kind = getattr(x, "__qualname__", type(x).__name__)
    return {"class": kind} | _describe(_contents(x), depth)


def _contents(x: Any) -> dict[str, Any]:
    if isinstance(x, Layer):
        return x.arguments()
    if isinstance(x, Constellation):
        return {"points": np.asarray(x()).astype(np.complex64)}
    if dataclasses.is_dataclass(x):
        return {field.name: getattr(x, field.name) for field in dataclasses.fields(x)}
    if isinstance(x, functools.partial):
        return {"function": x.func, "arguments": x.args, **x.keywords}
    if inspect.isfunction(x):
        held = inspect.getclosurevars(x).nonlocals
        # A list or dictionary in a closure is more often a log than a setting.
        settings = {k: v for k, v in held.items() if not isinstance(v, list | dict)}
        return {
            "code": _code(x),
            "defaults": x.__defaults__,
            "weights": _weights(list(held.values())),
            **settings,
        }
    if inspect.ismethod(x):
        return {"object": x.__self__}
    call = getattr(type(x), "call", type(x).__call__)
    own = {"code": _code(call)} if inspect.isfunction(call) and _is_users(call) else {}
    if hasattr(x, "get_config"):
        try:
            return own | x.get_config()
        except NotImplementedError:  # Keras, for constructor arguments that it cannot save
            pass
    return own | _settings(x)


def _settings(x: Any) -> dict[str, Any]:
    """For an object without a config: the arguments that it keeps, and the blocks that it holds."""
    arguments = inspect.signature(type(x).__init__).parameters
    held = (Object, keras.Layer, *((tf.Tensor,) if isinstance(x, ChannelModel) else ()))
    plain = (str, numbers.Number, tuple, np.ndarray, tf.Tensor)
    attributes = {name.lstrip("_"): value for name, value in getattr(x, "__dict__", {}).items()}
    return {
        name: value
        for name, value in attributes.items()
        if isinstance(value, held) or (name in arguments and isinstance(value, plain))
    }


def _is_users(function: Any) -> bool:
    return function.__module__.partition(".")[0] not in ("otfs_sionna", "sionna", "keras")


def _code(function: Any) -> str:
    """Of the instructions, and not the source: a comment or the line around a lambda may change."""

    def parts(code: Any) -> list[Any]:
        constants = [parts(c) if inspect.iscode(c) else c for c in code.co_consts]
        return [code.co_code, code.co_names, [c for c in constants if not isinstance(c, frozenset)]]

    return _digest(repr(parts(inspect.unwrap(function).__code__)).encode())
