"""Message passing on the delay-Doppler graph, with interference taken as Gaussian.

After Raviteja, Phan, Hong and Viterbo, "Interference Cancellation and Iterative Detection for
Orthogonal Time Frequency Space Modulation". An observation needs only the mean and the power of a
symbol's message, and damping is linear in both, so those are what an edge holds.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.tensors import (
    abs2,
    constant_like,
    in_chunks,
    repeat,
    reshape,
    scale,
    stored,
    take,
    total,
)
from ...core.value import serializable
from ...frame.symbol_grid import SymbolGrid
from ...numerics.dft import dft
from ..model.symbols import Belief, only_data, slots
from .baseline import BaselineDetector, Rake

#: A symbol counts as settled once a point has this probability.
SETTLED = 0.99
#: Frames are taken in chunks of about this many edges, which stay in the cache.
CHUNK_EDGES, MIN_CHUNK_FRAMES = 2**19, 4


class Graph(NamedTuple):
    """Edges are `[edges of a symbol, symbols]`, and observations `[N·M]`."""

    heard_at: np.ndarray  #: the observation at the end of each edge
    hears: np.ndarray  #: `[edges of an observation, observations]`, flat; past the end for none


def _weights(points: tf.Tensor, slope: tf.Tensor, precision: tf.Tensor) -> list[tf.Tensor]:
    """Each point's probability, up to a factor, under exp(2·Re(conj(x)·slope) − precision·|x|²)."""
    real, imag = tf.math.real(slope), tf.math.imag(slope)
    logits = [
        2 * (tf.math.real(x) * real + tf.math.imag(x) * imag) - abs2(x) * precision
        for x in tf.unstack(points)
    ]
    largest = stored(tf.stop_gradient(functools.reduce(tf.maximum, logits)))
    return [tf.exp(logit - largest) for logit in logits]


