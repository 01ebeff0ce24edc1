"""What the engine runs: a link, and what to count in each of its batches."""

import inspect
import threading
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config

from ...channel.interpolated import LATE_PATHS
from ...core.parts import check_callable
from ...core.progress import telling_if_slow
from ...core.random import restoring_rng
from ...link.link import Link
from ..statistics.tally import Tally, count_errors
from .compiling import BatchFunction
from .sizing import batch_memory

LINK_CALL = "(batch_size, ebno_db) -> (b, b_hat)"
Recipe = Callable[[], Any]


def _itself(link: Any) -> Any:
    return link


def recipe_of(name: str, link: Any) -> Recipe:
    """For a user's link, or for a function without arguments that builds one."""
    check_callable(name, link, LINK_CALL)
    if inspect.isfunction(link) or isinstance(link, partial):
        parameters = inspect.signature(link).parameters.values()
        if all(p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) for p in parameters):
            return link
    return partial(_itself, link)


class Job:
    """Batch `entropy` at `level` gives the same tally on any worker, in any order, and again.

    A job travels to a cluster as its recipe and its settings, and is built once on each worker.

    Args:
        label: Names the link in messages.
        recipe: Builds the link.
        graph_mode, strategy: As for `BatchFunction`.
    """

    #: Frames in a batch, on each replica. It is set once all links that share it are known.
    batch_size = 0

    def __init__(
        self,
        label: str,
        recipe: Recipe,
        graph_mode: str,
        strategy: tf.distribute.Strategy | None = None,
    ) -> None:
        self.label, self.graph_mode, self.key = label, graph_mode, uuid.uuid4().hex
        self.recipe, self._strategy = recipe, strategy
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        local = "_lock", "_link", "_function"
        return {name: value for name, value in vars(self).items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.RLock()
        self._link: Any = None
        self._function: BatchFunction | None = None

    @property
    def link(self) -> Any:
        with self._lock:
            if self._link is None:
                with restoring_rng(), telling_if_slow(f"{self.label}: building"):
                    link = self.recipe()
                    check_callable(f"The link {self.label!r}", link, LINK_CALL)
                    if isinstance(link, keras.Layer) and not link.built:
                        # Its weights are a part of its identity.
                        link(tf.constant(1), tf.constant(10.0))
                self._link = link
            return self._link

    @property
    def frames_per_batch(self) -> int:
        return self.batch_size * (self._strategy.num_replicas_in_sync if self._strategy else 1)

    @property
    def memory(self) -> float:
        """The bytes that one batch takes, as far as that is known."""
        return batch_memory(self.link, self.batch_size)

    @property
    def is_serial(self) -> bool:
        """Whether a second thread would only wait for the first."""
        return self._function is not None and self._function.is_serial

    def rebuild(self, recipe: Recipe) -> None:
        """Takes another link, before it has run."""
        self.recipe, self._link = recipe, None

    def release(self) -> None:
        """Lets go of the compiled code. A worker that holds it under the old key does so too."""
        self._function, self.key = None, uuid.uuid4().hex

    def run(self, level: float, entropy: Sequence[int]) -> Tally:
        raise NotImplementedError

    def _simulate(self, level: tf.Tensor, *inputs: tf.Tensor) -> Any:
        """One batch, as tensors."""
        raise NotImplementedError

    def _call(self, level: float, entropy: Sequence[int], *inputs: tf.Tensor) -> Any:
        with self._lock:
            if self._function is None:
                autograph = not isinstance(self.link, Link)
                self._function = BatchFunction(
                    self.label, self._simulate, self.graph_mode, autograph, self._strategy
                )
            function = self._function
        return function(entropy, self.as_level(level), *inputs)

    def as_level(self, level: Any) -> tf.Tensor:
        return tf.constant(level, getattr(self.link, "rdtype", config.tf_rdtype))

    def call_link(self, batch_size: int, level: tf.Tensor, **more: Any) -> Any:
        """Its `(b, b_hat)`."""
        # A link that is wrapped in a `tf.function` would hold the global generator.
        link = getattr(self._link, "python_function", self._link)
        result = link(tf.constant(batch_size), level, **more)
        if isinstance(link, Link):  # a block is a frame, with all of its streams
            return tuple(tf.reshape(bits, [batch_size, -1]) for bits in result)
        return result


class ErrorCount(Job):
    """Counts the bit and block errors of any link `(batch_size, ebno_db) -> (b, b_hat)`."""

    #: Also list each bad frame, for a paired comparison: its batch, its place, and its weight.
    lists_bad_frames = False

    def run(self, level: float, entropy: Sequence[int]) -> Tally:
        errors, bits = bit_errors(self.label, self._call(level, entropy))
        tally = count_errors(errors, bits)
        if self.lists_bad_frames:
            tally["bad_frames"] = [[entropy[-1], int(i), 1] for i in np.flatnonzero(errors)]
        return tally

    def _simulate(self, level: tf.Tensor, *inputs: tf.Tensor) -> Any:
        return self.call_link(self.batch_size, level)


def bit_errors(label: str, result: Any) -> tuple[np.ndarray, int]:
    """From a link's `(b, b_hat)`, checked: the errors of each block, and the bits of one."""
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise ValueError(f"The link {label!r} returned a {type(result).__name__}, not (b, b_hat).")
    b, b_hat = map(np.asarray, result)
    if b.shape != b_hat.shape or not b.ndim or not b.size:
        raise ValueError(
            f"The link {label!r} returned b of shape {b.shape} and b_hat of shape {b_hat.shape}: "
            "both must be [batch, ..., bits]."
        )
    if np.isnan(b).all():  # how a compiled link of ours tells of it
        raise ValueError(f"The link {label!r} cannot be simulated: {LATE_PATHS}")
    for name, bits in (("b", b), ("b_hat", b_hat)):
        if (wrong := (bits != 0) & (bits != 1)).any():
            raise ValueError(
                f"The link {label!r} returned {bits[wrong][0]:g} in {name}: it must return bits, "
                "0 or 1."
            )
    return np.count_nonzero(b != b_hat, -1).ravel(), b.shape[-1]
