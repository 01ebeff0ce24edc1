"""What makes a link this link, as plain data, so that a changed one never extends an old curve."""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import numbers
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy.block import Object
from sionna.phy.channel import ChannelModel, CIRDataset
from sionna.phy.mapping import Constellation

from ...channel.data_set import stored_responses
from ...core.layer import Layer
from ...core.parts import Composite
from ...core.value import Value
from ...core.weights import weights_of
from ...scenario.scenario import Scenario

#: How deep a description follows attributes and closures, which may form cycles.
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


def unchanged(old: Any, new: Any) -> Any:
    """`old` without the entries that differ in `new`: what a run changes is only a log."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return old
    kept = (k for k in old if isinstance(old[k], dict) or old[k] == new.get(k))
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
    kind = getattr(x, "__qualname__", type(x).__name__)
    return {"class": kind} | _describe(_contents(x), depth)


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
        held = _closure(x)
        return {
            "code": _code(x),
            "defaults": x.__defaults__,
            "keyword defaults": _whole(x.__kwdefaults__),
            "weights": _weights(list(held.values())),
            **_globals(x),
            **{name: _whole(value) for name, value in held.items()},
        }
    if isinstance(x, tf.types.experimental.PolymorphicFunction):
        return {"function": x.python_function}
    if inspect.ismethod(x):
        return {"object": x.__self__}
    call = getattr(type(x), "call", type(x).__call__)
    is_users = inspect.isfunction(call) and _is_users(call)
    own = {"code": _code(call), **_globals(call)} if is_users else {}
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


def _closure(function: Any) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            found[name] = cell.cell_contents
    return found


def _globals(function: Any) -> dict[str, Any]:
    """The values, functions and blocks of its module that a user's function reads."""

    def names(code: Any) -> set[str]:
        own = {i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL"}
        return own.union(*(names(c) for c in code.co_consts if inspect.iscode(c)))

    def counts(value: Any) -> bool:
        if inspect.isfunction(value):
            return value.__module__ == function.__module__ and value is not function
        return isinstance(value, (*PLAIN, Object, keras.Layer, Value, Scenario))

    if not _is_users(function):
        return {}
    used = sorted(names(function.__code__) & function.__globals__.keys())
    return {k: _whole(v) for k in used if counts(v := function.__globals__[k])}


def _is_users(function: Any) -> bool:
    package = (function.__module__ or "").partition(".")[0]
    return package not in ("otfs_sionna", "sionna", "keras", "tensorflow")


def _code(function: Any) -> str:
    """Of the instructions, and not the source: a comment or the line around a lambda may change."""

    def parts(code: Any) -> list[Any]:
        constants = [parts(c) if inspect.iscode(c) else c for c in code.co_consts]
        return [code.co_code, code.co_names, [c for c in constants if not isinstance(c, frozenset)]]

    return _digest(repr(parts(inspect.unwrap(function).__code__)).encode())