@serializable
class MessagePassingDetector(BaselineDetector):
    r"""Message passing on the delay-Doppler graph: the field's usual nonlinear baseline.

    An observation d takes all symbols but c as Gaussian interference, of mean μ and variance σ²:

    $$p_{c \to d}(a) \propto \prod_{e \ne d}
    \exp\left(-|y_e - \mu_{e,c} - H_{e,c}\, a|^2 / \sigma_{e,c}^2\right)$$

    It ignores the image and the estimate's error. The result is the product of a symbol's incoming
    messages, from the iteration in which most symbols had settled.

    Args:
        grid: The frame format.
        num_bits_per_symbol: For QAM.
        num_iterations: All are run.
        damping: The share of a new message that replaces the old one.
        num_doppler_taps: The Doppler bins around 0 that a tap may leak into; the cost is in
            proportion. The power of all others counts as noise.
        constellation: Any Sionna `Constellation`, in place of QAM.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        frame: `[batch, 1, num_rx_ant, T]`, complex: the samples without their prefixes.
        estimate: Its `ChannelEstimate`.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.

    Output:
        x_hat: `[batch, 1, num_streams, num_data_symbols]`, complex and unbiased.
        no_eff: The same shape: its error variance.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> frame, truth = link.channel.true_csi(y, drawn)
        >>> x_hat, no_eff = otfs.MessagePassingDetector(link.grid, 2, 3)(frame, truth, 0.01)
        >>> x_hat.shape
        TensorShape([2, 1, 1, 44])
    """

    def __init__(
        self,
        grid: SymbolGrid,
        num_bits_per_symbol: int | None = None,
        num_iterations: int = 20,
        damping: float = 0.45,
        num_doppler_taps: int = 16,
        constellation: Constellation | str | None = None,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            grid, num_bits_per_symbol, num_iterations, constellation, precision=precision, **kwargs
        )
        self.damping = checks.real("damping", damping, 0.01, 1)
        self.num_doppler_taps = checks.integer("num_doppler_taps", num_doppler_taps, 1)

    def _detect(self, rake: Rake) -> Belief:
        rows, columns = self.grid.block_length, self.grid.num_blocks
        count = min(self.num_doppler_taps, columns)
        shifts = np.arange(count) - (count - 1) // 2
        # [shift, tap, Doppler bin, row]. A tap that crosses into the next block turns with the bin.
        skipped, row = (x.T[:, None] for x in np.divmod(rake.arrivals[0], rows))
        column = (shifts[:, None, None, None] + np.arange(columns)[:, None]) % columns
        turns = np.exp(-2j * np.pi * column * skipped / columns)
        heard_at = (column * rows + row).reshape(count * len(row), -1)
        hears = np.full((len(heard_at), self.grid.size), heard_at.size)
        np.put_along_axis(hears, heard_at, np.arange(heard_at.size).reshape(heard_at.shape), 1)

        spread = tf.transpose(dft(rake.gains), [0, 2, 1, 3, 4]) / columns**0.5
        kept = tf.gather(spread, shifts % columns)
        left_out = tf.reduce_sum(abs2(spread), (0, 1, 2)) - tf.reduce_sum(abs2(kept), (0, 1, 2))
        no = rake.no + tf.nn.relu(left_out) / rows
        observed = reshape(dft(reshape(rake.y, [columns, rows], 2)), [self.grid.size], 2)

        def in_one_chunk(*by_frame: tf.Tensor) -> tf.Tensor:
            y, no, kept = (stored(tf.transpose(x)) for x in by_frame)
            gains = kept[:, :, None] * constant_like(turns, kept[:, :, None])
            gains = stored(reshape(gains, heard_at.shape, 2))
            x_hat, no_eff = self._pass_messages(Graph(heard_at, hears), y, no, gains)
            return tf.transpose(tf.stack([tf.math.real(x_hat), tf.math.imag(x_hat), no_eff]))

        frames = max(CHUNK_EDGES // heard_at.size, MIN_CHUNK_FRAMES)
        result = in_chunks(in_one_chunk, [tf.transpose(x) for x in (observed, no, kept)], frames)
        real, imag, no_eff = tf.unstack(
            reshape(tf.transpose(result), [3, *slots(self.grid).shape], 1)
        )
        return Belief(tf.complex(real, imag), no_eff)

    def _pass_messages(self, graph: Graph, y: tf.Tensor, no: tf.Tensor, gains: tf.Tensor) -> Belief:
        """`gains` is `[edges, symbols, antenna, batch]`."""
        points, is_data = self._points(), slots(self.grid).reshape(1, -1)
        powers = stored(abs2(gains))

        def around(edges: tf.Tensor) -> tf.Tensor:
            """Each observation's sum over its edges."""
            return tf.reduce_sum(
                take(reshape(stored(edges), [graph.heard_at.size], 2), graph.hears), 0
            )

        def iterate(_: tf.Tensor, state: Any) -> Any:
            mean, power, best, best_share = state
            signal, doubt = gains * mean, powers * tf.nn.relu(power - abs2(mean))
            residual, variance = stored(y - around(signal)), stored(no + around(doubt))
            trust = 1 / tf.maximum(tf.gather(variance, graph.heard_at) - doubt, no)
            slope = stored(
                scale(tf.math.conj(gains) * (tf.gather(residual, graph.heard_at) + signal), trust)
            )
            precision = stored(powers * trust)
            all_slope, all_precision = (
                stored(tf.reduce_sum(x, (0, 2))) for x in (slope, precision)
            )

            weights = _weights(
                points, all_slope[:, None] - slope, all_precision[:, None] - precision
            )
            share = only_data(is_data, self.damping / total(weights))
            new_mean = total(
                scale(x, w * share) for x, w in zip(tf.unstack(points), weights, strict=True)
            )
            new_power = (
                total(abs2(x) * w for x, w in zip(tf.unstack(points), weights, strict=True)) * share
            )

            beliefs = _weights(points, all_slope, all_precision)
            settled = tf.reduce_mean(tf.cast(SETTLED * total(beliefs) < 1, no.dtype), 0)
            now = Belief(scale(all_slope, 1 / (all_precision + 1e-9)), 1 / (all_precision + 1e-9))
            best = Belief(
                *(tf.where(settled >= best_share, a, b) for a, b in zip(now, best, strict=True))
            )
            keep = 1 - self.damping
            return (
                new_mean + keep * mean,
                new_power + keep * power,
                best,
                tf.maximum(settled, best_share),
            )

        ones = only_data(is_data, tf.ones_like(powers))
        mean, power = scale(tf.reduce_mean(points), ones), tf.reduce_mean(abs2(points)) * ones
        unknown = Belief(tf.zeros_like(gains[0, :, 0]), tf.ones_like(powers[0, :, 0]))
        return repeat(self.num_iterations, iterate, (mean, power, unknown, tf.zeros_like(no[0])))[2]
