"""IQ imbalance that depends on frequency."""

import numpy as np
import pytest
from support import complex_normal, link_ber, power

import otfs_sionna as otfs

SKEW = 0.062


def test_a_skew_has_the_image_of_its_closed_form():
    x = np.pad(complex_normal(np.random.default_rng(0), 4000), 2000)
    spectrum, turn = np.fft.fft(x), np.pi * np.fft.fftfreq(len(x)) * SKEW
    image = 1j * np.sin(turn) * np.fft.fft(x.conj())
    error = np.fft.fft(otfs.IQSkew(SKEW)(x)) - np.cos(turn) * spectrum - image
    assert power(error) < 1e-3 * power(image)
    assert 10 * np.log10(power(image) / power(spectrum)) == pytest.approx(-25, abs=0.2)


@pytest.mark.parametrize("waveform", ["otfs", pytest.param("ofdm", marks=pytest.mark.slow)])
def test_the_rounds_cancel_that_image(waveform):
    clean = otfs.Scenario(32, 8, num_bits_per_symbol=6, phase_noise=10, pilot_power_db=None)
    skewed, name = clean.replace(iq_skew=-1.5 * SKEW), f"{waveform}-iterative"
    ignored, cancelled = (
        link_ber(skewed.link(name, prior=s.prior()), 60, 36) for s in (clean, skewed)
    )
    assert cancelled < ignored / 4


def test_a_reference_does_without_the_skew():
    dense = otfs.Scenario(16, 4, channel="AWGN", num_bits_per_symbol=8, iq_skew=0.2)
    assert link_ber(dense.link("perfect-mmse"), 8, 45) == 0
