"""What the benchmark times. A case builds a function and its inputs, for a batch size."""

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
from ..receiver.detection.cancellation import LSMRDetector
from ..receiver.detection.equalizer import WidelyLinearMMSE
from ..receiver.detection.expectation_propagation import EPDetector
from ..receiver.estimation.estimator import CEBEMEstimator
from ..receiver.estimation.tracking_estimator import PhaseTrackingEstimator
from ..receiver.receiver import OTFSReceiver
from ..receiver.sync.timing import TimingSync
from ..study.scenario import Scenario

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
    return partial(scenario.link(receiver), batch), (tf.constant(25.0),)


def _tdl() -> TDL:
    speed = TDL_A.max_doppler * SPEED_OF_LIGHT / TDL_A.carrier_frequency
    return TDL("A", TDL_A.delay_spread, TDL_A.carrier_frequency, min_speed=speed)


def _time_channel(kind: Any, batch: int) -> Case:
    return kind(_tdl(), 960e3, 527), (tf.ones([batch, 1, 1, 527], tf.complex64),)


def _stock_receiver(symbols: int, prefix: int, l_min: int) -> tuple[Any, Callable[..., Any]]:
    """Sionna's OFDM grid and receiver, from stock blocks alone."""
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, symbols - 3]}
    grid = ofdm.ResourceGrid(symbols, 32, 30e3, cyclic_prefix_length=prefix, **pilots)
    demodulator, estimator = ofdm.OFDMDemodulator(32, l_min, prefix), ofdm.LSChannelEstimator(grid)
    equalizer = ofdm.LMMSEEqualizer(grid, StreamManagement(np.ones((1, 1), int), 1))
    demapper = Demapper("app", "qam", 2)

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
    "dense solve in NumPy": ("stages", 4, _dense_equalizer),
    "Sionna OFDM receiver": ("receivers", 256, _ofdm_receiver),
    "linear receiver": ("receivers", 256, partial(_receiver, PAPER, "linear")),
    "iterative receiver": ("receivers", 256, partial(_receiver, PAPER, "iterative")),
    "coded OTFSLink, linear, TDL-A": ("links", 256, partial(_link, TDL_A, "linear")),
    "stock coded OFDM link, TDL-A": ("links", 256, _stock_link),
    "uncoded OTFSLink, iterative, EVA": ("links", 256, partial(_link, PAPER, "iterative")),
}
SIZES = ((32, 16), (128, 64), (512, 32), (1024, 64))
CASES |= {
    f"{method}, {m} x {n}": ("scaling", 2**18 // (m * n), partial(_receiver, scaled(m, n), method))
    for method in ("linear", "iterative")
    for m, n in SIZES
}

#: Ratios of speed: ours, and what it is held against.
RATIOS = (
    ("WidelyLinearMMSE", "dense solve in NumPy"),
    ("InterpolatedTimeChannel, TDL-A", "Sionna TimeChannel, TDL-A"),
    ("linear receiver", "Sionna OFDM receiver"),
    ("iterative receiver", "linear receiver"),
    ("coded OTFSLink, linear, TDL-A", "stock coded OFDM link, TDL-A"),
)
