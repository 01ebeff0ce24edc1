import numpy as np
import pytest
import tensorflow as tf
from support import complex_normal, xla

from otfs_sionna.core.tensors import phasor
from otfs_sionna.numerics.banded import solve_banded
from otfs_sionna.numerics.dense import invert_positive_definite
from otfs_sionna.numerics.dft import dft
from otfs_sionna.numerics.random_walk import smooth_random_walk


@pytest.mark.parametrize(
    ("n", "width", "border"), [(2, 1, 0), (9, 3, 0), (6, 5, 0), (1, 1, 2), (7, 4, 1), (31, 11, 5)]
)
def test_banded_solver_matches_the_dense_inverse(n, width, border):
    rng, size = np.random.default_rng(0), n + border
    factor = np.triu(np.tril(rng.normal(size=(size, size))), -width)
    factor[n:] = rng.normal(size=(border, size))
    gram, ridge, rhs = factor @ factor.T, rng.uniform(0.1, 1, size), rng.normal(size=size)
    band = np.stack([np.r_[np.diag(gram[:n, :n], o), np.zeros(o)] for o in range(width + 1)], 1)
    parts = (band, ridge, rhs, gram[:, n:])[: 4 if border else 3]
    x, variance, gain = xla(solve_banded)(*(part[..., None] for part in parts))
    inverse = np.linalg.inv(gram + np.diag(ridge))
    np.testing.assert_allclose(x[:, 0], inverse @ rhs, atol=1e-11)
    np.testing.assert_allclose(variance[:, 0], np.diag(inverse), atol=1e-11)
    np.testing.assert_allclose(gain[:, 0], np.diag(inverse @ gram), atol=1e-11)


def test_a_compiled_phasor_is_exact_in_single_precision():
    phase = np.r_[np.linspace(-7, 7, 999), np.linspace(-2e4, 2e4, 999)].astype(np.float32)
    np.testing.assert_allclose(xla(phasor)(phase), np.exp(1j * phase.astype(float)), atol=3e-7)


@pytest.mark.parametrize("n", [1, 2, 13, 32])
def test_random_walk_smoother_matches_the_dense_posterior(n):
    rng = np.random.default_rng(1)
    precision, information = rng.uniform(0.1, 5, n) * (np.arange(n) % 3 == 0), rng.normal(size=n)
    difference = np.diff(np.eye(n), axis=0)
    covariance = np.linalg.inv(np.diag(precision) + difference.T @ difference / 0.3)
    inputs = tf.constant(precision[:, None]), tf.constant(information[:, None])
    mean, variance = smooth_random_walk(*inputs, 0.3)
    np.testing.assert_allclose(mean[:, 0], covariance @ information, atol=1e-11)
    np.testing.assert_allclose(variance[:, 0], np.diag(covariance), atol=1e-11)


def test_sweeps_invert_each_matrix():
    factors = np.random.default_rng(2).normal(size=(3, 5, 8))
    matrices = factors @ factors.transpose(0, 2, 1)
    inverse = invert_positive_definite(tf.constant(matrices.transpose(1, 2, 0)))
    np.testing.assert_allclose(
        np.transpose(inverse, (2, 0, 1)), np.linalg.inv(matrices), atol=1e-11
    )


@pytest.mark.parametrize("n", [1, 16, 67, 360, 8192])
def test_dft_matches_numpy(n):
    x = complex_normal(np.random.default_rng(3), n, 2)
    np.testing.assert_allclose(dft(tf.constant(x)), np.fft.fft(x, axis=0, norm="ortho"), atol=1e-11)
    np.testing.assert_allclose(dft(dft(tf.constant(x)), inverse=True), x, atol=1e-11)
