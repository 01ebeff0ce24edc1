"""What the benchmark times. A case builds a function and its inputs, for a batch size."""

import dataclasses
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
from ..path.radar import RadarChannel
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
from ..sensing.estimator import TargetEstimator
from .bench_scenarios import CODED, DEFAULTS, OTHERS, Row, default_of

Case = tuple[Callable[..., Any], tuple[Any, ...]]
PAPER, NO = Scenario(), 0.03
TDL_A = Scenario(channel="TDL-A", coderate=0.5)
METHODS, DECODER_SNR_DB = ("linear", "iterative"), {"fading": 7.0, "all fail": -10.0}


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


def _link(scenario: Scenario, receiver: str, batch: int, snr_db: float = 20, **parts: Any) -> Case:
    link = scenario.link(receiver, **parts)
    return partial(link, batch), (tf.constant(snr_db + link.ebno_minus_snr_db),)


def _tdl(s: Scenario) -> TDL:
    speed = s.max_doppler * SPEED_OF_LIGHT / s.carrier_frequency
    return TDL(str(s.channel)[-1], s.delay_spread, s.carrier_frequency, min_speed=speed)


def _decoder(kind: Any, k: int, snr_db: float, batch: int) -> Case:
    """Rate 1/2 in BPSK, with four Rayleigh blocks in each codeword."""
    rng, encoder = np.random.default_rng(0), LDPC5GEncoder(k, 2 * k)
    sent = 2 * encoder(rng.integers(2, size=(batch, k)).astype(np.float32)).numpy() - 1
    snr = np.repeat(rng.exponential(10 ** (snr_db / 10), (batch, 4)), k // 2, 1)
    llr = rng.normal(4 * snr * sent, np.sqrt(8 * snr))
    return kind(encoder), (tf.constant(llr, tf.float32),)


def _time_channel(kind: Any, batch: int) -> Case:
    return kind(_tdl(TDL_A), 960e3, 527), (tf.ones([batch, 1, 1, 527], tf.complex64),)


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


def _stock_link(s: Scenario, symbols: int, batch: int) -> Case:
    """Sionna's blocks alone, with the scenario's TDL, constellation and code."""
    l_min, l_max, bits = s.prior().l_min, s.prior().l_max, s.num_bits_per_symbol
    grid, receive = _stock_receiver(symbols, l_max - l_min, l_min, s.num_delay_bins, bits)
    channel = TimeChannel(_tdl(s), grid.bandwidth, grid.num_time_samples, l_min=l_min, l_max=l_max)
    source, mapper, to_grid = BinarySource(), Mapper("qam", bits), ofdm.ResourceGridMapper(grid)
    modulator, n = ofdm.OFDMModulator(l_max - l_min), bits * int(grid.num_data_symbols)
    k = round(n * (s.coderate or 1))
    encoder = LDPC5GEncoder(k, n) if s.coderate else tf.identity
    decoder = LDPC5GDecoder(encoder) if s.coderate else tf.sign

    def link(no: tf.Tensor) -> Any:
        b = source([batch, 1, 1, k])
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


#: Each case's suite, batch size and builder.
CASES: dict[str, tuple[str, int, Callable[[int], Case]]] = {}
#: For the cases that are compared by the sample: those of a frame, in all streams together.
SAMPLES: dict[str, int] = {}
#: Pairs of cases, ours first: for ratios of speed, and of the time a sample.
RATIOS: list[tuple[str, str]] = []
COSTS: list[tuple[str, str]] = []
SIZES = ((32, 16), (128, 64), (512, 32), (1024, 64))


def _add(suite: str, name: str, build: Any, *arguments: Any, batch: int = 256) -> str:
    CASES[name] = suite, batch, partial(build, *arguments)
    return name


def _add_link(suite: str, name: str, s: Scenario, receiver: str = "iterative") -> str:
    SAMPLES[name] = s.num_delay_bins * s.num_doppler_bins * s.num_streams
    return _add(suite, name, _link, s, receiver, batch=max(power_of_two(2**17 / SAMPLES[name]), 4))


def _listed(row: Row, batch: int) -> Case:
    s = row.scenario
    if row.receiver != "no pilot":
        return _link(s, row.receiver, batch, row.snr_db)
    bare = dataclasses.replace(s.grid(), pilot=None)
    return _link(s, "perfect-mmse", batch, row.snr_db, grid=bare)


def _scenarios() -> None:
    for name, row in (DEFAULTS | OTHERS).items():
        SAMPLES[name] = size = row.scenario.num_delay_bins * row.scenario.num_doppler_bins
        _add("scenarios", name, _listed, row, batch=min(power_of_two(2**17 / size), 256))
    first, *others = DEFAULTS
    COSTS.extend((name, first) for name in others)
    COSTS.extend((name, default_of(row)) for name, row in OTHERS.items())


def _stages() -> None:
    add = partial(_add, "stages")
    add("transmitter and impaired EVA path", _transmit)
    ours = add("InterpolatedTimeChannel, TDL-A", _time_channel, InterpolatedTimeChannel)
    RATIOS.append((ours, add("Sionna TimeChannel, TDL-A", _time_channel, TimeChannel)))
    add("TimingSync", _stage, TimingSync, (0,))
    for kind in (CEBEMEstimator, PhaseTrackingEstimator):
        add(kind.__name__, _stage, kind, (1, 3))
    for detector in (EPDetector, LSMRDetector, MRCDetector, MessagePassingDetector):
        add(detector.__name__, _stage, lambda grid, _, make=detector: make(grid, 2), (1, 2, 3))
    ours = add("WidelyLinearMMSE", _stage, lambda grid, _: WidelyLinearMMSE(grid), (1, 2, 3))
    RATIOS.append((ours, add("dense solve in NumPy", _dense_equalizer, batch=4)))
    RATIOS.extend((name, "EPDetector") for name in ("MRCDetector", "MessagePassingDetector"))


def _receivers() -> None:
    stock = _add("receivers", "Sionna OFDM receiver", _ofdm_receiver)
    linear, iterative = (_add("receivers", f"{x} receiver", _receiver, PAPER, x) for x in METHODS)
    RATIOS.extend([(linear, stock), (iterative, linear)])
    for method, (m, n) in itertools.product(METHODS, SIZES):
        name, batch = f"{method}, {m} x {n}", 2**18 // (m * n)
        _add("scaling", name, _receiver, scaled(m, n), method, batch=batch)


def _links() -> None:
    add = partial(_add, "links")
    ours = add("coded OTFSLink, linear, TDL-A", _link, TDL_A, "linear")
    RATIOS.append((ours, add("stock coded OFDM link, TDL-A", _stock_link, TDL_A, 11)))
    add("uncoded OTFSLink, iterative, EVA", _link, PAPER, "iterative")
    at_level = partial(_link, snr_db=10.7)  # near a BLER of 0.01
    turbo, linear = (add(f"coded link, {x}", at_level, CODED, x) for x in ("turbo", "linear"))
    RATIOS.append((turbo, linear))
    for guard, pilot in (("cp", "pcp"), ("zp", "impulse"), ("rzp", "superimposed")):
        _add_link("links", f"iterative link, {guard}, {pilot}", Scenario(guard=guard, pilot=pilot))


def _wide_bands() -> None:
    add = partial(_add_link, "wideband")
    widest = wideband(4096, channel="TDL-A", delay_spread=30e-9)
    paper = add("iterative link, 32 x 16", PAPER)
    for s in (*map(wideband, (256, 512, 1024)), widest):
        COSTS.append((add(f"iterative link, {s.num_delay_bins} x 14", s), paper))
    stock = _add("wideband", "stock OFDM link, 512 x 14", _stock_link, wideband(512), 14, batch=4)
    RATIOS.append((add("linear link, 512 x 14", wideband(512), "linear"), stock))


def _streams_and_waveforms() -> None:
    for s, count in itertools.product((Scenario(64, pilot_power_db=None), wideband(512)), (2, 4)):
        size, s = f"{s.num_delay_bins} x {s.num_doppler_bins}", s.replace(num_rx_ant=count)
        one, many = (
            _add_link("streams", f"{size}, {n} on {count} antennas", s.replace(num_streams=n))
            for n in (1, count)
        )
        COSTS.append((many, one))
    for s, method in itertools.product((PAPER, wideband(512)), METHODS):
        size = f"{s.num_delay_bins} x {s.num_doppler_bins}"
        otfs, *others = (
            _add_link("waveforms", f"{w} {method}, {size}", s, f"{w}-{method}") for w in WAVEFORMS
        )
        COSTS.extend((other, otfs) for other in others)


def _radar(scenario: Scenario, batch: int) -> Case:
    link, reach = scenario.link("linear"), (16 / scenario.sample_rate, scenario.sample_rate / 160)
    places = (65, 70, 30), (145, -140, 0), (30, -20, 10), (200, 200, -5)
    x = link.signals(batch)
    y = RadarChannel(link.frame, places, 28e9, scenario.impairments())(x, 1.0)
    estimator = TargetEstimator(scenario.sample_rate, *reach)
    return (lambda y, x: estimator(y, x, 1.0)), (y, x)


def _sensing() -> None:
    small = Scenario(
        64, sample_rate=10e6, channel="AWGN", pilot_power_db=None, num_bits_per_symbol=4
    )
    ours = _add("sensing", "TargetEstimator, 64 x 16", _radar, small, batch=32)
    RATIOS.append(
        (
            ours,
            _add("sensing", "iterative receiver, 64 x 16", _receiver, scaled(64, 16), "iterative"),
        )
    )
    RATIOS.append(
        (
            _add(
                "sensing",
                "TargetEstimator, 640 x 16",
                _radar,
                small.replace(num_delay_bins=640),
                batch=4,
            ),
            ours,
        )
    )


def _decoders() -> None:
    for k, (state, snr_db) in itertools.product((100, 1200, 8000), DECODER_SNR_DB.items()):
        add = partial(_add, "decoder", batch=256 if k < 8000 else 64)
        ours, stock = (
            add(f"{kind.__name__}, k={k}, {state}", _decoder, kind, k, snr_db)
            for kind in (FastLDPCDecoder, LDPC5GDecoder)
        )
        RATIOS.append((ours, stock))


for _suite in (
    _scenarios,
    _stages,
    _receivers,
    _links,
    _wide_bands,
    _streams_and_waveforms,
    _decoders,
    _sensing,
):
    _suite()
