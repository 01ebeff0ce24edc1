"""The receiver that is told the timing and the channel."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ..core.demapping import demap, extrinsic_llrs
from ..core.estimate import ChannelEstimate
from ..core.layer import Layer
from ..frame.frame import Frame
from . import parts


class KnownChannelReceiver(Layer):
    """A detector and the demapper: call with `frame, estimate, no`, for LLRs."""

    def __init__(
        self,
        grid: Frame,
        detector: str | parts.Part,
        num_rounds: int,
        constellation: Constellation,
        exact: bool,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.grid, self.num_rounds, self.exact = grid, num_rounds, exact
        self._set_constellation(None, constellation)
        common = {"constellation": constellation, "exact": exact, "precision": self.precision}
        self.detector = parts.choose("detector", detector, grid, num_rounds=num_rounds, **common)

    def call(self, frame: tf.Tensor, estimate: ChannelEstimate, no: Any) -> tf.Tensor:
        return demap(self._points(), *parts.detect(self, self.detector, frame, estimate, no))

    def with_prior(
        self, frame: tf.Tensor, estimate: ChannelEstimate, no: Any, llrs: Any
    ) -> tf.Tensor:
        """The extrinsic LLRs of EP, which starts from these."""
        x_hat, no_eff = self.detector(frame, estimate, no, llrs)
        return extrinsic_llrs(self._points(), x_hat, no_eff, llrs)
