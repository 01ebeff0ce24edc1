"""Control over Sionna's one global generator, which all of its blocks draw from."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config

#: For each replica and device: its generator, and the `config.seed` that it was made under.
_replicas: dict[tuple[int, str], tuple[tf.random.Generator, Any]] = {}
#: What the latest `reseed` was given, for the replicas that appear after it.
_entropy: list[Any] = []


def _state(entropy: Any, stream: int) -> np.ndarray:
    # A seed is only the generator's counter, so nearby seeds would share most of their numbers.
    words = np.random.SeedSequence(entropy, spawn_key=(stream,)).generate_state(3, np.uint64)
    return words.view(np.int64)


def reseed(*entropy: int) -> None:
    """Starts the global generator, and each replica's, on streams of their own."""
    _entropy[:] = [entropy]
    config.tf_rng.reset(_state(entropy, 0))
    for (replica, _), (generator, _) in _replicas.items():
        generator.reset(_state(entropy, 1 + replica))


@contextmanager
def restoring_rng() -> Iterator[None]:
    """Leaves the caller's random stream as it was."""
    state, entropy = config.tf_rng.state.numpy(), _entropy[:]
    try:
        yield
    finally:
        config.tf_rng.reset(state)
        _entropy[:] = entropy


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
    generator, seed = _replicas.get(key, (None, None))
    if generator is None or seed != config.seed:
        state = _state(_entropy[0] if _entropy else config.seed, 1 + replica)

        def make() -> tf.random.Generator:
            with tf.device(key[1]):
                return tf.random.Generator.from_state(state, "philox")

        # The strategy's scope belongs to this thread. Outside of it the state is a plain variable.
        with ThreadPoolExecutor(1) as outside:
            if generator is None:
                generator = outside.submit(make).result()
            else:
                outside.submit(generator.reset, state).result()
        _replicas[key] = generator, config.seed
    return generator
