"""The bases, in time and in delay, on which the estimators expand the channel."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import matmul_toeplitz

from ...frame.frame import Frame
from .prior import ChannelPrior, Window, doppler_span, tap_covariance, time_correlation

#: Directions in delay with more of the power than this count as unknowns that pilots must resolve.
#: In a long channel, so do those with this share of the strongest one's.
SIGNIFICANT_POWER, SIGNIFICANT_SHARE = 1e-2, 0.2
#: The basis is widened until it leaves out only this share of the phase noise's power.
PHASE_NOISE_LEFT_OUT = 0.02
#: Directions in time with less of the power than this are dropped.
TIME_TOLERANCE = 1e-7


class Basis(NamedTuple):
    """Real orthonormal vectors whose coefficients the prior makes uncorrelated."""

    vectors: np.ndarray  #: `[length, size]`
    powers: np.ndarray  #: `[size]`, the coefficients' variances


def _strongest(covariance: np.ndarray, tolerance: float) -> Basis:
    powers, vectors = np.linalg.eigh(covariance)
    keep = np.flatnonzero(powers > tolerance * powers.sum())[::-1]
    return Basis(vectors[:, keep], powers[keep])


def delay_basis(grid: Frame, prior: ChannelPrior) -> Basis:
    """The taps themselves, or for fractional delays the directions that sinc pulses span."""
    covariance = tap_covariance(grid, prior)
    if prior.l_min == 0:
        return Basis(np.eye(len(covariance)), np.diag(covariance))
    return _strongest(covariance, 0)


def correlate(
    frame: Frame,
    prior: ChannelPrior,
    times: np.ndarray,
    x: np.ndarray,
    phase_noise_share: float = 1.0,
) -> np.ndarray:
    """A tap's covariance between these `times`, times `x [times, k]`."""
    times = times - times[0]
    every = np.zeros((times[-1] + 1, x.shape[1]))
    every[times] = x
    correlation = time_correlation(frame, prior, np.arange(len(every)), phase_noise_share)
    return matmul_toeplitz(correlation, every).reshape(every.shape)[times]


def time_basis(
    grid: Frame,
    prior: ChannelPrior,
    num_basis: int,
    oversampling: float,
    phase_noise_share: float = 1.0,
    lead: int = 0,
) -> Basis:
    """A centred CE-BEM of `num_basis` exponentials, turned so that the prior is diagonal.

    Centred exponentials come in conjugate pairs, so cosines and sines span them. Each period starts
    `lead` samples early.
    """
    k = grid.layout.times(lead)
    shifts = (np.arange(num_basis) - (num_basis - 1) / 2)[num_basis // 2 :] / oversampling
    angles = 2 * np.pi * np.outer(k - k.mean(), shifts) / grid.duration
    span, strength, _ = np.linalg.svd(np.c_[np.cos(angles), np.sin(angles)], full_matrices=False)
    span = span[:, strength > 1e-9 * strength[0]]
    turn = _strongest(span.T @ correlate(grid, prior, k, span, phase_noise_share), TIME_TOLERANCE)
    return Basis(span @ turn.vectors, turn.powers)


def num_exponentials(half_width: float, oversampling: float) -> int:
    """The size of a centred CE-BEM that reaches `half_width` Doppler bins."""
    return 2 * math.ceil(half_width * oversampling) + 1


def default_num_basis(grid: Frame, prior: ChannelPrior, oversampling: float) -> int:
    """Doppler, CFO, a bin and a half to spare, and the phase noise as far as the pilots see it."""
    skirt = (
        2 * prior.phase_noise_bandwidth / grid.doppler_resolution / math.pi / PHASE_NOISE_LEFT_OUT
    )
    core = doppler_span(grid, prior) + 1.5
    return num_exponentials(max(core, min(skirt, 0.6 * grid.num_blocks)), oversampling)


def unknowns_in_delay(frame: Frame, prior: ChannelPrior) -> int:
    powers = delay_basis(frame, prior).powers
    significant = powers > min(SIGNIFICANT_POWER, SIGNIFICANT_SHARE * powers.max())
    return prior.num_taps if prior.l_min == 0 else int(significant.sum())


def check_identifiable(grid: Frame, prior: ChannelPrior) -> None:
    """Raises if the prior leaves more unknowns than the pilot has samples, in delay or in time."""
    grid.check_resolves(unknowns_in_delay(grid, prior))
    in_time = math.ceil(2 * doppler_span(grid, prior))
    by_block = not grid.data_covers_pilot or Window.of(grid, prior).is_long
    if by_block and in_time > grid.num_blocks:
        raise ValueError(
            f"max_doppler={prior.max_doppler} and max_cfo={prior.max_cfo} leave {in_time} unknowns "
            f"a tap, more than the {grid.num_blocks} pilot blocks: their shift must stay "
            f"under {grid.sample_rate / grid.block_period / 2:.0f} Hz, or the blocks be shorter."
        )
