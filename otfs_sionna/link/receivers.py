"""The one place where a link's receiver is assembled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation

from ..coding.frame_code import FrameCode
from ..core.parts import check_callable
from ..frame.frame import Frame
from ..path.impaired import ImpairedChannel
from ..path.realization import Realization
from ..receiver.iteration.decoding import rounds_per_pass
from ..receiver.iteration.turbo import TurboDetector, TurboReceiver
from ..receiver.known_channel import KnownChannelReceiver
from ..receiver.model.prior import ChannelPrior
from ..receiver.model.spectra import MAX_BLOCK_DOPPLER
from ..receiver.parts import METHODS, Part
from ..receiver.receiver import OTFSReceiver


@dataclass(frozen=True)
class ReceiverChoice:
    """The arguments of a `Link` that have these names."""

    method: str
    detector: str | Part | None
    sync: str | Part | None
    estimator: str | Part | None
    receiver: Part | None
    perfect_csi: bool
    num_rounds: int
    num_passes: int
    extra_effort: bool
    amplifier: Any  #: the receiver's model of it, if it cancels the distortion

    def refuse(self, reason: str, *unused: str) -> None:
        for name in unused:
            if (value := getattr(self, name)) is not None and value is not False:
                raise ValueError(
                    f"{name}={value!r} would go unused beside {reason}: give only one."
                )


@dataclass(frozen=True)
class Wiring:
    """A receiver, which a link calls as `receiver(y, no)` or `receiver(*told(y, drawn), no)`.

    It gives LLRs, or if it `decodes` the information bits.
    """

    receiver: Part
    #: For a reference, which may know some of the truth.
    told: Callable[[tf.Tensor, Realization], tuple[Any, ...]] | None = None
    decodes: bool = False


def assemble(
    choice: ReceiverChoice,
    frame: Frame,
    prior: Callable[[], ChannelPrior],
    code: FrameCode,
    constellation: Constellation,
    path: ImpairedChannel,
) -> Wiring:
    """The `prior` is asked for only by a receiver that needs one."""
    frame.check_prefix(path.l_min, path.l_max)
    if choice.receiver is not None:
        choice.refuse("receiver", "detector", "perfect_csi", "sync", "estimator")
        check_callable("receiver", choice.receiver, "(y, no) -> LLRs")
        return Wiring(choice.receiver)
    decodes = isinstance(choice.detector, str) and choice.detector == "turbo"
    if choice.perfect_csi or decodes:
        reason = "perfect_csi=True" if choice.perfect_csi else "detector='turbo'"
        choice.refuse(reason, "sync", "estimator")
    options: dict[str, Any] = {"constellation": constellation, "precision": path.precision}
    options |= _turbo_options(choice, code) if decodes else _plain_options(choice)
    if choice.perfect_csi:
        spacing = frame.sample_rate / frame.block_length
        is_fast = (path.multipath.survey.max_doppler or 0) > MAX_BLOCK_DOPPLER * spacing
        known = (TurboDetector if decodes else KnownChannelReceiver)(
            frame, exact=is_fast, **options
        )
        return Wiring(known, partial(path.true_csi, frame=frame), decodes)
    options["amplifier"] = choice.amplifier if choice.method == "iterative" else None
    if decodes:
        return Wiring(TurboReceiver(frame, prior(), **options), decodes=True)
    options |= {"method": choice.method, "sync": choice.sync, "estimator": choice.estimator}
    return Wiring(OTFSReceiver(frame, prior(), **options))


def _plain_options(choice: ReceiverChoice) -> dict[str, Any]:
    detector = METHODS[choice.method].detector if choice.detector is None else choice.detector
    return {"detector": detector, "num_rounds": choice.num_rounds}


def _turbo_options(choice: ReceiverChoice, code: FrameCode) -> dict[str, Any]:
    if not isinstance(code.encoder, LDPC5GEncoder) or choice.method != "iterative":
        raise ValueError(
            f"The turbo receiver needs a coderate below 1 or an LDPC5GEncoder, and "
            f"method='iterative': this link has {'a' if code.encoder else 'no'} code, and "
            f"method={choice.method!r}."
        )
    return {
        "encoder": code.encoder,
        "decoder": code.given_decoder,
        "extra_effort": choice.extra_effort,
        "num_passes": choice.num_passes,
        "num_rounds": rounds_per_pass(choice.num_rounds),
    }
