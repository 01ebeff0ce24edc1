"""The OTFS link."""

from typing import Any

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.mapping import Constellation

from ..channel.impaired import Realization
from ..channel.properties import default_taps, max_delay_of, max_doppler_of
from ..core import checks
from ..core.constellation import demap
from ..core.value import serializable
from ..impairments.base import bounds
from ..impairments.settings import Impairments
from ..impairments.spectrum import PhaseNoiseSpectrum
from ..receiver.iteration.rounds import DEFAULT_ROUNDS
from ..receiver.iteration.turbo import TurboDetector, TurboReceiver
from ..receiver.model.prior import ChannelPrior
from ..receiver.model.symbols import write_belief
from ..receiver.model.taps import read_estimate, read_noise, read_signal
from ..receiver.receiver import DETECTORS, METHODS, OTFSReceiver, detect
from ..waveform.grid import DelayDopplerGrid
from ..waveform.inserter import PCPInserter
from ..waveform.modulator import OTFSModulator
from .base import Link
from .code import FrameCode


def matched_prior(
    grid: DelayDopplerGrid, model: ChannelModel, impairments: Impairments
) -> ChannelPrior:
    """The prior that covers the ranges from which the channel and the impairments are drawn."""
    doppler, phase_noise = max_doppler_of(model), impairments.phase_noise
    if doppler is None:
        raise ValueError(
            f"prior=None, and a {type(model).__name__} does not tell its largest Doppler shift: "
            "pass a ChannelPrior."
        )
    if isinstance(phase_noise, PhaseNoiseSpectrum):
        phase_noise = phase_noise.wiener_bandwidth(grid.sample_rate)
    l_min, l_max = default_taps(model, grid.sample_rate)
    delay = max_delay_of(model) or 0
    beyond_default = l_min < 0 and delay * grid.sample_rate > l_max + l_min + 0.5
    return ChannelPrior(
        *(l_min, l_max, doppler, bounds(phase_noise)[1]),
        max_cfo=max(map(abs, bounds(impairments.cfo))),
        max_timing_offset=bounds(impairments.timing_offset)[1],
        max_delay=delay if beyond_default else None,
    )


@serializable
class OTFSLink(Link):
    """Bits through OTFS, an impaired channel and a receiver; by default the paper's scenario.

    Call with `batch_size` and `ebno_db`, as `sim_ber` does; returns `(b, b_hat)`, each
    `[batch, 1, 1, num_info_bits]`, so that a block is a frame.

    Args:
        grid: By default the paper's, with M = 32.
        prior: What the receiver assumes; it also sets the simulated taps. By default it covers the
            channel model and the impairments.
        channel_model: Any Sionna channel model. By default EVA, at the prior's Doppler or 2700 Hz.
        impairments: By default the paper's, over the prior's ranges. `Impairments()` is none.
        num_bits_per_symbol: For QAM; by default 2.
        coderate: Of the 5G LDPC code; `None` or 1 for no code.
        method, num_rounds: As for `OTFSReceiver`.
        detector: `"mmse"`, `"ep"`, `"lsmr"`, or with a code `"turbo"`. By default the method's own.
        perfect_csi: Give the detector the true timing and channel, in place of the estimates.
        constellation: Any Sionna `Constellation`, in place of QAM.
    """

    def __init__(
        self,
        grid: DelayDopplerGrid | None = None,
        prior: ChannelPrior | None = None,
        channel_model: ChannelModel | None = None,
        impairments: Impairments | None = None,
        num_bits_per_symbol: int | None = None,
        coderate: float | None = None,
        method: str = "iterative",
        detector: str | None = None,
        perfect_csi: bool = False,
        num_rounds: int = DEFAULT_ROUNDS,
        constellation: Constellation | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            grid,
            prior,
            channel_model,
            impairments,
            num_bits_per_symbol,
            coderate,
            constellation,
            **kwargs,
        )
        grid, bits = self.grid, self.num_bits_per_symbol
        grid.check_prefix(self.channel.l_min, self.channel.l_max)
        self.method = checks.choice("method", method, METHODS)
        detector = detector or ("ep" if method == "iterative" else "mmse")
        self.detector = checks.choice("detector", detector, (*DETECTORS, "turbo"))
        self.perfect_csi = bool(perfect_csi)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self.code = FrameCode(grid.num_data_symbols * bits, bits, self.coderate, self.precision)
        self._inserter = PCPInserter(grid, precision=self.precision)
        self._modulator = OTFSModulator(grid, precision=self.precision)
        self.receiver = self._make_receiver()

    def _make_receiver(self) -> Any:
        grid, encoder, turbo = self.grid, self.code.encoder, self.detector == "turbo"
        common: dict[str, Any] = {"constellation": self.constellation, "precision": self.precision}
        if turbo and (encoder is None or self.method != "iterative"):
            raise ValueError(
                f"detector='turbo' does not go with coderate={self.coderate} and "
                f"method={self.method!r}: it needs a coderate below 1, and method='iterative'."
            )
        # A turbo pass has half the rounds of the plain receiver, and there are three passes.
        common["num_rounds"] = (self.num_rounds + 1) // 2 if turbo else self.num_rounds
        if self.perfect_csi:
            return TurboDetector(grid, encoder, **common) if turbo else None
        prior = self.prior or matched_prior(grid, self.channel_model, self.impairments)
        if turbo:
            return TurboReceiver(grid, prior, encoder, **common)
        return OTFSReceiver(grid, prior, method=self.method, detector=self.detector, **common)

    @property
    def num_time_samples(self) -> int:
        return self.grid.num_time_samples

    def _frame_energy(self, symbol_energy: Any) -> Any:
        return self.grid.frame_energy(symbol_energy)

    def _modulate(self, symbols: tf.Tensor) -> tf.Tensor:
        return self._modulator(self._inserter(symbols))

    def _receive(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        inputs = self.channel.true_csi(y, drawn) if self.perfect_csi else (y,)
        receive: Any = self.receiver or self._detect
        result = receive(*inputs, no)
        return result if self.detector == "turbo" else self.code.decode(result)

    def _detect(self, frame: tf.Tensor, estimate: Any, no: tf.Tensor) -> tf.Tensor:
        y, points = read_signal(self, "frame", frame), self.as_complex(self.constellation())
        no, taps = read_noise(self, no, y), read_estimate(self, self.grid, estimate, y)
        belief = detect(self.detector, self.grid, y, no, taps, points, self.num_rounds)
        return demap(points, *write_belief(belief))
