"""The assembled receiver."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from ..core import checks
from ..core.constellation import demap, resolve_constellation
from ..core.layer import Layer
from ..core.tensors import in_chunks
from ..core.value import serializable
from ..waveform.grid import DelayDopplerGrid
from .detection.cancellation import detect_lsmr
from .detection.denoiser import first_belief
from .detection.equalizer import equalize
from .estimation.cfo import estimate_cfo
from .estimation.estimator import CEBEMEstimator
from .estimation.tracker import PhaseTracker
from .iteration.rounds import DEFAULT_ROUNDS, Rounds
from .model.prior import ChannelPrior
from .model.symbols import Belief, write_belief
from .model.taps import Taps, normalize, read_noise, read_signal, write_estimate
from .sync.timing import TimingSync, cut_frame

METHODS = ("paper", "linear", "iterative")
DETECTORS = ("mmse", "ep", "lsmr")
#: With many taps a batch's working set is hundreds of megabytes, which the system must map anew for
#: each call. Taking the frames in chunks reuses one small buffer.
MIN_TAPS_TO_CHUNK, CHUNK_SIZE = 8, 32


def detect(
    detector: str,
    grid: DelayDopplerGrid,
    y: tf.Tensor,
    no: tf.Tensor,
    taps: Taps,
    points: tf.Tensor,
    num_rounds: int,
) -> Belief:
    """Runs one of `DETECTORS` on a fixed channel."""
    if detector == "mmse":
        return equalize(grid, y, no, taps, first_belief(grid, y, points))
    if detector == "lsmr":
        return detect_lsmr(grid, y, no, taps, points, num_rounds)
    rounds = Rounds(grid, y, no, points, taps)
    return rounds.run(rounds.start(), num_rounds).observed


@serializable
class OTFSReceiver(Layer):
    """From received samples to LLRs: timing, channel estimation, detection and demapping.

    Call with `y [batch, 1, num_rx_ant, ≥ num_time_samples + max_timing_offset]` and `no`. Returns
    LLRs `[batch, 1, 1, num_data_symbols·bits]`, with Sionna's sign.

    Args:
        grid, prior: The frame format, and what may be assumed.
        num_bits_per_symbol: For QAM.
        method: `"iterative"` tracks the phase noise and lets detected data refine the channel.
            `"linear"` estimates from the pilots alone. `"paper"` is the paper's, as printed.
        num_rounds: Of an iterative detector.
        detector: For `"paper"` and `"linear"`: `"mmse"` (the default), `"ep"` or `"lsmr"`.
            `"iterative"` always uses `"ep"`.
        constellation: Any Sionna `Constellation`, in place of QAM.
        return_estimate: Return `(llr, ChannelEstimate, offset)`.
    """

    def __init__(
        self,
        grid: DelayDopplerGrid,
        prior: ChannelPrior,
        num_bits_per_symbol: int | None = None,
        method: str = "iterative",
        num_rounds: int = DEFAULT_ROUNDS,
        detector: str | None = None,
        constellation: Constellation | None = None,
        return_estimate: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.grid, self.prior, self.return_estimate = grid, prior, bool(return_estimate)
        self.method = checks.choice("method", method, METHODS)
        allowed = ("ep",) if method == "iterative" else DETECTORS
        self.detector = checks.choice("detector", detector or allowed[0], allowed)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1)
        self.constellation = resolve_constellation(
            num_bits_per_symbol, constellation, self.precision
        )
        self.num_bits_per_symbol = self.constellation.num_bits_per_symbol
        timing = "paper" if method == "paper" else "linear"
        self._sync = TimingSync(grid, prior, timing, precision=self.precision)
        if method == "iterative":
            self._phase_tracker = PhaseTracker(grid, prior, use_prefix=True)
        else:
            self._estimator = CEBEMEstimator(grid, prior, method, precision=self.precision)

    def call(self, y: tf.Tensor, no: Any) -> Any:
        y = self.as_complex(y)
        no = tf.transpose(read_noise(self, no, read_signal(self, "y", y)))[:, None]
        if self.return_estimate or self.prior.num_taps < MIN_TAPS_TO_CHUNK:
            return self._receive(y, no)
        return in_chunks(self._receive, (y, no), CHUNK_SIZE)

    def _receive(self, y: tf.Tensor, no: tf.Tensor) -> Any:
        grid, points = self.grid, self.as_complex(self.constellation())
        frame, offset = self._sync(y)
        if self.method == "iterative":
            frame = cut_frame(grid, y, offset, self._phase_tracker.lead)
        y = read_signal(self, "y", frame)
        y, no, amplitude = normalize(y, read_noise(self, no, y))
        if self.method == "iterative":
            rounds = Rounds(grid, y, no, points, self._phase_tracker)
            _, belief, track = rounds.run(rounds.start(), self.num_rounds)
            if self.return_estimate:
                taps = self._phase_tracker.best_taps(track)
                cfo = estimate_cfo(grid, self.prior, taps)
        else:
            taps, cfo = self._estimator._fit(y, no)
            belief = detect(self.detector, grid, y, no, taps, points, self.num_rounds)
        llr = demap(points, *write_belief(belief))
        if self.return_estimate:
            return llr, write_estimate(taps.scaled(amplitude), cfo), offset
        return llr
