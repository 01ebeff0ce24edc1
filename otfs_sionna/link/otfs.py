"""The OTFS link."""

import dataclasses
from typing import Any

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation

from ..channel.impaired import Realization
from ..core import checks
from ..core.parts import check_callable, shaped
from ..core.tensors import shape_of
from ..core.value import serializable
from ..impairments.settings import Impairments
from ..receiver.detection.expectation_propagation import DEFAULT_ROUNDS
from ..receiver.iteration.decoding import DEFAULT_PASSES, rounds_per_pass
from ..receiver.iteration.turbo import TurboDetector, TurboReceiver
from ..receiver.known_channel import KnownChannelReceiver
from ..receiver.model.prior import ChannelPrior
from ..receiver.model.spectra import MAX_BLOCK_DOPPLER
from ..receiver.parts import METHODS, Part
from ..receiver.receiver import OTFSReceiver
from ..waveform.grid import DelayDopplerGrid
from ..waveform.inserter import PCPInserter
from ..waveform.modulator import OTFSModulator
from .base import Link


@serializable
class OTFSLink(Link):
    """Bits through OTFS, an impaired channel and a receiver; by default the paper's scenario.

    Call with `batch_size` and `ebno_db`, as `sim_ber` does; returns `(b, b_hat)`, each
    `[batch, 1, num_streams, bits]`, so that with one stream a block is a frame.

    Args:
        grid: By default the paper's, with M = 32.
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
    """

    waveform = "otfs"

    def __init__(
        self,
        grid: DelayDopplerGrid | None = None,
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
        self.grid.check_prefix(self.channel.l_min, self.channel.l_max)
        self.method = checks.choice("method", method, METHODS)
        self.detector = METHODS[method].detector if detector is None else detector
        self.perfect_csi = bool(perfect_csi)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self.num_passes = checks.integer("num_passes", num_passes, 1)
        self.extra_effort = bool(extra_effort)
        self.sync, self.estimator, self._own_receiver = sync, estimator, receiver
        self._turbo = isinstance(detector, str) and detector == "turbo"
        self._adopt(detector, receiver)
        self._set_code(self.grid.num_data_symbols)
        self._inserter = PCPInserter(self.grid, precision=self.precision)
        self._modulator = OTFSModulator(self.grid, precision=self.precision)
        if receiver is not None:
            _refuse(
                "receiver",
                detector=detector,
                sync=sync,
                estimator=estimator,
                perfect_csi=perfect_csi,
            )
            check_callable("receiver", receiver, "(y, no) -> LLRs")
        elif perfect_csi or self._turbo:
            _refuse(
                "perfect_csi=True" if perfect_csi else "detector='turbo'",
                sync=sync,
                estimator=estimator,
            )
        make = self._turbo_receiver if self._turbo else self._plain_receiver
        self.receiver: Any = make() if receiver is None else receiver

    def _too_fast_for_blocks(self) -> bool:
        spacing = self.grid.sample_rate / self.grid.num_delay_bins
        return (self.survey.max_doppler or 0) > MAX_BLOCK_DOPPLER * spacing

    def _plain_receiver(self) -> Any:
        common: dict[str, Any] = {
            "detector": self.detector,
            "num_rounds": self.num_rounds,
            "constellation": self.constellation,
            "precision": self.precision,
        }
        if self.perfect_csi:
            return KnownChannelReceiver(self.grid, exact=self._too_fast_for_blocks(), **common)
        common |= {"method": self.method, "sync": self.sync, "estimator": self.estimator}
        return OTFSReceiver(self.grid, self._receivers_prior(), **common)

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
            return TurboDetector(self.grid, exact=self._too_fast_for_blocks(), **common)
        return TurboReceiver(self.grid, self._receivers_prior(), **common)

    def arguments(self) -> dict[str, Any]:
        if self._own_receiver is None:
            return super().arguments() | {"receiver": None}
        return super().arguments() | {"detector": None}

    def facts(self) -> dict[str, Any]:
        prior = self.prior and dataclasses.asdict(self.prior)
        return super().facts() | {"grid": dataclasses.asdict(self.grid), "prior": prior}

    @property
    def num_time_samples(self) -> int:
        return self.grid.num_time_samples

    def _frame_energy(self, symbol_energy: Any) -> Any:
        return self.grid.frame_energy(symbol_energy)

    def _modulate(self, symbols: tf.Tensor) -> tf.Tensor:
        return self._modulator(self._inserter(symbols))

    def _run_receiver(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        return self.receiver(*(self.channel.true_csi(y, drawn) if self.perfect_csi else (y,)), no)

    def equalize(self, y: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return self.receiver.equalize(y, no)[:2]

    def _llrs(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        if self._turbo:
            raise ValueError("detector='turbo' gives bits and no LLRs: use 'ep'.")
        shape = [shape_of(y)[0], 1, self.grid.num_streams, self.code.num_bits]
        llr = shaped(
            "receiver", self.receiver, "LLR tensor", self._run_receiver(y, no, drawn), shape
        )
        return self.as_real("The receiver's result", llr)

    def _receive(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        return self._run_receiver(y, no, drawn) if self._turbo else super()._receive(y, no, drawn)


def _refuse(reason: str, **unused: Any) -> None:
    for name, value in unused.items():
        if value is not None and value is not False:
            raise ValueError(f"{name}={value!r} would go unused beside {reason}: give only one.")
