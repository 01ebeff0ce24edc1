"""Small tensor helpers, in the forms that XLA runs fastest on a CPU."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from .internals import optimization_barrier, under_xla

#: Keeps divisions and roots finite on a frame of zeros; its square still fits single precision.
TINY = 1e-18
#: A longer sum is a reduction, so that no graph grows with a channel's taps.
MAX_WRITTEN_OUT = 20
#: A constant this large is slower to write into a graph than to pass to it.
MIN_CAPTURED_SIZE = 2**16
#: The first two are so short that their multiples are exact in single precision.
PI_IN_PARTS = 3.140625, 2029 / 2**21, math.pi - 3.140625 - 2029 / 2**21
#: Taylor's, of cos(x) and sin(x)/x in x². Up to π/2 they are exact in single precision.
SERIES = [[(-1) ** k / math.factorial(2 * k + odd) for k in range(6, -1, -1)] for odd in (0, 1)]


def abs2(x: tf.Tensor) -> tf.Tensor:
    """|x|², with a gradient that is finite at 0."""
    return tf.square(tf.math.real(x)) + tf.square(tf.math.imag(x))


def scale(x: tf.Tensor, factor: tf.Tensor) -> tf.Tensor:
    """A complex tensor times a real one."""
    return tf.complex(tf.math.real(x) * factor, tf.math.imag(x) * factor)


def phasor(phase: tf.Tensor) -> tf.Tensor:
    """exp(j·phase)."""
    if not under_xla() or phase.dtype != tf.float32:
        return tf.complex(tf.cos(phase), tf.sin(phase))
    # XLA calls the C library for each sine, and vectorizes a polynomial.
    half_turns = tf.floor(phase * (1 / math.pi) + 0.5)
    for part in PI_IN_PARTS:
        phase = phase - half_turns * part
    phase = tf.clip_by_value(phase, -2, 2)  # of a phase so large that rounding is all it holds
    sign, square = 1 - 2 * (half_turns - 2 * tf.floor(half_turns / 2)), tf.square(phase)
    cosine, sine = (tf.math.polyval(series, square) * sign for series in SERIES)
    return tf.complex(stored(cosine), stored(sine * phase))


def inner(a: tf.Tensor, b: tf.Tensor, axes: Iterable[int]) -> tf.Tensor:
    """Re Σ conj(a)·b."""
    product = tf.math.real(a) * tf.math.real(b) + tf.math.imag(a) * tf.math.imag(b)
    return tf.reduce_sum(product, list(axes))


def total(terms: Iterable[tf.Tensor]) -> tf.Tensor:
    return functools.reduce(operator.add, terms)


def short_sum(x: tf.Tensor, axis: int, most: int = MAX_WRITTEN_OUT) -> tf.Tensor:
    """Sums a short axis. Written out, XLA fuses it with its neighbours, unlike a reduction."""
    if under_xla() and x.shape[axis] <= most:
        return total(tf.unstack(x, axis=axis))
    return tf.reduce_sum(x, axis)


def reshape(x: tf.Tensor, head: Sequence[int], keep: int) -> tf.Tensor:
    """Reshapes to `head` followed by the last `keep` axes, whose sizes may be unknown."""
    return tf.reshape(x, [*head, *shape_of(x)[x.shape.rank - keep :]])


def pad_to(x: tf.Tensor, length: int) -> tf.Tensor:
    """With zeros at the end of the last axis."""
    return tf.pad(x, [[0, 0]] * (x.shape.rank - 1) + [[0, length - x.shape[-1]]])


def shape_of(x: tf.Tensor) -> list[Any]:
    """The shape, with Python integers wherever they are known."""
    return [tf.shape(x)[i] if size is None else size for i, size in enumerate(x.shape)]


def constant(values: np.ndarray, dtype: tf.DType) -> tf.Tensor:
    """A large one becomes an input of the graph: written in, it is slow to trace and compile."""
    values = np.asarray(values, dtype.as_numpy_dtype)
    if values.size < MIN_CAPTURED_SIZE:
        return tf.constant(values)
    with tf.init_scope():
        return tf.constant(values)


def matrix_product(matrix: np.ndarray, dtype: tf.DType) -> Callable[[tf.Tensor], tf.Tensor]:
    """`transform` as a function, so that the graph holds a matrix once however often it is used."""
    factor = constant(matrix, dtype)

    def multiply(x: tf.Tensor) -> tf.Tensor:
        product = tf.matmul(factor, tf.reshape(x, [matrix.shape[1], -1]))
        return tf.reshape(product, [matrix.shape[0], *shape_of(x)[1:]])

    return multiply


def transform(matrix: np.ndarray, x: tf.Tensor) -> tf.Tensor:
    """A constant matrix `[m, n]` times the first axis of `x [n, ...]`, as one product."""
    if x.dtype.is_complex and not np.iscomplexobj(matrix):
        multiply = matrix_product(matrix, x.dtype.real_dtype)
        return tf.complex(multiply(tf.math.real(x)), multiply(tf.math.imag(x)))
    return matrix_product(matrix, x.dtype)(x)


def constant_like(values: Any, x: tf.Tensor, axis: int = 0) -> tf.Tensor:
    """A constant with the dtype and rank of `x`, whose own axes start at `axis`."""
    values = np.asarray(values, x.dtype.as_numpy_dtype)
    trailing = x.shape.rank - axis - values.ndim
    return constant(values.reshape((1,) * axis + values.shape + (1,) * trailing), x.dtype)


def take(x: tf.Tensor, index: np.ndarray) -> tf.Tensor:
    """`x[index]` on the first axis, with zeros where the index lies past its end."""
    taken = tf.gather(x, np.minimum(index, x.shape[0] - 1))
    return taken if np.all(index < x.shape[0]) else taken * constant_like(index < x.shape[0], taken)


def stored(x: tf.Tensor) -> tf.Tensor:
    """`x` itself, which XLA must then hold in memory.

    Left alone, XLA would fuse a costly producer into each of many consumers.
    """
    return optimization_barrier(x) if under_xla() else x


def row_major(x: tf.Tensor) -> tf.Tensor:
    """`stored`, and in the order of its axes, which XLA is otherwise free to change."""
    return tf.reshape(stored(tf.reshape(x, [-1])), shape_of(x))


def transposed(x: tf.Tensor, order: Sequence[int]) -> tf.Tensor:
    """A transpose that XLA carries out once, instead of striding through `x` in every consumer."""
    return row_major(tf.transpose(x, order))


def repeat(count: int, step: Callable[[tf.Tensor, Any], Any], state: Any, start: Any = 0) -> Any:
    """Applies `state = step(i, state)` for `start ≤ i < count`, in a loop that is compiled once."""

    def body(i: tf.Tensor, old: Any) -> tuple[tf.Tensor, Any]:
        new = step(i, old)
        return i + 1, tf.nest.map_structure(lambda a, b: tf.ensure_shape(a, b.shape), new, old)

    return tf.while_loop(lambda i, _: i < count, body, (start, state), maximum_iterations=count)[1]


def when(condition: tf.Tensor, step: Callable[[Any], Any], state: Any) -> Any:
    """`step(state)` if `condition` holds, else `state`.

    A loop of one turn or none: XLA cannot differentiate a `tf.cond` that holds loops.
    """
    return repeat(1, lambda _, old: step(old), state, tf.where(condition, 0, 1))


def power_of_two(most: float) -> int:
    """The largest up to `most`, but at least 1: a batch of that size fills the vector units."""
    return 1 << max(int(most).bit_length() - 1, 0)


def in_chunks(function: Callable[..., Any], inputs: Sequence[tf.Tensor], most: int) -> Any:
    """`function(*inputs)` on at most `most` entries of the batch, the first axis, at a time.

    The function returns one real tensor.
    """
    batch = shape_of(inputs[0])[0]
    if tf.executing_eagerly() or (isinstance(batch, int) and batch <= most):
        return function(*inputs)
    count = (batch + most - 1) // most
    size = (batch + count - 1) // count
    index = tf.reshape(tf.minimum(tf.range(count * size), batch - 1), [count, size])
    chunks = [row_major(tf.gather(stored(x), index)) for x in inputs]
    result = tf.map_fn(
        lambda x: function(*x),
        chunks,
        parallel_iterations=1,
        fn_output_signature=inputs[0].dtype.real_dtype,
    )
    return tf.reshape(result, [count * size, *result.shape[2:]])[:batch]


def on_demand(
    function: Callable[..., tf.Tensor],
    needed: tf.Tensor,
    results: tf.Tensor,
    inputs: Sequence[tf.Tensor],
    size: int,
) -> tf.Tensor:
    """`results`, with the entries that are `needed` made anew, `size` at a time.

    They come from `function(is_padding, results, *inputs)`, on those entries of each. All tensors
    have the batch as their first axis. The cost follows the number needed, under XLA too.
    """
    batch = shape_of(results)[0]
    size = min(size, batch) if isinstance(batch, int) else size
    order = tf.argsort(tf.cast(~needed, tf.int32), stable=True)
    count, inputs = tf.reduce_sum(tf.cast(needed, tf.int32)), [stored(x) for x in inputs]

    def one_chunk(start: tf.Tensor, old: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        places = start + tf.range(size)
        index = tf.gather(order, tf.minimum(places, count - 1))
        new = function(places >= count, *(stored(tf.gather(x, index)) for x in (old, *inputs)))
        # The padding repeats the last entry, and must write the same value as that one.
        new = tf.gather(new, tf.minimum(tf.range(size), count - 1 - start))
        updated = tf.tensor_scatter_nd_update(old, index[:, None], new)
        return start + size, tf.ensure_shape(updated, old.shape)

    loop = tf.while_loop(
        lambda start, _: start < count, one_chunk, (0, results), parallel_iterations=1
    )
    return loop[1]


def scan(
    count: int, step: Callable[[tf.Tensor, Any], tuple[Any, Any]], state: Any, like: Any
) -> Any:
    """Runs `state, outputs = step(i, state)`. Returns the outputs stacked, and the last state.

    The outputs are shaped and nested as `like`.
    """
    each = tf.nest.map_structure

    def body(i: tf.Tensor, old: Any, arrays: Any) -> tuple[Any, ...]:
        new, outputs = step(i, old)
        return i + 1, new, each(lambda array, x: array.write(i, x), arrays, outputs)

    arrays = each(lambda x: tf.TensorArray(x.dtype, count, element_shape=x.shape), like)
    loop = tf.while_loop(
        lambda i, *_: i < count, body, (0, state, arrays), maximum_iterations=count
    )
    stacked = each(lambda y, x: tf.ensure_shape(y.stack(), [count, *x.shape]), loop[2], like)
    return stacked, loop[1]


def linear_gain(x: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
    """`[...]`, the multiple of `x [..., T]` that is nearest to `y`. The rest is distortion."""
    return scale(tf.reduce_sum(y * tf.math.conj(x), -1), 1 / (tf.reduce_sum(abs2(x), -1) + TINY**2))
