"""What the published detectors share: one stream, a constellation, and a channel by source row."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation

from ...core import checks
from ...core.tensors import constant_like, reshape, stored
from ...frame.frame import check_published, fold
from ...frame.symbol_grid import SymbolGrid
from ..model.shapes import normalize
from ..model.symbols import Belief, write_belief
from ..model.taps import convolve
from .base import Detector

#: The least noise, over the received power.
NOISE_FLOOR = 1e-6


class Rake(NamedTuple):
    """The frame as the data's rows see it, without pilot, image and the estimate's error."""

    y: tf.Tensor  #: `[M·N, antenna, batch]`
    no: tf.Tensor  #: `[antenna, batch]`
    gains: tf.Tensor  #: `[N, data rows, L, antenna, batch]`, from each data sample through each tap
    arrivals: np.ndarray  #: `[N, data rows, L]`, the sample of `y` that each reaches


class BaselineDetector(Detector):
    def __init__(
        self,
        grid: SymbolGrid,
        num_bits_per_symbol: int | None,
        num_iterations: int,
        constellation: Constellation | str | None,
        **kwargs: Any,
    ) -> None:
        super().__init__(grid, **kwargs)
        check_published(grid, type(self).__name__)
        self._set_constellation(num_bits_per_symbol, constellation)
        self.num_iterations = checks.integer("num_iterations", num_iterations, 1)

    def _detect(self, rake: Rake) -> Belief:
        """`[N, data rows, batch]` each."""
        raise NotImplementedError

    def call(self, frame: tf.Tensor, estimate: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        grid, (y, no, taps) = self.grid, self._read_taps(frame, estimate, no)
        y, no, amplitude = normalize(y, no)
        h = taps.scaled(1 / amplitude).h
        y -= convolve(grid.layout, h, constant_like(grid.pilot_signals, y))
        y = tf.transpose(fold(tf.transpose(y), grid.size))
        tap, sent = (
            np.arange(h.shape[1]),
            np.flatnonzero(grid.data_mask).reshape(grid.num_blocks, -1, 1),
        )
        arrivals = grid.layout.shift(sent, tap)
        gains = tf.gather(reshape(h, [h.shape[0] * len(tap)], 2), arrivals * len(tap) + tap)
        belief = self._detect(
            Rake(stored(y), no + NOISE_FLOOR, stored(gains), arrivals % grid.size)
        )
        return write_belief(grid, Belief(*(x[:, :, None] for x in belief)))
