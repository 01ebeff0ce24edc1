"""5G's transport blocks with all redundancy versions, after TS 38.212, 5.1 to 5.5 and 6.2."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.fec.crc import CRCEncoder
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.nr.utils import calculate_tb_size, generate_prng_seq

from ..core import checks
from ..core.internals import mother_codewords
from ..core.layer import Layer
from ..core.tensors import constant, shape_of
from ..core.value import serializable
from .belief_propagation import LLR_MAX, propagate
from .ldpc_decoder import DEFAULT_ITERATIONS
from .tanner_graph import tanner_graph

#: For each base graph, where each redundancy version starts in the circular buffer, in liftings.
STARTS = {"bg1": (0, 17, 33, 56), "bg2": (0, 13, 25, 43)}
#: The scrambler's start for an RNTI and a cell of 1, which are Sionna's defaults.
SCRAMBLER_START = 2**15 + 1
#: No receiver is expected to decode a first transmission above this rate.
MAX_RATE = 0.95


class _Format(NamedTuple):
    code: LDPC5GEncoder
    tb_crc: CRCEncoder
    cb_crc: CRCEncoder | None
    places: np.ndarray  #: `[4, n]`, for each version where each sent bit lies in the buffers
    scrambler: np.ndarray


def _base_graph(size: int, rate: float) -> str:
    return "bg2" if size <= 292 or (size <= 3824 and rate <= 0.67) or rate <= 0.25 else "bg1"


def _places(code: LDPC5GEncoder, graph: str, lengths: np.ndarray, bits: int) -> np.ndarray:
    """A code block's buffer is held without its filler bits, which are never sent."""
    z, filler = code.z, code.k_ldpc - code.k
    size, starts = code.n_ldpc - 2 * z - filler, z * np.array(STARTS[graph])[:, None]
    starts -= np.clip(starts + 2 * z - code.k, 0, filler)
    interleaved = (np.arange(length).reshape(bits, -1).T.ravel() for length in lengths)
    return np.hstack([i * size + (starts + order) % size for i, order in enumerate(interleaved)])


