"""AFDM, OCDM, OTSM and a user's own map, against dense matrices and each other."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.linalg import hadamard
from support import channel_matrix, complex_normal, db, link_ber, nmse_db, xla

import otfs_sionna as otfs

DOUBLE = {"precision": "double"}
NONE = otfs.Impairments()


def afdm_matrix(size, prefix, c1, c2):
    """The sum itself, continued to negative times, is the chirp-periodic prefix."""
    n, m = np.arange(-prefix, size)[:, None], np.arange(size)
    return np.exp(2j * np.pi * (c1 * n**2 + m * n / size + c2 * m**2)) / np.sqrt(size)


@pytest.mark.parametrize(
    ("size", "c1", "c2"),
    [(64, 7 / 128, 0.01), (45, 0.1234, -0.7), (31, -1 / 62, -1 / 62), (8, 0, 0)],
)
def test_afdm_is_its_equation(size, c1, c2):
    grid, x = (
        otfs.AFDMGrid(size, 5, c1=c1, c2=c2),
        complex_normal(np.random.default_rng(0), 2, 3, size),
    )
    sent = otfs.AFDMModulator(grid, **DOUBLE)(x)
    np.testing.assert_allclose(sent, x @ afdm_matrix(size, 5, c1, c2).T, atol=1e-10)
    np.testing.assert_allclose(otfs.AFDMDemodulator(grid, **DOUBLE)(sent), x, atol=1e-10)


def test_otsm_is_the_walsh_matrix_in_sequency_order():
    grid, x = (
        otfs.DelayDopplerGrid(5, 8, transform="walsh"),
        np.random.default_rng(0).normal(size=(5, 8)),
    )
    walsh = hadamard(8)[[0, 4, 6, 2, 3, 7, 5, 1]] / np.sqrt(8)
    sent = otfs.OTFSModulator(grid, **DOUBLE)(x)
    np.testing.assert_allclose(sent, (x @ walsh).T.ravel(), atol=1e-12)
    np.testing.assert_allclose(otfs.OTFSDemodulator(grid, **DOUBLE)(sent), x, atol=1e-12)
    assert otfs.Scenario(512, 14).grid(waveform="otsm").symbol_shape == (448, 16)


def test_the_embedded_pilot_has_the_published_guard():
    grid = otfs.AFDMGrid(128, 3, c1=7 / 256, pilot=otfs.ImpulsePilot(3))
    guard = (3 + 1) * 7 - 1
    assert grid.num_data_symbols == 128 - 2 * guard - 1
    assert list(np.flatnonzero(grid.pilot_grid)) == [guard]
    assert grid.energy == pytest.approx(131)


@pytest.mark.parametrize("pilot", [otfs.ImpulsePilot(2, 1, 20), otfs.SuperimposedPilot(0.5)])
def test_a_prefix_that_is_not_cyclic_is_in_the_true_and_the_estimated_channel(pilot):
    grid = otfs.AFDMGrid(63, 2, c1=0.0251, pilot=pilot)
    model, prior = otfs.PathChannel([0.6, 0.8j], [0, 2 / 960e3], [0, 0]), otfs.ChannelPrior(0, 2)
    path = otfs.ImpairedChannel(grid, model, otfs.Impairments(1, 5), 0, 2, return_params=True)
    x = otfs.AFDMModulator(grid)(otfs.PCPInserter(grid)(np.zeros((1, 1, 1, grid.num_data_symbols))))
    frame, truth = path.true_csi(*path(x))
    h, image, s = (np.squeeze(a) for a in (truth.h, truth.h_image, x[..., 2:]))
    expected = channel_matrix(h) @ s + channel_matrix(image) @ s.conj()
    np.testing.assert_allclose(np.squeeze(frame), expected, atol=1e-4)
    estimate = otfs.CEBEMEstimator(grid, prior)(frame, 1e-4)
    assert np.abs(np.squeeze(estimate.h)[:2, 2] - h[:2, 2]).max() < 0.08


@pytest.mark.parametrize(
    ("grid", "mmse", "ep"),
    [
        (otfs.AFDMGrid(128, 3, c1=7 / 256), 2.9e-2, 1.4e-2),
        (otfs.DelayDopplerGrid(16, 8, 3, transform="walsh"), 2.9e-2, 1.4e-2),
        (otfs.AFDMGrid(128, 3, c1=-1 / 256, c2=-1 / 256), 3.1e-2, 1.9e-2),
    ],
    ids=["afdm", "otsm", "ocdm"],
)
def test_perfect_csi_has_the_error_rates_of_a_dense_model(grid, mmse, ep):
    """At 10 dB. The bounds are four standard deviations of 1,000 frames."""
    model = otfs.MultipathChannel(np.array([0, 1, 3]) / 960e3, [0, 0, 0], 2 * 960e3 / 128)
    common = {"grid": grid, "channel_model": model, "impairments": NONE, "perfect_csi": True}
    assert link_ber(otfs.Link(detector="mmse", **common), 1000, 10) == pytest.approx(mmse, rel=0.17)
    assert link_ber(otfs.Link(num_rounds=4, **common), 1000, 10) < 1.3 * ep


def test_on_one_still_tap_all_waveforms_have_the_noise_of_the_channel():
    still = otfs.Scenario(
        32, 8, channel="AWGN", max_doppler=0, max_cfo=0, phase_noise=0, ofdm=(32, 2)
    )
    still = still.replace(iq_amplitude_db=0, iq_phase_deg=0)
    for waveform in ("otfs", "ofdm", "afdm", "ocdm", "otsm"):
        link = still.link(f"{waveform}-perfect-mmse")
        bits, llr = link.soft(100, 6 + link.ebno_minus_snr_db)
        signed = (llr * (2 * bits - 1)).numpy()
        assert db(signed.mean() / 2) == pytest.approx(6, abs=0.1)
        assert db(signed.mean() ** 2 / signed.var()) == pytest.approx(6, abs=0.2)


SMALL = otfs.Scenario(32, 8, pilot_power_db=None, num_rounds=4)
LONG = otfs.Scenario(
    128, 14, subcarrier_spacing=60e3, channel="TDL-C", pilot_power_db=None, phase_noise=50
)


@pytest.mark.parametrize(
    ("scenario", "receiver", "frames"),
    [
        (SMALL, "afdm-iterative", 60),
        (SMALL.replace(pilot="superimposed", coderate=0.5), "ocdm-turbo", 20),
        (SMALL.replace(pilot="impulse", doppler_guard=2, max_doppler=500), "otsm-iterative", 40),
        (LONG.replace(num_streams=2, num_rx_ant=2, num_rounds=3), "afdm-iterative", 4),
    ],
    ids=["afdm", "ocdm", "otsm", "long"],
)
def test_their_own_timing_and_estimates_leave_no_floor(scenario, receiver, frames):
    assert link_ber(scenario.link(receiver), frames, 28) < 1e-3


@pytest.mark.parametrize("waveform", ["otfs", "afdm"])
def test_a_weak_superimposed_pilot_is_read_from_all_samples_and_states_its_error(waveform):
    link = LONG.replace(num_delay_bins=256, max_doppler=0, pilot="superimposed", pilot_share=0.1)
    link = link.link(f"{waveform}-linear")
    frame, truth = link.channel.true_csi(*link.transmit(12, 0.01)[1:])
    estimate = otfs.CEBEMEstimator(link.grid, link.prior)(frame, 0.01)
    stated = db(np.sum(estimate.err_var) / np.sum(np.abs(truth.h) ** 2))
    assert nmse_db(estimate, truth) < -6.5
    assert stated == pytest.approx(nmse_db(estimate, truth), abs=1.5)


def test_with_a_superimposed_pilot_the_gain_does_not_swing_up():
    link = SMALL.replace(
        num_doppler_bins=16, pilot="superimposed", num_bits_per_symbol=4, num_rounds=8
    )
    assert link_ber(link.link("iterative"), 30, 35) < 0.01  # it was 0.07


@keras.saving.register_keras_serializable("tests")
def spread(x):
    return tf.signal.ifft(x) * x.shape[-1] ** 0.5


@keras.saving.register_keras_serializable("tests")
def gather(y):
    return tf.signal.fft(y) / y.shape[-1] ** 0.5


def test_a_users_map_is_received_as_the_same_map_of_ours(tmp_path):
    pilot, prior = otfs.SuperimposedPilot(0.4), otfs.ChannelPrior(0, 2, 500.0, 0, 0.2, 9)
    grids = (
        otfs.UnitaryGrid(96, spread, gather, 2, pilot=pilot),
        otfs.AFDMGrid(96, 2, 960e3, 0, 0, pilot),
    )
    own, ours = (otfs.Link(grid, prior, method="linear") for grid in grids)
    own.save(tmp_path / "link.keras")
    own, y = keras.saving.load_model(tmp_path / "link.keras"), ours.transmit(3, 0.05)[1]
    np.testing.assert_allclose(
        xla(own.receiver)(y, 0.05), ours.receiver(y, 0.05), atol=0.02, rtol=0.02
    )
    assert (own.waveform, ours.waveform) == ("unitary", "afdm")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: otfs.UnitaryGrid(16, tf.signal.ifft, tf.signal.fft),
            "not unitary.*divide it by 0.25",
        ),
        (lambda: otfs.UnitaryGrid(16, spread, spread), "not inverse.*error of 1"),
        (lambda: otfs.UnitaryGrid(16, lambda x: x[..., 1:], gather), "modulate turns shape"),
        (lambda: otfs.UnitaryGrid(16, lambda x: x * np.nan, gather), "not unitary"),
        (lambda: otfs.UnitaryGrid(16, tf.math.conj, tf.math.conj), "not unitary"),
        (lambda: otfs.UnitaryGrid(16, None, gather), "modulate=None"),
        (lambda: otfs.AFDMGrid(64, pilot=otfs.PCP()), "pilot=PCP"),
        (lambda: otfs.AFDMGrid(32, pilot=otfs.ImpulsePilot(3)), "takes 55 of the grid's 32"),
        (lambda: otfs.AFDMGrid(64, block_size=5), "block_size=5"),
        (lambda: otfs.AFDMGrid(64, c1=np.nan), "c1=nan"),
        (lambda: otfs.DelayDopplerGrid(8, 14, transform="walsh"), "num_doppler_bins=14"),
        (lambda: otfs.Link(otfs.AFDMGrid(64, 2)), "pilot=None"),
        (lambda: otfs.Link(), "grid=None must be a DelayDopplerGrid, AFDMGrid"),
        (lambda: SMALL.link("afdm-paper"), "receiver='afdm-paper'"),
        (lambda: SMALL.link("otsm-linear", detector="mp"), "published for OTFS"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_scenario_is_checked_only_for_the_waveform_that_is_asked_of_it():
    tiny = otfs.Scenario(12, 4, ofdm=(8, 2, 2))
    assert tiny.link("ofdm-linear").num_time_samples == 50
    with pytest.raises(ValueError, match="length=7"):
        tiny.link("linear")
    coded = SMALL.replace(coderate=0.5, equal_efficiency=True)
    efficiencies = [coded.link(f"{w}-perfect-mmse").spectral_efficiency for w in ("otfs", "afdm")]
    assert efficiencies[1] == pytest.approx(efficiencies[0], rel=0.01)
