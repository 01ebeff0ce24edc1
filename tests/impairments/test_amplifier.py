import numpy as np
import pytest
from scipy.signal import resample
from support import complex_normal, db, power

import otfs_sionna as otfs

X = complex_normal(np.random.default_rng(0), 3, 101)


@pytest.mark.parametrize(("backoff_db", "smoothness"), [(0, 2), (3, 1), (-6, 50)])
def test_a_constant_envelope_follows_rapps_curve(backoff_db, smoothness):
    tone, level = 5 * np.exp(2j * np.pi * 7 * np.arange(40) / 40), 10 ** (-backoff_db / 10)
    expected = tone / (1 + level**smoothness) ** (0.5 / smoothness)
    np.testing.assert_allclose(
        otfs.PowerAmplifier(backoff_db, smoothness)(tone), expected, rtol=1e-4
    )


def test_a_large_backoff_is_the_identity():
    np.testing.assert_allclose(otfs.PowerAmplifier(40)(X), X, atol=1e-5)
    np.testing.assert_array_equal(otfs.PowerAmplifier(3)(0 * X), 0)


def test_peaks_between_samples_are_compressed_and_spread_out_of_band():
    fine = resample(X, 404, axis=1)
    fine /= (1 + (np.abs(fine) ** 2 / 2 / np.mean(np.abs(X) ** 2, 1, keepdims=True)) ** 2) ** 0.25
    amplifier, in_band = otfs.PowerAmplifier(db(2)), resample(fine, 101, axis=1)
    np.testing.assert_allclose(amplifier(X), in_band, atol=1e-5)
    assert float(amplifier.out_of_band(X)) == pytest.approx(
        1 - power(in_band) / power(fine), rel=1e-2
    )


@pytest.mark.parametrize("receiver", ["perfect-mmse", "ofdm-perfect-mmse"])
def test_the_receivers_count_its_distortion_as_noise(receiver):
    scenario = otfs.Scenario(
        channel="AWGN", num_bits_per_symbol=6, pilot_power_db=None, ofdm=(32, 2), backoff_db=2
    )
    bits, llr = scenario.replace(phase_noise=0).link(receiver).soft(20, 50.0)
    measured = np.mean((llr > 0) != (bits > 0))
    assert measured > 0.01
    assert np.mean(1 / (1 + np.exp(np.minimum(np.abs(llr), 50)))) == pytest.approx(
        measured, rel=0.4
    )
