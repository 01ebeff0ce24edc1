"""Control over Sionna's one global generator, which all of its blocks draw from."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config

from . import checks

#: The generator of each replica and device.
_replicas: dict[tuple[int, str], tf.random.Generator] = {}
#: The latest seed, for the replicas that appear after it.
_entropy: list[Any] = []


def _state(entropy: Any, stream: int) -> np.ndarray:
    # A seed is only the generator's counter, so nearby seeds would share most of their numbers.
    words = np.random.SeedSequence(entropy, spawn_key=(stream,)).generate_state(3, np.uint64)
    return words.view(np.int64)


def _seed_replicas(entropy: Any) -> None:
    _entropy[:] = [entropy]
    for (replica, _), generator in _replicas.items():
        generator.reset(_state(entropy, 1 + replica))


def reseed(*entropy: int) -> None:
    """Starts Sionna's generators, and each replica's, on streams of their own."""
    _follow_sionnas_seed()
    state = _state(entropy, 0)
    config.tf_rng.reset(state)
    config.np_rng.bit_generator.state = np.random.PCG64(state.view(np.uint64)).state
    config.py_rng.seed(state.tobytes())
    _seed_replicas(entropy)


def set_seed(seed: int) -> None:
    """Seeds Sionna and every replica, so that different seeds give unrelated random numbers.

    `sionna.phy.config.seed` only sets a counter: seeds 1 and 2 then share nearly all of their
    channels. The initial weights of Keras layers have their own `keras.utils.set_random_seed`.
    """
    reseed(checks.integer("seed", seed, 0))


@contextmanager
def restoring_rng() -> Iterator[None]:
    """Leaves the caller's random streams as they were."""
    states = [(g, g.state.numpy()) for g in (config.tf_rng, *_replicas.values())]
    entropy, numpy, python = (
        _entropy[:],
        config.np_rng.bit_generator.state,
        config.py_rng.getstate(),
    )
    try:
        yield
    finally:
        if entropy:
            _seed_replicas(entropy[0])
        for generator, state in states:
            generator.reset(state)
        _entropy[:], config.np_rng.bit_generator.state = entropy, numpy
        config.py_rng.setstate(python)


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
    """
    context = tf.distribute.get_replica_context()
    if context is None or context.num_replicas_in_sync == 1:
        yield
        return
    with tf.init_scope():
        replica = int(tf.get_static_value(context.replica_id_in_sync_group))
    generator = _replica_generator(replica, context.strategy.extended.worker_devices)
    shared, config._tf_rng = config.tf_rng, generator
    try:
        yield
    finally:
        config._tf_rng = shared


def _replica_generator(replica: int, devices: tuple[str, ...]) -> tf.random.Generator:
    device = tf.DeviceSpec.from_string(devices[replica % len(devices)])
    if device.device_type == "CPU":  # XLA runs the programs of all logical CPUs on the first
        device = device.replace(device_index=0)
    key = (replica, device.to_string())
    if key not in _replicas:
        _follow_sionnas_seed()
        state = _state(_entropy[0] if _entropy else config.seed, 1 + replica)

        def make() -> tf.random.Generator:
            with tf.device(key[1]):
                return tf.random.Generator.from_state(state, "philox")

        # The strategy's scope belongs to this thread. Outside of it the state is a plain variable.
        with ThreadPoolExecutor(1) as outside:
            _replicas[key] = outside.submit(make).result()
    return _replicas[key]
