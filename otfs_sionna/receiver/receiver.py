"""The assembled receiver. It chooses its parts once, when it is built."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ..core import checks
from ..core.demapping import demap, extrinsic_llrs
from ..core.parts import Composite, is_ours
from ..core.tensors import on_demand
from ..core.value import serializable
from ..frame.frame import Frame
from . import parts
from .detection.expectation_propagation import DEFAULT_ROUNDS, EPDetector
from .iteration.joint import JointEstimation
from .model.batches import hard_frames_at_a_time, in_small_batches
from .model.fit import public_estimate
from .model.prior import ChannelPrior
from .model.shapes import read_signal
from .parts import METHODS, Part
from .sync.timing import TimingSync, cut_frame


@serializable
class OTFSReceiver(Composite):
    r"""From received samples to LLRs: timing, channel estimation, detection and demapping.

    It serves every grid, not only OTFS's. From the detector's result, bit i of a symbol gets

    $$\text{LLR}_i = \ln \frac{\sum_{a:\, b_i = 1} e^{-|\hat{x} - a|^2 / N_\text{eff}}}
    {\sum_{a:\, b_i = 0} e^{-|\hat{x} - a|^2 / N_\text{eff}}}$$

    Args:
        grid, prior: The frame format, and what may be assumed.
        num_bits_per_symbol: For QAM.
        method: Gives each part that is not given. `"iterative"` tracks the phase noise and lets
            data detected by EP refine the channel. `"linear"` estimates from the pilots alone.
            `"paper"` is the paper's, as printed. `"threshold"` reads the channel off an impulse
            pilot.
        num_rounds: Of an iterative detector.
        detector: `"mmse"`, `"ep"`, `"lsmr"`, `"mp"`, `"mrc"`, or a callable
            `(frame, estimate, no) -> (x_hat, no_eff)`.
        constellation: Any Sionna `Constellation`, or `"psk"` or `"pam"`, in place of QAM.
        return_estimate: Return `(llr, ChannelEstimate, offset)`.
        sync: A method of `TimingSync`, or a callable `(y) -> (frame, offset)`.
        estimator: `"linear"`, `"paper"`, `"threshold"`, or a callable
            `(frame, no) -> ChannelEstimate`.
        amplifier: A `PowerAmplifier`, whose distortion the iterative method then cancels. `no` must
            include that distortion.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y: `[batch, 1, num_rx_ant, ≥ num_time_samples + max_timing_offset]`, complex.
        no: The noise variance: a scalar, `[batch]` or `[batch, 1, num_rx_ant]`.

    Output:
        llr: `[batch, 1, num_streams, num_data_symbols·bits]`, positive for a 1.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> otfs.OTFSReceiver(link.grid, link.prior, 2, "linear")(y, 0.01).shape
        TensorShape([2, 1, 1, 88])
    """

    def __init__(
        self,
        grid: Frame,
        prior: ChannelPrior,
        num_bits_per_symbol: int | None = None,
        method: str = "iterative",
        num_rounds: int = DEFAULT_ROUNDS,
        detector: str | Part | None = None,
        constellation: Constellation | str | None = None,
        return_estimate: bool = False,
        *,
        sync: str | Part | None = None,
        estimator: str | Part | None = None,
        amplifier: Any = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, Frame)
        self.prior = checks.instance("prior", prior, ChannelPrior)
        self.method = checks.choice("method", method, METHODS)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self.return_estimate, self._num_rx_ant = bool(return_estimate), grid.num_streams
        self._set_constellation(num_bits_per_symbol, constellation)
        own, common = METHODS[method], {"precision": self.precision}
        self.sync, self.estimator, self.amplifier = sync, estimator, amplifier
        self.detector = own.detector if detector is None else detector
        self._adopt(sync, estimator, detector)

        self._sync = parts.choose("sync", own.sync if sync is None else sync, grid, prior, **common)
        self._detector = parts.choose(
            "detector",
            self.detector,
            grid,
            num_rounds=self.num_rounds,
            constellation=self.constellation,
            **common,
        )
        self._estimate: Part = self._estimate_alone
        self._detect: Part = self._detect_alone
        estimator = own.estimator if estimator is None else estimator
        if estimator is None:
            self._join_estimation_and_detection()
        else:
            self._estimator = parts.choose("estimator", estimator, grid, prior, **common)
        # A user's part sees whole batches, and `no` as it was given.
        given = [part for part in (sync, estimator, detector) if callable(part)]
        self._chunked = all(map(is_ours, given)) and not return_estimate

    def _join_estimation_and_detection(self) -> None:
        if self.detector in ("mmse", "lsmr"):
            raise ValueError(
                f"detector={self.detector!r} would only undo the EP of method='iterative', which "
                "starts from the same solution: use method='linear'."
            )
        # A user's synchronizer may have corrected its frame, which would then not join the prefix.
        use_prefix = parts.speaks_inner_form(self, self._sync, TimingSync)
        self._joint = JointEstimation(
            self.grid, self.prior, use_prefix, self.amplifier, self.num_bits_per_symbol
        )
        self._estimate, self._joint_rounds = self._estimate_jointly, self.num_rounds
        if parts.speaks_inner_form(self, self._detector, EPDetector):
            self._joint_rounds = self._detector.num_rounds  # type: ignore[attr-defined]
            self._detect = lambda frame, fit, no: fit.symbols

    def call(self, y: tf.Tensor, no: Any) -> Any:
        y, no = self.as_complex(y), self.as_variance("no", no)
        self._num_rx_ant = read_signal(self, "y", y).shape[1]
        return (
            in_small_batches(self, self._receive, y, no) if self._chunked else self._receive(y, no)
        )

    def equalize(self, y: tf.Tensor, no: tf.Tensor) -> tuple[Any, ...]:
        """All but the demapper: `x_hat`, `no_eff`, the estimate in its inner form, the offset."""
        frame, offset = parts.synchronize(self, self._sync, y, no)
        estimate = self._estimate(y, frame, offset, no)
        return *self._detect(frame, estimate, no), estimate, offset

    def with_prior(self, y: tf.Tensor, no: tf.Tensor, llrs: tf.Tensor) -> tf.Tensor:
        """The extrinsic LLRs of the iterative method, which starts from these."""
        frame = self._frame_with_lead(y, no)
        fit = self._joint.fit(self, frame, no, self._points(), self._joint_rounds, llrs)
        return extrinsic_llrs(self._points(), *fit.symbols, llrs)  # type: ignore[call-arg, misc]

    @property
    def can_settle(self) -> bool:
        """Whether it has rounds, and only our own parts."""
        return self._chunked and hasattr(self, "_joint") and self.detector == "ep"

    def settled(self, y: tf.Tensor, no: Any, is_easy: Callable[..., tf.Tensor]) -> tf.Tensor:
        """LLRs for a decoder. A frame gets no rounds if `is_easy` finds its linear LLRs enough."""
        joint, points = self._joint, self._points()

        def iterate(_: Any, __: Any, frame: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
            symbols: Any = joint.fit(self, frame, no, points, self._joint_rounds).symbols
            return demap(points, *symbols)

        def receive(y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
            frame = self._frame_with_lead(y, no)
            propagation, channel = joint.linear(self, frame, no, points)
            llr = demap(points, *propagation.result(propagation.equalize(channel)))
            chunk = hard_frames_at_a_time(self.grid)
            return on_demand(iterate, ~is_easy(llr), llr, (frame, no), chunk)

        return in_small_batches(self, receive, y, self.as_variance("no", no))

    def _frame_with_lead(self, y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        offset = parts.synchronize(self, self._sync, y, no)[1]
        return cut_frame(self.grid, y, offset, self._joint.lead)

    def _receive(self, y: tf.Tensor, no: tf.Tensor) -> Any:
        x_hat, no_eff, estimate, offset = self.equalize(y, no)
        llr = demap(self._points(), x_hat, no_eff)
        return (
            (llr, public_estimate(self.grid, estimate, best=True), offset)
            if self.return_estimate
            else llr
        )

    def _estimate_alone(self, y: tf.Tensor, frame: tf.Tensor, offset: tf.Tensor, no: Any) -> Any:
        return parts.estimate(self, self._estimator, frame, no)

    def _estimate_jointly(self, y: tf.Tensor, frame: tf.Tensor, offset: tf.Tensor, no: Any) -> Any:
        if self._joint.lead:
            frame = cut_frame(self.grid, y, offset, self._joint.lead)
        return self._joint.fit(self, frame, no, self._points(), self._joint_rounds)

    def _detect_alone(self, frame: tf.Tensor, estimate: Any, no: Any) -> Any:
        return parts.detect(self, self._detector, frame, estimate, no)

    def _call_on_a_sample(self) -> None:
        length = self.grid.num_time_samples + self.prior.max_timing_offset + self.prior.num_taps - 1
        self(tf.ones([1, 1, self._num_rx_ant, length], self.cdtype), 1.0)
