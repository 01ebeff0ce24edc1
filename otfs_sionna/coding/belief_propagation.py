"""Flooding belief propagation with the tanh rule, on a few codewords at a time.

It works on likelihood ratios, P(0)/P(1), so that an iteration needs no tanh and no logarithm. With
R a bit's total ratio, and ρ the ratio that a check sends along an edge:

    bit to check:  t = (R − ρ) / (R + ρ), which is tanh(LLR/2) without that check's own message
    check to bit:  ρ = (1 + p) / (1 − p), where p = Π t over the check's other edges
    R = the channel's ratio · Π ρ

The codewords are the last axis, so every gather moves whole vectors.
"""

import functools
import itertools
import math
import operator
from typing import Any

import numpy as np
import tensorflow as tf

from ..core.device import chunk_factor
from ..core.tensors import reshape, shape_of, stored, take, transposed
from .tanner_graph import TannerGraph

#: As in Sionna, LLRs are clipped here. So is a check's message, where p is this near to ±1; but in
#: single precision, that has to be at 16.6.
LLR_MAX = 20.0
NEAR_ONE = {tf.float32: 2.0**-23, tf.float64: 2 * math.exp(-LLR_MAX)}
#: This is lost in rounding on any t but 0, by which the product of all could not be divided.
NEAR_ZERO = {tf.float32: 1e-15, tf.float64: 1e-30}
#: A total ratio is kept between this and its inverse, so that it times a message stays finite.
MAX_RATIO = {tf.float32: 1e30, tf.float64: 1e290}
#: So many messages cannot take it there.
SAFE_FACTORS = 2
#: A chunk's messages should stay in the CPU's cache, and fill its vector units.
CHUNK_EDGES, MIN_LANES, MAX_LANES = 2**19, 8, 32


def _product(x: tf.Tensor) -> tf.Tensor:
    return functools.reduce(operator.mul, tf.unstack(x))


def _grouped(edges: tf.Tensor, groups: list[np.ndarray]) -> list[tf.Tensor]:
    """`[edges, lanes]` to each group's `[degree, members, lanes]`."""
    parts = tf.split(edges, [group.size for group in groups])
    return [reshape(x, group.shape, 1) for x, group in zip(parts, groups, strict=True)]


def _gather(x: tf.Tensor, groups: list[np.ndarray]) -> tf.Tensor:
    return stored(tf.gather(x, np.concatenate([g.ravel() for g in groups]).astype(np.int32)))


def _check_update(graph: TannerGraph, totals: tf.Tensor, old: tf.Tensor) -> tf.Tensor:
    all_t = stored((totals - old) / (totals + old) + NEAR_ZERO[old.dtype])
    groups = _grouped(all_t, graph.check_bits)
    products = stored(tf.concat(list(map(_product, groups)), 0))
    products = tf.split(products, [x.shape[1] for x in groups])
    product = stored(
        tf.concat([p for p, t in zip(products, groups, strict=True) for _ in range(t.shape[0])], 0)
    )
    # p = product / t, with both sides of the fraction multiplied by t.
    least = tf.abs(all_t) * NEAR_ONE[old.dtype]
    return stored((tf.abs(all_t + product) + least) / (tf.abs(all_t - product) + least))


def _smooth_check_update(graph: TannerGraph, totals: tf.Tensor, old: tf.Tensor) -> tf.Tensor:
    """The same with no division by t, whose gradient is lost in rounding where t is near 0."""
    others: list[tf.Tensor] = []
    for group in _grouped(stored((totals - old) / (totals + old)), graph.check_bits):
        edges = tf.unstack(group)
        before, after = (
            list(itertools.accumulate(t[:-1], operator.mul, initial=tf.ones_like(t[0])))
            for t in (edges, edges[::-1])
        )
        others += map(operator.mul, before, after[::-1])
    p = stored(tf.concat(others, 0))
    return stored((1 + p + NEAR_ONE[p.dtype]) / (1 - p + NEAR_ONE[p.dtype]))


