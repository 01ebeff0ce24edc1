"""The OFDM link."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation
from sionna.phy.ofdm import ResourceGrid

from ...channel.impaired import Realization
from ...channel.statistics import ChannelDraws
from ...core import checks
from ...core.constellation import demap
from ...core.names import GIVEN_SYNC
from ...core.random import cached_property
from ...core.value import serializable
from ...impairments.own import OwnImpairments
from ...impairments.settings import Impairments
from ...link.chain import Chain
from ...link.link import Link, refuse_unused
from ...receiver.detection.expectation_propagation import DEFAULT_ROUNDS
from ...receiver.iteration.decoding import DEFAULT_PASSES
from ...receiver.model.prior import ChannelPrior
from ...receiver.parts import Part
from ..otfs.grid import DelayDopplerGrid
from ..otfs.link import PAPER_GRID
from .frame import OFDMFrame
from .given_sync import GivenSyncReceiver
from .numerology import OFDMNumerology
from .prediction import candidates, score_numerologies
from .receiver import with_best_window

METHODS = (*GIVEN_SYNC, "linear", "iterative", "turbo")


def long_enough(grid: DelayDopplerGrid, numerology: OFDMNumerology | None) -> DelayDopplerGrid:
    """The grid, lengthened for a numerology that sets its own number of symbols."""
    length = numerology.num_time_samples(numerology.num_symbols or 0) if numerology else 0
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
    r"""Sionna's OFDM on the channel, bandwidth, frame length and energy accounting of a `Link`.

    Each symbol is sent behind its own cyclic prefix:

    $$s_n[k] = \frac{1}{\sqrt{M}} \sum_{m=-M/2}^{M/2-1} X[n, m]\, e^{j 2\pi km / M}$$

    A part of your own is made for the link's `frame`, whose window holds the symbols without
    their prefixes.

    Args:
        grid: The OTFS frame whose sample rate, length and streams it takes; by default the paper's.
        numerology: By default the one with the lowest predicted error rate on this channel.
        spectral_efficiency: In place of `coderate`, the bit/s/Hz that the code rate is set to give.
        method: `"lmmse-true-sync"` is Sionna's receiver, given the true timing and CFO and the
            channel's statistics; `"stock"` is the same with Sionna's linear interpolation.
            `"linear"`, `"iterative"` and `"turbo"` know only what their OTFS namesakes do. The
            default is the first, or `"iterative"` if a part of your own is given.
        perfect_csi: Give one of those three the true timing and channel.
        spread: Choose among DFT-spread numerologies.
        prior, channel_model, impairments, num_bits_per_symbol: As for `Link`.
        coderate, constellation, encoder, decoder, normalize_channel, precoder: Likewise.
        num_rounds, num_passes, extra_effort, detector, sync, estimator, receiver: Likewise.
        transmit_impairments, receive_impairments: Likewise.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        batch_size, ebno_db: As for `Link`.

    Output:
        b, b_hat: Each `[batch_size, 1, num_streams, bits]`.

    Example:
        >>> link = otfs.OFDMLink(numerology=otfs.OFDMNumerology(32, 2), method="linear")
        >>> link(2, 20.0)[1].shape
        TensorShape([2, 1, 1, 720])
    """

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
        method: str | None = None,
        perfect_csi: bool = False,
        num_rounds: int = DEFAULT_ROUNDS,
        spread: bool = False,
        num_passes: int = DEFAULT_PASSES,
        extra_effort: bool = False,
        detector: str | Part | None = None,
        sync: str | Part | None = None,
        estimator: str | Part | None = None,
        receiver: Part | None = None,
        encoder: Callable[..., Any] | None = None,
        decoder: Callable[..., Any] | None = None,
        normalize_channel: bool = False,
        transmit_impairments: OwnImpairments = None,
        receive_impairments: OwnImpairments = None,
        precoder: Any = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        if numerology is not None:
            checks.instance("numerology", numerology, OFDMNumerology)
        grid = long_enough(
            checks.instance("grid", grid or PAPER_GRID, DelayDopplerGrid), numerology
        )
        Chain.__init__(
            self,
            grid,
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
        parts = {"detector": detector, "sync": sync, "estimator": estimator, "receiver": receiver}
        default = "iterative" if any(p is not None for p in parts.values()) else METHODS[0]
        self.method = method = checks.choice("method", method or default, METHODS)
        self._set_effort(perfect_csi, num_rounds, num_passes, extra_effort)
        self.spread = bool(spread or (numerology and numerology.spread))
        if method in GIVEN_SYNC and (perfect_csi or self.spread):
            raise ValueError(
                f"method={method!r} has no form for "
                f"{'perfect_csi' if perfect_csi else 'spread'}=True: "
                "use 'linear', 'iterative' or 'turbo'."
            )
        self._choose_frame(numerology, spectral_efficiency)
        if method in GIVEN_SYNC:
            refuse_unused(f"method={method!r}", **parts)
            self.detector = self.sync = self.estimator = self._own_receiver = None
            self._turbo, lmmse = False, GIVEN_SYNC[method]
            self.receiver = GivenSyncReceiver(self.channel, self._draws, self.numerology, lmmse)
        elif method == "turbo":
            refuse_unused("method='turbo'", **parts)
            if not isinstance(self.code.encoder, LDPC5GEncoder):
                raise ValueError("method='turbo' needs a coderate below 1, or an LDPC5GEncoder.")
            self._assemble("iterative", "turbo", None, None, None)
            self.method, self.detector = method, None
        else:
            self._assemble(method, detector, sync, estimator, receiver)
        self.__dict__.pop("_draws", None)  # they are large, and done with

    def _choose_frame(self, numerology: OFDMNumerology | None, efficiency: float | None) -> None:
        if efficiency is not None:
            checks.positive("spectral_efficiency", efficiency)
            if self.coderate is not None or self.encoder is not None:
                raise ValueError(
                    f"coderate={self.coderate}, an encoder and spectral_efficiency: give only one."
                )
        grid, self.numerology = self.grid, numerology or self._best_numerology(efficiency)
        count = len(self.numerology.pilot_mask(grid.num_time_samples))
        frame = OFDMFrame(self.numerology, count, grid.sample_rate, grid.num_streams)
        if efficiency is not None:
            capacity = frame.num_data_symbols * self.num_bits_per_symbol * grid.num_streams
            self.coderate = efficiency * frame.num_time_samples / capacity
        if self.method not in GIVEN_SYNC:
            frame = with_best_window(frame, self._prior_for(frame))
        self._set_frame(frame)

    @property
    def resource_grid(self) -> ResourceGrid:
        """Sionna's description of the frame."""
        return self.numerology.resource_grid(self.grid, self.precision)

    @cached_property
    def _draws(self) -> ChannelDraws:
        return ChannelDraws(self.channel)

    def _best_numerology(self, efficiency: float | None) -> OFDMNumerology:
        length = self.grid.num_time_samples
        code = self._code_for(length)  # fails early on a bad rate
        rate = code.k / code.n if self.encoder else self.coderate or 1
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

    def arguments(self) -> dict[str, Any]:
        # The code rate has been set from it, and is saved in its place.
        return super().arguments() | {"spectral_efficiency": None}

    def facts(self) -> dict[str, Any]:
        return super().facts() | dataclasses.asdict(self.numerology)

    def _llrs(self, y: tf.Tensor, no: tf.Tensor, drawn: Realization) -> tf.Tensor:
        if self.method in GIVEN_SYNC:
            return demap(self._points(), *self.receiver(y, no, drawn))
        return super()._llrs(y, no, drawn)
