"""Detection by expectation propagation."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.value import serializable
from ...frame.frame import Frame
from ..model.spectra import Spectra
from .base import Detector
from .propagation import propagation_for

DEFAULT_ROUNDS = 6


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
        grid: Frame,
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
        propagation = propagation_for(
            self.grid, y, no, self._points(), isinstance(channel, Spectra)
        )
        logits = None if prior is None else propagation.logits(self.as_real("prior", prior))
        beliefs = propagation.run(channel, propagation.start(logits), self.num_rounds, logits)
        return propagation.result(beliefs)
