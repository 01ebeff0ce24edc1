import numpy as np
import pytest
from scipy.signal import welch
from support import GRID, complex_normal, db, xla

import otfs_sionna as otfs

X = complex_normal(np.random.default_rng(0), 3, 1, 2, 40).astype(np.complex64)


@pytest.mark.parametrize(
    "layer",
    [
        otfs.TransmitIQImbalance(0, 0),
        otfs.TimingOffset(0),
        otfs.CFOChannel(GRID, 0),
        otfs.PhaseNoise(1e6, 0),
    ],
)
@pytest.mark.parametrize("x", [X, X[:, 0], X[:, 0, 0], X[0, 0, 0]])
def test_zero_is_the_identity_at_any_rank(layer, x):
    np.testing.assert_array_equal(layer(x), x)


def test_iq_imbalance_has_the_stated_ratio_and_angle():
    i, q = otfs.TransmitIQImbalance(2.0, 5.0)(np.array([1, 1j])).numpy()
    assert abs(i) / abs(q) == pytest.approx(1.259, abs=1e-3)
    assert abs(i) * abs(q) == pytest.approx(1, abs=1e-6)
    assert np.degrees([np.angle(i), np.angle(q / 1j)]) == pytest.approx([2.5, -2.5], abs=1e-4)


def test_timing_offset_delays_each_frame_by_its_own_draw():
    x = np.tile(X, (100, 1, 1, 1))
    y, offset = xla(otfs.TimingOffset((2, 5), return_params=True))(x)
    assert set(offset.numpy().ravel()) == {2, 3, 4, 5}
    for sent, received, delay in zip(x, y.numpy(), offset.numpy()[:, 0], strict=True):
        np.testing.assert_array_equal(received, np.pad(sent, [(0, 0), (0, 0), (delay, 5 - delay)]))


def test_cfo_in_bins_and_in_hertz_agree_with_the_formula():
    expected = X * np.exp(2j * np.pi * 0.3 * np.arange(40) / 512)
    np.testing.assert_allclose(otfs.CFOChannel(GRID, 0.3)(X), expected, atol=1e-6)
    in_hertz = otfs.CFOChannel(cfo_hz=0.3 * 1875, sample_rate=960e3)
    np.testing.assert_allclose(in_hertz(X), expected, atol=1e-6)


def test_wiener_increments_have_the_stated_variance_and_antennas_share_them():
    y = otfs.PhaseNoise(960e3, 400.0)(np.ones((200, 1, 2, 500))).numpy()
    steps = np.angle(y[..., 1:] / y[..., :-1])
    assert steps.var() == pytest.approx(4 * np.pi * 400 / 960e3, rel=0.02)
    np.testing.assert_array_equal(y[:, :, 0], y[:, :, 1])


@pytest.mark.parametrize(
    "layer",
    [
        otfs.TransmitIQImbalance((0, 2), (0, 5), return_params=True),
        otfs.TimingOffset((0, 9), return_params=True),
        otfs.CFOChannel(GRID, (-0.5, 0.5), return_params=True),
        otfs.PhaseNoise(1e6, (100, 400), return_params=True),
    ],
)
def test_returned_parameters_replay_the_draw(layer):
    y, params = layer(X)
    params = params if isinstance(params, tuple) else (params,)
    np.testing.assert_array_equal(layer(X, *params)[0], y)
    assert not np.array_equal(layer(X)[0], y)


def test_tr38803_has_its_published_level():
    assert otfs.PoleZeroSpectrum.tr38803().dbc_per_hz(1e6) == pytest.approx(-99.4, abs=0.05)
    assert otfs.PoleZeroSpectrum.tr38803(2.955e9).dbc_per_hz(1e6) == pytest.approx(-119.4, abs=0.05)


@pytest.mark.parametrize(
    "spectrum",
    [
        otfs.PoleZeroSpectrum.tr38803(),
        otfs.TabulatedSpectrum([1e3, 1e4, 1e5, 1e6], [-60, -85, -88, -115]),
    ],
)
def test_measured_spectrum_follows_the_given_one(spectrum):
    layer = otfs.PhaseNoise(4e6, spectrum=spectrum, return_params=True)
    phase = layer(np.ones((200, 4096)))[1].numpy()
    f, density = welch(phase, 4e6, "blackmanharris", nperseg=4096, detrend="linear")
    measured = db(density.mean(0) / 2)
    assert np.abs(measured - spectrum.dbc_per_hz(f))[10:-1].max() < 1.5


def test_a_wiener_spectrum_drifts_as_a_wiener_process_over_a_whole_frame():
    spectrum = otfs.PoleZeroSpectrum(db(400 / np.pi), poles=[(1.0, 2)])
    assert spectrum.wiener_bandwidth(960e3) == pytest.approx(400, rel=0.03)
    phase = otfs.PhaseNoise(960e3, spectrum=spectrum, return_params=True)(np.ones((4000, 501)))[1]
    assert np.var(phase[:, 500] - phase[:, 0]) == pytest.approx(
        4 * np.pi * 400 * 500 / 960e3, rel=0.08
    )


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: otfs.TimingOffset(-1), "offset=-1"),
        (lambda: otfs.TimingOffset(1.5), "offset=1.5"),
        (lambda: otfs.TimingOffset(3)(X, offset=4), "offset=4.*3"),
        (lambda: otfs.TransmitIQImbalance((2, 0), 0), "low ≤ high"),
        (lambda: otfs.CFOChannel(GRID, 0.1)(X, cfo=[0.1, 0.2]), r"cfo has shape \(2,\)"),
        (lambda: otfs.CFOChannel(GRID), "give grid and cfo"),
        (lambda: otfs.PhaseNoise(1e6, -1), "bandwidth=-1"),
        (lambda: otfs.PhaseNoise(1e6), "exactly one"),
        (lambda: otfs.TabulatedSpectrum([1e4, 1e3], [-80, -90]), "rising"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()
