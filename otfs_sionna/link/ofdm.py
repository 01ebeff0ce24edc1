"""The OFDM baseline."""

import dataclasses
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import ofdm
from sionna.phy.channel import ChannelModel
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import StreamManagement

from ..channel.impaired import Realization
from ..core import checks
from ..core.constellation import demap
from ..core.tensors import abs2, phasor, shape_of
from ..core.value import serializable
from ..core.windows import cut_window
from ..impairments.cfo import cfo_phase
from ..impairments.settings import Impairments
from ..ofdm.interpolator import JointInterpolator
from ..ofdm.numerology import OFDMNumerology
from ..ofdm.statistics import ChannelDraws
from ..receiver.model.prior import ChannelPrior
from ..waveform.grid import DelayDopplerGrid
from .base import Link
from .ofdm_design import best_numerology

#: The interpolator's constants grow with the square of the frame's length.
MAX_FRAME_SIZE = 2**14


@serializable
class OFDMLink(Link):
    """Sionna's OFDM on the path, bandwidth, frame length and energy accounting of an `OTFSLink`.

    It is given the true timing and CFO, since Sionna has no synchronizer, and the channel's
    statistics, for LMMSE interpolation and for the interference that it treats as noise.

    Call as `OTFSLink`, whose arguments it shares. Of `grid` it uses the sample rate and the length.

    Args:
        numerology: By default the one with the lowest predicted error rate on this channel.
        spectral_efficiency: In place of `coderate`, the bit/s/Hz that the code rate is set to give.
    """

    waveform = "ofdm"

    def __init__(
        self,
        grid: DelayDopplerGrid | None = None,
        prior: ChannelPrior | None = None,
        channel_model: ChannelModel | None = None,
        impairments: Impairments | None = None,
        num_bits_per_symbol: int | None = None,
        coderate: float | None = None,
        numerology: OFDMNumerology | None = None,
        spectral_efficiency: float | None = None,
        constellation: Constellation | str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            grid=grid,
            prior=prior,
            channel_model=channel_model,
            impairments=impairments,
            num_bits_per_symbol=num_bits_per_symbol,
            coderate=coderate,
            constellation=constellation,
            **kwargs,
        )
        length, bits = self.grid.num_time_samples, self.num_bits_per_symbol
        if self.grid.size > MAX_FRAME_SIZE:
            raise ValueError(
                f"The grid has {self.grid.size} samples, and OFDMLink supports at most "
                f"{MAX_FRAME_SIZE}: its interpolator grows with the square of that."
            )
        if spectral_efficiency is not None:
            checks.positive("spectral_efficiency", spectral_efficiency)
            if coderate is not None:
                raise ValueError(f"coderate={coderate} and spectral_efficiency: give only one.")
        if numerology is not None:
            checks.instance("numerology", numerology, OFDMNumerology)
        else:
            self._set_code(length)  # fails early on a bad rate
            coderate = self.code.num_info_bits / self.code.num_bits if self.encoder else coderate
        draws = ChannelDraws(self.channel)
        numerology = numerology or best_numerology(
            draws, length, bits, coderate or 1, spectral_efficiency
        )
        self.numerology, self._mask = numerology, numerology.pilot_mask(length)
        num_bits = int(np.sum(~self._mask)) * bits
        if spectral_efficiency is not None:
            self.coderate = spectral_efficiency * self.num_time_samples / num_bits
        self._set_code(num_bits // bits)

        statistics = draws.statistics(numerology, len(self._mask))
        self._skipped = statistics.skipped_taps
        interference = statistics.interference.mean()
        self._interference_share = float(
            interference / (np.mean(np.abs(statistics.response) ** 2) + interference)
        )
        covariances = statistics.time_covariance, statistics.frequency_covariance
        common, prefix = {"precision": self.precision}, numerology.cyclic_prefix_length
        self.resource_grid = rg = numerology.resource_grid(self.grid, self.precision)
        self._grid_mapper = ofdm.ResourceGridMapper(rg, **common)
        self._modulator = ofdm.OFDMModulator(prefix, **common)
        first_tap = self.channel.l_min + self._skipped
        self._demodulator = ofdm.OFDMDemodulator(numerology.fft_size, first_tap, prefix, **common)
        interpolator = JointInterpolator(self._mask, *covariances)
        self._estimator = ofdm.LSChannelEstimator(rg, interpolator=interpolator, **common)
        self._equalizer = ofdm.LMMSEEqualizer(
            rg, StreamManagement(np.ones((1, 1), int), 1), **common
        )

    def arguments(self) -> dict[str, Any]:
        # The code rate has been set from it, and is saved in its place.
        return super().arguments() | {"spectral_efficiency": None}

    def facts(self) -> dict[str, Any]:
        return super().facts() | dataclasses.asdict(self.numerology)

    @property
    def num_time_samples(self) -> int:
        return len(self._mask) * self.numerology.symbol_length

    def _frame_energy(self, symbol_energy: Any) -> Any:
        return self.numerology.frame_energy(self._mask, symbol_energy)

    def _modulate(self, symbols: tf.Tensor) -> tf.Tensor:
        x = self._modulator(self._grid_mapper(symbols))
        x = tf.reshape(x, [shape_of(symbols)[0], 1, 1, self.num_time_samples])
        return tf.pad(x, [[0, 0]] * 3 + [[0, self.grid.num_time_samples - self.num_time_samples]])

    def _llrs(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        y *= phasor(-cfo_phase(drawn.cfo, self.grid.size, y.shape[-1]))[:, :, None]
        start = tf.broadcast_to(drawn.offset[..., None] + self._skipped, shape_of(y)[:-1])
        y = cut_window(y, start, self.num_time_samples)
        power = tf.reduce_mean(abs2(y), -1)
        no = tf.reshape(no, [-1, 1, 1])
        no += self._interference_share * tf.nn.relu(power - no) + 1e-7 * power
        y = tf.reshape(self._demodulator(y), [*shape_of(y)[:-1], *self._mask.shape])
        x_hat, no_eff = self._equalizer(y, *self._estimator(y, no), no)
        shape = [shape_of(y)[0], 1, 1, self.code.num_bits // self.num_bits_per_symbol]
        points = self._points()
        return demap(points, tf.reshape(x_hat, shape), tf.reshape(no_eff, shape))
