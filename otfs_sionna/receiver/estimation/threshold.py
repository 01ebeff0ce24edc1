"""The threshold estimator of the embedded impulse pilot.

After Raviteja, Phan and Hong, "Embedded Pilot-Aided Channel Estimation for OTFS in Delay-Doppler
Channels".
"""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.tensors import abs2, transform
from ...core.value import serializable
from ...frame.frame import check_published
from ...frame.symbol_grid import SymbolGrid
from ..model.fit import Fit
from ..model.prior import ChannelPrior
from ..model.taps import Taps
from .base import Estimator
from .cfo import estimate_cfo


@serializable
class ThresholdEstimator(Estimator):
    r"""Takes each bin near the impulse pilot that stands out of the noise to be one path.

    $$\hat{h}_{l,\nu} = Y[m_p + l, n_p + \nu] / x_p \quad \text{if} \quad
    |Y[m_p + l, n_p + \nu]| > \text{threshold} \cdot \sqrt{N_0}$$

    It looks at all Doppler bins of a full guard, and at the inner half of a partial one, where no
    data should reach. A fractional shift becomes several paths in whole bins. The image is not
    modelled, and `err_var` is 0.

    Args:
        grid, prior: The frame format, with one impulse as its pilot, and the taps to look at.
        threshold: Over the noise's standard deviation.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        frame: `[batch, 1, num_rx_ant, T]`, complex: the samples without their prefixes.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.

    Output:
        estimate: A `ChannelEstimate`, whose `h` is `[batch, 1, num_rx_ant, 1, num_streams, T, L]`.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3, pilot="impulse").link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> frame, truth = link.channel.true_csi(y, drawn)
        >>> otfs.ThresholdEstimator(link.grid, link.prior)(frame, 0.01).h.shape
        TensorShape([2, 1, 1, 1, 1, 64, 3])
    """

    def __init__(
        self,
        grid: SymbolGrid,
        prior: ChannelPrior,
        threshold: float = 3.0,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, prior, precision=precision, **kwargs)
        self.threshold = checks.real("threshold", threshold, 0)
        check_published(grid, "ThresholdEstimator")
        entries = np.argwhere(grid.pilot_grid)
        if len(entries) != 1 or grid.is_data[tuple(entries[0])]:
            raise ValueError(
                f"ThresholdEstimator reads the channel off one pilot entry, and "
                f"pilot={type(grid.pilot).__name__} "
                f"has {len(entries)}: use an ImpulsePilot."
            )
        grid.check_resolves(prior.num_taps)
        (row, column), columns, layout = entries[0], grid.num_blocks, grid.layout
        shifts = np.arange(columns) - (columns - 1) // 2
        data = shifts[grid.is_data[row, (column + shifts) % columns]]
        shifts = shifts[np.abs(shifts) <= (np.abs(data).min() - 1) // 2] if len(data) else shifts
        sent = row + np.arange(columns) * grid.block_length
        self._places = layout.shift(sent[:, None], np.arange(prior.num_taps))  # [block, tap]
        turns = np.outer(layout.times(), shifts) / grid.duration
        self._waves = np.exp(2j * np.pi * turns)  # [T, shift]
        # The Doppler transform around the pilot's bin, with each path's phase taken back to time 0.
        self._analysis = (
            self._waves[self._places].conj() / grid.pilot_signal[sent, None, None] / columns
        )
        self._pilot_power = abs(grid.pilot_grid[row, column]) ** 2

    def fit(self, frame: tf.Tensor, no: Any) -> Fit:
        y, no, amplitude = self._read(frame, no)
        analysis = tf.constant(self._analysis, y.dtype)
        paths = tf.einsum("nlk,nlab->klab", analysis, tf.gather(y, self._places))
        found = abs2(paths) * self._pilot_power > self.threshold**2 * no
        h = transform(self._waves, tf.where(found, paths, tf.zeros_like(paths)))[:, :, None]
        taps = Taps(h, tf.zeros_like(h), tf.zeros_like(tf.math.real(h)))
        cfo = estimate_cfo(self.grid, self.prior, taps)
        return Fit(taps.scaled(amplitude), cfo, self.prior.num_taps)
