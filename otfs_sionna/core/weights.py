"""Finding the weights of objects that are not Keras layers."""

from typing import Any

import keras
import tensorflow as tf

#: How many attributes deep an object is searched.
MAX_DEPTH = 3


def weights_of(part: Any, depth: int = MAX_DEPTH) -> list[keras.Layer | keras.Variable]:
    """The layers and variables that `part` is or holds, in a form that Keras can track."""
    part = getattr(part, "__self__", part)  # a bound method stands for its object
    if isinstance(part, keras.Layer | keras.Variable):
        return [part]
    if isinstance(part, tf.Variable):
        return [_as_keras_variable(part)] if part.trainable else []
    if depth == 0 or tf.is_tensor(part) or isinstance(part, type):
        return []
    if isinstance(part, list | tuple):
        members = part
    elif isinstance(part, dict) or callable(part):
        members = list((part if isinstance(part, dict) else getattr(part, "__dict__", {})).values())
    else:
        return []
    return [weight for member in members for weight in weights_of(member, depth - 1)]


def _as_keras_variable(variable: tf.Variable) -> keras.Variable:
    """One wrapper a variable. It shares the variable's storage, so both see each update."""
    if not hasattr(variable, "_otfs_wrapper"):
        variable._otfs_wrapper = keras.Variable(variable, dtype=variable.dtype.name, autocast=False)
    return variable._otfs_wrapper
