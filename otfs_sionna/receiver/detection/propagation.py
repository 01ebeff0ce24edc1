"""The rounds of expectation propagation, and the seam for a waveform that has its own."""

from functools import singledispatch
from typing import Any, NamedTuple

import tensorflow as tf

from ...core.tensors import TINY, abs2, repeat, scale, stored
from ...frame.frame import Frame
from ..model.channel import Channel
from ..model.symbols import (
    Belief,
    SoftSignal,
    data_signal,
    only_data,
    read_symbols,
    slots,
    soft_signal,
    write_belief,
)
from .denoiser import (
    DAMPING,
    POOLED_DAMPING,
    first_belief,
    next_belief,
    posterior,
    recalibrated,
    symbol_logits,
)
from .equalizer import equalize

#: Streams count as mixed if each one's error is over this share of its energy, and this many times
#: what the noise alone would cause.
MIXED_ERROR, MIXED_RATIO = 0.7, 16


class Beliefs(NamedTuple):
    prior: Belief  #: what the next round starts from
    observed: Belief  #: the last round's extrinsic result


class Propagation(NamedTuple):
    """Expectation propagation on one batch. The rounds know a waveform only through this."""

    grid: Any
    y: tf.Tensor
    no: tf.Tensor
    points: tf.Tensor
    is_long: bool

    def start(self, logits: tf.Tensor | None = None) -> Beliefs:
        prior = first_belief(self.grid, self.y, self.points, logits)
        # The solver of a long channel gives one variance for all rows.
        return Beliefs(
            prior, prior._replace(variance=prior.variance[:, :1]) if self.is_long else prior
        )

    def training(
        self, beliefs: Beliefs, y: tf.Tensor, channel: Any
    ) -> tuple[tf.Tensor, SoftSignal]:
        """The frame and the signal that the tracker is to learn from.

        It takes unknown data for white noise, which would drown a pilot that only empty bins keep
        apart from the data. There the data is cancelled, until what is unknown of it is no more
        than the noise.
        """
        (prior, observed), grid = beliefs, self.grid
        if not grid.data_covers_pilot or grid.is_superimposed:
            return y, soft_signal(grid, prior)
        kept = tf.sqrt(observed.variance / (observed.variance + prior.variance))
        cancelled = data_signal(grid, scale(only_data(slots(grid), observed.mean), 1 - kept))
        left = Belief(scale(prior.mean, kept), tf.square(kept) * prior.variance)
        return stored(y - channel().apply(grid, cancelled)), soft_signal(grid, left)

    def likeliest(self, beliefs: Beliefs, logits: tf.Tensor | None) -> SoftSignal:
        """The signal of the symbols' posterior means."""
        found = posterior(self.points, slots(self.grid), beliefs.observed, logits)
        return soft_signal(self.grid, found)

    def denoise(self, observed: Belief, prior: Belief, logits: tf.Tensor | None) -> Beliefs:
        damping = POOLED_DAMPING if self.is_long else DAMPING
        belief = next_belief(self.points, slots(self.grid), observed, prior, logits, damping)
        if self.grid.is_superimposed or self.grid.has_partial_guard:
            belief = recalibrated(self.points, float(slots(self.grid).mean()), belief, observed)
        return Beliefs(belief, observed)

    def equalize(self, channel: Channel) -> Beliefs:
        """The linear receiver's result."""
        prior = self.start().prior
        return Beliefs(prior, equalize(self.grid, self.y, self.no, channel, prior))

    def step(self, channel: Channel, beliefs: Beliefs, logits: tf.Tensor | None) -> Beliefs:
        observed = equalize(self.grid, self.y, self.no, channel, beliefs.prior)
        new = self.denoise(observed, beliefs.prior, logits)
        if self.grid.num_streams == 1:
            return new
        # Where the antennas cannot part the streams, EP would settle on one guess and trust it.
        error = tf.reduce_min(tf.reduce_mean(observed.variance, (0, 1)), 0)
        alone = self.grid.num_streams / tf.reduce_sum(channel.power() / (self.no + TINY), 0)
        mixed = error > tf.maximum(
            MIXED_ERROR * tf.reduce_mean(abs2(self.points)), MIXED_RATIO * alone
        )
        kept = (
            tf.where(mixed, old, next_) for old, next_ in zip(beliefs.prior, new.prior, strict=True)
        )
        return new._replace(prior=Belief(*kept))

    def run(
        self, channel: Channel, beliefs: Beliefs, count: int, logits: tf.Tensor | None
    ) -> Beliefs:
        return repeat(count, lambda _, old: self.step(channel, old, logits), beliefs)

    def logits(self, llrs: tf.Tensor) -> tf.Tensor:
        """From prior LLRs in Sionna's shape."""
        bits = self.points.shape[0].bit_length() - 1
        return symbol_logits(self.points, read_symbols(self.grid, "prior", llrs, bits))

    def result(self, beliefs: Beliefs) -> tuple[tf.Tensor, tf.Tensor]:
        return write_belief(self.grid, beliefs.observed)


@singledispatch
def propagation_for(
    frame: Frame, y: tf.Tensor, no: tf.Tensor, points: tf.Tensor, is_long: bool
) -> Any:
    """A `Propagation`, or the frame's own object with the same methods."""
    return Propagation(frame, y, no, points, is_long)
