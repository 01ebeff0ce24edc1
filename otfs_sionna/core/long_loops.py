"""A function with a long loop of small operations, in the form that runs fastest where it is."""

import functools
from collections.abc import Callable
from typing import TypeVar

import tensorflow as tf

from .internals import is_taped, under_xla
from .random import in_study_batch

T = TypeVar("T")

#: In a graph, a loop over so many rows repays XLA within a few batches.
LEAST_XLA_ROWS = 512


def _repays_xla(inputs: tuple[tf.Tensor, ...]) -> bool:
    """Only in a study, since no gradient can pass from a graph into a loop under XLA."""
    is_long = all(x.shape.is_fully_defined() for x in inputs) and (
        inputs[0].shape[0] >= LEAST_XLA_ROWS
    )
    return is_long and in_study_batch() and not (under_xla() or is_taped())


def long_loop(function: Callable[..., T]) -> Callable[..., T]:
    """For a function of tensors that loops over the rows of its first one.

    An eager call runs it as a graph, and a study in graph mode compiles it. Either is done once for
    all links with the same shapes.
    """

    @functools.lru_cache(maxsize=32)
    def traced(with_xla: bool, *specs: tf.TensorSpec) -> Callable[..., T]:
        with tf.init_scope():
            whole = tf.function(function, autograph=False, jit_compile=with_xla)
            return whole.get_concrete_function(*specs)

    @functools.wraps(function)
    def run(*given: tf.Tensor) -> T:
        inputs, in_graph = tuple(map(tf.convert_to_tensor, given)), not tf.executing_eagerly()
        if in_graph and not _repays_xla(inputs):
            return function(*inputs)
        return traced(in_graph, *(tf.TensorSpec(x.shape, x.dtype) for x in inputs))(*inputs)

    return run
