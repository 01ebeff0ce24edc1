"""What the benchmark times. A case builds a function and its inputs, for a batch size."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT, ofdm
from sionna.phy.channel import TimeChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.mimo import StreamManagement

from ..channel.interpolated import InterpolatedTimeChannel
from ..coding.ldpc_decoder import FastLDPCDecoder
from ..core.names import WAVEFORMS
from ..core.tensors import power_of_two
from ..receiver.detection.cancellation import LSMRDetector
from ..receiver.detection.expectation_propagation import EPDetector
from ..receiver.detection.message_passing import MessagePassingDetector
from ..receiver.detection.mmse import WidelyLinearMMSE
from ..receiver.detection.mrc import MRCDetector
from ..receiver.estimation.estimator import CEBEMEstimator
from ..receiver.estimation.tracking_estimator import PhaseTrackingEstimator
from ..receiver.receiver import OTFSReceiver
from ..receiver.sync.timing import TimingSync
from ..scenario.scenario import Scenario

Case = tuple[Callable[..., Any], tuple[Any, ...]]
PAPER, NO = Scenario(), 0.03
TDL_A = Scenario(channel="TDL-A", coderate=0.5)


def scaled(rows: int, columns: int) -> Scenario:
    """The paper's scenario at another size, with the same Doppler and phase noise in bins."""
    ratio = 512 / (rows * columns)
    return Scenario(rows, columns, max_doppler=2700 * ratio, phase_noise=400 * ratio)


def _received(scenario: Scenario, batch: int) -> tuple[Any, ...]:
    link = scenario.link("perfect-mmse")
    _, y, drawn = link.transmit(batch, NO)
    return y, *link.channel.true_csi(y, drawn), tf.constant(NO)


def _stage(make: Callable[..., Any], inputs: tuple[int, ...], batch: int) -> Case:
    received = _received(PAPER, batch)
    return make(PAPER.grid(), PAPER.prior()), tuple(received[i] for i in inputs)


def _transmit(batch: int) -> Case:
    link = PAPER.link("perfect-mmse")
    return lambda no: link.transmit(batch, no)[1], (tf.constant(NO),)


def _receiver(scenario: Scenario, method: str, batch: int) -> Case:
    y = scenario.link("perfect-mmse").transmit(batch, NO)[1]
    return OTFSReceiver(scenario.grid(), scenario.prior(), 2, method), (y, tf.constant(NO))


def _link(scenario: Scenario, receiver: str, batch: int) -> Case:
    link = scenario.link(receiver)
    return partial(link, batch), (tf.constant(20 + link.ebno_minus_snr_db),)


def _tdl() -> TDL:
    speed = TDL_A.max_doppler * SPEED_OF_LIGHT / TDL_A.carrier_frequency
    return TDL("A", TDL_A.delay_spread, TDL_A.carrier_frequency, min_speed=speed)


