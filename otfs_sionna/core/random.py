"""Control over Sionna's one global generator, which all of its blocks draw from."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np
import tensorflow as tf
from sionna.phy import config

from . import checks
from .internals import as_sionnas_generator, redirect_sionnas_generator, under_xla
from .tensors import stored

#: The generator of each replica and device.
_replicas: dict[tuple[int, str], tf.random.Generator] = {}
#: The latest seed, for the replicas that appear after it.
_entropy: list[Any] = []
#: Held by the thread that has borrowed the global generators.
_lock = threading.RLock()


class _Thread(threading.local):
    in_batch = False
    #: A graph that is being traced, and the generator that Sionna draws from inside it.
    lent: tuple[tf.Graph, tf.random.Generator] | None = None


_thread = _Thread()
T = TypeVar("T")


class _Storing(tf.random.Generator):
    """XLA would draw a number anew in each operation that reads it, and for each broadcast copy."""

    def uniform(self, *args: Any, **kwargs: Any) -> tf.Tensor:
        return stored(super().uniform(*args, **kwargs))

    def normal(self, *args: Any, **kwargs: Any) -> tf.Tensor:
        return stored(super().normal(*args, **kwargs))


def cached_property(function: Callable[[Any], T]) -> "functools.cached_property[T]":
    """For a property that borrows the generators.

    Python 3.11 computes each under a lock of its class, which could deadlock with theirs.
    """
    unlocked = functools.cached_property(function)
    vars(unlocked)["lock"] = nullcontext()
    return unlocked


def generator_state(entropy: Any, stream: int = 0) -> np.ndarray:
    # A seed is only the generator's counter, so nearby seeds would share most of their numbers.
    words = np.random.SeedSequence(entropy, spawn_key=(stream,)).generate_state(3, np.uint64)
    return words.view(np.int64)


def _seed_replicas(entropy: Any) -> None:
    _entropy[:] = [entropy]
    for (replica, _), generator in _replicas.items():
        generator.reset(generator_state(entropy, 1 + replica))


def reseed(*entropy: int) -> None:
    """Starts Sionna's generators, and each replica's, on streams of their own."""
    _follow_sionnas_seed()
    state = generator_state(entropy, 0)
    config.tf_rng.state.assign(state)
    config.np_rng.bit_generator.state = np.random.PCG64(state.view(np.uint64)).state
    config.py_rng.seed(state.tobytes())
    _seed_replicas(entropy)


def set_seed(seed: int) -> None:
    """Seeds Sionna and every replica, so that different seeds give unrelated random numbers.

    `sionna.phy.config.seed` only sets a counter: seeds 1 and 2 then share nearly all of their
    channels. The initial weights of Keras layers have their own `keras.utils.set_random_seed`.

    Args:
        seed: Any integer from 0 up.
    """
    with _lock:
        reseed(checks.integer("seed", seed, 0))


@contextmanager
def restoring_rng() -> Iterator[None]:
    """Leaves the caller's random streams as they were. Other threads wait for their turn."""
    # A batch's owner holds the lock already, and a replica runs in another thread than it.
    with nullcontext() if _thread.in_batch else _lock:
        states = [(g, g.state.numpy()) for g in (config.tf_rng, *_replicas.values())]
        numpy, python = config.np_rng.bit_generator.state, config.py_rng.getstate()
        entropy = _entropy[:]
        try:
            yield
        finally:
            if entropy:
                _seed_replicas(entropy[0])
            for generator, state in states:
                generator.state.assign(state)
            _entropy[:], config.np_rng.bit_generator.state = entropy, numpy
            config.py_rng.setstate(python)


@contextmanager
def study_batch(state: tf.Variable | None = None) -> Iterator[None]:
    """Marks one batch of a study, whose links give each of their stages a stream of its own.

    With a `state`, the graph that is being traced draws from that in place of the global generator.
    It can then run in several threads at once.
    """
    before, _thread.in_batch = _thread.in_batch, True
    try:
        with nullcontext() if state is None else _lending(state, "philox"):
            yield
    finally:
        _thread.in_batch = before


def in_study_batch() -> bool:
    return _thread.in_batch


@contextmanager
def _lending(state: tf.Variable, algorithm: Any) -> Iterator[None]:
    """To Sionna, for the graph that is being traced."""
    _make_sionnas_generator_lendable()
    before = _thread.lent
    _thread.lent = tf.compat.v1.get_default_graph(), _Storing(state=state, alg=algorithm)
    try:
        yield
    finally:
        _thread.lent = before


