"""The parts of a receiver: each name in one table, and one way to call ours and a user's alike."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import tensorflow as tf

from ..core import checks
from ..core.estimate import ChannelEstimate
from ..core.layer import Layer
from ..core.parts import check_callable, is_ours, name_of, shaped, unpacked
from ..core.tensors import shape_of
from ..frame.frame import Frame
from .detection.base import Detector
from .detection.cancellation import LSMRDetector
from .detection.expectation_propagation import EPDetector
from .detection.message_passing import MessagePassingDetector
from .detection.mmse import WidelyLinearMMSE
from .detection.mrc import MRCDetector
from .estimation.base import Estimator
from .estimation.estimator import CEBEMEstimator
from .estimation.threshold import ThresholdEstimator
from .model.channel import check_estimate
from .model.fit import Fit, public_estimate
from .sync.timing import TimingSync

Part = Callable[..., Any]


class Method(NamedTuple):
    """The names of a method's own parts. With no estimator, it tracks the channel as it detects."""

    sync: str
    estimator: str | None
    detector: str


METHODS = {
    "paper": Method("paper", "paper", "mmse"),
    "linear": Method("linear", "linear", "mmse"),
    "iterative": Method("linear", None, "ep"),
    "threshold": Method("linear", "threshold", "mmse"),
}
#: Each is made from `grid, prior, precision=`.
SYNCS: dict[str, Part] = {
    name: partial(TimingSync, method=name) for name in ("linear", "paper", "first_peak")
}
ESTIMATORS: dict[str, Part] = {
    "linear": partial(CEBEMEstimator, method="linear"),
    "paper": partial(CEBEMEstimator, method="paper"),
    "threshold": ThresholdEstimator,
}
#: Each is made from `grid, num_rounds=, constellation=, precision=`, and for a reference `exact=`.
DETECTORS: dict[str, Part] = {
    "mmse": lambda grid, num_rounds, **common: WidelyLinearMMSE(grid, **common),
    "ep": EPDetector,
    "lsmr": LSMRDetector,
    "mp": lambda grid, num_rounds, exact=True, **common: MessagePassingDetector(grid, **common),
    "mrc": lambda grid, num_rounds, exact=True, **common: MRCDetector(grid, **common),
}
TABLES = {
    "sync": (SYNCS, "(y) -> (frame, offset)"),
    "estimator": (ESTIMATORS, "(frame, no) -> ChannelEstimate"),
    "detector": (DETECTORS, "(frame, estimate, no) -> (x_hat, no_eff)"),
}


def choose(role: str, part: str | Part, *args: Any, **kwargs: Any) -> Part:
    """The part itself, or the one of that name, made from these arguments."""
    table, call = TABLES[role]
    if isinstance(part, str):
        return table[checks.choice(role, part, table)](*args, **kwargs)
    check_callable(role, part, call)
    return part


def speaks_inner_form(owner: Layer, part: Any, kind: type) -> bool:
    """Whether the part is ours and made for the same frames, so that no shapes need convert."""
    same = is_ours(part) and part.precision == owner.precision
    return same and isinstance(part, kind) and getattr(part, "grid", None) == owner.grid


def synchronize(owner: Layer, sync: Part, y: tf.Tensor, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
    is_timing_sync = is_ours(sync) and isinstance(sync, TimingSync)
    result = sync(y, no)[:2] if is_timing_sync else sync(y)  # without any metric
    frame, offset = unpacked("sync", sync, result, ("frame", "offset"))
    leading = shape_of(y)[:-1]
    frame = shaped("sync", sync, "frame", frame, [*leading, owner.grid.window_size])
    return owner.as_complex(frame), shaped("sync", sync, "offset", offset, leading[:2])


def estimate(owner: Layer, estimator: Any, frame: tf.Tensor, no: Any) -> Fit | ChannelEstimate:
    if speaks_inner_form(owner, estimator, Estimator):
        return estimator.fit(frame, no)
    fields = unpacked("estimator", estimator, estimator(frame, no), ChannelEstimate._fields)
    batch, _, num_ant, _ = frame.shape
    try:
        return check_estimate(owner, owner.grid, fields, batch, num_ant)
    except ValueError as error:
        raise ValueError(f"From estimator={name_of(estimator)}: {error}") from None


def detect(
    owner: Layer, detector: Any, frame: tf.Tensor, found: Fit | ChannelEstimate, no: Any
) -> tuple[tf.Tensor, tf.Tensor]:
    grid: Frame = owner.grid
    if speaks_inner_form(owner, detector, Detector):
        result = detector.call(frame, found, no)
    else:
        result = detector(frame, public_estimate(grid, found), no)
    x_hat, no_eff = unpacked("detector", detector, result, ("x_hat", "no_eff"))
    shape = [shape_of(frame)[0], 1, grid.num_streams, grid.num_data_symbols]
    x_hat = owner.as_complex(shaped("detector", detector, "x_hat", x_hat, shape))
    return x_hat, owner.as_real("no_eff", shaped("detector", detector, "no_eff", no_eff, shape))
