"""The link of any waveform, and the one place where a link's receiver is assembled."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation

from ..channel.impaired import Realization
from ..core import checks
from ..core.parts import check_callable, shaped
from ..core.tensors import shape_of
from ..core.value import serializable
from ..frame.frame import Frame
from ..frame.symbol_grid import SymbolGrid
from ..impairments.own import OwnImpairments
from ..impairments.settings import Impairments
from ..receiver.detection.expectation_propagation import DEFAULT_ROUNDS
from ..receiver.iteration.decoding import DEFAULT_PASSES, rounds_per_pass
from ..receiver.iteration.turbo import TurboDetector, TurboReceiver
from ..receiver.known_channel import KnownChannelReceiver
from ..receiver.model.prior import ChannelPrior
from ..receiver.model.spectra import MAX_BLOCK_DOPPLER
from ..receiver.parts import METHODS, Part
from ..receiver.receiver import OTFSReceiver
from .chain import Chain


@serializable
class Link(Chain):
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
        constellation: Any Sionna `Constellation`, or `"psk"` or `"pam"`, in place of QAM.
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
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        batch_size: The number of frames.
        ebno_db: Eb/N0 in dB; a scalar, or `[batch_size]`.

    Output:
        b, b_hat: The information bits and their estimates, each
            `[batch_size, 1, num_streams, bits]`.

    Example:
        >>> link = otfs.Link(otfs.AFDMGrid(64, 2), perfect_csi=True, detector="mmse")
        >>> link(2, 20.0)[1].shape
        TensorShape([2, 1, 1, 128])
    """

    default_grid: ClassVar[SymbolGrid | None] = None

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
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            grid or self.default_grid,
            prior,
            channel_model,
            impairments,
            num_bits_per_symbol,
            constellation,
            coderate,
            encoder,
            decoder,
            normalize_channel,
            transmit_impairments,
            receive_impairments,
            precoder,
            precision=precision,
            **kwargs,
        )
        self._set_frame(self.grid)
        self._set_effort(perfect_csi, num_rounds, num_passes, extra_effort)
        self._assemble(method, detector, sync, estimator, receiver)

    def _set_effort(self, perfect_csi: bool, rounds: int, passes: int, extra_effort: bool) -> None:
        self.perfect_csi, self.extra_effort = bool(perfect_csi), bool(extra_effort)
        self.num_rounds = checks.integer("num_rounds", rounds, 1)
        self.num_passes = checks.integer("num_passes", passes, 1)

    def _assemble(
        self, method: str, detector: Any, sync: Any, estimator: Any, receiver: Part | None
    ) -> None:
        self.frame.check_prefix(self.channel.l_min, self.channel.l_max)
        self.method = checks.choice("method", method, METHODS)
        self.detector = METHODS[method].detector if detector is None else detector
        self.sync, self.estimator, self._own_receiver = sync, estimator, receiver
        self._turbo = isinstance(detector, str) and detector == "turbo"
        self._adopt(detector, receiver)
        parts = {"sync": sync, "estimator": estimator}
        if receiver is not None:
            refuse_unused("receiver", detector=detector, perfect_csi=self.perfect_csi, **parts)
            check_callable("receiver", receiver, "(y, no) -> LLRs")
        elif self.perfect_csi or self._turbo:
            refuse_unused("perfect_csi=True" if self.perfect_csi else "detector='turbo'", **parts)
        make = self._turbo_receiver if self._turbo else self._plain_receiver
        self.receiver: Any = make() if receiver is None else receiver

    def _too_fast_for_blocks(self) -> bool:
        spacing = self.frame.sample_rate / self.frame.block_length
        return (self.survey.max_doppler or 0) > MAX_BLOCK_DOPPLER * spacing

    def _prior_for(self, frame: Frame) -> ChannelPrior:
        """A CFO is drawn in the grid's Doppler bins, and the frame may be shorter or longer."""
        prior = self._receivers_prior()
        return dataclasses.replace(
            prior, max_cfo=prior.max_cfo * (frame.duration / self.grid.duration)
        )

    def _plain_receiver(self) -> Any:
        common: dict[str, Any] = {
            "detector": self.detector,
            "num_rounds": self.num_rounds,
            "constellation": self.constellation,
            "precision": self.precision,
        }
        if self.perfect_csi:
            return KnownChannelReceiver(self.frame, exact=self._too_fast_for_blocks(), **common)
        common |= {"method": self.method, "sync": self.sync, "estimator": self.estimator}
        return OTFSReceiver(self.frame, self._prior_for(self.frame), **common)

    def _turbo_receiver(self) -> Any:
        if not isinstance(self.code.encoder, LDPC5GEncoder) or self.method != "iterative":
            raise ValueError(
                f"detector='turbo' does not go with coderate={self.coderate} and "
                f"method={self.method!r}: it needs a coderate below 1 or an LDPC5GEncoder, and "
                "method='iterative'."
            )
        common: dict[str, Any] = {
            "encoder": self.code.encoder,
            "decoder": self.decoder,
            "extra_effort": self.extra_effort,
            "num_passes": self.num_passes,
            "num_rounds": rounds_per_pass(self.num_rounds),
            "constellation": self.constellation,
            "precision": self.precision,
        }
        if self.perfect_csi:
            return TurboDetector(self.frame, exact=self._too_fast_for_blocks(), **common)
        return TurboReceiver(self.frame, self._prior_for(self.frame), **common)

    def arguments(self) -> dict[str, Any]:
        if self._own_receiver is None:
            return super().arguments() | {"receiver": None}
        return super().arguments() | {"detector": None}

    def _run_receiver(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        inputs = self.channel.true_csi(y, drawn, self.frame) if self.perfect_csi else (y,)
        return self.receiver(*inputs, no)

    @tf.autograph.experimental.do_not_convert
    def equalize(self, y: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """`x_hat` and `no_eff`, from a linear or iterative receiver of ours."""
        return self.receiver.equalize(y, no)[:2]

    def _llrs(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        if self._turbo:
            raise ValueError("A turbo receiver gives bits and no LLRs: use the iterative one.")
        shape = [shape_of(y)[0], 1, self.grid.num_streams, self.code.num_bits]
        llr = shaped(
            "receiver", self.receiver, "LLR tensor", self._run_receiver(y, no, drawn), shape
        )
        return self.as_real("The receiver's result", llr)

    def _receive(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        return self._run_receiver(y, no, drawn) if self._turbo else super()._receive(y, no, drawn)


def refuse_unused(reason: str, **unused: Any) -> None:
    for name, value in unused.items():
        if value is not None and value is not False:
            raise ValueError(f"{name}={value!r} would go unused beside {reason}: give only one.")
