"""The public names. Everything else may change."""

from .channel.impaired import ImpairedChannel, Realization
from .channel.interpolated import InterpolatedTimeChannel
from .channel.metrics import channel_error
from .channel.multipath import EPA, ETU, EVA, MultipathChannel
from .channel.paths import PathChannel
from .channel.standard import StandardChannel
from .coding.ldpc_decoder import FastLDPCDecoder
from .core.constellation import TrainableConstellation
from .core.estimate import ChannelEstimate
from .core.random import set_seed
from .frame.inserter import PCPInserter
from .frame.pilots.custom import CustomPilot
from .frame.pilots.impulse import ImpulsePilot
from .frame.pilots.pcp import PCP
from .frame.pilots.superimposed import SuperimposedPilot
from .impairments.amplifier import PowerAmplifier
from .impairments.cfo import CFOChannel
from .impairments.clock_offset import ClockOffset
from .impairments.dc_offset import DCOffset
from .impairments.filters import MatchedFilter, PulseShaper
from .impairments.iq_imbalance import ReceiveIQImbalance, TransmitIQImbalance
from .impairments.phase_noise import PhaseNoise
from .impairments.quantizer import Quantizer
from .impairments.settings import Impairments
from .impairments.spectrum import PoleZeroSpectrum, TabulatedSpectrum
from .impairments.timing_offset import TimingOffset
from .link.link import Link
from .plots.comparison import plot_comparison
from .plots.error_rates import plot_error_rates, plot_points
from .plots.reception import plot_reception
from .plots.signals import plot_channel, plot_constellation, plot_delay_doppler, plot_phase
from .plots.studies import compare, receive, sweep
from .radio.reception import Reception
from .radio.transmit import Burst, transmit
from .receiver.calibration import FrontEndCorrection
from .receiver.detection.cancellation import LSMRDetector
from .receiver.detection.expectation_propagation import EPDetector
from .receiver.detection.message_passing import MessagePassingDetector
from .receiver.detection.mmse import WidelyLinearMMSE
from .receiver.detection.mrc import MRCDetector
from .receiver.estimation.estimator import CEBEMEstimator
from .receiver.estimation.threshold import ThresholdEstimator
from .receiver.estimation.tracking_estimator import PhaseTrackingEstimator, TrackedParameters
from .receiver.iteration.turbo import TurboDetector, TurboReceiver
from .receiver.model.prior import ChannelPrior
from .receiver.receiver import OTFSReceiver
from .receiver.sync.timing import TimingSync
from .scenario.scenario import Scenario
from .study.estimation import EstimationErrors, measure_estimation
from .study.outage import outage_limit
from .study.records.comparison import Comparison
from .study.records.folders import load_comparison, load_results
from .study.records.results import Point, Results
from .study.required_ebno import required_ebno
from .study.statistics.crossing import Crossing
from .waveforms.afdm.grid import AFDMGrid
from .waveforms.afdm.modulator import AFDMDemodulator, AFDMModulator
from .waveforms.ofdm.link import OFDMLink
from .waveforms.ofdm.numerology import OFDMNumerology
from .waveforms.otfs.frames import fitting_grid
from .waveforms.otfs.grid import DelayDopplerGrid
from .waveforms.otfs.link import OTFSLink
from .waveforms.otfs.modulator import OTFSDemodulator, OTFSModulator
from .waveforms.unitary import UnitaryGrid

__all__ = [
    "EPA",
    "ETU",
    "EVA",
    "PCP",
    "AFDMDemodulator",
    "AFDMGrid",
    "AFDMModulator",
    "Burst",
    "CEBEMEstimator",
    "CFOChannel",
    "ChannelEstimate",
    "ChannelPrior",
    "ClockOffset",
    "Comparison",
    "Crossing",
    "CustomPilot",
    "DCOffset",
    "DelayDopplerGrid",
    "EPDetector",
    "EstimationErrors",
    "FastLDPCDecoder",
    "FrontEndCorrection",
    "ImpairedChannel",
    "Impairments",
    "ImpulsePilot",
    "InterpolatedTimeChannel",
    "LSMRDetector",
    "Link",
    "MRCDetector",
    "MatchedFilter",
    "MessagePassingDetector",
    "MultipathChannel",
    "OFDMLink",
    "OFDMNumerology",
    "OTFSDemodulator",
    "OTFSLink",
    "OTFSModulator",
    "OTFSReceiver",
    "PCPInserter",
    "PathChannel",
    "PhaseNoise",
    "PhaseTrackingEstimator",
    "Point",
    "PoleZeroSpectrum",
    "PowerAmplifier",
    "PulseShaper",
    "Quantizer",
    "Realization",
    "ReceiveIQImbalance",
    "Reception",
    "Results",
    "Scenario",
    "StandardChannel",
    "SuperimposedPilot",
    "TabulatedSpectrum",
    "ThresholdEstimator",
    "TimingOffset",
    "TimingSync",
    "TrackedParameters",
    "TrainableConstellation",
    "TransmitIQImbalance",
    "TurboDetector",
    "TurboReceiver",
    "UnitaryGrid",
    "WidelyLinearMMSE",
    "channel_error",
    "compare",
    "fitting_grid",
    "load_comparison",
    "load_results",
    "measure_estimation",
    "outage_limit",
    "plot_channel",
    "plot_comparison",
    "plot_constellation",
    "plot_delay_doppler",
    "plot_error_rates",
    "plot_phase",
    "plot_points",
    "plot_reception",
    "receive",
    "required_ebno",
    "set_seed",
    "sweep",
    "transmit",
]
