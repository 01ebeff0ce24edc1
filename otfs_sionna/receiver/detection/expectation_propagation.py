"""Detection by expectation propagation."""

from functools import partial
from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.value import serializable
from ...frame.frame import Frame
from ..model.spectra import Spectra
from .base import Detector
from .propagation import propagation_for

#: Each round costs a step of the tracker and a solve. Larger constellations need more.
DEFAULT_ROUNDS = 6


@serializable
class EPDetector(Detector):
    r"""Expectation propagation (EP): the widely linear equalizer and the constellation, in turn.

    The equalizer gives each symbol as r with the variance σ². The constellation turns that into a
    posterior mean m and variance v, and hands back what is new in them:

    $$1 / v_\text{ext} = 1/v - 1/\sigma^2, \qquad m_\text{ext} = v_\text{ext}\, (m / v - r /
    \sigma^2)$$

    The result is extrinsic too: it leaves out each symbol's own prior, so it goes into Sionna's
    `Demapper` with that prior.

    Args:
        grid: The frame format.
        num_bits_per_symbol: For QAM.
        num_rounds: Passes of the equalizer; 1 is the widely linear MMSE.
        constellation: Any Sionna `Constellation`, in place of QAM.
        exact: On a long channel, whether to use the exact solver, which is far slower. By default
            it is used for the frames whose taps move too fast for the other.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        frame: `[batch, 1, num_rx_ant, T]`, complex: the samples without their prefixes.
        estimate: Its `ChannelEstimate`.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.
        prior: Optionally, LLRs `[batch, 1, num_streams, num_data_symbols·bits]`.

    Output:
        x_hat: `[batch, 1, num_streams, num_data_symbols]`, complex and unbiased.
        no_eff: The same shape: its error variance.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> frame, truth = link.channel.true_csi(y, drawn)
        >>> x_hat, no_eff = otfs.EPDetector(link.grid, 2)(frame, truth, 0.01)
        >>> x_hat.shape
        TensorShape([2, 1, 1, 44])
    """

    def __init__(
        self,
        grid: Frame,
        num_bits_per_symbol: int | None = None,
        num_rounds: int = DEFAULT_ROUNDS,
        constellation: Constellation | str | None = None,
        *,
        exact: bool | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, exact=exact, precision=precision, **kwargs)
        self._set_constellation(num_bits_per_symbol, constellation)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)

    def call(
        self, frame: tf.Tensor, estimate: Any, no: Any, prior: Any = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        return self._solved(partial(self._solve, prior), frame, estimate, no)

    def _solve(self, prior: Any, y: tf.Tensor, no: tf.Tensor, channel: Any) -> Any:
        propagation = propagation_for(
            self.grid, y, no, self._points(), isinstance(channel, Spectra)
        )
        logits = None if prior is None else propagation.logits(self.as_real("prior", prior))
        beliefs = propagation.run(channel, propagation.start(logits), self.num_rounds, logits)
        return propagation.result(beliefs)
