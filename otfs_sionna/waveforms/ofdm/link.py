"""The OFDM link."""

import dataclasses
import math
from typing import Any

from sionna.phy.channel import ChannelModel
from sionna.phy.mapping import Constellation
from sionna.phy.ofdm import ResourceGrid

from ...core import checks
from ...core.layer import named_arguments
from ...core.names import GIVEN_SYNC
from ...core.random import cached_property
from ...core.value import serializable
from ...frame.delay_doppler import PAPER_GRID, DelayDopplerGrid
from ...impairments.settings import Impairments
from ...link.link import Link
from ...link.receivers import ReceiverChoice, Wiring
from ...path.statistics import ChannelDraws
from ...receiver.model.prior import ChannelPrior
from .frame import OFDMFrame
from .given_sync import GivenSyncReceiver
from .numerology import OFDMNumerology
from .prediction import candidates, score_numerologies
from .receiver import with_best_window

PARTS = "detector", "sync", "estimator", "receiver"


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
    their prefixes. It takes all keywords of `Link`, and `perfect_csi=True` goes with the methods
    that know only what OTFS's do.

    Args:
        grid: The OTFS frame whose sample rate, length and streams it takes; by default the paper's.
        numerology: By default the one with the lowest predicted error rate on this channel.
        spectral_efficiency: In place of `coderate`, the bit/s/Hz that the code rate is set to give.
        method: `"lmmse-true-sync"` is Sionna's receiver, given the true timing and CFO and the
            channel's statistics; `"stock"` is the same with Sionna's linear interpolation.
            `"linear"`, `"iterative"` and `"turbo"` know only what their OTFS namesakes do. The
            default is the first, or `"iterative"` if a part of your own is given.
        spread: Choose among DFT-spread numerologies.
        prior, channel_model, impairments, num_bits_per_symbol: As for `Link`.
        coderate, constellation: Likewise.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        batch_size, ebno_db, drawn, soft: As for `Link`.

    Output:
        b, b_hat: Each `[batch_size, 1, num_streams, bits]`.

    Example:
        >>> link = otfs.OFDMLink(numerology=otfs.OFDMNumerology(32, 2), method="linear")
        >>> link(2, 20.0)[1].shape
        TensorShape([2, 1, 1, 720])
    """

    methods = (*GIVEN_SYNC, "linear", "iterative", "turbo")
    #: If it has chosen its numerology: all that it has weighed, the best first.
    ranking: tuple[OFDMNumerology, ...] = ()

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
        spread: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        self.numerology: Any = checks.optional("numerology", numerology, OFDMNumerology)
        self.spread = bool(spread or (numerology and numerology.spread))
        self._efficiency = spectral_efficiency
        grid = checks.optional("grid", grid, DelayDopplerGrid) or PAPER_GRID
        has_parts = any(kwargs.get(name) is not None for name in PARTS)
        super().__init__(
            *(long_enough(grid, numerology), prior, channel_model, impairments),
            *(num_bits_per_symbol, coderate),
            method or ("iterative" if has_parts else "lmmse-true-sync"),
            constellation=constellation,
            precision=precision,
            **kwargs,
        )
        self.__dict__.pop("_draws", None)  # they are large, and done with

    def _frame(self) -> OFDMFrame:
        grid, efficiency = self.grid, self._efficiency
        if self.method in GIVEN_SYNC and (self.perfect_csi or self.spread):
            raise ValueError(
                f"method={self.method!r} has no form for "
                f"{'perfect_csi' if self.perfect_csi else 'spread'}=True: use 'linear', "
                "'iterative' or 'turbo'."
            )
        if efficiency is not None:
            checks.positive("spectral_efficiency", efficiency)
            if self.coderate is not None or self.encoder is not None:
                raise ValueError(
                    f"coderate={self.coderate}, an encoder and spectral_efficiency: give only one."
                )
        self.numerology = self.numerology or self._best_numerology(efficiency)
        count = len(self.numerology.pilot_mask(grid.num_time_samples))
        frame = OFDMFrame(self.numerology, count, grid.sample_rate, grid.num_streams)
        if efficiency is not None:
            capacity = frame.num_data_symbols * self.num_bits_per_symbol * grid.num_streams
            self.coderate = efficiency * frame.num_time_samples / capacity
        if self.method in GIVEN_SYNC:
            return frame
        return with_best_window(frame, self._prior_for(frame))

    def _assemble(self, choice: ReceiverChoice) -> Wiring:
        if choice.method in (*GIVEN_SYNC, "turbo"):
            choice.refuse(f"method={choice.method!r}", *PARTS)
        if choice.method in GIVEN_SYNC:
            form = self.numerology, self.constellation, GIVEN_SYNC[choice.method]
            receiver = GivenSyncReceiver(self.channel, self._draws, *form)
            return Wiring(receiver, receiver.synchronized)
        if choice.method == "turbo":
            choice = dataclasses.replace(choice, method="iterative", detector="turbo")
        return super()._assemble(choice)

    @property
    def resource_grid(self) -> ResourceGrid:
        """Sionna's description of the frame."""
        return self.numerology.resource_grid(self.grid, self.precision)

    @cached_property
    def _draws(self) -> ChannelDraws:
        return ChannelDraws(self.channel, None if self.method in GIVEN_SYNC else self.prior)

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
            prior=None if self.method in GIVEN_SYNC else self._prior_for(self.grid),
        )
        if not scores:
            raise ValueError(
                f"No OFDM numerology fits a frame of {length} samples with {self._draws.num_taps} "
                f"taps "
                f"and spectral_efficiency={efficiency}: pass a numerology, or change those."
            )
        self.ranking = tuple(x for x, _ in sorted(scores, key=scores.__getitem__))
        return self.ranking[0]

    @classmethod
    def _argument_names(cls) -> list[str]:
        # The efficiency has set the code rate, which is saved in its place.
        names = dict.fromkeys(named_arguments(cls) + named_arguments(Link) * (cls is OFDMLink))
        return [name for name in names if name != "spectral_efficiency"]

    def facts(self) -> dict[str, Any]:
        return super().facts() | dataclasses.asdict(self.numerology)
