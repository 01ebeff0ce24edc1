"""Sionna's own OFDM receiver, given the true timing and CFO, since Sionna has no synchronizer."""

from functools import partial

import numpy as np
import tensorflow as tf
from sionna.phy import ofdm
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import StreamManagement

from ...core.demapping import demap, points_of
from ...core.tensors import abs2, phasor, shape_of
from ...core.windows import cut_window
from ...impairments.cfo import cfo_phase
from ...path.impaired import ImpairedChannel
from ...path.realization import Realization
from ...path.statistics import ChannelDraws
from .interpolator import JointInterpolator
from .modulation import demodulate
from .numerology import OFDMNumerology
from .phase_tracking import PhaseTrackingInterpolator
from .statistics import ofdm_statistics


class GivenSyncReceiver:
    """It is also given the channel's statistics, for the interference that it treats as noise.

    With `lmmse` it interpolates by those statistics too; otherwise linearly, as Sionna ships it.
    """

    def __init__(
        self,
        path: ImpairedChannel,
        draws: ChannelDraws,
        numerology: OFDMNumerology,
        constellation: Constellation,
        lmmse: bool,
    ) -> None:
        self._constellation = constellation
        grid, streams, common = path.grid, path.grid.num_streams, {"precision": path.precision}
        rg = numerology.resource_grid(grid, path.precision)
        mask = numerology.pilot_mask(grid.num_time_samples)
        self._shape = [1, streams, int(np.sum(~mask))]
        self._layout, self._duration = numerology.layout(len(mask)), grid.duration
        statistics = ofdm_statistics(draws, numerology, len(mask))
        late, size, prefix = statistics.skipped_taps, rg.fft_size, numerology.cyclic_prefix_length
        self._start = late + numerology.extra_prefix
        demodulator = ofdm.OFDMDemodulator(size, path.l_min + late, prefix, **common)
        self._demodulate = partial(demodulate, demodulator, size, prefix)
        interference, signal = statistics.interference.mean(), statistics.power
        self._interference_share = float(interference / (streams * signal + interference))
        if lmmse:
            masks = list(numerology.pilots(mask, streams) != 0)
            known = statistics.time_covariance, statistics.frequency_root
            interpolator = JointInterpolator(masks, numerology.covers(streams), mask, *known)
            self._estimator = ofdm.LSChannelEstimator(rg, interpolator=interpolator, **common)
        elif numerology.tracking_spacing or numerology.cover_codes:
            tracking = PhaseTrackingInterpolator(numerology, rg)
            self._estimator = ofdm.LSChannelEstimator(rg, interpolator=tracking, **common)
        else:
            self._estimator = ofdm.LSChannelEstimator(rg, "lin", **common)
        self._equalizer = ofdm.LMMSEEqualizer(
            rg, StreamManagement(np.ones((1, 1), int), streams), **common
        )

    def synchronized(self, y: tf.Tensor, drawn: Realization) -> tuple[tf.Tensor]:
        """The frame's symbols, with the true CFO turned back."""
        y *= phasor(-cfo_phase(drawn.cfo, self._duration, y.shape[-1]))[:, :, None]
        start = tf.broadcast_to(drawn.offset[..., None] + self._start, shape_of(y)[:-1])
        return (self._layout.unpaused(cut_window(y, start, self._layout.num_time_samples)),)

    def __call__(self, y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        """The LLRs of a frame that is `synchronized`."""
        power = tf.reduce_mean(abs2(y), -1)
        no = no if no.shape.rank == 3 else tf.reshape(no, [-1, 1, 1])
        no += self._interference_share * tf.nn.relu(power - no) + 1e-7 * power
        y = self._demodulate(y)
        x_hat, no_eff = self._equalizer(y, *self._estimator(y, no), no)
        shape = [shape_of(y)[0], *self._shape]
        points = points_of(self._constellation, x_hat.dtype)
        return demap(points, tf.reshape(x_hat, shape), tf.reshape(no_eff, shape))
