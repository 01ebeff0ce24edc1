"""A channel that is known at a few instants, the nodes, and interpolated between them."""

import math
from typing import Any

import numpy as np
import tensorflow as tf

from ..core.tensors import abs2, repeat, shape_of, total, transform
from ..numerics.blocks import Blocks

#: Ten nodes for each sample, five and a half to a Doppler period, keep the error under −70 dB at
#: any shift up to the largest, also at the two ends, where the nodes lie to one side.
NUM_NODES, NODES_PER_PERIOD = 10, 5.5
#: With at most this many nodes, one dense product beats a product for each interval.
MAX_DENSE_NODES = 64
#: With more taps than this, no graph holds an operation for each.
MAX_UNROLLED_TAPS = 20
#: A convolution by blocks takes polynomials until they miss less than this share of the power.
BLOCK_ERROR, MAX_ORDER = 1e-7, 8


def node_weights(positions: np.ndarray) -> np.ndarray:
    """`[..., NUM_NODES]`: least-squares weights of nodes 0, 1, ... for a band-limited signal."""
    nodes, band = np.arange(NUM_NODES), 2.04 / NODES_PER_PERIOD  # both signs, and 2 % to spare
    covariance = np.sinc(band * (nodes[:, None] - nodes)) + 1e-12 * np.eye(NUM_NODES)
    targets = np.sinc(band * (nodes[:, None] - positions.ravel()))
    weights = np.linalg.solve(covariance, targets).T.reshape(*positions.shape, NUM_NODES)
    return weights / weights.sum(-1, keepdims=True)  # so that a static channel is exact


def _first_nodes(intervals: Any, count: int) -> np.ndarray:
    """Of the `NUM_NODES` from which each interval's samples are interpolated."""
    return np.clip(intervals - NUM_NODES // 2 + 1, 0, count - NUM_NODES)


def interpolation_matrix(count: int, step: int, times: np.ndarray) -> np.ndarray:
    """`[times, count]`, for nodes that lie `step` samples apart."""
    first = _first_nodes(times // step, count)
    weights = node_weights(times // step - first + times % step / step)
    matrix = np.zeros((len(times), count))
    np.put_along_axis(matrix, first[:, None] + np.arange(NUM_NODES), weights, 1)
    return matrix


def _around(nodes: tf.Tensor, step: int, length: int, start: int) -> tuple[tf.Tensor, np.ndarray]:
    """The nodes that `length` samples from `start` on need, and their times from the first."""
    first, last = _first_nodes(np.array([start, start + length - 1]) // step, nodes.shape[5])
    return nodes[..., first : last + NUM_NODES, :], start - first * step + np.arange(length)


def interpolate(nodes: tf.Tensor, step: int, length: int, start: int = 0) -> tf.Tensor:
    """`[..., length, L]` from `nodes [..., count, L]`, which lie `step` samples apart."""
    if step == 1:
        return nodes[..., start : start + length, :]
    nodes, times = _around(nodes, step, length, start)
    count, nodes = nodes.shape[5], tf.transpose(nodes, [5, 6, 0, 1, 2, 3, 4])
    if count <= MAX_DENSE_NODES:
        h = transform(interpolation_matrix(count, step, times), nodes)
    else:
        intervals = np.unique(times // step)
        first = _first_nodes(intervals, count)
        weights = node_weights((intervals - first)[:, None] + np.arange(step) / step)
        windows = tf.gather(tf.reshape(nodes, [count, -1]), first[:, None] + np.arange(NUM_NODES))
        h = tf.matmul(tf.constant(weights, nodes.dtype), windows)
        h = tf.reshape(h, [len(first) * step, *shape_of(nodes)[1:]])[start % step :][:length]
    return tf.transpose(h, [2, 3, 4, 5, 6, 0, 1])


def at_times(nodes: np.ndarray, step: int, times: np.ndarray) -> np.ndarray:
    """As `interpolate`, in NumPy and at chosen samples."""
    if step == 1:
        return nodes[..., times, :]
    return interpolation_matrix(nodes.shape[-2], step, times).astype(nodes.dtype) @ nodes


def mean_power(nodes: tf.Tensor, step: int, length: int) -> tf.Tensor:
    """Of each link between a transmitter and a receiver, as Sionna normalizes it."""
    count = nodes.shape[5]
    if step == 1 or count > MAX_DENSE_NODES:
        h = interpolate(nodes, step, length)
    else:  # as much power as the samples have, in only as many steps as there are nodes
        root = np.linalg.qr(interpolation_matrix(count, step, np.arange(length)))[1]
        h = tf.matmul(tf.constant(root * math.sqrt(len(root) / length), nodes.dtype), nodes)
    return tf.reduce_mean(tf.reduce_sum(abs2(h), 6, True), (2, 4, 5), True)


def convolve(x: tf.Tensor, h_time: tf.Tensor) -> tf.Tensor:
    """What `ApplyTimeChannel` computes, from slices in place of its much slower gather."""
    length, num_taps = h_time.shape[-2:]
    padded = tf.pad(x, [[0, 0]] * 3 + [[num_taps - 1] * 2])[:, None, None]

    def through(l: int | tf.Tensor, tap: tf.Tensor) -> tf.Tensor:
        return tap * tf.slice(padded, [0] * 5 + [num_taps - 1 - l], [-1] * 5 + [length])

    if num_taps <= MAX_UNROLLED_TAPS:
        y = total(through(l, tap) for l, tap in enumerate(tf.unstack(h_time, axis=-1)))
    else:
        taps = tf.transpose(h_time, [6, 0, 1, 2, 3, 4, 5])
        y = repeat(num_taps, lambda l, y: y + through(l, taps[l]), through(0, taps[0]), 1)
    return tf.reduce_sum(y, axis=(3, 4))


def convolve_nodes(
    x: tf.Tensor, nodes: tf.Tensor, step: int, shift: float, start: int
) -> tf.Tensor:
    """The same for a channel given at its nodes, whose largest shift is `shift` turns a sample."""
    num_taps = nodes.shape[-1]
    length = x.shape[-1] + num_taps - 1
    fft_size = 2 ** math.ceil(math.log2(4 * num_taps))
    blocks = Blocks(length, fft_size - num_taps + 1, num_taps)
    # The power that P polynomials miss of one turning path.
    turn, orders = math.pi * shift * blocks.length, np.arange(1, MAX_ORDER + 1)
    missed = (turn**orders / np.cumprod(2.0 * orders - 1)) ** 2 / (2 * orders + 1)
    if num_taps <= MAX_UNROLLED_TAPS or step == 1 or missed[-1] > BLOCK_ERROR:
        return convolve(x, interpolate(nodes, step, length, start))
    order = int(orders[missed <= BLOCK_ERROR][0])
    nodes, times = _around(nodes, step, length, start)
    count = nodes.shape[-2]
    fit = blocks.fit(interpolation_matrix(count, step, times), order).reshape(-1, count)
    response = tf.matmul(tf.constant(fit, nodes.dtype), blocks.spectrum(nodes))
    response = tf.reshape(response, [*shape_of(nodes)[:5], order, blocks.num_blocks, fft_size])
    spectrum = blocks.analyse(blocks.split(x))[:, None, None, :, :, None]
    return blocks.join(blocks.combine(tf.reduce_sum(response * spectrum, (3, 4))))
