"""What differs between a CPU and a GPU."""

import tensorflow as tf

from .internals import under_xla

#: Chunks are sized for a CPU's cache under XLA. Without XLA each operation costs microseconds, and
#: a GPU needs thousands of lanes, so there they are larger by these factors.
PLAIN_FACTOR, GPU_FACTOR = 4, 64


def has_gpu() -> bool:
    """Whether TensorFlow runs its operations on one."""
    return bool(tf.config.get_visible_devices("GPU"))


def chunk_factor() -> int:
    return GPU_FACTOR if has_gpu() else 1 if under_xla() else PLAIN_FACTOR