@contextmanager
def drawing_as_xla() -> Iterator[None]:
    """A graph that is traced meanwhile draws the numbers that it would under XLA.

    TensorFlow's own kernels turn the same random bits into other real numbers.
    """
    generator = config.tf_rng

    def compiled(draw: Callable[..., tf.Tensor], *args: Any, **kwargs: Any) -> tf.Tensor:
        return tf.function(lambda: draw(*args, **kwargs), jit_compile=True, autograph=False)()

    kinds = "uniform", "normal", "truncated_normal"
    vars(generator).update({k: functools.partial(compiled, getattr(generator, k)) for k in kinds})
    try:
        yield
    finally:
        for kind in kinds:
            del vars(generator)[kind]


def split_stream() -> Callable[[], None]:
    """A function that moves the generator on to a new stream with each call, within a study.

    What a stage draws then does not depend on how much the stages before it drew, so links with
    other frames and constellations meet the same channels.
    """
    if not _thread.in_batch:
        return lambda: None
    generator, keys = config.tf_rng, itertools.count()
    start = generator.uniform_full_int([3], tf.int64)

    def next_stream() -> None:
        generator.state.assign(start + tf.constant([0, 0, next(keys)], tf.int64))

    return next_stream


def with_autograph(draw: Callable[[], Any]) -> Any:
    """`draw()`. Sionna's system-level models use `if` on tensors, which no Keras layer converts."""

    def traced_for_one_call() -> Any:
        return draw()

    return draw() if tf.executing_eagerly() else tf.function(traced_for_one_call)()


def _lent_generator() -> tf.random.Generator | None:
    """`None` inside a user's own `tf.function`, which outlives the graph that has the loan."""
    if _thread.lent is None or tf.executing_eagerly():
        return None
    graph, (owner, generator) = tf.compat.v1.get_default_graph(), _thread.lent
    while graph is not owner:
        if not (graph.is_control_flow_graph or graph.name == "traced_for_one_call"):
            return None
        graph = graph.outer_graph
    return generator


@functools.cache
def _make_sionnas_generator_lendable() -> None:
    """Sionna's property gives the same generator as before, except in a thread with a loan."""
    redirect_sionnas_generator(_lent_generator)


def _follow_sionnas_seed() -> None:
    """Makes `config.seed = n` reach the replicas too. Compiled code would never notice it."""
    shared = config.tf_rng
    if "reset_from_seed" in vars(shared):
        return
    reset = shared.reset_from_seed

    def reset_all(seed: int) -> None:
        reset(seed)
        _seed_replicas(seed)

    shared.reset_from_seed = reset_all


@contextmanager
def replica_rng() -> Iterator[None]:
    """Under `tf.distribute`, lends Sionna a generator on this replica's own device.

    With the shared one the replicas would race for numbers, and XLA could not reach its state.
    Elsewhere under XLA, it lends one that stores its draws.
    """
    context = tf.distribute.get_replica_context()
    if context is None or context.num_replicas_in_sync == 1:
        stores = under_xla() and not tf.distribute.has_strategy()
        with _lending(config.tf_rng.state, config.tf_rng.algorithm) if stores else nullcontext():
            yield
        return
    with tf.init_scope():
        replica = int(tf.get_static_value(context.replica_id_in_sync_group))
    generator = _replica_generator(replica, context.strategy.extended.worker_devices)
    with as_sionnas_generator(generator):
        yield


def _replica_generator(replica: int, devices: tuple[str, ...]) -> tf.random.Generator:
    device = tf.DeviceSpec.from_string(devices[replica % len(devices)])
    if device.device_type == "CPU":  # XLA runs the programs of all logical CPUs on the first
        device = device.replace(device_index=0)
    key = (replica, device.to_string())
    if key not in _replicas:
        _follow_sionnas_seed()
        state = generator_state(_entropy[0] if _entropy else config.seed, 1 + replica)

        def make() -> tf.random.Generator:
            with tf.device(key[1]):
                return tf.random.Generator.from_state(state, "philox")

        # The strategy's scope belongs to this thread. Outside of it the state is a plain variable.
        with ThreadPoolExecutor(1) as outside:
            _replicas[key] = outside.submit(make).result()
    return _replicas[key]
