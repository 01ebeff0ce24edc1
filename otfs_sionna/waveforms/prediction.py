"""A quick prediction of a frame's error rate, which proposes where a race starts."""

from functools import cache

import numpy as np
from scipy.special import expit, ndtr, softmax
from sionna.phy.mapping import pam

from ..coding.frame_code import MAX_RATE, MIN_RATE

#: The prediction is averaged, on a log scale, over these Eb/N0 in dB.
DESIGN_EBNO_DB = np.arange(4.0, 25.0, 4.0)
#: Error rates below these, with and without a code, earn no further credit.
LEAST_BLER, LEAST_BER = 2e-3, 1e-5
TABLE_SNR_DB = np.arange(-12.0, 32.0)
#: Rates, and about how far from capacity the 5G LDPC code works at them, after 20 iterations.
CODE_LOSS_DB = (0.2, 1 / 3, 0.5, 0.9), (2.0, 1.4, 1.1, 1.1)
#: About the share of a small error in the estimate, or of interference, that rounds leave.
LEFT_BY_ROUNDS = 0.3
#: The `rounds` of `predicted_error` for each class of receiver, where symbols are spread. Four
#: ideal rounds stand for the receiver's six, which are damped and start from a rough channel.
DETECTOR_ROUNDS = {"linear": 1, "iterative": 4, "turbo": 0}
#: A symbol counts as known no better than this, which keeps a difference of two terms accurate.
LEAST_VARIANCE = 1e-4


def usable(coderate: float) -> bool:
    """Within the code's range, with room for a frame's rounding."""
    return MIN_RATE * 1.05 <= coderate <= MAX_RATE / 1.05


@cache
def bitwise_capacity(bits: int) -> np.ndarray:
    """Of Gray QAM with bit-wise decoding, at `TABLE_SNR_DB`."""
    axes, nodes = min(bits, 2), np.polynomial.hermite_e.hermegauss(24)
    points = pam(bits // axes).real
    labels = np.arange(len(points))[:, None] >> np.arange(bits // axes) & 1
    gain = np.sqrt(2 / axes * 10 ** (TABLE_SNR_DB / 10))[:, None, None, None]
    # [SNR, noise, sent, candidate]
    weights = softmax(-((gain * (points[:, None] - points) + nodes[0][:, None, None]) ** 2) / 2, -1)
    right = np.einsum("enij,ijb->enib", weights, labels[:, None] == labels)
    return bits + axes * np.log2(right).sum(-1).mean(-1) @ nodes[1] / nodes[1].sum()


@cache
def _mmse(bits: int) -> np.ndarray:
    """Of a QAM symbol in Gaussian noise, at `TABLE_SNR_DB`."""
    axes, (nodes, weights) = min(bits, 2), np.polynomial.hermite_e.hermegauss(24)
    points = pam(bits // axes).real
    gain = np.sqrt(2 / axes * 10 ** (TABLE_SNR_DB / 10))[:, None, None, None]
    means = (
        softmax(-((gain * (points[:, None] - points) + nodes[:, None, None]) ** 2) / 2, -1) @ points
    )
    return np.mean((means - points) ** 2, -1) @ weights / weights.sum()


def extrinsic_variance(bits: int, sinr: np.ndarray) -> np.ndarray:
    """What the constellation alone leaves unknown of a symbol, as in expectation propagation."""
    mmse = np.maximum(_mmse(bits), 1e-12)
    table = 1 / np.maximum(1 / mmse - 10 ** (TABLE_SNR_DB / 10), 1)
    return np.interp(10 * np.log10(sinr + 1e-12), TABLE_SNR_DB, table)


def _gathered(sinr: np.ndarray, known: np.ndarray | float) -> np.ndarray:
    """The extrinsic SINR of symbols that spread over the last axis, with this prior precision."""
    return np.maximum(1 / np.mean(1 / (known + sinr), -1, keepdims=True) - known, 0)


def information(sinr: np.ndarray, bits: int) -> np.ndarray:
    """The mean over the last axis of a capacity that saturates at the constellation's size."""
    return -np.log2((1 + sinr / 2**bits) / (1 + sinr)).mean(-1)


def coding_gap_db(bits: int, rate: float) -> float:
    """How much more SNR a constellation and the LDPC code need than `predicted_error` assumes.

    It hardly changes the order of frames, but decides between constellations.
    """
    if rate == 1:
        return 0.0
    assumed = (2 ** (rate * bits) - 1) / (1 - 2 ** (rate * bits - bits))
    needed_db = np.interp(rate * bits, bitwise_capacity(bits), TABLE_SNR_DB)
    return float(needed_db - 10 * np.log10(assumed) + np.interp(rate, *CODE_LOSS_DB))


def iterated(error: np.ndarray, power: float) -> np.ndarray:
    """Detected data improves a fair estimate, but cannot rescue a useless one."""
    return error * (LEFT_BY_ROUNDS + (1 - LEFT_BY_ROUNDS) * np.minimum(error / power, 1) ** 0.5)


def predicted_error(
    gains: np.ndarray,
    quality: np.ndarray,
    streams: int,
    code: tuple[int, float],
    rounds: int = 0,
) -> float:
    """The mean log of the BER, or with a code of the outage.

    Args:
        gains: `[draws, antennas, places]`, the channel's power over time and frequency.
        quality: `[Eb/N0, draws or 1, antennas or 1]`, the SINR at a gain of 1.
        code: The bits a symbol, and the code rate.
        rounds: Of a detector that gathers each symbol from all places. With 0 the decoder gets
            what each place holds, as in OFDM, or by turbo equalization.
    """
    (bits, rate), used = code, gains.shape[1] - streams + 1  # each further stream costs an antenna
    sinr = np.sum(gains[:, :used] * quality[..., :used, None], 2)
    known: np.ndarray | float = 1.0
    # The state evolution of EP, which gains only where symbols can be decided without the code.
    for _ in range(rounds - 1):
        known = 1 / np.maximum(extrinsic_variance(bits, _gathered(sinr, known)), LEAST_VARIANCE)
    sinr = sinr * 10 ** (-coding_gap_db(bits, rate) / 10)
    sinr = _gathered(sinr, known) if rounds else sinr
    if rate == 1:
        return np.log(ndtr(-np.sqrt(3 * sinr / (2**bits - 1))).mean((1, 2)) + LEAST_BER).mean()
    margin = rate * bits - information(sinr, bits)
    return np.log(expit(margin / 0.05).mean(1) + LEAST_BLER).mean()  # a short code's soft threshold
