"""Argument checks. Each error names the argument, its value and what is needed."""

import math
import numbers
import sys
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    import tensorflow as tf

T = TypeVar("T")
#: A number, or `(low, high)` for a uniform draw in each frame.
Parameter = float | tuple[float, float]


def _static(value: Any) -> Any:
    """A tensor's value, or `None` if it has none yet. Reading results must not load TensorFlow."""
    tf = sys.modules.get("tensorflow")
    return tf.get_static_value(value) if tf and tf.is_tensor(value) else value


def fixed(name: str, value: T, advice: str = "give its value") -> T:
    """Refuses a variable, which would be copied and then neither learn nor follow."""
    tf, keras = map(sys.modules.get, ("tensorflow", "keras"))
    if tf and keras and any(isinstance(x, tf.Variable | keras.Variable) for x in _members(value)):
        raise ValueError(f"{name} is a variable, of which only a copy would be kept: {advice}.")
    return value


def _members(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _plain(name: str, value: Any) -> Any:
    """Unwraps scalar arrays and tensors: Sionna hands out tap indices as tensors."""
    value = _static(fixed(name, value))
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        return value.item()
    return value


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_bounds(name: str, value: float, low: float | None, high: float | None) -> None:
    if low is not None and value < low:
        raise ValueError(f"{name}={value} is too small: it must be at least {low}.")
    if high is not None and value > high:
        raise ValueError(f"{name}={value} is too large: it must be at most {high}.")


def integer(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    value = _plain(name, value)
    if not _is_finite_number(value) or value != int(value):
        raise ValueError(f"{name}={value!r} must be an integer.")
    _check_bounds(name, int(value), low, high)
    return int(value)


def real(name: str, value: Any, low: float | None = None, high: float | None = None) -> float:
    value = _plain(name, value)
    if not _is_finite_number(value):
        raise ValueError(f"{name}={value!r} must be a finite real number.")
    _check_bounds(name, value, low, high)
    return float(value)


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name}={number} must be greater than 0.")
    return number


def reals(name: str, values: Any, low: float | None = None) -> tuple[float, ...]:
    if np.ndim(fixed(name, values)) != 1:
        raise ValueError(f"{name}={values!r} must be a list of numbers.")
    return tuple(real(name, value, low) for value in values)


def choice(name: str, value: T, options: Collection[T]) -> T:
    if isinstance(value, np.ndarray) or value not in list(options):
        raise ValueError(
            f"{name}={value!r:.200} is unknown: use one of {', '.join(map(str, options))}."
        )
    return value


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        wanted = getattr(kind, "public_kinds", kind.__name__)  # for a base that users never see
        shown = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else None
        raise ValueError(f"{name}={shown or repr(value):.200} must be a {wanted}.")
    return value


def optional(name: str, value: Any, kind: type[T]) -> T | None:
    """To precede `value or default`, which an array would fail with an error of its own."""
    return None if value is None else instance(name, value, kind)


def shape(name: str, x: "tf.Tensor", expected: Sequence[Any], meaning: str = "") -> None:
    """Checks a static shape. A string in `expected` is a free axis; a leading `...` is any rank."""
    open_rank = expected[0] is ...
    axes = expected[1:] if open_rank else expected
    rank = x.shape.rank
    if rank is not None and (rank >= len(axes) if open_rank else rank == len(axes)):
        pairs = zip(x.shape[rank - len(axes) :], axes, strict=True)
        if all(isinstance(want, str) or have in (None, want) for have, want in pairs):
            return
    wanted = ", ".join("..." if axis is ... else str(axis) for axis in expected)
    note = f" ({meaning})" if meaning else ""
    raise ValueError(f"{name} has shape {x.shape}, but it needs [{wanted}]{note}.")


def known_length(name: str, x: "tf.Tensor", axis: int = -1) -> int:
    """The size of an axis that must be known when the graph is traced."""
    if not x.shape.rank or x.shape[axis] is None:
        raise ValueError(f"{name} has shape {x.shape}, but axis {axis} needs a fixed size.")
    if not x.shape[axis]:
        raise ValueError(f"{name} has shape {x.shape}, and is empty: give at least one sample.")
    return int(x.shape[axis])


def within(name: str, x: "tf.Tensor", low: float, high: float = math.inf) -> None:
    """Checks the values of a tensor, where they are known: eagerly, or for a constant."""
    values = _static(x)
    if values is not None:
        bad = np.asarray(values)[~(np.isfinite(values) & (values >= low) & (values <= high))]
        if bad.size:
            raise ValueError(f"{name} holds {bad[0]:g}: it must be finite, in [{low}, {high}].")


def boolean(name: str, value: Any) -> bool:
    if isinstance(value := _plain(name, value), str) or value not in (True, False):
        raise ValueError(f"{name}={value!r} must be True or False.")
    return bool(value)


def parameter(name: str, value: Any, check: Callable[..., Any] = real, **limits: Any) -> Any:
    """A checked number, or a checked `(low, high)` tuple."""
    if np.ndim(fixed(name, value)) == 0:
        return check(name, value, **limits)
    pair = tuple(check(name, end, **limits) for end in value)
    if len(pair) != 2 or pair[0] > pair[1]:
        raise ValueError(f"{name}={pair} must be a number, or (low, high) with low ≤ high.")
    return pair


def batch_size(value: Any) -> Any:
    """An integer, unless it is a tensor whose value is not known yet."""
    return (
        value if value is not None and _static(value) is None else integer("batch_size", value, 1)
    )


def per_frame(name: str, x: "tf.Tensor", size: Any) -> "tf.Tensor":
    """A scalar, or a tensor whose first axis is that of a batch of this `size`."""
    if x.shape.rank and isinstance(size, int) and x.shape[0] not in (None, 1, size):
        raise ValueError(
            f"{name} has shape {x.shape}, and batch_size={size}: give one value, or one a frame."
        )
    return x
