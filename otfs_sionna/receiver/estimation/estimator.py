"""Channel estimation from the pilots alone."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.value import serializable
from ...waveform.grid import DelayDopplerGrid
from ..model.fit import Fit
from ..model.prior import ChannelPrior, check_setup
from .base import Estimator
from .cfo import estimate_cfo
from .fit_linear import LinearFit
from .fit_paper import PaperFit

PAPER_NUM_BASIS = 7


@serializable
class CEBEMEstimator(Estimator):
    """Estimates the effective channel from the pilots, on a complex exponential basis.

    Call with `frame [batch, 1, num_rx_ant, M·N]` and `no`; returns a `ChannelEstimate`.

    Args:
        grid, prior: The frame format, and what may be assumed.
        method: `"linear"` is a Bayesian fit of a centred basis, with one image ratio and a true
            `err_var`. `"paper"` is the paper's joint maximum likelihood, with `err_var = 0`.
        num_basis: Q, the number of exponentials. By default sized from the prior, or the
            paper's 7.
        oversampling: K; the exponentials lie 1/K Doppler bins apart.
        centered: For `"paper"`, use the shifts q − (Q − 1)/2 in place of the printed q − Q/2.
    """

    def __init__(
        self,
        grid: DelayDopplerGrid,
        prior: ChannelPrior,
        method: str = "linear",
        num_basis: int | None = None,
        oversampling: float = 2.0,
        centered: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, prior, **kwargs)
        samples = check_setup(grid, prior).length * grid.num_doppler_bins
        self.centered = bool(centered)
        self.method = checks.choice("method", method, ("linear", "paper"))
        self.oversampling = checks.real("oversampling", oversampling, 1)
        self.num_basis = None if num_basis is None else checks.integer("num_basis", num_basis, 1)
        if method == "paper":
            size = self.num_basis or PAPER_NUM_BASIS
            self._paper = PaperFit(grid, prior, size, self.oversampling, self.centered)
            return
        unknowns = (self.num_basis or 0) * min(prior.num_taps, samples // grid.num_doppler_bins)
        if unknowns > samples:
            raise ValueError(
                f"num_basis={num_basis} makes {unknowns} unknowns, more than the {samples} pilot "
                f"samples: it must be at most {samples * (num_basis or 0) // unknowns}."
            )
        self._linear = LinearFit(grid, prior, self.num_basis, self.oversampling)

    def fit(self, frame: tf.Tensor, no: Any) -> Fit:
        y, no, amplitude = self._read(frame, no)
        if self.method == "paper":
            taps, cfo = self._paper(y)
        else:
            taps = self._linear(y, no)[0]
            cfo = estimate_cfo(self.grid, self.prior, taps)
        return Fit(taps.scaled(amplitude), cfo)
