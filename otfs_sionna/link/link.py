"""The link of any waveform: a code, a transmitter, a path and a receiver."""

import dataclasses
import math
from collections.abc import Callable, Collection
from typing import Any, ClassVar, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.mapping import Constellation

from ..channel.draws import own_batch_size
from ..channel.survey import Survey, check_model
from ..coding.frame_code import FrameCode
from ..core import checks
from ..core.names import SNR_PLACES
from ..core.parts import Composite, shaped
from ..core.random import replica_rng, split_stream
from ..core.tensors import pad_to, shape_of
from ..core.value import serializable
from ..frame.frame import Frame, check_antennas
from ..frame.symbol_grid import SymbolGrid
from ..impairments.base import bounds
from ..impairments.own import FOR_REFERENCE, OwnImpairments, apply_in_turn, as_list, undone
from ..impairments.settings import Impairments
from ..path.impaired import ImpairedChannel
from ..path.propagation import checked_precoder
from ..path.realization import Realization
from ..receiver.detection.expectation_propagation import DEFAULT_ROUNDS
from ..receiver.iteration.decoding import DEFAULT_PASSES
from ..receiver.model.prior import ChannelPrior
from ..receiver.parts import METHODS, Part
from ..receiver.receiver import OTFSReceiver
from ..receiver.sync.coarse import Preamble, with_preamble
from .defaults import at_unit_energy, default_impairments, default_model, with_fitting_pilot
from .examples import examples
from .priors import covering, is_outgrown, matched_prior
from .receivers import ReceiverChoice, Wiring, assemble
from .sampling import Distortion, calibrated, without_coarse_cfo
from .training import Trainable
from .transmitter import Transmitter


class _Sent(NamedTuple):
    info: tf.Tensor
    coded: tf.Tensor
    y: tf.Tensor
    drawn: Realization


