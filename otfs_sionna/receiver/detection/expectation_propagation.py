"""Detection by expectation propagation."""

from typing import Any, NamedTuple

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.tensors import repeat
from ...core.value import serializable
from ...waveform.grid import DelayDopplerGrid
from ..model.symbols import Belief, read_symbols, write_belief
from ..model.taps import Taps
from .base import Detector
from .denoiser import first_belief, next_belief, symbol_logits
from .equalizer import equalize

DEFAULT_ROUNDS = 6


class Beliefs(NamedTuple):
    prior: Belief  #: what the next round starts from
    observed: Belief  #: the last round's extrinsic result


class Propagation(NamedTuple):
    """Expectation propagation on one batch."""

    grid: DelayDopplerGrid
    y: tf.Tensor
    no: tf.Tensor
    points: tf.Tensor

    def start(self, logits: tf.Tensor | None = None) -> Beliefs:
        prior = first_belief(self.grid, self.y, self.points, logits)
        return Beliefs(prior, prior)

    def step(self, channel: Taps, beliefs: Beliefs, logits: tf.Tensor | None) -> Beliefs:
        observed = equalize(self.grid, self.y, self.no, channel, beliefs.prior)
        return Beliefs(next_belief(self.points, observed, beliefs.prior, logits), observed)

    def run(self, channel: Taps, beliefs: Beliefs, count: int, logits: tf.Tensor | None) -> Beliefs:
        return repeat(count, lambda _, old: self.step(channel, old, logits), beliefs)


@serializable
class EPDetector(Detector):
    """Expectation propagation: the widely linear equalizer and the constellation, in turn.

    Call as `WidelyLinearMMSE`, and optionally with `prior`, LLRs
    `[batch, 1, 1, num_data_symbols·bits]`. The result `(x_hat, no_eff)` is extrinsic: it leaves out
    each symbol's own prior, so it goes into Sionna's `Demapper` with that prior.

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
        y, no, taps = self._read(frame, estimate, no)
        logits = None
        if prior is not None:
            llrs = self.as_real("prior", prior)
            logits = symbol_logits(read_symbols(self.grid, "prior", llrs, self.num_bits_per_symbol))
        propagation = Propagation(self.grid, y, no, self._points())
        beliefs = propagation.run(taps, propagation.start(logits), self.num_rounds, logits)
        return write_belief(beliefs.observed)
