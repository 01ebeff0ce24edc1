"""What all of a frame's samples tell of the channel, when the pilot lies in all of them.

With c the coefficients of the expansion, the frame is y = A·c + e + noise. A column of A is an echo
of the pilot: one direction in delay, under one basis function in time. The disturbance e is the
received data and whatever the basis misses. The correlations Aᴴy, which the expansion computes at
the cost of a few FFTs, are whitened by the Gram matrix AᴴA and turned so that the prior is
diagonal. The variance of e in each of those directions is measured on draws from the prior.
"""

import math

import numpy as np
import tensorflow as tf
from scipy.linalg import eigh
from scipy.signal import fftconvolve

from ...core.tensors import constant, reshape, stored, transform
from ...frame.symbol_grid import SymbolGrid
from ..model.basis import Basis
from ..model.prior import ChannelPrior
from ..model.sampling import NUM_DRAWS, complex_normal, draw_data, draw_rotations
from .expansion import Expansion
from .pilot_samples import MAX_SAMPLES, Observations

#: Echoes that are independent only below this share of the strongest would amplify rounding.
RANK_TOLERANCE = 1e-5
#: A direction with less than this share of the strongest one's power can measure the noise.
QUIET_SHARE = 0.01
#: A is built so many entries at a time, which bounds the memory.
PIECE = 2**22


def _disturbances(
    grid: SymbolGrid, prior: ChannelPrior, time: Basis, delay: Basis, expansion: Expansion
) -> np.ndarray:
    """`[draws, T]`, draws of e at unit gain. Each has one Doppler shift for all of its taps."""
    rng, layout, past = np.random.default_rng(0), grid.layout, len(delay.vectors) - 1
    times = layout.times(expansion.lead)
    rotations = draw_rotations(rng, grid, prior, times[-1] + 1)[:, times]
    missed = rotations - rotations @ time.vectors @ expansion.realized.T
    taps = complex_normal(rng, NUM_DRAWS, len(delay.powers)) * delay.powers**0.5 @ delay.vectors.T

    def received(x: np.ndarray) -> np.ndarray:
        periods = x[:, layout.sources(expansion.lead + past)].reshape(
            len(x), layout.num_periods, -1
        )
        return fftconvolve(periods, taps[:, None], axes=-1)[..., past : periods.shape[-1]].reshape(
            NUM_DRAWS, -1
        )

    pilots = np.exp(2j * np.pi * rng.random((NUM_DRAWS, grid.num_streams))) @ grid.pilot_signals.T
    data = draw_data(rng, grid) * grid.num_streams**0.5
    return rotations * received(data) + missed * received(pilots)


def _unfolded(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """`[Q·D, Q·D]` from its entries `[q ≤ q′, d ≤ d′]`, and from those with d and d′ swapped."""
    size_q, size_d = (math.isqrt(2 * pairs) for pairs in upper.shape)
    (q, other_q), (d, other_d) = np.triu_indices(size_q), np.triu_indices(size_d)
    matrix = np.zeros((size_q, size_d, size_q, size_d), complex)
    for row, column in ((q[:, None], other_q[:, None]), (other_q[:, None], q[:, None])):
        matrix[row, other_d, column, d], matrix[row, d, column, other_d] = lower, upper
    return matrix.reshape(size_q * size_d, -1)


def _correlations(
    grid: SymbolGrid, delay: Basis, expansion: Expansion, signals: np.ndarray
) -> list[np.ndarray]:
    """Aᴴ times each of: A, the A of the image, and `signals [T, k]`."""
    layout, basis, num_taps = grid.layout, expansion.realized, len(delay.vectors)
    sources, turns = layout.sources(expansion.lead), grid.tap_turns(num_taps)
    count = basis.shape[1] * len(delay.powers) * grid.num_streams
    if count > MAX_SAMPLES:
        raise ValueError(
            f"The prior leaves {count} unknowns for a pilot that lies in all samples, and at most "
            f"{MAX_SAMPLES} are supported: use a shorter frame, or fewer taps or streams."
        )
    # An entry sums a product of two basis functions times one of two delayed pilots. Both products
    # are symmetric and the first is real, which leaves an eighth of the work of AᴴA.
    (q, other_q), (d, other_d) = map(np.triu_indices, (basis.shape[1], count // basis.shape[1]))
    sums, rest = (
        np.zeros((len(q), 2, len(d)), complex),
        np.zeros((count, signals.shape[1]), complex),
    )
    width = max(count, len(q), 2 * len(d))
    for piece in np.array_split(np.arange(len(basis)), len(basis) * width // PIECE + 1):
        delayed = grid.pilot_signals[layout.shift(sources[piece, None], -np.arange(num_taps))]
        delayed = delayed if turns is None else delayed * turns[piece, :, None]
        pilots = np.einsum("kls,ld->kds", delayed, delay.vectors, optimize=True)
        pilots, in_time = pilots.reshape(len(piece), -1).conj(), basis[piece]
        first, second = pilots.take(d, 1), pilots.take(other_d, 1)
        pairs = np.concatenate([first * second.conj(), first * second], 1).view(float)
        products = (in_time[:, q] * in_time[:, other_q]).T @ pairs
        sums += products.view(complex).reshape(sums.shape)
        rest += (in_time[:, :, None] * pilots[:, None]).reshape(len(piece), -1).T @ signals[piece]
    gram, image = _unfolded(sums[:, 0], sums[:, 0].conj()), _unfolded(sums[:, 1], sums[:, 1])
    return [gram, image, rest]


def from_echoes(
    grid: SymbolGrid, prior: ChannelPrior, time: Basis, delay: Basis, expansion: Expansion
) -> Observations:
    draws = _disturbances(grid, prior, time, delay, expansion)
    gram, image, disturbances = _correlations(grid, delay, expansion, draws.T)
    strengths, directions = eigh(gram)
    kept = strengths > RANK_TOLERANCE * strengths[-1]
    whiten = (directions[:, kept] / np.sqrt(strengths[kept])).conj().T
    variances = np.repeat(np.outer(time.powers, delay.powers), grid.num_streams)
    response = whiten @ gram
    powers, turn = eigh(response * variances @ response.conj().T)
    rotate = turn.conj().T @ whiten
    powers = np.maximum(powers, 0) + np.mean(np.abs(rotate @ disturbances) ** 2, 1)
    rotate = rotate[np.argsort(powers)]
    quiet = min(len(powers) // 3, int(np.sum(powers < QUIET_SHARE * powers.max())))

    def observe(y: tf.Tensor) -> tf.Tensor:
        # Stored, or XLA would work out the pilot's FFTs while it compiles, which is slow.
        pilot = stored(constant(grid.pilot_signals[..., None], y.dtype))
        no_image = tf.zeros([grid.num_streams, 1], y.dtype)
        correlations = expansion.regression(pilot, no_image).match(y)
        return transform(rotate, reshape(correlations, [len(gram)], 2))

    return Observations(
        observe, np.sort(powers), (rotate @ gram * variances).conj().T, rotate @ image, quiet
    )
