"""The bases, in time and in delay, on which the estimators expand the channel."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import matmul_toeplitz

from ...waveform.grid import DelayDopplerGrid
from ..model.prior import ChannelPrior, doppler_span, tap_covariance, time_correlation

#: Directions in delay with less of the power than this are dropped.
DELAY_TOLERANCE = 1e-5
#: Directions in delay with more of the power than this count as unknowns that pilots must resolve.
SIGNIFICANT_POWER = 1e-2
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


def delay_basis(grid: DelayDopplerGrid, prior: ChannelPrior) -> Basis:
    """The taps themselves, or for fractional delays the few directions that sinc pulses span."""
    covariance = tap_covariance(grid, prior)
    if prior.l_min == 0:
        return Basis(np.eye(prior.num_taps), np.diag(covariance))
    return _strongest(covariance, DELAY_TOLERANCE)


def time_basis(
    grid: DelayDopplerGrid,
    prior: ChannelPrior,
    num_basis: int,
    oversampling: float,
    phase_noise_share: float = 1.0,
    lead: int = 0,
) -> Basis:
    """A centred CE-BEM of `num_basis` exponentials, turned so that the prior is diagonal.

    Centred exponentials come in conjugate pairs, so cosines and sines span them. Time starts `lead`
    samples before the frame.
    """
    k = np.arange(lead + grid.size)
    shifts = (np.arange(num_basis) - (num_basis - 1) / 2)[num_basis // 2 :] / oversampling
    angles = 2 * np.pi * np.outer(k - k.mean(), shifts) / grid.size
    span, strength, _ = np.linalg.svd(np.c_[np.cos(angles), np.sin(angles)], full_matrices=False)
    span = span[:, strength > 1e-9 * strength[0]]
    correlation = time_correlation(grid, prior, k, phase_noise_share)
    turn = _strongest(span.T @ matmul_toeplitz(correlation, span), TIME_TOLERANCE)
    return Basis(span @ turn.vectors, turn.powers)


def num_exponentials(half_width: float, oversampling: float) -> int:
    """The size of a centred CE-BEM that reaches `half_width` Doppler bins."""
    return 2 * math.ceil(half_width * oversampling) + 1


def check_identifiable(grid: DelayDopplerGrid, prior: ChannelPrior, pilot_length: int) -> None:
    """Raises if the prior leaves more unknowns than the pilot has samples, in delay or in time."""
    powers = delay_basis(grid, prior).powers
    in_delay = prior.num_taps if prior.l_min == 0 else int(np.sum(powers > SIGNIFICANT_POWER))
    if in_delay > pilot_length:
        raise ValueError(
            f"l_min={prior.l_min} and l_max={prior.l_max} leave {in_delay} unknowns a block, more "
            f"than the {pilot_length} pilot samples: the PCP needs a length of at least {in_delay}."
        )
    in_time = math.ceil(2 * doppler_span(grid, prior))
    if in_time > grid.num_doppler_bins:
        raise ValueError(
            f"max_doppler={prior.max_doppler} and max_cfo={prior.max_cfo} leave {in_time} unknowns "
            f"a tap, more than the {grid.num_doppler_bins} pilot blocks: their shift must stay "
            f"under {grid.sample_rate / grid.num_delay_bins / 2:.0f} Hz, or M must be smaller."
        )