def _bit_update(graph: TannerGraph, channel: tf.Tensor, messages: tf.Tensor) -> tf.Tensor:
    most, totals = MAX_RATIO[channel.dtype], []
    groups = _grouped(_gather(messages, graph.bit_edges), graph.bit_edges)
    for ratio, group in zip(tf.split(channel, [x.shape[1] for x in groups]), groups, strict=True):
        for i, message in enumerate(tf.unstack(group), 1):
            ratio *= message
            if i > SAFE_FACTORS:
                ratio = tf.minimum(tf.maximum(ratio, 1 / most), most)
        totals.append(ratio)
    return stored(tf.concat(totals, 0))


def _holds(graph: TannerGraph, at_edges: tf.Tensor) -> tf.Tensor:
    """`[lanes]`, whether the decisions satisfy every check. An LLR of 0 or a NaN satisfies none."""
    groups = _grouped(tf.stop_gradient(at_edges), graph.check_bits)
    signs = stored(tf.concat([_product(tf.sign(x - 1)) for x in groups], 0))
    return tf.reduce_all(signs > 0, 0)


def _decode_chunk(
    graph: TannerGraph, llr: tf.Tensor, wanted: np.ndarray, num_iter: Any, stop_early: bool
) -> tuple[tf.Tensor, tf.Tensor]:
    """For `llr [lanes, n]`. A word keeps the totals with which its checks first held."""
    channel = stored(tf.exp(-take(transposed(llr, [1, 0]), graph.inputs)))

    def step(result: tf.Tensor, is_done: tf.Tensor, at_edges: tf.Tensor, old: tf.Tensor) -> Any:
        messages = (_check_update if stop_early else _smooth_check_update)(graph, at_edges, old)
        totals = _bit_update(graph, channel, messages)
        at_edges = _gather(totals, graph.check_bits)
        if stop_early:
            totals, is_done = tf.where(is_done, result, totals), is_done | _holds(graph, at_edges)
        return totals, is_done, at_edges, messages

    at_edges = _gather(channel, graph.check_bits)
    start = channel, tf.zeros(shape_of(llr)[:1], tf.bool), at_edges, tf.ones_like(at_edges)
    result, is_done, at_edges, _ = tf.while_loop(
        lambda _, is_done, *__: ~tf.reduce_all(is_done), step, start, maximum_iterations=num_iter
    )
    result = tf.clip_by_value(-tf.math.log(_gather(result, [wanted])), -LLR_MAX, LLR_MAX)
    return tf.transpose(stored(result)), is_done if stop_early else _holds(graph, at_edges)


def propagate(
    graph: TannerGraph, llr: tf.Tensor, wanted: np.ndarray, num_iter: Any, stop_early: bool
) -> tuple[tf.Tensor, tf.Tensor]:
    """From `llr [codewords, n]`, the LLRs of the `wanted` bits, and whether all checks hold.

    A word's result does not depend on the other words.
    """
    llr, count = tf.clip_by_value(llr, -LLR_MAX, LLR_MAX), shape_of(llr)[0]
    lanes = int(np.clip(2 ** round(np.log2(CHUNK_EDGES / graph.num_edges)), MIN_LANES, MAX_LANES))
    lanes *= chunk_factor()
    if isinstance(count, int) and count <= lanes:
        return _decode_chunk(graph, llr, wanted, num_iter, stop_early)
    # A chunk runs until its last word is done, so the doubtful words should share theirs. A
    # doubtful bit counts by the checks that it is in.
    doubts = tf.exp(-tf.abs(tf.stop_gradient(llr)))
    order = tf.argsort(tf.linalg.matvec(doubts, tf.constant(graph.sent_degrees, llr.dtype)))
    chunks = (count + lanes - 1) // lanes
    filled = tf.gather(order, tf.maximum(tf.range(count - chunks * lanes, count), 0))
    totals, holds = tf.map_fn(
        lambda chunk: _decode_chunk(graph, chunk, wanted, num_iter, stop_early),
        tf.reshape(tf.gather(stored(llr), filled), [chunks, lanes, llr.shape[1]]),
        parallel_iterations=1,
        fn_output_signature=(llr.dtype, tf.bool),
    )
    back = tf.argsort(order) + (chunks * lanes - count)
    totals = tf.gather(tf.reshape(totals, [chunks * lanes, len(wanted)]), back)
    return totals, tf.gather(tf.reshape(holds, [-1]), back)