@serializable
class Link(Composite, Trainable):
    r"""Random bits through a code, a waveform, an impaired channel and a receiver.

    It is a Keras model that Sionna's `sim_ber` takes as it is. The noise variance counts the energy
    of pilots and prefixes:

    $$N_0 = \frac{\text{energy of a frame}}{\text{its information bits}} / \frac{E_b}{N_0}$$

    Args:
        grid: A `DelayDopplerGrid`, `AFDMGrid` or `UnitaryGrid`. With perfect CSI it needs no pilot.
        prior: What the receiver assumes; it also sets the simulated taps. By default it covers the
            channel model and the impairments.
        channel_model: Any Sionna channel model. By default EVA, at the prior's Doppler or 2700 Hz.
        impairments: By default the paper's, over the prior's ranges. `Impairments()` is none.
        num_bits_per_symbol: For QAM; by default 2.
        coderate: Of the 5G LDPC code; `None` or 1 for no code.
        method, num_rounds: As for `OTFSReceiver`.
        detector: As for `OTFSReceiver`, or with a 5G LDPC code `"turbo"`.
        perfect_csi: Give the detector the true timing and channel, in place of the estimates.
        constellation: Any Sionna `Constellation`, or `"psk"` or `"pam"`, in place of QAM. It is
            sent at unit energy, to which a pilot's power refers.
        sync, estimator: As for `OTFSReceiver`.
        receiver: A callable `(y, no) -> LLRs`, in place of the whole receiver.
        num_passes: Of `"turbo"`: the most passes, each with half of `num_rounds` and the decoder.
        extra_effort: Of `"turbo"`, as for `TurboReceiver`.
        encoder, decoder: Any code in place of `coderate`, on `[codewords, length]` tensors. A
            decoder alone takes the place of `FastLDPCDecoder`.
        normalize_channel: Scale each frame's channel to unit power.
        transmit_impairments, receive_impairments: Further callables, after the IQ imbalance and
            after the noise.
        precoder: `[num_tx_ant, num_streams]`, from the impaired streams to the model's antennas.
        cancel_distortion: The iterative and turbo receivers subtract the amplifier's distortion. An
            amplifier here is their model of it, in place of the true one.
        snr_at: `"receiver"` takes the model's mean gain out, so that the SNR is the mean one at
            each receive antenna. `"transmitter"` leaves it in.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        batch_size: The number of frames.
        ebno_db: Eb/N0 in dB; a scalar, or `[batch_size]`.
        drawn: Optionally a `Realization` from `link.channel`, in place of new draws.
        soft: Return the coded bits and their LLRs.

    Output:
        b, b_hat: The information bits and their estimates, each
            `[batch_size, 1, num_streams, bits]`.

    Example:
        >>> link = otfs.Link(otfs.AFDMGrid(64, 2), perfect_csi=True, detector="mmse")
        >>> link(2, 20.0)[1].shape
        TensorShape([2, 1, 1, 128])
    """

    default_grid: ClassVar[SymbolGrid | None] = None
    methods: ClassVar[Collection[str]] = METHODS

    def __init__(
        self,
        grid: SymbolGrid | None = None,
        prior: ChannelPrior | None = None,
        channel_model: ChannelModel | None = None,
        impairments: Impairments | None = None,
        num_bits_per_symbol: int | None = None,
        coderate: float | None = None,
        method: str = "iterative",
        detector: str | Part | None = None,
        perfect_csi: bool = False,
        num_rounds: int = DEFAULT_ROUNDS,
        constellation: Constellation | str | None = None,
        *,
        sync: str | Part | None = None,
        estimator: str | Part | None = None,
        receiver: Part | None = None,
        num_passes: int = DEFAULT_PASSES,
        extra_effort: bool = False,
        encoder: Callable[..., Any] | None = None,
        decoder: Callable[..., Any] | None = None,
        normalize_channel: bool = False,
        transmit_impairments: OwnImpairments = None,
        receive_impairments: OwnImpairments = None,
        precoder: Any = None,
        snr_at: str = "receiver",
        cancel_distortion: Any = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        is_default = grid is None
        grid = checks.instance("grid", self.default_grid if grid is None else grid, SymbolGrid)
        self.snr_at = checks.choice("snr_at", snr_at, SNR_PLACES)
        self._given_prior = prior = checks.optional("prior", prior, ChannelPrior)
        self._assumed: ChannelPrior | None = None
        if num_bits_per_symbol is None and not isinstance(constellation, Constellation):
            num_bits_per_symbol = 2
        parts = receiver, detector, estimator, sync
        self._set_constellation(num_bits_per_symbol, at_unit_energy(constellation, parts))
        self.coderate = None if coderate is None else checks.real("coderate", coderate)
        self.encoder, self.decoder, self.normalize_channel = encoder, decoder, normalize_channel
        self.receive_impairments = as_list("receive_impairments", receive_impairments)
        self.method = checks.choice("method", method, self.methods)
        self.perfect_csi, self.extra_effort = bool(perfect_csi), bool(extra_effort)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self.num_passes = checks.integer("num_passes", num_passes, 1)
        self.sync, self.estimator, self._own_receiver = sync, estimator, receiver
        self._adopt(encoder, decoder, *self.receive_impairments)

        precoder = checked_precoder(precoder, grid.num_streams)
        if channel_model is None:
            channel_model = default_model(grid, prior, precoder, self.precision)
        self.channel_model = check_model("channel_model", channel_model)
        impairments = checks.optional("impairments", impairments, Impairments)
        self.impairments = impairments or default_impairments(grid, prior)
        self.survey = Survey(
            channel_model, grid.sample_rate, self.impairments.pulse(grid.sample_rate, grid.size)
        )
        is_plain = self.impairments.is_plain and not (transmit_impairments or receive_impairments)
        if is_default and not (is_plain and (prior or self.survey).has_own_taps):
            grid = with_fitting_pilot(grid)
        self.grid: Any = grid
        self._adopt(grid.learned_pilot and grid.learned_pilot.weight)
        self.channel = self._make_channel(transmit_impairments, precoder)

        is_far = 2 * max(map(abs, bounds(self.impairments.cfo))) > grid.num_blocks / 2
        coarse = prior or (self.prior if is_far else ChannelPrior())
        self._preamble = Preamble(grid, coarse) if coarse.max_coarse_cfo else None
        self.frame = self._frame()
        self.code = self._code_for(self.frame.num_data_symbols)
        sender = self.frame, self.constellation, grid.num_time_samples, self.precoder
        self.transmitter = Transmitter(*sender, self.precision)
        self._distortion = Distortion(
            self.transmitter, self.channel, self.perfect_csi, self.receive_impairments
        )

        named = detector is None and receiver is None and method in METHODS
        self.detector = METHODS[method].detector if named else detector
        self._adopt(detector, receiver)
        effort = self.perfect_csi, self.num_rounds, self.num_passes, self.extra_effort
        self.cancel_distortion, model = cancel_distortion, None
        if hasattr(cancel_distortion, "driven"):
            model = cancel_distortion.driven(grid.sample_rate, 0, self.precision)
        elif checks.boolean("cancel_distortion", cancel_distortion):
            model = self.channel.amplifier
        self._choice = ReceiverChoice(method, detector, sync, estimator, receiver, *effort, model)
        self._wire()

    def _wire(self) -> None:
        self._assumed = None
        self._wiring = self._assemble(self._choice)
        self.receiver: Any = self._wiring.receiver

    def _make_channel(self, own: OwnImpairments, precoder: Any) -> ImpairedChannel:
        grid, prior = self.grid, self._given_prior
        taps = prior and (prior.l_min, prior.l_max)
        path = ImpairedChannel(
            *(grid, self.channel_model, self.impairments),
            *(taps or self.survey.fitted_taps(grid.cyclic_prefix_length)),
            normalize_channel=self.normalize_channel,
            return_params=True,
            transmit_impairments=own,
            precoder=precoder,
            unit_gain=self.snr_at == "receiver",
            precision=self.precision,
        )
        self.num_rx_ant, num_tx_ant = self.survey.antennas()
        if self.num_rx_ant:
            path.channel_stage.check_antennas(num_tx_ant)
            check_antennas(grid, self.num_rx_ant)
        return path

    def _frame(self) -> Frame:
        """What is sent in the grid's time."""
        return self.grid

    def _code_for(self, num_data_symbols: int) -> FrameCode:
        bits = self.num_bits_per_symbol
        return FrameCode(
            num_data_symbols * bits, bits, self.coderate, self.precision, self.encoder, self.decoder
        )

    def _assemble(self, choice: ReceiverChoice) -> Wiring:
        parts = self.code, self.constellation, self.channel
        return assemble(choice, self.frame, lambda: self._prior_for(self.frame), *parts)

    @property
    def prior(self) -> ChannelPrior:
        """The given one, or else the one that covers the channel model and the impairments."""
        taps = self.channel.l_min, self.channel.l_max
        own = *self.transmit_impairments, *self.receive_impairments
        known = self._given_prior or self._assumed
        form = self.grid.num_blocks, self.grid.doppler_resolution
        return known or with_preamble(
            matched_prior(self.survey, self.impairments, taps, own), *form
        )

    def _prior_for(self, frame: Frame) -> ChannelPrior:
        """For a receiver. If the model outgrows a derived one, both are made anew."""
        self._assumed = prior = covering(self.prior, self.survey)
        # A CFO is drawn in the grid's Doppler bins, and the frame may be shorter or longer.
        ratio = frame.duration / self.grid.duration
        return dataclasses.replace(prior, max_cfo=prior.max_cfo * ratio)

    @property
    def waveform(self) -> str:
        return self.frame.waveform

    @property
    def transmit_impairments(self) -> Any:
        return self.channel.transmit_impairments

    @property
    def precoder(self) -> np.ndarray | None:
        return self.channel.precoder

    @property
    def num_time_samples(self) -> int:
        """The samples that a frame takes, prefixes included."""
        return self.frame.num_time_samples

    @property
    def num_info_bits(self) -> int:
        """Of a frame, in all streams together."""
        return self.grid.num_streams * self.code.num_info_bits

    @property
    def spectral_efficiency(self) -> float:
        """Information bits a sample, which is bit/s/Hz."""
        return self.num_info_bits / self.airtime

    @property
    def airtime(self) -> int:
        """The samples from one frame to the next, with any preamble."""
        return self.num_time_samples + (self._preamble.num_samples if self._preamble else 0)

    @property
    def ebno_minus_snr_db(self) -> float:
        """What to add to the SNR to get Eb/N0, with all overheads."""
        with tf.init_scope():
            energy = float(self.transmitter.symbol_energy())
            sent = float(self._energy(energy))
        return 10 * math.log10(sent / energy / self.num_info_bits)

    def _energy(self, symbol_energy: Any) -> Any:
        """Of a frame and any preamble, which has the frame's mean power."""
        more = len(self._preamble.sequence) / self.num_time_samples if self._preamble else 0
        return (1 + more) * self.transmitter.frame_energy(symbol_energy)

    @property
    def distortion(self) -> float:
        """The amplifier's error on the data over the mean power, as a data sheet states it."""
        return self._distortion.of_amplifier

    def arguments(self) -> dict[str, Any]:
        given = {"prior": self._given_prior, "receiver": self._own_receiver}
        names = "precision", *self._argument_names()
        return {name: given[name] if name in given else getattr(self, name) for name in names}

    def facts(self) -> dict[str, Any]:
        """The format that is simulated, as plain data."""
        facts = {n: getattr(self, n) for n in ("num_info_bits", "num_time_samples", "coderate")}
        formats: dict[str, Any] = {"grid": self.frame, "prior": self._given_prior}
        facts |= {name: x and dataclasses.asdict(x) for name, x in formats.items()}
        code = f"rate {self.code.k / self.code.n:.3f}" if self.code.encoder else "no code"
        spacing = self.frame.sample_rate / self.frame.block_length / 1e3
        words = (
            self.frame.words,
            f"spacing {spacing:.4g} kHz",
            f"{2**self.num_bits_per_symbol} points",
            code,
        )
        return facts | {"coded": self.code.encoder is not None, "in_words": ", ".join(words)}

    def compute_output_shape(self, *shapes: Any, **named: Any) -> Any:
        return ((None, 1, self.grid.num_streams, self.code.num_info_bits),) * 2

    def _call_on_a_sample(self) -> None:
        self(own_batch_size(self.channel_model) or 1, 10.0)

    @tf.autograph.experimental.do_not_convert
    def noise_variance(self, ebno_db: Any) -> tf.Tensor:
        """`no` for an Eb/N0 that counts all transmitted energy."""
        ebno_db = self.as_real("ebno_db", ebno_db)
        checks.within("ebno_db", ebno_db, -200)
        energy = self._energy(self.transmitter.symbol_energy())
        return energy / self.num_info_bits * 10 ** (-ebno_db / 10)

    @tf.autograph.experimental.do_not_convert
    def signals(self, batch_size: int) -> tf.Tensor:
        """Frames of random data, as the modulator puts them out: for a PAPR or a spectrum."""
        return self.transmitter.signals(batch_size)

    @tf.autograph.experimental.do_not_convert
    def samples(self, bits: tf.Tensor) -> tf.Tensor:
        """The frames that carry `bits [batch, 1, num_streams, code.num_bits]`.

        The information bits come first. Those past the last codeword are sent as they are.
        """
        coded = self.code.encode(self.as_real("bits", bits))[1]
        return self.transmitter(coded)[..., : self.num_time_samples]

    @tf.autograph.experimental.do_not_convert
    def transmit(self, batch_size: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor, Realization]:
        """Draws a batch: the information bits, the received samples and what the channel drew."""
        sent = self.send(batch_size, no)
        return sent.info, sent.y, sent.drawn

    @tf.autograph.experimental.do_not_convert
    def send(
        self, batch_size: Any, no: Any, given: Realization | None = None, bits: Any = None
    ) -> _Sent:
        """Random bits through the code and the path; or else these coded `bits`."""
        path, prior, batch_size = self.channel, self._given_prior, checks.batch_size(batch_size)
        no = checks.per_frame("ebno_db or no", self.as_real("no", no), batch_size)
        drawn = {} if given is None else dict(checks.instance("drawn", given, Realization).values)
        if self._assumed and not prior and is_outgrown(self.grid, self._assumed, self.survey):
            with tf.init_scope():
                self._wire()
        if self.perfect_csi:
            drawn[FOR_REFERENCE] = None
        with replica_rng():
            next_stream = split_stream()
            info, coded = (
                self.code.encode(self.transmitter.random_bits(batch_size))
                if bits is None
                else (bits, bits)
            )
            next_stream()
            pilot = self.transmitter.pilot() if self.perfect_csi and path.amplifier else None
            y, pilot_error = path.propagate(self.transmitter(coded), drawn, pilot=pilot)
            # The receiver listens for as long as its prior says, even if no frame is so late.
            listened = self.grid.num_time_samples + (prior.max_timing_offset if prior else 0)
            y = path.digitize(pad_to(y, max(listened, y.shape[-1])), drawn, no)
            own = "receive_impairments", self.receive_impairments
            if self.perfect_csi:
                y = path.undo_front_end(undone(*own, y), drawn)
                del drawn[FOR_REFERENCE]
            else:
                y = calibrated(apply_in_turn(*own, y), no, path, drawn)
            if pilot_error is not None:
                y -= pad_to(pilot_error, y.shape[-1])
            if self._preamble:
                power = (
                    self.transmitter.frame_energy(self.transmitter.symbol_energy())
                    / self.num_time_samples
                )
                y = without_coarse_cfo(y, no, path, drawn, self._preamble, power)
        if path.multipath.may_be_late:  # then compiled code has made the channel NaN
            is_cut = tf.reduce_any(tf.math.is_nan(tf.math.real(drawn["nodes"])))
            info = tf.where(is_cut, tf.constant(math.nan, info.dtype), info)
        return _Sent(info, coded, y, Realization(drawn))

    def _detect(
        self, y: tf.Tensor, no: tf.Tensor, drawn: Any
    ) -> tuple[tf.Tensor | None, Callable[[], tf.Tensor]]:
        """The LLRs, unless the receiver decodes, and a function that gives the information bits."""
        wiring = self._wiring
        result = self.receiver(*(wiring.told(y, drawn) if wiring.told else (y,)), no)
        if wiring.decodes:
            return None, lambda: result
        shape = [shape_of(y)[0], 1, self.grid.num_streams, self.code.num_bits]
        llr = shaped("receiver", self.receiver, "LLR tensor", result, shape)
        llr = self.as_real("The receiver's result", llr)
        return llr, lambda: self.code.decode(llr)

    def _bits(self, y: tf.Tensor, no: tf.Tensor, drawn: Any) -> tf.Tensor:
        receiver = self.receiver
        if type(receiver) is OTFSReceiver and receiver.can_settle and self.code.has_checks:
            return self.code.decode(receiver.settled(y, no, self.code.is_easy))
        return self._detect(y, no, drawn)[1]()

    @tf.autograph.experimental.do_not_convert
    def simulate(
        self, batch_size: Any, ebno_db: Any, drawn: Realization | None = None
    ) -> tuple[_Sent, tf.Tensor | None, Callable[[], tf.Tensor]]:
        """What was sent, the LLRs unless the receiver decodes, and a function that decodes them."""
        no = self.noise_variance(ebno_db)
        sent = self.send(batch_size, no, drawn)
        return sent, *self._detect(sent.y, self._distortion.added_to(no, sent.y), sent.drawn)

    def call(
        self, batch_size: Any, ebno_db: Any, drawn: Realization | None = None, *, soft: bool = False
    ) -> tuple[tf.Tensor, tf.Tensor]:
        if soft:
            return self.soft(batch_size, ebno_db, drawn)
        no = self.noise_variance(ebno_db)
        sent = self.send(batch_size, no, drawn)
        return sent.info, self._bits(sent.y, self._distortion.added_to(no, sent.y), sent.drawn)

    @tf.autograph.experimental.do_not_convert
    def soft(
        self, batch_size: Any, ebno_db: Any, drawn: Realization | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The coded bits that were sent, and their LLRs: for a training loss."""
        if self._wiring.decodes:
            raise ValueError("A turbo receiver gives bits and no LLRs: use the iterative one.")
        sent, llr, _ = self.simulate(batch_size, ebno_db, drawn)
        return sent.coded, llr

    @tf.autograph.experimental.do_not_convert
    def carry(self, coded: tf.Tensor, no: tf.Tensor, drawn: Realization, prior: Any) -> tf.Tensor:
        """The LLRs of given bits. Given a `prior`, what an iterative receiver adds to that."""
        sent = self.send(shape_of(coded)[0], no, drawn, coded)
        no, told = self._distortion.added_to(no, sent.y), self._wiring.told
        if prior is None:
            return self._detect(sent.y, no, sent.drawn)[0]
        return self.receiver.with_prior(
            *(told(sent.y, sent.drawn) if told else (sent.y,)), no, prior
        )

    def dataset(self, batch_size: int, snr_db: Any, seed: int = 1) -> tf.data.Dataset:
        """Endless batches, as dictionaries of tensors. The same seed gives the same ones.

        Each has the samples `y`, the `frame` cut at its true timing, that frame's demodulated
        `grid`, `no`, `snr_db`, `ebno_db`, the coded `bits`, the `info_bits`, the true `h` and
        `h_image`, and all that the channel and the impairments drew.

        Args:
            batch_size, seed: Together they fix every number.
            snr_db: One level, or a range `(low, high)` from which each frame draws.
        """
        return examples(self, batch_size, snr_db, seed)

    @tf.autograph.experimental.do_not_convert
    def receive(self, y: tf.Tensor, no: Any) -> tf.Tensor:
        """The information bits, from samples that need not come from this link's channel."""
        if self._wiring.told:
            raise ValueError(
                f"method={self.method!r} with perfect_csi={self.perfect_csi} needs the true "
                "channel or timing, which samples do not tell: use another receiver."
            )
        return self._bits(self.as_complex(y), self.as_variance("no", no), None)

    @tf.autograph.experimental.do_not_convert
    def equalize(self, y: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """`x_hat` and `no_eff`, from a linear or iterative receiver of ours."""
        return self.receiver.equalize(y, no)[:2]