def _decoder(kind: Any, k: int, snr_db: float, batch: int) -> Case:
    """Rate 1/2 in BPSK, with four Rayleigh blocks in each codeword."""
    rng, encoder = np.random.default_rng(0), LDPC5GEncoder(k, 2 * k)
    sent = 2 * encoder(rng.integers(2, size=(batch, k)).astype(np.float32)).numpy() - 1
    snr = np.repeat(rng.exponential(10 ** (snr_db / 10), (batch, 4)), k // 2, 1)
    llr = rng.normal(4 * snr * sent, np.sqrt(8 * snr))
    return kind(encoder), (tf.constant(llr, tf.float32),)


def _coded_link(receiver: str, batch: int) -> Case:
    """Near a BLER of 0.01."""
    link = Scenario(coderate=0.5, pilot_power_db=None).link(receiver)
    return partial(link, batch), (tf.constant(13.0),)


def _time_channel(kind: Any, batch: int) -> Case:
    return kind(_tdl(), 960e3, 527), (tf.ones([batch, 1, 1, 527], tf.complex64),)


def _stock_receiver(
    symbols: int, prefix: int, l_min: int, size: int = 32, bits: int = 2
) -> tuple[Any, Callable[..., Any]]:
    """Sionna's OFDM grid and receiver, from stock blocks alone."""
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, symbols - 3]}
    grid = ofdm.ResourceGrid(symbols, size, 30e3, cyclic_prefix_length=prefix, **pilots)
    demodulator, estimator = (
        ofdm.OFDMDemodulator(size, l_min, prefix),
        ofdm.LSChannelEstimator(grid),
    )
    equalizer = ofdm.LMMSEEqualizer(grid, StreamManagement(np.ones((1, 1), int), 1))
    demapper = Demapper("app", "qam", bits)

    def receive(y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        y = demodulator(y)
        return demapper(*equalizer(y, *estimator(y, no), no))

    return grid, receive


def _ofdm_receiver(batch: int) -> Case:
    grid, receive = _stock_receiver(15, 2, 0)  # 510 samples
    return receive, (_received(PAPER, batch)[0][..., : grid.num_time_samples], tf.constant(NO))


def _stock_link(batch: int) -> Case:
    grid, receive = _stock_receiver(11, 15, -6)  # 517 samples
    n = 2 * int(grid.num_data_symbols)
    encoder, source, mapper = LDPC5GEncoder(n // 2, n), BinarySource(), Mapper("qam", 2)
    decoder, to_grid, modulator = (
        LDPC5GDecoder(encoder),
        ofdm.ResourceGridMapper(grid),
        ofdm.OFDMModulator(15),
    )
    channel = TimeChannel(_tdl(), grid.bandwidth, grid.num_time_samples, l_min=-6, l_max=9)

    def link(no: tf.Tensor) -> Any:
        b = source([batch, 1, 1, n // 2])
        return b, decoder(receive(channel(modulator(to_grid(mapper(encoder(b)))), no), no))

    return link, (tf.constant(NO),)


def wideband(rows: int, **changes: Any) -> Scenario:
    """30 kHz, 14 blocks, TDL-C at 300 ns and 1850 Hz, 16-QAM, and phase noise of 50 Hz."""
    fields: dict[str, Any] = {
        "channel": "TDL-C",
        "max_doppler": 1850,
        "num_bits_per_symbol": 4,
        "pilot_power_db": None,
        "phase_noise": 50,
    }
    return Scenario(rows, 14, subcarrier_spacing=30e3, **fields | changes)


def _stock_wideband_link(batch: int) -> Case:
    scenario = wideband(512)
    l_min, l_max = scenario.prior().l_min, scenario.prior().l_max
    grid, receive = _stock_receiver(14, l_max - l_min, l_min, 512, 4)
    speed = scenario.max_doppler * SPEED_OF_LIGHT / scenario.carrier_frequency
    model = TDL("C", scenario.delay_spread, scenario.carrier_frequency, min_speed=speed)
    channel = TimeChannel(model, grid.bandwidth, grid.num_time_samples, l_min=l_min, l_max=l_max)
    source, mapper, to_grid = BinarySource(), Mapper("qam", 4), ofdm.ResourceGridMapper(grid)
    modulator, num_bits = ofdm.OFDMModulator(l_max - l_min), 4 * int(grid.num_data_symbols)

    def link(no: tf.Tensor) -> Any:
        b = source([batch, 1, 1, num_bits])
        return b, receive(channel(modulator(to_grid(mapper(b))), no), no) > 0

    return link, (tf.constant(NO),)


def _dense_equalizer(batch: int) -> Case:
    """The paper's widely linear MMSE on the delay-Doppler matrices, frame by frame in NumPy."""
    grid = PAPER.grid()
    _, frame, estimate, _ = _received(PAPER, batch)
    size, k, data = grid.size, np.arange(grid.size), grid.data_mask

    def zak(x: np.ndarray) -> np.ndarray:
        blocks = x.reshape(grid.num_doppler_bins, grid.num_delay_bins, -1)
        return np.fft.fft(blocks, axis=0, norm="ortho").reshape(x.shape)

    def in_time(h: np.ndarray) -> np.ndarray:
        matrix = np.zeros((size, size), complex)
        matrix[k[:, None], (k[:, None] - np.arange(h.shape[1])) % size] = h
        return matrix

    def solve(frames: np.ndarray, hs: np.ndarray, images: np.ndarray) -> None:
        pilot = grid.pilot_grid.T.ravel()
        for y, h, image in zip(frames, hs, images, strict=True):
            direct = zak(zak(in_time(h)).conj().T).conj().T
            mirror = zak(zak(in_time(image)).T).T
            z = zak(y) - direct @ pilot - mirror @ pilot.conj()
            w = np.block(
                [
                    [direct[:, data], mirror[:, data]],
                    [mirror[:, data].conj(), direct[:, data].conj()],
                ]
            )
            np.linalg.solve(
                w.conj().T @ w + NO * np.eye(w.shape[1]), w.conj().T @ np.r_[z, z.conj()]
            )

    taps = (x.numpy()[:, 0, 0, 0, 0] for x in estimate[:2])
    return solve, (frame.numpy()[:, 0, 0], *taps)


#: Each case's suite, batch size and builder. The scaling cases all have 2¹⁸ samples a batch.
CASES: dict[str, tuple[str, int, Callable[[int], Case]]] = {
    "transmitter and impaired EVA path": ("stages", 256, _transmit),
    "InterpolatedTimeChannel, TDL-A": (
        "stages",
        256,
        partial(_time_channel, InterpolatedTimeChannel),
    ),
    "Sionna TimeChannel, TDL-A": ("stages", 256, partial(_time_channel, TimeChannel)),
    "TimingSync": ("stages", 256, partial(_stage, TimingSync, (0,))),
    "CEBEMEstimator": ("stages", 256, partial(_stage, CEBEMEstimator, (1, 3))),
    "PhaseTrackingEstimator": ("stages", 256, partial(_stage, PhaseTrackingEstimator, (1, 3))),
    "EPDetector": ("stages", 256, partial(_stage, lambda g, _: EPDetector(g, 2), (1, 2, 3))),
    "LSMRDetector": ("stages", 256, partial(_stage, lambda g, _: LSMRDetector(g, 2), (1, 2, 3))),
    "WidelyLinearMMSE": (
        "stages",
        256,
        partial(_stage, lambda g, _: WidelyLinearMMSE(g), (1, 2, 3)),
    ),
    "MRCDetector": ("stages", 256, partial(_stage, lambda g, _: MRCDetector(g, 2), (1, 2, 3))),
    "MessagePassingDetector": (
        "stages",
        256,
        partial(_stage, lambda g, _: MessagePassingDetector(g, 2), (1, 2, 3)),
    ),
    "dense solve in NumPy": ("stages", 4, _dense_equalizer),
    "Sionna OFDM receiver": ("receivers", 256, _ofdm_receiver),
    "linear receiver": ("receivers", 256, partial(_receiver, PAPER, "linear")),
    "iterative receiver": ("receivers", 256, partial(_receiver, PAPER, "iterative")),
    "coded OTFSLink, linear, TDL-A": ("links", 256, partial(_link, TDL_A, "linear")),
    "stock coded OFDM link, TDL-A": ("links", 256, _stock_link),
    "uncoded OTFSLink, iterative, EVA": ("links", 256, partial(_link, PAPER, "iterative")),
    "coded link, linear": ("links", 250, partial(_coded_link, "linear")),
    "coded link, turbo": ("links", 250, partial(_coded_link, "turbo")),
}
SIZES = ((32, 16), (128, 64), (512, 32), (1024, 64))
CASES |= {
    f"{method}, {m} x {n}": ("scaling", 2**18 // (m * n), partial(_receiver, scaled(m, n), method))
    for method in ("linear", "iterative")
    for m, n in SIZES
}
CASES |= {
    f"iterative link, {guard}, {pilot}": (
        "links",
        256,
        partial(_link, Scenario(guard=guard, pilot=pilot), "iterative"),
    )
    for guard, pilot in (("cp", "pcp"), ("zp", "impulse"), ("rzp", "superimposed"))
}

#: For the cases that are compared by the sample: those of a frame, in all streams together.
SAMPLES: dict[str, int] = {}


def _add_link(suite: str, name: str, scenario: Scenario, receiver: str = "iterative") -> str:
    SAMPLES[name] = scenario.num_delay_bins * scenario.num_doppler_bins * scenario.num_streams
    CASES[name] = (
        suite,
        max(power_of_two(2**17 / SAMPLES[name]), 4),
        partial(_link, scenario, receiver),
    )
    return name


#: Ratios of the time a sample: a case, and what it is held against.
_PAPER_LINK = _add_link("wideband", "iterative link, 32 x 16", PAPER)
COSTS = [
    (_add_link("wideband", f"iterative link, {m} x 14", wideband(m)), _PAPER_LINK)
    for m in (256, 512, 1024)
]
COSTS += [
    (
        _add_link(
            "wideband",
            "iterative link, 4096 x 14",
            wideband(4096, channel="TDL-A", delay_spread=30e-9),
        ),
        _PAPER_LINK,
    )
]
_add_link("wideband", "linear link, 512 x 14", wideband(512), "linear")
CASES["stock OFDM link, 512 x 14"] = ("wideband", 4, _stock_wideband_link)
for _label, _scenario in {
    "64 x 16": Scenario(64, pilot_power_db=None),
    "512 x 14": wideband(512),
}.items():
    for _count in (2, 4):
        _one, _all = (
            _add_link(
                "streams",
                f"{_label}, {n} on {_count} antennas",
                _scenario.replace(num_streams=n, num_rx_ant=_count),
            )
            for n in (1, _count)
        )
        COSTS.append((_all, _one))

for _label, _scenario in {"32 x 16": PAPER, "512 x 14": wideband(512)}.items():
    for _receiver_name in ("linear", "iterative"):
        _otfs, *_others = (
            _add_link(
                "waveforms", f"{w} {_receiver_name}, {_label}", _scenario, f"{w}-{_receiver_name}"
            )
            for w in WAVEFORMS
        )
        COSTS += [(other, _otfs) for other in _others]

#: Ratios of speed: ours, and what it is held against.
RATIOS = [
    ("MRCDetector", "EPDetector"),
    ("MessagePassingDetector", "EPDetector"),
    ("linear link, 512 x 14", "stock OFDM link, 512 x 14"),
    ("WidelyLinearMMSE", "dense solve in NumPy"),
    ("InterpolatedTimeChannel, TDL-A", "Sionna TimeChannel, TDL-A"),
    ("linear receiver", "Sionna OFDM receiver"),
    ("iterative receiver", "linear receiver"),
    ("coded OTFSLink, linear, TDL-A", "stock coded OFDM link, TDL-A"),
    ("coded link, turbo", "coded link, linear"),
]
for _k, (_state, _snr_db) in itertools.product(
    (100, 1200, 8000), {"fading": 7.0, "all fail": -10.0}.items()
):
    _names = f"FastLDPCDecoder, k={_k}, {_state}", f"LDPC5GDecoder, k={_k}, {_state}"
    for _name, _kind in zip(_names, (FastLDPCDecoder, LDPC5GDecoder), strict=True):
        CASES[_name] = "decoder", 256 if _k < 8000 else 64, partial(_decoder, _kind, _k, _snr_db)
    RATIOS.append(_names)
