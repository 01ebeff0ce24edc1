"""The widely linear MMSE equalizer, as a layer."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core.value import serializable
from ...frame.frame import Frame
from ..model.spectra import Spectra
from .base import Detector
from .propagation import propagation_for


@serializable
class WidelyLinearMMSE(Detector):
    """The widely linear MMSE estimate of the data, in time linear in the frame's size.

    Call with `frame [batch, 1, num_rx_ant, T]`, a `ChannelEstimate` and `no`. Returns
    `(x_hat, no_eff)`, each `[batch, 1, num_streams, num_data_symbols]`: `x_hat` is unbiased, and
    `no_eff` is its error variance. The estimate's `err_var` counts as noise. The MMSE estimate
    itself is `x_hat / (1 + no_eff)`.

    Args:
        grid: The frame format.
        constellation: For its mean and energy, if they are not 0 and 1.
    """

    def __init__(
        self, grid: Frame, constellation: Constellation | None = None, **kwargs: Any
    ) -> None:
        super().__init__(grid, **kwargs)
        self.constellation = None
        if constellation is not None:
            self._set_constellation(None, constellation)

    def call(self, frame: tf.Tensor, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        y, no, channel = self._read(frame, estimate, no)
        # A linear estimate needs only the symbols' mean and energy.
        points = self.as_complex([1, -1]) if self.constellation is None else self._points()
        propagation = propagation_for(self.grid, y, no, points, isinstance(channel, Spectra))
        return propagation.result(propagation.equalize(channel))
