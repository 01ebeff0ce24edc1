"""A link without its receiver: source, code, mapper, impaired path and energy accounting."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy.channel import AWGN, ChannelModel
from sionna.phy.mapping import BinarySource, Constellation, Mapper

from ..channel.draws import own_batch_size
from ..channel.impaired import ImpairedChannel, Realization
from ..channel.multipath import EVA
from ..channel.survey import Survey
from ..coding.frame_code import FrameCode
from ..core import checks
from ..core.names import GIVEN_SYNC
from ..core.parts import Composite
from ..core.random import cached_property, replica_rng, reseed, restoring_rng, split_stream
from ..core.tensors import abs2, pad_to, phasor
from ..frame.frame import Frame, check_antennas
from ..frame.symbol_grid import SymbolGrid
from ..impairments.amplifier import data_distortion
from ..impairments.own import OwnImpairments, apply_in_turn, as_list
from ..impairments.settings import Impairments
from ..receiver.model.prior import ChannelPrior
from .calibration import calibrated
from .priors import covering, matched_prior, warn_if_outgrown, warn_of_model

PAPER_DOPPLER = 2700.0
#: An amplifier's distortion is measured on this many samples.
DISTORTION_SAMPLES = 2**16


def default_impairments(grid: SymbolGrid, prior: ChannelPrior | None) -> Impairments:
    """The paper's, over the prior's ranges if there is one."""
    if prior is None:
        return Impairments.paper(grid)
    return dataclasses.replace(
        Impairments.paper(grid),
        timing_offset=(0, prior.max_timing_offset),
        cfo=(-prior.max_cfo, prior.max_cfo),
        phase_noise=prior.phase_noise_bandwidth,
    )


class Chain(Composite, keras.Model):
    """The base of `Link`, which calls `_set_frame` and adds the receiver.

    The `grid` sets the length of the simulated signal. The `frame` is what is sent in that time:
    the grid itself, or for OFDM a format of its own.
    """

    method: str
    perfect_csi: bool
    _assumed: ChannelPrior | None = None

    def __init__(
        self,
        grid: Any,
        prior: ChannelPrior | None,
        channel_model: ChannelModel | None,
        impairments: Impairments | None,
        num_bits_per_symbol: int | None,
        constellation: Constellation | str | None,
        coderate: float | None,
        encoder: Callable[..., Any] | None,
        decoder: Callable[..., Any] | None,
        normalize_channel: bool,
        transmit_impairments: OwnImpairments,
        receive_impairments: OwnImpairments,
        precoder: Any,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, SymbolGrid)
        self.prior = prior and checks.instance("prior", prior, ChannelPrior)
        self.channel_model = channel_model = channel_model or self._default_model(precoder)
        self.impairments = impairments or default_impairments(grid, prior)
        if num_bits_per_symbol is None and not isinstance(constellation, Constellation):
            num_bits_per_symbol = 2
        self._set_constellation(num_bits_per_symbol, constellation)
        self.coderate = None if coderate is None else checks.real("coderate", coderate)
        self.encoder, self.decoder, self.normalize_channel = encoder, decoder, normalize_channel
        self.receive_impairments = as_list("receive_impairments", receive_impairments)
        self._adopt(encoder, decoder, *self.receive_impairments)
        checks.instance("channel_model", channel_model, ChannelModel)
        self.survey = Survey(channel_model, grid.sample_rate, self.impairments.pulse(grid.size))
        taps = prior and (prior.l_min, prior.l_max)
        l_min, l_max = taps or self.survey.fitted_taps(grid.cyclic_prefix_length)
        self.channel = ImpairedChannel(
            grid,
            channel_model,
            self.impairments,
            l_min,
            l_max,
            normalize_channel=normalize_channel,
            return_params=True,
            transmit_impairments=transmit_impairments,
            precoder=precoder,
            precision=self.precision,
        )
        self._check_antennas()
        warn_of_model(self.survey, normalize_channel)
        self._mapper = Mapper(constellation=self.constellation, precision=self.precision)
        self._awgn = AWGN(precision=self.precision)

    def _default_model(self, precoder: Any) -> ChannelModel:
        prior, streams = self.prior, self.grid.num_streams
        return EVA(
            max_doppler=prior.max_doppler if prior else PAPER_DOPPLER,
            sample_rate=None if prior and prior.l_min else self.grid.sample_rate,
            num_rx_ant=streams,
            num_tx_ant=streams if precoder is None else len(precoder),
            precision=self.precision,
        )

    def _check_antennas(self) -> None:
        self.num_rx_ant, num_tx_ant = self.survey.antennas()
        if self.num_rx_ant:
            self.channel.check_transmit_antennas(num_tx_ant)
            check_antennas(self.grid, self.num_rx_ant)

    def _receivers_prior(self) -> ChannelPrior:
        """The given prior, or the matched one. Each later call checks that it still holds."""
        if self.prior:
            self._assumed = covering(self.prior, self.survey)
        else:
            taps = self.channel.l_min, self.channel.l_max
            self._assumed = matched_prior(self.survey, self.impairments, taps)
        warn_if_outgrown(self.grid, self._assumed, self.survey, check_doppler=False)
        return self._assumed

    def _code_for(self, num_data_symbols: int) -> FrameCode:
        bits = self.num_bits_per_symbol
        return FrameCode(
            num_data_symbols * bits, bits, self.coderate, self.precision, self.encoder, self.decoder
        )

    def _set_frame(self, frame: Frame) -> None:
        self.frame, self.code = frame, self._code_for(frame.num_data_symbols)
        self._modulator = frame.modulator(self.precision)

    @property
    def waveform(self) -> str:
        return self.frame.waveform

    @property
    def transmit_impairments(self) -> Any:
        return self.channel.transmit_impairments

    @property
    def precoder(self) -> np.ndarray | None:
        return self.channel.precoder

    def facts(self) -> dict[str, Any]:
        """The format that is simulated, as plain data."""
        facts = {n: getattr(self, n) for n in ("num_info_bits", "num_time_samples", "coderate")}
        formats: dict[str, Any] = {"grid": self.frame, "prior": self.prior}
        facts |= {name: x and dataclasses.asdict(x) for name, x in formats.items()}
        return facts | {"coded": self.code.encoder is not None}

    def compute_output_shape(self, *shapes: Any, **named: Any) -> Any:
        return ((None, 1, self.grid.num_streams, self.code.num_info_bits),) * 2

    def _call_on_a_sample(self) -> None:
        self(own_batch_size(self.channel_model) or 1, 10.0)

    @property
    def num_time_samples(self) -> int:
        """The samples that a frame takes, prefixes included."""
        return self.frame.num_time_samples

    def _modulate(self, symbols: tf.Tensor) -> tf.Tensor:
        """Data symbols to `grid.num_time_samples` samples."""
        return pad_to(self._modulator(symbols), self.grid.num_time_samples)

    def _llrs(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        """Samples to the LLRs of the coded bits."""
        raise NotImplementedError

    def _receive(self, y: tf.Tensor, no: tf.Tensor, drawn: Any) -> tf.Tensor:
        """Samples to information bits."""
        return self.code.decode(self._llrs(y, no, drawn))

    @property
    def num_info_bits(self) -> int:
        """Of a frame, in all streams together."""
        return self.grid.num_streams * self.code.num_info_bits

    @property
    def spectral_efficiency(self) -> float:
        """Information bits a sample, which is bit/s/Hz."""
        return self.num_info_bits / self.num_time_samples

    def _radiated(self, symbol_energy: Any) -> Any:
        precoder = self.channel.precoder
        gain = 1.0 if precoder is None else float(np.mean(np.sum(np.abs(precoder) ** 2, 0)))
        return gain * self.frame.frame_energy(symbol_energy)

    def _symbol_energy(self) -> tf.Tensor:
        return tf.reduce_mean(abs2(self._points()))

    @property
    def ebno_minus_snr_db(self) -> float:
        """What to add to the SNR to get Eb/N0, with all overheads."""
        energy = float(self._symbol_energy())
        return 10 * math.log10(self._radiated(energy) / energy / self.num_info_bits)

    @tf.autograph.experimental.do_not_convert
    def noise_variance(self, ebno_db: Any) -> tf.Tensor:
        """`no` for an Eb/N0 that counts all transmitted energy."""
        ebno_db = self.as_real("ebno_db", ebno_db)
        checks.within("ebno_db", ebno_db, -200)
        return self._radiated(self._symbol_energy()) / self.num_info_bits * 10 ** (-ebno_db / 10)

    @tf.autograph.experimental.do_not_convert
    def transmit(self, batch_size: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Realization]:
        """Draws a batch: the information bits, the received samples and what the channel drew."""
        info, _, y, drawn = self._transmit(batch_size, no)
        return info, y, drawn

    def _transmit(self, batch_size: Any, no: Any) -> tuple[Any, ...]:
        if not tf.is_tensor(batch_size) or tf.get_static_value(batch_size) is not None:
            batch_size = checks.integer("batch_size", batch_size, 1)
        if self._assumed:
            warn_if_outgrown(self.grid, self._assumed, self.survey, check_doppler=not self.prior)
        with replica_rng():
            next_stream = split_stream()
            info, coded = self.code.encode(self._random_bits(batch_size))
            next_stream()
            pilot = self._pilot() if self.perfect_csi and self.channel.amplifier else None
            x = self._modulate(self._mapper(coded))
            y, drawn, pilot_error = self.channel.propagate(x, pilot)
            y = self._sample(y, self.as_variance("no", no))
            if pilot_error is not None:
                y -= pad_to(pilot_error, y.shape[-1])
        return info, coded, y, drawn

    def _pilot(self) -> tf.Tensor:
        """The frame without its data."""
        count = self.code.num_bits // self.num_bits_per_symbol
        return self._modulate(tf.zeros([1, 1, self.grid.num_streams, count], self.cdtype))

    def _sample(self, y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        """From the antennas to the receiver: noise, the front end, and its correction."""
        # The receiver listens for as long as its prior says, even if no frame is so late.
        latest = self.prior.max_timing_offset if self.prior else 0
        y = pad_to(y, max(self.grid.num_time_samples + latest, y.shape[-1]))
        front_end, count = self.channel.front_end, self.impairments.calibration_samples
        y, mixer = front_end(self._awgn(front_end.clock(y), no))
        y = apply_in_turn("receive_impairments", self.receive_impairments, y)
        if self.perfect_csi:
            return front_end.undo(y, mixer)
        return calibrated(y, no, front_end, mixer, self._awgn, count) if mixer and count else y

    def _random_bits(self, batch_size: Any) -> tf.Tensor:
        # All links on a grid draw as many bits, so that a seed gives them the same channels.
        most = self.grid.num_time_samples * self.num_bits_per_symbol
        bits = BinarySource(self.precision)([batch_size, 1, self.grid.num_streams, most])
        return bits[..., : self.code.num_bits]

    @tf.autograph.experimental.do_not_convert
    def signals(self, batch_size: int) -> tf.Tensor:
        """Frames of random data, as the modulator puts them out: for a PAPR or a spectrum."""
        x = self._modulate(self._mapper(self._random_bits(batch_size)))
        return x[..., : self.num_time_samples]

    @tf.autograph.experimental.do_not_convert
    def samples(self, bits: tf.Tensor) -> tf.Tensor:
        """The frames that carry `bits [batch, 1, num_streams, code.num_bits]`.

        The information bits come first. Those past the last codeword are sent as they are.
        """
        coded = self.code.encode(self.as_real("bits", bits))[1]
        return self._modulate(self._mapper(coded))[..., : self.num_time_samples]

    @tf.autograph.experimental.do_not_convert
    def receive(self, y: tf.Tensor, no: Any) -> tf.Tensor:
        """The information bits, from samples that need not come from this link's channel."""
        if self.perfect_csi or self.method in GIVEN_SYNC:
            raise ValueError(
                f"method={self.method!r} with perfect_csi={self.perfect_csi} needs the true "
                "channel or timing, which samples do not tell: use another receiver."
            )
        return self._receive(self.as_complex(y), self.as_variance("no", no), None)

    def _sample_frames(self) -> tf.Tensor:
        reseed(0)
        return self.signals(max(DISTORTION_SAMPLES // self.num_time_samples, 2))

    @cached_property
    def distortion(self) -> float:
        """The amplifier's error on the data over the mean power, as a data sheet states it."""
        if (amplifier := self.channel.amplifier) is None:
            return 0.0
        with tf.init_scope(), restoring_rng():
            output = amplifier(frames := self._sample_frames())
            power = float(tf.reduce_mean(abs2(output)))
            if self.perfect_csi:
                pilot = self._pilot()[..., : self.num_time_samples]
                output -= amplifier.gain_and_pilot_error(frames, output, pilot)[1]
            return data_distortion(frames, output) / power

    @cached_property
    def _quantization(self) -> float:
        """The converter's error over the mean power, on the frames as they are sent."""
        if (converter := self.channel.front_end.converter) is None:
            return 0.0
        with tf.init_scope(), restoring_rng():
            frames = self._sample_frames()
            turned = frames * phasor(tf.range(len(frames), dtype=self.rdtype))[:, None, None, None]
            errors = abs2(converter(turned) - turned)
            return float(tf.reduce_mean(errors) / tf.reduce_mean(abs2(frames)))

    def _with_distortion(self, y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        """The noise that a receiver is told."""
        if not (self.distortion or self._quantization):
            return no
        no, power = tf.reshape(no, [-1, 1, 1]), tf.reduce_mean(abs2(y), -1)
        return no + self.distortion * tf.nn.relu(power - no) + self._quantization * power

    @tf.autograph.experimental.do_not_convert
    def soft(self, batch_size: Any, ebno_db: Any) -> tuple[tf.Tensor, tf.Tensor]:
        """The coded bits that were sent, and their LLRs: for a training loss."""
        no = self.noise_variance(ebno_db)
        _, coded, y, drawn = self._transmit(batch_size, no)
        return coded, self._llrs(y, self._with_distortion(y, no), drawn)

    def call(self, batch_size: Any, ebno_db: Any) -> tuple[tf.Tensor, tf.Tensor]:
        no = self.noise_variance(ebno_db)
        info, y, drawn = self.transmit(batch_size, no)
        return info, self._receive(y, self._with_distortion(y, no), drawn)
