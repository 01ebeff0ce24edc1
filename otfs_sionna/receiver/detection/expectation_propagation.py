"""Detection by expectation propagation."""

from typing import Any, NamedTuple

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.tensors import TINY, abs2, repeat
from ...core.value import serializable
from ...waveform.grid import DelayDopplerGrid
from ..model.channel import Channel
from ..model.spectra import Spectra
from ..model.symbols import Belief, SoftSignal, read_symbols, slots, soft_signal, write_belief
from .base import Detector
from .denoiser import first_belief, next_belief, symbol_logits
from .equalizer import equalize

DEFAULT_ROUNDS = 6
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
        """The frame and the signal that the tracker is to learn from."""
        return y, soft_signal(self.grid, beliefs.prior)

    def denoise(self, observed: Belief, prior: Belief, logits: tf.Tensor | None) -> Beliefs:
        return Beliefs(
            next_belief(self.points, slots(self.grid), observed, prior, logits), observed
        )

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
        return symbol_logits(read_symbols(self.grid, "prior", llrs, bits))

    def result(self, beliefs: Beliefs) -> tuple[tf.Tensor, tf.Tensor]:
        return write_belief(self.grid, beliefs.observed)


@serializable
class EPDetector(Detector):
    """Expectation propagation: the widely linear equalizer and the constellation, in turn.

    Call as `WidelyLinearMMSE`, and optionally with `prior`, LLRs
    `[batch, 1, num_streams, num_data_symbols·bits]`. The result `(x_hat, no_eff)` is extrinsic: it
    leaves out each symbol's own prior, so it goes into Sionna's `Demapper` with that prior.

    Args:
        grid: The frame format.
        num_bits_per_symbol: For QAM.
        num_rounds: Passes of the equalizer; 1 is the widely linear MMSE.
        constellation: Any Sionna `Constellation`, in place of QAM.
    """

    def __init__(
        self,
        grid: DelayDopplerGrid,
        num_bits_per_symbol: int | None = None,
        num_rounds: int = DEFAULT_ROUNDS,
        constellation: Constellation | str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, **kwargs)
        self._set_constellation(num_bits_per_symbol, constellation)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)

    def call(
        self, frame: tf.Tensor, estimate: Any, no: Any, prior: Any = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        y, no, channel = self._read(frame, estimate, no)
        propagation = Propagation(self.grid, y, no, self._points(), isinstance(channel, Spectra))
        logits = None if prior is None else propagation.logits(self.as_real("prior", prior))
        beliefs = propagation.run(channel, propagation.start(logits), self.num_rounds, logits)
        return propagation.result(beliefs)
