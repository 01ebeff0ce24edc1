"""The tracker's segmented Hessian, against dense Gauss-Newton equations on one tap."""

import numpy as np
import tensorflow as tf
from support import complex_normal

from otfs_sionna.receiver.estimation.expansion import segment_sums
from otfs_sionna.receiver.estimation.tracker_hessian import SegmentSums

SIZE, COUNT, STEP_VARIANCE = 480, 4, 2e-4
TIMES = (np.arange(SIZE) + 0.5) / SIZE
BASIS = np.linalg.qr(np.vander(TIMES, COUNT, increasing=True))[0]
#: The weighted power of the signal, and the precision of the coefficients' prior.
POWER, PRECISION = 3 + 2 * np.sin(3 * TIMES), 1 / (SIZE * np.array([1, 0.1, 0.01, 0.002]))


def by_tap(x):
    return tf.constant(x[:, None, None, None, None])


def hessian_of(segments):
    return segments.hessian(segment_sums(by_tap(POWER), segments.step), by_tap(PRECISION))


def test_its_inverse_and_variance_are_those_of_the_dense_hessian():
    segments = SegmentSums(BASIS, STEP_VARIANCE)
    inverse = np.linalg.inv(BASIS.T * POWER @ BASIS + np.diag(PRECISION))
    np.testing.assert_allclose(np.squeeze(hessian_of(segments).inverse), inverse, atol=0.02)
    centres = BASIS[segments.step // 2 :: segments.step]
    variance = np.squeeze(segments.variance(hessian_of(segments)))
    np.testing.assert_allclose(variance, np.sum(centres @ inverse * centres, 1), rtol=0.06)


def test_the_slow_phase_takes_the_joint_gauss_newton_step():
    rng, segments = np.random.default_rng(0), SegmentSums(BASIS, STEP_VARIANCE)
    c = complex_normal(rng, COUNT) / np.sqrt(PRECISION)
    g, phase = BASIS @ c, 0.1 * np.cos(np.pi * TIMES)
    residual = g * 0.1j * np.cos(2 * np.pi * TIMES) + 0.05 * np.cos(3 * TIMES)
    cosines = np.sqrt(2 / SIZE) * np.cos(np.pi * np.outer(TIMES, np.arange(1, COUNT + 2)))

    # The unknowns are Re c, Im c and the cosines; each term of J is a block of rows.
    data = np.c_[BASIS, 1j * BASIS, 1j * g[:, None] * cosines] * np.sqrt(POWER)[:, None]
    prior = np.c_[np.diag(np.sqrt(np.tile(PRECISION, 2))), np.zeros((2 * COUNT, COUNT + 1))]
    walk = np.c_[np.zeros((SIZE - 1, 2 * COUNT)), np.diff(cosines, axis=0)]
    weighted, unit = np.sqrt(POWER) * residual, np.sqrt(2 * STEP_VARIANCE)
    wanted = np.r_[
        weighted.real,
        weighted.imag,
        -prior[:, : 2 * COUNT] @ np.r_[c.real, c.imag],
        -np.diff(phase) / unit,
    ]
    step = np.linalg.lstsq(np.r_[data.real, data.imag, prior, walk / unit], wanted, rcond=None)[0]
    expected = cosines @ step[2 * COUNT :]

    gradient = BASIS.T @ (POWER * residual) - PRECISION * c
    in_phase = tf.constant((POWER * np.imag(g.conj() * residual))[:, None])
    new_c, new_phase = segments.step_slow_phase(
        hessian_of(segments), by_tap(c), by_tap(gradient), tf.constant(phase[:, None]), in_phase
    )
    moved = np.squeeze(new_phase) - phase
    assert np.linalg.norm(moved - expected) < 0.1 * np.linalg.norm(expected)
    # g turns back by as much, as far as its basis and its prior let it.
    turned = g * np.exp(-1j * moved)
    assert np.linalg.norm(BASIS @ np.squeeze(new_c) - turned) < 0.7 * np.linalg.norm(g - turned)
