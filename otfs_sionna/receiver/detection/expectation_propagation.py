"""Detection by expectation propagation."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.constellation import resolve_constellation
from ...core.value import serializable
from ...waveform.grid import DelayDopplerGrid
from ..iteration.rounds import DEFAULT_ROUNDS, Rounds
from ..model.symbols import read_symbols, write_belief
from .denoiser import symbol_logits
from .equalizer import Detector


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
        constellation: Constellation | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, **kwargs)
        self.constellation = resolve_constellation(
            num_bits_per_symbol, constellation, self.precision
        )
        self.num_bits_per_symbol = self.constellation.num_bits_per_symbol
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)

    def call(
        self, frame: tf.Tensor, estimate: Any, no: Any, prior: Any = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        y, no, taps = self._read(frame, estimate, no)
        logits = None
        if prior is not None:
            llrs = self.as_real("prior", prior)
            logits = symbol_logits(read_symbols(self.grid, "prior", llrs, self.num_bits_per_symbol))
        rounds = Rounds(self.grid, y, no, self.as_complex(self.constellation()), taps)
        return write_belief(rounds.run(rounds.start(logits), self.num_rounds, logits).observed)
