"""The rake detector: maximal ratio combining of a row's delayed copies, with decision feedback.

After Thaj and Viterbo, "Low Complexity Iterative Rake Decision Feedback Equalizer for Zero-Padded
OTFS Systems", in its delay-time form, where a Doppler spread is a product.
"""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.tensors import abs2, repeat, reshape, scale, scan, short_sum, stored, take, transform
from ...core.value import serializable
from ...frame.symbol_grid import SymbolGrid
from ...numerics.dft import dft
from ..model.symbols import Belief, slots
from .baseline import BaselineDetector, Rake

#: The least gain of a sample, over the received power.
MIN_GAIN = 1e-9


def _nearest(points: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    if points.shape[0] > 16:
        index = tf.argmin(abs2(x[..., None] - points), -1, tf.int32)
        return tf.gather(points, tf.clip_by_value(index, 0, points.shape[0] - 1))
    best, *others = tf.unstack(points)  # written out, a few comparisons fuse
    for point in others:
        best = tf.where(abs2(x - point) < abs2(x - best), point, best)
    return best


@serializable
class MRCDetector(BaselineDetector):
    r"""Maximal ratio combining (MRC) with decision feedback: the field's usual low-cost baseline.

    Each delay row gathers its delayed copies from the residual r, and is then decided:

    $$x[k] \leftarrow x[k] + \frac{\sum_l h^*[k + l, l]\, r[k + l]}{\sum_l |h[k + l, l]|^2 + N_0}$$

    It starts from one tap a subcarrier, and ignores the image and the estimate's error. The result
    is the combiner's output in the iteration that left the least residual.

    Args:
        grid: The frame format.
        num_bits_per_symbol: For QAM.
        num_iterations: All are run.
        damping: The share of the hard decision in what is fed back; the rest is the soft value.
            By default 1, or 0.25 from 64 points up.
        regularize: Add the noise to each sample's combined gain, which tames the deep fades. The
            printed algorithm divides by the gain alone.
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
        >>> x_hat, no_eff = otfs.MRCDetector(link.grid, 2, 2)(frame, truth, 0.01)
        >>> x_hat.shape
        TensorShape([2, 1, 1, 44])
    """

    def __init__(
        self,
        grid: SymbolGrid,
        num_bits_per_symbol: int | None = None,
        num_iterations: int = 10,
        damping: float | None = None,
        regularize: bool = True,
        constellation: Constellation | str | None = None,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            grid, num_bits_per_symbol, num_iterations, constellation, precision=precision, **kwargs
        )
        self.regularize = bool(regularize)
        default = 1.0 if self.num_bits_per_symbol < 6 else 0.25
        self.damping = default if damping is None else checks.real("damping", damping, 0, 1)

    def _decide(self, x: tf.Tensor, is_data: tf.Tensor) -> tf.Tensor:
        """From a row's time samples to those of its decisions, with blocks on the first axis."""
        symbols = stored(dft(x))
        decided = self.damping * _nearest(self._points(), symbols) + (1 - self.damping) * symbols
        return dft(stored(scale(decided, is_data)), inverse=True)

    def _single_tap(self, rake: Rake) -> tf.Tensor:
        """`[N, data rows, batch]` in time: each block's MMSE estimate, as if it were cyclic and
        still.
        """
        rows, columns = self.grid.block_length, self.grid.num_blocks
        taps = tf.transpose(tf.reduce_mean(rake.gains, 1), [1, 0, 2, 3])
        response = transform(
            np.exp(-2j * np.pi * np.outer(np.arange(rows), np.arange(taps.shape[0])) / rows), taps
        )
        spectrum = dft(tf.transpose(reshape(rake.y, [columns, rows], 2), [1, 0, 2, 3]))
        matched = short_sum(scale(tf.math.conj(response) * spectrum, 1 / rake.no), 2)
        x = dft(scale(matched, 1 / (short_sum(abs2(response) / rake.no, 2) + 1)), inverse=True)
        return tf.transpose(tf.gather(x, self.grid.data_rows), [1, 0, 2])

    def _detect(self, rake: Rake) -> Belief:
        grid, arrivals = self.grid, rake.arrivals
        count, num_taps = arrivals.shape[1:]
        sources = np.full((num_taps, grid.size), arrivals.size)
        sources[np.arange(num_taps), arrivals] = np.arange(arrivals.size).reshape(arrivals.shape)

        def residual(x: tf.Tensor) -> tf.Tensor:
            copies = reshape(stored(rake.gains * x[:, :, None, None]), [arrivals.size], 2)
            return rake.y - short_sum(take(copies, sources), 0)

        # By row from here on. A row reads `num_taps` rows of the residual, of which the row before
        # it has just changed all but the last, unless a pilot lies between them.
        gains = stored(tf.transpose(rake.gains, [1, 2, 0, 3, 4]))
        strength = stored(short_sum(short_sum(abs2(gains) / rake.no, 1), 2) + MIN_GAIN)
        combiners = stored(
            scale(
                tf.math.conj(gains), 1 / (rake.no * (strength[:, None, :, None] + self.regularize))
            )
        )
        is_data = tf.constant(slots(grid).T[..., None], self.rdtype)
        steps = tf.constant(
            np.minimum(np.diff(grid.data_rows, prepend=-num_taps), num_taps), tf.int32
        )

        def sweep(x: tf.Tensor, left: tf.Tensor) -> tf.Tensor:
            def one_row(m: tf.Tensor, changes: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
                changes = tf.gather(
                    tf.pad(changes, [[0, num_taps]] + [[0, 0]] * 3), steps[m] + tf.range(num_taps)
                )
                seen = tf.gather(left, tf.gather(np.transpose(arrivals, [1, 2, 0]), m)) - changes
                combined = stored(x[:, m] + short_sum(short_sum(combiners[m] * seen, 0), 1))
                decided = stored(self._decide(combined, is_data[m]))
                return changes + gains[m] * (decided - x[:, m])[:, None], tf.stack(
                    [combined, decided]
                )

            rows = scan(count, one_row, tf.zeros_like(gains[0]), like=tf.stack([x[:, 0]] * 2))[0]
            return tf.transpose(rows, [1, 2, 0, 3])

        def iterate(_: tf.Tensor, state: Any) -> Any:
            x, left, best, least = state
            combined, x = tf.unstack(sweep(x, left), 2)
            left = residual(x)
            misfit = tf.reduce_mean(abs2(left) / rake.no, (0, 1))
            return x, left, tf.where(misfit <= least, combined, best), tf.minimum(misfit, least)

        x = self._decide(self._single_tap(rake), tf.transpose(is_data, [1, 0, 2]))
        start = x, residual(x), tf.zeros_like(x), tf.ones_like(rake.no[0]) * self.rdtype.max
        _, _, best, least = repeat(self.num_iterations, iterate, start)
        no_eff = tf.reduce_mean(1 / strength, 1)[None] * tf.maximum(least, 1)
        return Belief(dft(best), no_eff)