@serializable
class TransportEncoder(Layer):
    r"""Sionna's `TBEncoder`, with redundancy versions and for every rate of 5G's tables.

    It adds both CRCs, segments and encodes the block, reads each circular buffer d from the start
    k₀ of the version on, and then interleaves and scrambles.

    $$e_k = d_{(k_0 + k)\ \mathrm{mod}\ N}$$

    Args:
        target_tb_size: The bits of a block. They are padded to 5G's next size, `tb_size`, or else
            lowered to it; `k` says how many are taken.
        num_coded_bits: Those that are sent, in all layers together.
        target_coderate: The scheme's, which chooses the base graph.
        num_bits_per_symbol, num_layers, use_scrambler: As for Sionna's.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        bits: `[..., k]`.
        rv: The redundancy version, 0 to 3: a scalar, or one for each block.

    Output:
        result: `[..., num_coded_bits]`.

    Example:
        >>> otfs.TransportEncoder(120, 1000, 0.12, 2)(np.ones([3, 120]), rv=2).shape
        TensorShape([3, 1000])
    """

    def __init__(
        self,
        target_tb_size: int,
        num_coded_bits: int,
        target_coderate: float,
        num_bits_per_symbol: int,
        num_layers: int = 1,
        use_scrambler: bool = True,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.n = self.num_coded_bits = checks.integer("num_coded_bits", num_coded_bits, 1)
        self.target_tb_size = checks.integer("target_tb_size", target_tb_size, 1, self.n - 1)
        self.target_coderate = rate = checks.real(
            "target_coderate", target_coderate, 0.01, MAX_RATE
        )
        self.num_bits_per_symbol = bits = checks.integer(
            "num_bits_per_symbol", num_bits_per_symbol, 1, 10
        )
        self.num_layers = checks.integer("num_layers", num_layers, 1, 8)
        self.use_scrambler = checks.boolean("use_scrambler", use_scrambler)
        if self.n % (step := bits * self.num_layers):
            raise ValueError(
                f"num_coded_bits={self.n} must be a multiple of {step}, for whole symbols."
            )
        with tf.init_scope():
            sizes = calculate_tb_size(
                bits, rate, self.target_tb_size, self.n, num_layers=num_layers
            )
            self.tb_size, size, self.num_cbs, crc = (int(x) for x in sizes[:4])
            graph, lengths = _base_graph(self.tb_size, rate), np.ravel(sizes[5])
        self.k = min(self.target_tb_size, self.tb_size)
        if size > lengths.min():
            raise ValueError(
                f"target_tb_size={target_tb_size} and its CRC take {size} bits a code block, and "
                f"num_coded_bits={self.n} holds {lengths.min()}: lower the rate, or send more."
            )
        code = LDPC5GEncoder(size, 2 * size, bg=graph, precision=self.precision)
        with tf.init_scope():
            crcs = [
                CRCEncoder(x, precision=self.precision)
                for x in ("CRC24A" if crc == 24 else "CRC16", "CRC24B")
            ]
        scrambler = generate_prng_seq(self.n, SCRAMBLER_START) * self.use_scrambler
        form = _Format(
            code,
            crcs[0],
            crcs[1] if self.num_cbs > 1 else None,
            _places(code, graph, lengths, bits),
            scrambler,
        )
        self.format = lambda: form  # Keras would wrap its members
        #: The bits of all circular buffers, which is the size of a soft buffer.
        self.buffer_size = self.num_cbs * (code.n_ldpc - 2 * code.z - code.k_ldpc + size)

    def places(self, rv: Any, leading: list[Any]) -> tf.Tensor:
        """`[blocks, n]`."""
        checks.within("rv", rv := tf.cast(rv, tf.int32), 0, 3)
        return tf.gather(
            constant(self.format().places, tf.int32), tf.reshape(tf.broadcast_to(rv, leading), [-1])
        )

    def with_crcs(self, bits: tf.Tensor) -> tf.Tensor:
        """From `[blocks, tb_size]`, the code blocks' information bits."""
        form = self.format()
        blocks = _with_crc(form.tb_crc, bits)
        blocks = tf.reshape(blocks, [-1, blocks.shape[-1] // self.num_cbs])
        return _with_crc(form.cb_crc, blocks) if form.cb_crc else blocks

    def call(self, bits: tf.Tensor, rv: Any = 0) -> tf.Tensor:
        checks.shape("bits", bits := self.as_real("bits", bits), [..., self.k], "the encoder's k")
        form, leading = self.format(), shape_of(bits)[:-1]
        padded = tf.pad(tf.reshape(bits, [-1, self.k]), [[0, 0], [0, self.tb_size - self.k]])
        code, words = form.code, mother_codewords(form.code, self.with_crcs(padded))
        buffers = tf.concat([words[:, : code.k], words[:, code.k_ldpc :]], 1)[:, 2 * code.z :]
        sent = tf.gather(
            tf.reshape(buffers, [-1, self.buffer_size]), self.places(rv, leading), batch_dims=1
        )
        return tf.reshape(tf.abs(sent - constant(form.scrambler, self.rdtype)), [*leading, self.n])


def _with_crc(crc: CRCEncoder, bits: tf.Tensor) -> tf.Tensor:
    if not crc.built:
        with tf.init_scope():  # or its matrix would belong to one graph
            crc(tf.zeros([1, bits.shape[-1]], bits.dtype))
    return crc(bits)


@serializable
class TransportDecoder(Layer):
    r"""Adds a transmission to the soft buffer B, and decodes that as `FastLDPCDecoder` does.

    $$B_{(k_0 + k)\ \mathrm{mod}\ N} \leftarrow B_{(k_0 + k)\ \mathrm{mod}\ N} + L_k$$

    Args:
        encoder: A `TransportEncoder`.
        num_iter: The most iterations.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        llr: `[..., num_coded_bits]`, positive for a 1.
        rv: As for the encoder.
        buffer: Optionally, what the call for the block's last transmission has returned.

    Output:
        bits: `[..., k]`.
        crc_ok: `[...]`, whether all CRCs hold.
        buffer: `[..., encoder.buffer_size]`, the LLRs of all transmissions so far.

    Example:
        >>> encoder = otfs.TransportEncoder(120, 200, 0.6, 2)
        >>> bits, ok, buffer = otfs.TransportDecoder(encoder)(8 * encoder(np.ones([1, 120])) - 4)
        >>> bool(ok[0])
        True
    """

    def __init__(
        self,
        encoder: TransportEncoder,
        num_iter: int = DEFAULT_ITERATIONS,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        encoder = checks.instance("encoder", encoder, TransportEncoder)
        super().__init__(
            precision=precision or (None if "dtype" in kwargs else encoder.precision), **kwargs
        )
        self.encoder, self.num_iter = encoder, checks.integer("num_iter", num_iter, 1)
        graph = tanner_graph(encoder.format().code, encoder.buffer_size // encoder.num_cbs)
        self._graph = lambda: graph

    def call(
        self, llr: tf.Tensor, rv: Any = 0, buffer: Any = None
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        return self.attempt(llr, rv, buffer)[:3]

    @tf.autograph.experimental.do_not_convert
    def attempt(self, llr: Any, rv: Any = 0, buffer: Any = None) -> tuple[Any, ...]:
        """The call's results, and what code and buffer say of each sent bit beyond `llr`."""
        encoder, graph, form = self.encoder, self._graph(), self.encoder.format()
        checks.shape("llr", llr := self.as_real("llr", llr), [..., encoder.n], "the encoder's n")
        leading, signs = shape_of(llr)[:-1], constant(1 - 2 * form.scrambler, self.rdtype)
        llr = tf.clip_by_value(tf.reshape(llr, [-1, encoder.n]), -LLR_MAX, LLR_MAX) * signs
        count, size = shape_of(llr)[0], encoder.buffer_size
        places = encoder.places(rv, leading) + size * tf.range(count)[:, None]
        held = tf.reshape(tf.math.unsorted_segment_sum(llr, places, count * size), [*leading, size])
        if buffer is not None:
            checks.shape("buffer", buffer := self.as_real("buffer", buffer), [..., size])
            held += buffer
        words, wanted = (
            tf.reshape(held, [-1, size // encoder.num_cbs]),
            np.r_[graph.info_bits, graph.sent_bits],
        )
        found = propagate(graph, words, wanted, self.num_iter, stop_early=True)[0]
        blocks = tf.cast(found[:, : form.code.k] >= 0, self.rdtype)
        own = blocks[:, : form.code.k - (24 if form.cb_crc else 0)]
        bits = tf.reshape(own, [count, encoder.num_cbs * own.shape[1]])[:, : encoder.tb_size]
        agree = tf.cast(encoder.with_crcs(tf.cast(bits, encoder.rdtype)), self.rdtype) == blocks
        crc_ok = tf.reduce_all(tf.reshape(agree, [*leading, encoder.num_cbs * form.code.k]), -1)
        known = tf.gather(tf.reshape(found[:, form.code.k :], [-1]), places)
        # A saturated result has lost its input, so nothing is taken back out of it.
        extrinsic = tf.where(tf.abs(known) < LLR_MAX, known - llr, known) * signs
        bits = tf.reshape(bits[:, : encoder.k], [*leading, encoder.k])
        return bits, crc_ok, held, tf.reshape(extrinsic, [*leading, encoder.n])
