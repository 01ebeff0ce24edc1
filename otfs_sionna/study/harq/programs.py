"""The compiled parts of an episode.

A receiver depends only on the constellation, and a code only on the scheme. So each is a program
of its own, which takes a fixed number of frames at a time.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

from ...coding.transport import MAX_RATE, TransportDecoder, TransportEncoder
from ...link.link import Link
from ...path.realization import Realization
from ..engine.compiling import BatchFunction

#: A decoder takes about so many code blocks at a time.
DECODED_BLOCKS = 16
#: The schemes of each of TS 38.214's tables.
TABLE_SIZES = {1: 29, 2: 28, 3: 29, 4: 27}


def in_chunks(
    function: Callable[..., Any], size: int, entropy: Sequence[int], *arrays: np.ndarray
) -> list[np.ndarray]:
    """`function(entropy, *arrays)` on `size` entries at a time, with the last ones repeated."""
    count, results = len(arrays[0]), []
    for first in range(0, count, size):
        chunk = np.minimum(np.arange(first, first + size), count - 1)
        results.append(function((*entropy, first), *(tf.constant(x[chunk]) for x in arrays)))
    return [np.concatenate(parts)[:count] for parts in zip(*results, strict=True)]


def scheme_of(index: int, table: int) -> tuple[int, float]:
    """The bits a symbol, and the code rate."""
    bits, rate = decode_mcs_index(index, table, is_pusch=False)
    return int(bits), float(rate)


def block_size(bits: int, rate: float, num_symbols: int) -> int | None:
    """For so many data symbols in all streams; `None` if no block fits them."""
    size, each, count, *_ = map(
        int, calculate_tb_size(bits, rate, None, bits * num_symbols, return_cw_length=False)
    )
    return size if each * count <= MAX_RATE * bits * num_symbols else None


class Code:
    """The transport block of one scheme."""

    def __init__(self, label: str, link: Link, size: int, rate: float, graph_mode: str) -> None:
        streams, bits = link.grid.num_streams, link.num_bits_per_symbol
        form = size, streams * link.code.num_bits, rate, bits, streams
        self.encoder = TransportEncoder(*form, precision=link.precision)
        self.chunk = math.ceil(DECODED_BLOCKS / self.encoder.num_cbs)
        self.decode = BatchFunction(label, TransportDecoder(self.encoder).attempt, graph_mode)
        signature = tf.TensorSpec([None, size], link.rdtype), tf.TensorSpec([None], tf.int32)
        encode = tf.function(self.encoder.call, signature, autograph=False)
        self.encode = encode.get_concrete_function()


def _to_layers(x: tf.Tensor, link: Link) -> tf.Tensor:
    """`[batch, bits]` to `[batch, 1, streams, bits]`: the symbols go to the streams in turn."""
    streams = link.grid.num_streams
    x = tf.reshape(x, [x.shape[0], -1, streams, link.num_bits_per_symbol])
    return tf.reshape(tf.transpose(x, [0, 2, 1, 3]), [x.shape[0], 1, streams, -1])


def _from_layers(x: tf.Tensor, link: Link) -> tf.Tensor:
    x = tf.reshape(x, [x.shape[0], link.grid.num_streams, -1, link.num_bits_per_symbol])
    return tf.reshape(tf.transpose(x, [0, 2, 1, 3]), [x.shape[0], -1])


def air(
    label: str, link: Link, names: Sequence[str], has_prior: bool, graph_mode: str
) -> BatchFunction:
    """From `no`, the coded bits, their prior and the values of a draw, to the extrinsic LLRs."""

    def run(
        no: tf.Tensor, coded: tf.Tensor, prior: tf.Tensor, *values: tf.Tensor
    ) -> tuple[tf.Tensor]:
        drawn = Realization(dict(zip(names, values, strict=True)))
        given = _to_layers(prior, link) if has_prior else None
        return (_from_layers(link.carry(_to_layers(coded, link), no, drawn, given), link),)

    return BatchFunction(label, run, graph_mode)
