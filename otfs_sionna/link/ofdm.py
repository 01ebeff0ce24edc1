"""The OFDM link."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation
from sionna.phy.ofdm import OFDMModulator, ResourceGridMapper

from ..channel.impaired import Realization
from ..core import checks
from ..core.constellation import demap
from ..core.estimate import ChannelEstimate
from ..core.names import GIVEN_SYNC
from ..core.random import cached_property
from ..core.tensors import pad_to, shape_of
from ..core.value import serializable
from ..impairments.settings import Impairments
from ..ofdm import modulation
from ..ofdm.frame import OFDMFrame
from ..ofdm.given_sync import GivenSyncReceiver
from ..ofdm.numerology import OFDMNumerology
from ..ofdm.receiver import OFDMEstimation, known_rounds, with_best_window
from ..ofdm.statistics import ChannelDraws
from ..receiver.detection.expectation_propagation import DEFAULT_ROUNDS
from ..receiver.iteration.decoding import DEFAULT_PASSES, DecodingLoop, rounds_per_pass
from ..receiver.model.prior import ChannelPrior
from ..receiver.model.shapes import noise_by_frame
from ..waveform.grid import DelayDopplerGrid
from .base import PAPER_GRID, Link
from .ofdm_design import candidates, score_numerologies

METHODS = (*GIVEN_SYNC, "linear", "iterative", "turbo")


def _long_enough(grid: DelayDopplerGrid, numerology: OFDMNumerology | None) -> DelayDopplerGrid:
    """The grid, lengthened for a numerology that sets its own number of symbols."""
    length = (numerology.num_symbols or 0) * numerology.symbol_length if numerology else 0
    if length <= grid.num_time_samples:
        return grid
    if numerology and length > 2 * grid.size:
        raise ValueError(
            f"num_doppler_bins={grid.num_doppler_bins} makes a frame of {grid.size} samples, and "
            f"OFDM's {numerology.num_symbols} symbols take {length}: for frames of about equal "
            f"length, use num_doppler_bins={math.floor(length / grid.num_delay_bins)}."
        )
    return dataclasses.replace(
        grid, cyclic_prefix_length=length - grid.size, guard="rcp", pilot=None
    )


@serializable
class OFDMLink(Link):
    """Sionna's OFDM on the path, bandwidth, frame length and energy accounting of an `OTFSLink`.

    Call as `OTFSLink`, whose arguments it shares. Of `grid` it uses the sample rate, the length and
    the streams.

    Args:
        numerology: By default the one with the lowest predicted error rate on this channel.
        spectral_efficiency: In place of `coderate`, the bit/s/Hz that the code rate is set to give.
        method: `"lmmse-true-sync"` is Sionna's receiver, given the true timing and CFO and the
            channel's statistics; `"stock"` is the same with Sionna's linear interpolation.
            `"linear"`, `"iterative"` and `"turbo"` know only what their OTFS namesakes do.
        perfect_csi: Give one of those three the true timing and channel.
        num_rounds, num_passes, extra_effort: As for `OTFSLink`.
        spread: Choose among DFT-spread numerologies.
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
        *,
        method: str = "lmmse-true-sync",
        perfect_csi: bool = False,
        num_rounds: int = DEFAULT_ROUNDS,
        spread: bool = False,
        num_passes: int = DEFAULT_PASSES,
        extra_effort: bool = False,
        **kwargs: Any,
    ) -> None:
        if numerology is not None:
            checks.instance("numerology", numerology, OFDMNumerology)
        super().__init__(
            grid=_long_enough(
                checks.instance("grid", grid or PAPER_GRID, DelayDopplerGrid), numerology
            ),
            prior=prior,
            channel_model=channel_model,
            impairments=impairments,
            num_bits_per_symbol=num_bits_per_symbol,
            coderate=coderate,
            constellation=constellation,
            **kwargs,
        )
        self.method, self.perfect_csi = checks.choice("method", method, METHODS), bool(perfect_csi)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self.num_passes = checks.integer("num_passes", num_passes, 1)
        self.extra_effort = bool(extra_effort)
        self.spread = bool(spread or (numerology and numerology.spread))
        if method in GIVEN_SYNC and (perfect_csi or self.spread):
            raise ValueError(
                f"method={method!r} has no form for "
                f"{'perfect_csi' if perfect_csi else 'spread'}=True: "
                "use 'linear', 'iterative' or 'turbo'."
            )
        if spectral_efficiency is not None:
            checks.positive("spectral_efficiency", spectral_efficiency)
            if coderate is not None or self.encoder is not None:
                raise ValueError(
                    f"coderate={coderate}, an encoder and spectral_efficiency: give only one."
                )
        self.numerology = numerology or self._best_numerology(spectral_efficiency)
        mask = self.numerology.pilot_mask(self.grid.num_time_samples)
        self._frame = OFDMFrame(
            self.numerology, len(mask), self.grid.sample_rate, self.grid.num_streams
        )
        num_data = len(self._frame.data_bins)
        if spectral_efficiency is not None:
            capacity = num_data * self.num_bits_per_symbol * self.grid.num_streams
            self.coderate = spectral_efficiency * self.num_time_samples / capacity
        self._set_code(num_data)
        self.resource_grid = self.numerology.resource_grid(self.grid, self.precision)
        self._grid_mapper = ResourceGridMapper(self.resource_grid, precision=self.precision)
        self._modulator = OFDMModulator(self._frame.cyclic_prefix_length, precision=self.precision)
        self._symbols: Callable[..., Any] = self._from_rounds
        if method in GIVEN_SYNC:
            self._symbols = GivenSyncReceiver(
                self.channel, self._draws, self.numerology, GIVEN_SYNC[method]
            )
        else:
            self._make_rounds()
        self.__dict__.pop("_draws", None)  # they are large, and done with

    @cached_property
    def _draws(self) -> ChannelDraws:
        return ChannelDraws(self.channel)

    def _best_numerology(self, efficiency: float | None) -> OFDMNumerology:
        length = self.grid.num_time_samples
        self._set_code(length)  # fails early on a bad rate
        rate = self.code.k / self.code.n if self.encoder else self.coderate or 1
        groups = candidates(length, self._draws.num_taps, self.spread)
        scores = score_numerologies(
            self._draws,
            groups,
            length,
            [self.num_bits_per_symbol],
            None if efficiency else rate,
            efficiency,
            prior=None if self.method in GIVEN_SYNC else self._receivers_prior(),
        )
        if not scores:
            raise ValueError(
                f"No OFDM numerology fits a frame of {length} samples with {self._draws.num_taps} "
                f"taps "
                f"and spectral_efficiency={efficiency}: pass a numerology, or change those."
            )
        return min(scores, key=scores.__getitem__)[0]

    def _make_rounds(self) -> None:
        prior = self._receivers_prior()
        # A Doppler bin is the grid's, and this frame may be a little shorter or longer.
        prior = dataclasses.replace(
            prior, max_cfo=prior.max_cfo * self._frame.duration / self.grid.duration
        )
        self._frame = with_best_window(self._frame, prior)
        if prior.num_taps > self._frame.block_length:
            raise ValueError(
                f"fft_size={self._frame.block_length} is shorter than the channel: it must be at "
                f"least {prior.num_taps}."
            )
        if not self.perfect_csi:
            self._estimation = OFDMEstimation(self._frame, prior, tracking=self.method != "linear")
        if self.method == "turbo":
            if not isinstance(self.code.encoder, LDPC5GEncoder):
                raise ValueError("method='turbo' needs a coderate below 1, or an LDPC5GEncoder.")
            effort = self.num_passes, rounds_per_pass(self.num_rounds), self.extra_effort
            self._loop = DecodingLoop(
                self.code.encoder, self.decoder, self.code.num_bits, *effort, self.precision
            )

    def arguments(self) -> dict[str, Any]:
        # The code rate has been set from it, and is saved in its place.
        return super().arguments() | {"spectral_efficiency": None}

    def facts(self) -> dict[str, Any]:
        return super().facts() | dataclasses.asdict(self.numerology)

    @property
    def num_time_samples(self) -> int:
        return self._frame.num_time_samples

    def _frame_energy(self, symbol_energy: Any) -> Any:
        mask = self.numerology.pilot_mask(self.num_time_samples)
        return self.grid.num_streams * self.numerology.frame_energy(mask, symbol_energy)

    def _modulate(self, symbols: tf.Tensor) -> tf.Tensor:
        if self.spread:
            symbols = modulation.spread(symbols, self.numerology.fft_size)
        shape = [*shape_of(symbols)[:3], self._frame.num_blocks, self._frame.block_length]
        x = modulation.modulate(
            self._modulator,
            self._frame.cyclic_prefix_length,
            tf.reshape(self._grid_mapper(symbols), shape),
        )
        return pad_to(x, self.grid.num_time_samples)

    def _synchronized(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> Sequence[Any]:
        """What the rounds are made from, each with the batch as its first axis."""
        no = noise_by_frame(self, no, y)
        if not self.perfect_csi:
            return self._estimation.synchronize(self, y, no), no
        window, truth = self.channel.true_window(y, drawn, self._frame.layout, self._frame.late)
        return window, no, truth.h, truth.h_image

    def _rounds(self, window: tf.Tensor, no: tf.Tensor, *truth: Any, track: bool = True) -> Any:
        if not self.perfect_csi:
            return self._estimation.rounds(self, window, no, self._points(), track)
        estimate = ChannelEstimate(truth[0], truth[1], None, tf.zeros([], self.rdtype))
        return known_rounds(self, self._frame, window, estimate, no, self._points())

    def _from_rounds(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> Any:
        rounds = self._rounds(*self._synchronized(y, no, drawn))
        if self.method == "linear":
            return rounds.propagation.result(rounds.propagation.equalize(rounds.channel))
        return rounds.propagation.result(rounds.run(rounds.start(), self.num_rounds).beliefs)

    def equalize(self, y: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return self._symbols(y, no, None)

    def _llrs(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        if self.method == "turbo":
            raise ValueError("method='turbo' gives bits and no LLRs: use 'iterative'.")
        return demap(self._points(), *self._symbols(y, no, drawn))

    def _receive(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        if self.method != "turbo":
            return super()._receive(y, no, drawn)
        linear = partial(self._rounds, track=False)
        return self._loop(linear, self._rounds, self._synchronized(y, no, drawn))
