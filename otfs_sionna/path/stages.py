"""The order of the impairments. The channel lies between the first two lists."""

from collections import Counter
from typing import Any

from ..impairments.amplifier import AmplifierStage
from ..impairments.cfo import CFOStage
from ..impairments.cfo_rate import CFORateStage
from ..impairments.clock_offset import ClockStage
from ..impairments.dc_offset import DCOffsetStage
from ..impairments.iq_imbalance import ReceiveIQStage, TransmitIQStage
from ..impairments.iq_skew import IQSkewStage
from ..impairments.noise import NoiseStage
from ..impairments.own import OwnStage
from ..impairments.phase_noise import PhaseNoiseStage
from ..impairments.quantizer import ConverterStage
from ..impairments.settings import Impairments
from ..impairments.stage import Stage
from ..impairments.timing_offset import TimingStage
from ..impairments.tx_phase_noise import TransmitPhaseNoiseStage

Stages = tuple[type[Stage], ...]

TRANSMITTER: Stages = (
    IQSkewStage,
    TransmitIQStage,
    TransmitPhaseNoiseStage,
    OwnStage,
    AmplifierStage,
)
RECEIVER: Stages = (TimingStage, CFOStage, PhaseNoiseStage, CFORateStage)
#: These are no part of the true channel. A perfect-CSI reference undoes them.
FRONT_END: Stages = (ClockStage, NoiseStage, ReceiveIQStage, DCOffsetStage, ConverterStage)


def prior_ranges(settings: Impairments, sample_rate: float) -> dict[str, Any]:
    """The fields of the `ChannelPrior` that covers all stages together."""
    ranges: Counter[str] = Counter()
    for stage in (*TRANSMITTER, *RECEIVER, *FRONT_END):
        ranges.update(stage.ranges(settings, sample_rate))
    return dict(ranges)
