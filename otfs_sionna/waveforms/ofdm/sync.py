"""Finding an OFDM frame, from its two ends, its prefixes and its pilots."""

import math

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, pad_to, shape_of
from ...core.windows import cut_window
from ...receiver.model.prior import ChannelPrior, delay_span, timing_step
from ...receiver.model.shapes import normalize
from .estimator import PilotFit
from .frame import OFDMFrame

#: The pilots are fitted at this many offsets at most, around the best by the cheaper signs.
MAX_CANDIDATES = 32
#: A frame that fades at one end looks shorter, so its ends are trusted as at this SNR at most.
MAX_EDGE_SNR = 10.0


def cut_symbols(frame: OFDMFrame, y: tf.Tensor, offset: tf.Tensor) -> tf.Tensor:
    """From `y [batch, antenna, samples]`, the window `[T, antenna, batch]` at `offset [batch]`."""
    start = tf.broadcast_to(offset[:, None] + frame.window_start, shape_of(y)[:-1])
    sent = cut_window(y, start, frame.layout.num_time_samples)
    return tf.transpose(frame.layout.window(sent))


def _sliding_sums(x: tf.Tensor, width: int, count: int) -> tf.Tensor:
    sums = tf.pad(tf.cumsum(x), [[1, 0]] + [[0, 0]] * (x.shape.rank - 1))
    return sums[width : width + count] - sums[:count]


class OFDMSync:
    def __init__(self, frame: OFDMFrame, prior: ChannelPrior, fit: PilotFit) -> None:
        self._frame, self._prior, self._fit = frame, prior, fit
        self._step, self._span = timing_step(prior), math.ceil(delay_span(frame, prior))
        self._count = min(prior.max_timing_offset // self._step + 1, MAX_CANDIDATES)
        #: The samples that a call reads.
        self.length = frame.num_time_samples + prior.max_timing_offset + prior.num_taps - 1

    def _cheap_score(self, y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        """`[offsets, batch]`: the log-likelihood from the energy inside and the prefixes."""
        frame, count = self._frame, self._prior.max_timing_offset + 1
        y, power = y[-self._prior.l_min :], tf.reduce_mean(abs2(y), 0) + TINY
        noise = tf.minimum(tf.maximum(no, power / MAX_EDGE_SNR), power)
        score = _sliding_sums(abs2(y), frame.num_time_samples, count) * (1 / noise - 1 / power)
        size, prefix = frame.block_length, frame.cyclic_prefix_length
        if prefix:
            index = frame.layout.times()[::size, None] + np.arange(-prefix, count)
            index = np.minimum(index + frame.numerology.extra_prefix, y.shape[0] - size - 1)
            copies = tf.reduce_sum(
                tf.gather(y, index) * tf.math.conj(tf.gather(y, index + size)), 0
            )
            score += tf.sqrt(abs2(_sliding_sums(copies, prefix, count)) + TINY) / power
        return tf.reduce_sum(score, 1)

    def __call__(self, y: tf.Tensor, no: tf.Tensor | None) -> tuple[tf.Tensor, tf.Tensor]:
        """As for `offset_search`. The score is that of the cheap signs."""
        if no is None:
            raise ValueError("no=None, but OFDM's timing needs the noise variance: pass it.")
        y = tf.transpose(pad_to(tf.transpose(y[: self.length]), self.length))
        y, no, _ = normalize(tf.stop_gradient(y), no)
        cheap, reach = tf.transpose(self._cheap_score(y, no)), (self._count - 1) * self._step
        first = tf.argmax(cheap, 1, tf.int32) - reach * 2 // 3  # those signs mark the mean delay
        first = tf.clip_by_value(first, 0, self._prior.max_timing_offset - reach)
        by_frame, levels = tf.transpose(y), self._fit.levels(y, no)

        def score(lag: tf.Tensor) -> tf.Tensor:
            evidence = self._fit.evidence(cut_symbols(self._frame, by_frame, first + lag), levels)
            # The cheap signs mark the strongest paths, which may come up to a delay span later.
            # They tell apart the offsets at which a sparse comb of pilots looks the same.
            marks = tf.minimum(
                (first + lag)[:, None] + tf.range(self._span + 1), cheap.shape[1] - 1
            )
            signs = tf.gather(cheap, marks, batch_dims=1)
            return evidence + tf.reduce_max(signs, 1) + signs[:, 0] / self._prior.num_taps

        lags = tf.range(self._count) * self._step
        scores = tf.map_fn(score, lags, fn_output_signature=no.dtype, parallel_iterations=1)
        best = tf.clip_by_value(tf.argmax(scores, 0, tf.int32), 0, self._count - 1)
        return tf.stop_gradient(first + best * self._step), tf.transpose(cheap)
