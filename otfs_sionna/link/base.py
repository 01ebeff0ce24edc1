"""What the OTFS and OFDM links share: source, code, mapper, impaired path and energy accounting."""

import dataclasses
import math
from typing import Any

import keras
import tensorflow as tf
from sionna.phy.channel import AWGN, ChannelModel
from sionna.phy.mapping import BinarySource, Constellation, Mapper

from ..channel.impaired import ImpairedChannel, Realization
from ..channel.multipath import EVA
from ..core import checks
from ..core.constellation import resolve_constellation
from ..core.layer import Layer
from ..core.random import replica_rng
from ..core.tensors import abs2
from ..impairments.settings import Impairments
from ..receiver.model.prior import ChannelPrior
from ..waveform.grid import DelayDopplerGrid
from ..waveform.pilot import PCP
from .code import FrameCode

PAPER_GRID = DelayDopplerGrid(32, 16, 9, 960e3, PCP(7, 30.0, 1))
PAPER_DOPPLER = 2700.0


def default_impairments(grid: DelayDopplerGrid, prior: ChannelPrior | None) -> Impairments:
    """The paper's, over the prior's ranges if there is one."""
    if prior is None:
        return Impairments.paper(grid)
    return dataclasses.replace(
        Impairments.paper(grid),
        timing_offset=(0, prior.max_timing_offset),
        cfo=(-prior.max_cfo, prior.max_cfo),
        phase_noise=prior.phase_noise_bandwidth,
    )


class Link(Layer, keras.Model):
    """Base of the links. A subclass sets `code`, and defines the waveform and its receiver."""

    code: FrameCode

    def __init__(
        self,
        grid: DelayDopplerGrid | None,
        prior: ChannelPrior | None,
        channel_model: ChannelModel | None,
        impairments: Impairments | None,
        num_bits_per_symbol: int | None,
        coderate: float | None,
        constellation: Constellation | None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.grid = grid = checks.instance("grid", grid or PAPER_GRID, DelayDopplerGrid)
        self.prior = prior and checks.instance("prior", prior, ChannelPrior)
        if channel_model is None:
            doppler = prior.max_doppler if prior else PAPER_DOPPLER
            rounded_at = None if prior and prior.l_min else grid.sample_rate
            channel_model = EVA(doppler, rounded_at, precision=self.precision)
        self.channel_model = channel_model
        self.impairments = impairments or default_impairments(grid, prior)
        if num_bits_per_symbol is None and constellation is None:
            num_bits_per_symbol = 2
        self.constellation = resolve_constellation(
            num_bits_per_symbol, constellation, self.precision
        )
        self.num_bits_per_symbol = self.constellation.num_bits_per_symbol
        self.coderate = None if coderate is None else checks.real("coderate", coderate)
        l_min, l_max = (prior.l_min, prior.l_max) if prior else (None, None)
        self.channel = ImpairedChannel(
            grid,
            channel_model,
            self.impairments,
            l_min,
            l_max,
            return_params=True,
            precision=self.precision,
        )
        self._mapper = Mapper(constellation=self.constellation, precision=self.precision)
        self._awgn = AWGN(precision=self.precision)

    @property
    def num_time_samples(self) -> int:
        """The samples that a frame takes, prefixes included."""
        raise NotImplementedError

    def _frame_energy(self, symbol_energy: Any) -> Any:
        raise NotImplementedError

    def _modulate(self, symbols: tf.Tensor) -> tf.Tensor:
        """Data symbols to `grid.num_time_samples` samples."""
        raise NotImplementedError

    def _receive(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        """Samples to information bits."""
        raise NotImplementedError

    @property
    def num_info_bits(self) -> int:
        return self.code.num_info_bits

    @property
    def spectral_efficiency(self) -> float:
        """Information bits a sample, which is bit/s/Hz."""
        return self.num_info_bits / self.num_time_samples

    def _symbol_energy(self) -> tf.Tensor:
        return tf.reduce_mean(abs2(self.as_complex(self.constellation())))

    @property
    def ebno_minus_snr_db(self) -> float:
        """What to add to the SNR to get Eb/N0, with all overheads."""
        energy = float(self._symbol_energy())
        return 10 * math.log10(self._frame_energy(energy) / energy / self.num_info_bits)

    def noise_variance(self, ebno_db: Any) -> tf.Tensor:
        """`no` for an Eb/N0 that counts all transmitted energy."""
        ebno_db = self.as_real("ebno_db", ebno_db)
        checks.within("ebno_db", ebno_db, -200)
        return (
            self._frame_energy(self._symbol_energy()) / self.num_info_bits * 10 ** (-ebno_db / 10)
        )

    def transmit(self, batch_size: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Realization]:
        """Draws a batch: the information bits, the received samples and what the channel drew."""
        if not tf.is_tensor(batch_size) or tf.get_static_value(batch_size) is not None:
            batch_size = checks.integer("batch_size", batch_size, 1)
        with replica_rng():
            # All links on a grid draw as many bits, so that a seed gives them the same channels.
            most = self.grid.num_time_samples * self.num_bits_per_symbol
            bits = BinarySource(self.precision)([batch_size, 1, 1, most])[..., : self.code.num_bits]
            info, coded = self.code.encode(bits)
            y, drawn = self.channel(self._modulate(self._mapper(coded)))
            # The receiver listens for as long as its prior says, even if no frame is so late.
            needed = self.grid.num_time_samples + (
                self.prior.max_timing_offset if self.prior else 0
            )
            y = tf.pad(y, [[0, 0]] * 3 + [[0, max(needed - y.shape[-1], 0)]])
            return info, self._awgn(y, self.as_variance("no", no)), drawn

    def call(self, batch_size: Any, ebno_db: Any) -> tuple[tf.Tensor, tf.Tensor]:
        no = self.noise_variance(ebno_db)
        info, y, drawn = self.transmit(batch_size, no)
        return info, self._receive(y, no, drawn)
