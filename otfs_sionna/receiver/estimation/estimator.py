"""Channel estimation from the pilots alone."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.value import serializable
from ...frame.frame import Frame
from ..model.channel import Channel
from ..model.fit import Fit
from ..model.learned import LearnedFit
from ..model.prior import ChannelPrior
from .base import Estimator
from .cfo import estimate_cfo
from .fit_linear import pilot_fit
from .fit_paper import PaperFit

PAPER_NUM_BASIS = 7


@serializable
class CEBEMEstimator(Estimator):
    r"""Estimates the channel from the pilots, on a complex exponential basis (CE-BEM).

    $$h[k, l] = \sum_{q=0}^{Q-1} c_{q,l}\, e^{j 2\pi (q - (Q-1)/2)\, k / KMN}$$

    Args:
        grid, prior: The frame format, and what may be assumed.
        method: `"linear"` is a Bayesian fit of a centred basis, with one image ratio and a true
            `err_var`. `"paper"` is the paper's joint maximum likelihood, with `err_var = 0`.
        num_basis: Q, the number of exponentials. By default sized from the prior, or the
            paper's 7.
        oversampling: K; the exponentials lie 1/K Doppler bins apart.
        centered: For `"paper"`, use the shifts q − (Q − 1)/2 in place of the printed q − Q/2.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        frame: `[batch, 1, num_rx_ant, T]`, complex: the samples without their prefixes.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.

    Output:
        estimate: A `ChannelEstimate`, whose `h` is `[batch, 1, num_rx_ant, 1, num_streams, T, L]`.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> frame, truth = link.channel.true_csi(y, drawn)
        >>> otfs.CEBEMEstimator(link.grid, link.prior)(frame, 0.01).h.shape
        TensorShape([2, 1, 1, 1, 1, 64, 3])
    """

    def __init__(
        self,
        grid: Frame,
        prior: ChannelPrior,
        method: str = "linear",
        num_basis: int | None = None,
        oversampling: float = 2.0,
        centered: bool = False,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, prior, precision=precision, **kwargs)
        self.centered = bool(centered)
        self.method = checks.choice("method", method, ("linear", "paper"))
        self.oversampling = checks.real("oversampling", oversampling, 1)
        self.num_basis = None if num_basis is None else checks.integer("num_basis", num_basis, 1)
        if method == "paper":
            size = self.num_basis or PAPER_NUM_BASIS
            self._paper = PaperFit(self.grid, prior, size, self.oversampling, self.centered)
            return
        if grid.learned_pilot:
            self._channel: Any = LearnedFit(self.grid, prior, self.num_basis, self.oversampling)
            return
        if self.num_basis and not grid.data_covers_pilot:
            self._check_num_basis(self.num_basis)
        linear = pilot_fit(grid, prior, self.num_basis, self.oversampling)
        self._channel = lambda y, no: linear.expansion.channel(linear(y, no))

    def _check_num_basis(self, num_basis: int) -> None:
        length = (len(self.grid.pilot_rows) + 1) // 2
        taps, samples = min(self.prior.num_taps, length), length * self.grid.num_blocks
        if num_basis * taps > samples:
            raise ValueError(
                f"num_basis={num_basis} makes {num_basis * taps} unknowns, more than the {samples} "
                f"pilot samples: it must be at most {samples // taps}."
            )

    def fit(self, frame: tf.Tensor, no: Any) -> Fit:
        y, no, amplitude = self._read(frame, no)
        channel: Channel
        if self.method == "paper":
            channel, cfo = self._paper(y)
        else:
            channel = self._channel(y, no)
            cfo = estimate_cfo(self.grid, self.prior, channel)
        return Fit(channel.scaled(amplitude), cfo, self.prior.num_taps)
