"""Pickling a job with a user's link, which may hold Keras layers and traced functions."""

import functools
import io
import pickle
import weakref
from typing import Any

import keras
import tensorflow as tf
from sionna.phy.channel import CIRDataset

from ...channel.data_set import KEPT_AS, stored_responses
from ...core.internals import bare_state, function_options, is_tracked_container
from .job import Job


def _set_attributes(instance: Any, attributes: dict[str, Any]) -> None:
    vars(instance).update(attributes)


def _reduce(x: Any) -> Any:
    """How to make `x` again, where its own way fails or loses something."""
    if isinstance(x, tf.types.experimental.PolymorphicFunction):  # its traces stay behind
        return functools.partial(tf.function, **function_options(x)), (x.python_function,)
    if isinstance(x, weakref.WeakKeyDictionary):
        return weakref.WeakKeyDictionary, ()
    if is_tracked_container(x):
        # Keras's own containers cannot be filled before they have their tracker.
        plain = next(kind for kind in (list, dict, set) if isinstance(x, kind))
        return plain, (plain(x),)
    if isinstance(x, keras.Layer):  # Keras would save it as a file, which few parts allow
        attributes = dict(vars(x))
    elif isinstance(x, CIRDataset) and stored_responses(x):
        attributes = bare_state(x) | {KEPT_AS: stored_responses(x)}
    else:
        return NotImplemented
    return object.__new__, (type(x),), attributes, None, None, _set_attributes


def pack(job: Job) -> bytes:
    import cloudpickle  # it comes with Dask

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, x: Any) -> Any:
            reduced = _reduce(x)
            return super().reducer_override(x) if reduced is NotImplemented else reduced

    file = io.BytesIO()
    try:
        Pickler(file).dump(job)
    except Exception as error:
        raise ValueError(
            f"The link {job.label!r} cannot be sent to the cluster ({error}): in its place, give a "
            "function without arguments that builds it."
        ) from error
    return file.getvalue()


def unpack(packed: bytes) -> Job:
    return pickle.loads(packed)
