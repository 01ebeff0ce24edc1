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
    r"""The widely linear MMSE estimate of the data, in a time linear in the frame's size.

    With H the channel from the data's real and imaginary parts to those of the frame, image
    included, and W the inverse variances of the noise and of the estimate's error:

    $$\tilde{x} = (H^T W H + I)^{-1} H^T W\, (y - \text{the pilot's echo})$$

    The result is that estimate without its bias: the MMSE one is `x_hat / (1 + no_eff)`.

    Args:
        grid: The frame format.
        constellation: For its mean and energy, if they are not 0 and 1.
        exact: On a long channel, whether to use the exact solver, which is far slower. By default
            it is used for the frames whose taps move too fast for the other.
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
        >>> x_hat, no_eff = otfs.WidelyLinearMMSE(link.grid)(frame, truth, 0.01)
        >>> x_hat.shape
        TensorShape([2, 1, 1, 44])
    """

    def __init__(
        self,
        grid: Frame,
        constellation: Constellation | None = None,
        *,
        exact: bool | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, exact=exact, precision=precision, **kwargs)
        self.constellation = None
        if constellation is not None:
            self._set_constellation(None, constellation)

    def call(self, frame: tf.Tensor, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        return self._solved(self._solve, frame, estimate, no)

    def _solve(self, y: tf.Tensor, no: tf.Tensor, channel: Any) -> tuple[tf.Tensor, tf.Tensor]:
        # A linear estimate needs only the symbols' mean and energy.
        points = self.as_complex([1, -1]) if self.constellation is None else self._points()
        propagation = propagation_for(self.grid, y, no, points, isinstance(channel, Spectra))
        return propagation.result(propagation.equalize(channel))
