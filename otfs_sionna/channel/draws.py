"""Drawing from any channel model, whichever of its arguments it heeds."""

import copy
import random
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel, CIRDataset
from sionna.phy.channel.tr38901 import CDL, TDL, SystemLevelChannel

from ..core.internals import doppler_at_the_terminal, terminal_places
from ..core.random import reseed, restoring_rng, with_autograph
from ..core.tensors import shape_of
from .data_set import stored_responses

#: A model with a batch size of its own is called at most this often for one sample.
MAX_CALLS = 32
#: A mean gain is measured until its standard error is this share of it, or for as many calls.
GAIN_TOLERANCE = 0.015


def static(x: Any) -> np.ndarray | None:
    """The value of a model's attribute, unless it belongs to a graph."""
    if isinstance(x, tf.Variable):
        with tf.init_scope():
            return x.numpy()
    return tf.get_static_value(x) if tf.is_tensor(x) else None if x is None else np.asarray(x)


def draw_paths(
    model: ChannelModel, batch_size: Any, steps: int, rate: float
) -> tuple[tf.Tensor, tf.Tensor]:
    """The model's `(a, tau)`, for this batch size or else a `ValueError`."""
    if stored := stored_responses(model):
        a, tau = stored.draw(model.batch_size)
        return _checked_batch(model, a, batch_size), tau
    # Converting takes a second, and these models have no need of it.
    plain = isinstance(model, TDL | CDL) or type(model).__module__.startswith(__package__)
    draw = partial(model, batch_size, steps, rate)
    with doppler_at_the_terminal(model):
        a, tau = (draw() if plain else with_autograph(draw))[:2]
    return _checked_batch(model, tf.convert_to_tensor(a), batch_size), tau


def own_batch_size(model: ChannelModel) -> int | None:
    """The batch of a model that ignores the one that it is called with."""
    if isinstance(model, SystemLevelChannel):
        return getattr(terminal_places(model), "shape", [None])[0]
    return int(model.batch_size) if isinstance(model, CIRDataset) else None


def can_draw(model: ChannelModel) -> bool:
    """A system-level model cannot before its topology is set, or once a graph has set it."""
    return not isinstance(model, SystemLevelChannel) or static(terminal_places(model)) is not None


def _checked_batch(model: ChannelModel, a: tf.Tensor, batch_size: Any) -> tf.Tensor:
    wanted = static(batch_size)
    fix = "set its topology or its batch_size to the link's, or call the link with its size"
    if wanted is not None and a.shape[0] not in (None, wanted):
        raise ValueError(
            f"batch_size={wanted}, but the {type(model).__name__} gave a batch of {a.shape[0]}: "
            f"{fix}."
        )
    if wanted is None or a.shape[0] is None:
        message = f"The {type(model).__name__} has a batch size of its own: {fix}."
        tf.debugging.assert_equal(tf.shape(a)[0], tf.cast(batch_size, tf.int32), message)
    # XLA drops assertions, but it does not let a reshape through.
    return tf.reshape(a, [batch_size, *shape_of(a)[1:]])


@contextmanager
def sampling(model: ChannelModel, count: int) -> Iterator[ChannelModel]:
    """The model, for draws that are the same each time and that no random stream notices."""
    states = np.random.get_state(), random.getstate()
    try:
        with tf.init_scope(), restoring_rng():
            reseed(0)
            if isinstance(model, CIRDataset):
                stored_responses(model)  # read once, for the copy too
                model = copy.copy(model)
                model.batch_size = count  # which gives the copy an iterator of its own
            yield model
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])


def mean_gain(model: ChannelModel, count: int, rate: float) -> tuple[float, float]:
    """The mean power between two antennas, and its standard error, from `count` draws at a time."""

    def gains_of(a: Any) -> np.ndarray:
        return np.sum(np.abs(np.asarray(a, complex)) ** 2, -2).reshape(len(a), -1).mean(1)

    if stored := stored_responses(model):
        return float(gains_of(stored.a).mean()), 0.0
    gains, error = np.zeros(0), np.inf
    with sampling(model, count) as model:
        for _ in range(MAX_CALLS):
            gains = np.r_[gains, gains_of(model(count, 1, rate)[0])]
            error = gains.std() / np.sqrt(len(gains))
            if len(gains) >= count and error <= GAIN_TOLERANCE * gains.mean():
                break
    return float(gains.mean()), float(error)


def sample_draws(
    model: ChannelModel, count: int, steps: int, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """About `count` of the model's `(a, tau)`, or all of a data set's."""
    if stored := stored_responses(model):
        return stored.a, stored.tau
    draws: list[list[np.ndarray]] = []
    with sampling(model, count) as model:
        while sum(len(a) for a, _ in draws) < count and len(draws) < MAX_CALLS:
            draws.append([np.asarray(x) for x in model(count, steps, rate)[:2]])
    a, tau = (np.concatenate(x) for x in zip(*draws, strict=True))
    return a, tau
