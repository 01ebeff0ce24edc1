"""The channel's outage limit: no code on any waveform needs less, without knowing the channel."""

import math
from collections.abc import Sequence

import numpy as np
import tensorflow as tf
from scipy.constants import golden
from scipy.stats import binom

from ..channel.draws import MAX_CALLS, own_batch_size, sampling
from ..channel.nodes import at_times
from ..core import checks
from ..path.impaired import ImpairedChannel
from .statistics.crossing import Crossing, check_target

#: The instants and frequencies over which a frame's information is averaged.
NUM_PLACES = 128
#: Draws in all: for one tap between two antennas, but no fewer than the least. And in one call.
NUM_DRAWS, MIN_DRAWS, BATCH = 2**17, 2**13, 1024
#: The SNR that each draw needs is found by halving this range, in dB, so many times.
RANGE_DB, HALVINGS = (-30.0, 100.0), 15


def _mode_gains(path: ImpairedChannel, batch: int) -> np.ndarray:
    """`[draws, places·streams]`, the eigenvalues of HᴴH."""
    drawn = path.draw_channel(batch)
    nodes, step = drawn.nodes, drawn.step
    places = np.arange(NUM_PLACES)
    times = ((places + 0.5) / NUM_PLACES * path.grid.size).astype(int)
    turns = np.exp(-2j * np.pi * np.outer(places * golden, np.arange(nodes.shape[-1])))
    h = np.einsum(
        "dasnl,nl->dnas",
        at_times(nodes.numpy()[:, 0, :, 0], step, times),
        turns.astype(nodes.dtype.name),
    )
    if h.shape[-1] == 1:
        return np.sum(np.abs(h) ** 2, (2, 3))
    return (
        tf.nn.relu(tf.math.real(tf.linalg.eigvalsh(h.conj().swapaxes(2, 3) @ h)))
        .numpy()
        .reshape(len(h), -1)
    )


def _information(gains: np.ndarray, snr_db: np.ndarray) -> np.ndarray:
    return np.log1p(gains * 10 ** (snr_db[:, None] / 10)).sum(1) / (NUM_PLACES * math.log(2))


def _needed_snr_db(gains: np.ndarray, efficiency: float) -> np.ndarray:
    low, width = np.full(len(gains), RANGE_DB[0], gains.dtype), RANGE_DB[1] - RANGE_DB[0]
    for _ in range(HALVINGS):
        width /= 2
        low += width * (_information(gains, low + width) < efficiency)
    return low + width / 2


def outage_limit(
    channel: ImpairedChannel, efficiency: float, targets: Sequence[float]
) -> list[Crossing]:
    """The Eb/N0 under which no code reaches each block error rate, with no overhead or impairment.

    There, a frame's mean of log₂ det(I + SNR·HᴴH) falls short of the efficiency that often.

    Args:
        channel: Gives the model and the frame's length; a link has its own as `link.channel`.
        efficiency: In bit/s/Hz.
        targets: Block error rates. It draws 20 channels over the least of them.
    """
    path = checks.instance("channel", channel, ImpairedChannel)
    efficiency = checks.positive("efficiency", efficiency)
    targets = [check_target("targets", target) for target in np.atleast_1d(targets)]
    cost = (path.l_max - path.l_min + 1) * path.grid.num_streams**2
    count = max(
        NUM_DRAWS // math.ceil(math.sqrt(cost) * cost / 4), MIN_DRAWS, math.ceil(20 / min(targets))
    )
    with sampling(path.channel_model, BATCH) as model:
        path, own = (
            ImpairedChannel(**path.arguments() | {"channel_model": model}),
            own_batch_size(model),
        )
        calls = min(math.ceil(count / own), 8 * MAX_CALLS) if own else math.ceil(count / BATCH)
        needed: list[np.ndarray] = []
        for _ in range(calls):
            gains = _mode_gains(path, own or BATCH)
            # Once the first draws show which SNR is too low to matter, one test spares most others.
            share = 2 * max(targets) + 30 / len(gains)
            least = np.quantile(needed[0], 1 - share) if needed and share < 1 else -np.inf
            matters = _information(gains, np.full(1, least, gains.dtype)) < efficiency
            needed.append(np.full(len(gains), least))
            needed[-1][matters] = _needed_snr_db(gains[matters], efficiency)
    energy = path.grid.num_streams if path.precoder is None else np.sum(np.abs(path.precoder) ** 2)
    levels = np.sort(np.concatenate(needed))[::-1] + 10 * math.log10(energy / efficiency)

    def crossing(target: float) -> Crossing:
        ranks = np.clip(binom.ppf([0.5, 0.975, 0.025], len(levels), target), 0, len(levels) - 1)
        level, low, high = (float(levels[int(rank)]) for rank in ranks)
        return Crossing(target, level, low, high)

    return [crossing(target) for target in targets]
