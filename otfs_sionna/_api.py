"""The public names. Everything else may change."""

# ruff: noqa: F401

from .channel.interpolated import InterpolatedTimeChannel
from .channel.line_of_sight import RicianChannel, TrainChannel
from .channel.measured import MeasuredChannel
from .channel.metrics import channel_error
from .channel.multipath import EPA, ETU, EVA, MultipathChannel
from .channel.paths import PathChannel
from .channel.standard import StandardChannel
from .coding.ldpc_decoder import FastLDPCDecoder
from .coding.transport import TransportDecoder, TransportEncoder
from .core.constellation import TrainableConstellation
from .core.estimate import ChannelEstimate
from .core.random import set_seed
from .frame.delay_doppler import DelayDopplerGrid
from .frame.inserter import PCPInserter
from .frame.matrix import channel_matrix, received_grid
from .frame.pilots.custom import CustomPilot
from .frame.pilots.impulse import ImpulsePilot
from .frame.pilots.pcp import PCP
from .frame.pilots.superimposed import SuperimposedPilot
from .frame.pilots.trainable import TrainablePilot
from .impairments.amplifier import PowerAmplifier
from .impairments.cfo import CFOChannel
from .impairments.clock_offset import ClockOffset
from .impairments.dc_offset import DCOffset
from .impairments.filters import MatchedFilter, PulseShaper
from .impairments.iq_imbalance import ReceiveIQImbalance, TransmitIQImbalance
from .impairments.iq_skew import IQSkew
from .impairments.measured_amplifier import MeasuredAmplifier
from .impairments.phase_noise import PhaseNoise
from .impairments.quantizer import Quantizer
from .impairments.settings import Impairments
from .impairments.spectrum import PoleZeroSpectrum, TabulatedSpectrum
from .impairments.timing_offset import TimingOffset
from .link.link import Link
from .path.impaired import ImpairedChannel
from .path.radar import RadarChannel, Target
from .path.realization import Realization
from .plots.comparison import plot_comparison
from .plots.error_rates import plot_error_rates, plot_points
from .plots.figures import save_figure
from .plots.reception import plot_reception
from .plots.sensing import plot_ambiguity, plot_range_doppler, plot_sensing
from .plots.signals import plot_channel, plot_constellation, plot_delay_doppler, plot_phase
from .plots.spectrum import Emission, plot_spectrum
from .plots.studies import compare, receive, sense, sweep, throughput
from .plots.throughput import plot_throughput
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
from .sensing.base import Detections
from .sensing.estimator import TargetEstimator
from .sensing.range_doppler import CFARDetector, RangeDopplerMap
from .study.estimation import EstimationErrors, measure_estimation
from .study.outage import outage_limit
from .study.records.comparison import Comparison
from .study.records.folders import load_comparison, load_results
from .study.records.measurements import (
    Measurements,
    SensingPoint,
    ThroughputPoint,
    load_measurements,
)
from .study.records.results import Point, Results
from .study.required_ebno import required_ebno
from .study.statistics.crossing import Crossing
from .waveforms.afdm.grid import AFDMGrid
from .waveforms.afdm.modulator import AFDMDemodulator, AFDMModulator
from .waveforms.fitting import fitting_grid
from .waveforms.ofdm.link import OFDMLink
from .waveforms.ofdm.numerology import OFDMNumerology
from .waveforms.otfs.link import OTFSLink
from .waveforms.otfs.modulator import OTFSDemodulator, OTFSModulator
from .waveforms.unitary import UnitaryGrid

__all__ = sorted(name for name in dir() if not name.startswith("_"))
