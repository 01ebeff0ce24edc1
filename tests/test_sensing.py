"""The radar, on echoes that are made in NumPy."""

import numpy as np
import pytest
import tensorflow as tf
from scipy.constants import speed_of_light
from support import complex_normal, power

import otfs_sionna as otfs
from otfs_sionna import cli

RATE, FRAMES = 10e6, 200
SCENE = otfs.Scenario(
    64, 16, sample_rate=RATE, num_bits_per_symbol=4, channel="AWGN", pilot_power_db=None
)
BIN, LENGTH = RATE / 1024, 1050
REACH = 16 / RATE, 6 * BIN


def signals(waveform="otfs", count=FRAMES):
    x = SCENE.link(f"{waveform}-linear").signals(count).numpy()
    return x / power(x) ** 0.5


def echo(x, delay, doppler, level_db, rng):
    """`delay` is in samples, and `doppler` in bins."""
    k = np.arange(LENGTH)
    pulses = np.sinc(k - np.arange(x.shape[-1])[:, None] - delay) * np.exp(
        2j * np.pi * doppler * k / 1024
    )
    gains = 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random((len(x), 1, 1, 1)))
    return gains * (x.reshape(len(x), -1) @ pulses)[:, None, None]


def detect(layer, y, x, rng):
    y = y + complex_normal(rng, *y.shape)
    return otfs.Detections(*(z.numpy()[:, 0] for z in layer(y.astype(np.complex64), x, 1.0)))


def hits(found, delay, doppler, gate=0.5):
    distance = np.maximum(abs(found.delay * RATE - delay), abs(found.doppler / BIN - doppler))
    return np.any(found.found & (distance < gate), 1)


@pytest.fixture(scope="module")
def estimator():
    layer = otfs.TargetEstimator(RATE, *REACH, 3, false_alarm_rate=0.05)
    return tf.function(layer, jit_compile=True, autograph=False)


def test_the_bound_of_one_target_is_the_closed_form():
    x = np.exp(2j * np.pi * np.random.default_rng(0).random((50, 1, 1, 1024)))
    bounds = otfs.TargetEstimator(RATE, *REACH).bound(x, 0.1, [3.3 / RATE], [1e4], [2.0])
    cells = (6 / (2 * np.pi) ** 2 / (1024 * 40)) ** 0.5
    assert [np.mean(b) for b in bounds] == pytest.approx([cells / RATE, cells * BIN], rel=0.01)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm", "ocdm", "otsm"])
def test_the_errors_reach_the_bound(waveform):
    x, rng = signals(waveform, 300), np.random.default_rng(len(waveform))
    layer = otfs.TargetEstimator(RATE, *REACH, 1)
    for snr_db in (-10, 30):
        delay, doppler = rng.uniform(0, 16), rng.uniform(-6, 6)
        found = detect(layer, echo(x, delay, doppler, snr_db, rng), x, rng)
        truth = delay / RATE, doppler * BIN
        bounds = layer.bound(x, 1.0, *([z] for z in truth), [10 ** (snr_db / 20)], LENGTH)
        assert found.found.all()
        assert np.mean(abs(found.gain)) == pytest.approx(10 ** (snr_db / 20), rel=0.03)
        for estimate, true, bound in zip(found[:2], truth, bounds, strict=True):
            assert abs(10 * np.log10(power(estimate - true) / power(bound))) < 1


@pytest.mark.parametrize("case", ["noise", "strong target", "phase noise"])
def test_false_alarms_come_at_the_rate_that_was_set(case, estimator):
    x, rng, alarms = signals(), np.random.default_rng(1), []
    for _ in range(6):
        steps = rng.normal(0, (4 * np.pi * 400 / RATE) ** 0.5, (FRAMES, 1, 1, LENGTH))
        turns = np.exp(1j * np.cumsum(steps, -1) * (case == "phase noise"))
        y = (
            echo((x + 0.1 * x.conj()) * turns[..., : x.shape[-1]], rng.uniform(2, 15), 2.2, 30, rng)
            / turns
        )
        found = detect(estimator, y * (case != "noise"), x, rng)
        alarms.append(found.found.sum(1) > (case != "noise"))
    assert 0.025 < np.mean(alarms) < 0.1


def test_phase_noise_does_not_split_a_weak_target_in_two():
    x, rng = signals(), np.random.default_rng(4)
    turns = np.exp(1j * np.cumsum(rng.normal(0, 0.07, (FRAMES, 1, 1, LENGTH)), -1))
    sent = x * turns[..., : x.shape[-1]]
    y = (echo(sent, 1.3, 0.2, 30, rng) + echo(sent, 3.6, -0.1, 0, rng)) / turns
    found = detect(otfs.TargetEstimator(RATE, 4 / RATE, 0.5 * BIN, 3), y, x, rng)
    assert hits(found, 3.6, -0.1).mean() > 0.95
    assert np.abs(found.gain[:, 1:]).max() < 2  # the halves of a split one are large, and cancel


def test_a_weak_target_is_found_beside_a_strong_one_and_its_image(estimator):
    x, rng = signals(), np.random.default_rng(2)
    sent = x + 0.1j * x.conj()
    y = echo(sent, 4.3, 1.4, 30, rng) + echo(sent, 9.6, -2.7, -12, rng)
    assert hits(detect(estimator, y, x, rng), 9.6, -2.7).mean() >= 0.95
    baseline = detect(otfs.CFARDetector(RATE, *REACH), y, x, rng)
    assert hits(baseline, 4.3, 1.4).all()
    assert not hits(baseline, 9.6, -2.7).any()


@pytest.mark.parametrize("apart", [(0.5, 0), (0, 0.5)])
def test_two_targets_half_a_bin_apart_are_told_apart(apart, estimator):
    x, rng, places = signals(), np.random.default_rng(3), [(5.2, 1.1), np.add((5.2, 1.1), apart)]
    found = detect(estimator, sum(echo(x, *place, 10, rng) for place in places), x, rng)
    assert np.mean(hits(found, *places[0], 0.2) & hits(found, *places[1], 0.2)) >= 0.9


def test_a_frame_of_zeros_or_nan_has_no_target_and_harms_no_other():
    x, layer = signals(count=4), otfs.TargetEstimator(RATE, *REACH, 2)
    y = echo(x, 3.3, 1, 0, np.random.default_rng(0))
    alone = layer(y[:1], x[:1], 0.01)
    y[1], y[2, ..., 7], x[3, ..., 7] = 0, np.nan, np.nan
    found = layer(y, x, 0.01)
    assert np.sum(found.found, (1, 2)).tolist() == [1, 0, 0, 0]
    assert np.isfinite(found.delay).all()
    np.testing.assert_allclose(found.delay[:1], alone.delay, rtol=1e-4)


def test_the_map_of_noise_is_its_variance_and_cfar_keeps_its_rate():
    x, rng = signals(count=1000), np.random.default_rng(4)
    y = 3 * complex_normal(rng, 1000, 1, 1, x.shape[-1])
    assert np.mean(otfs.RangeDopplerMap(RATE, *REACH)(y, x)) == pytest.approx(9, rel=0.05)
    found = otfs.CFARDetector(RATE, *REACH, false_alarm_rate=0.1)(y, x).found
    assert 0.04 < np.mean(np.any(found, -1)) < 0.2


def test_the_path_gives_the_echoes_of_the_radar_equation():
    x, grid, target = (
        signals(count=2),
        SCENE.grid(),
        otfs.Target(200, 300, cross_section=4, angle_deg=30),
    )
    y, gains = otfs.RadarChannel(grid, [target], 30e9, None, 2, LENGTH, True)(x)
    place = 400 / speed_of_light * RATE, 600 * 30e9 / speed_of_light / BIN
    wanted = echo(x, *place, 10 * np.log10(4 / 16), np.random.default_rng(0))[:, 0, 0]
    y = y.numpy()[:, 0]
    np.testing.assert_allclose(y[:, 0] / y[:, 0, 99:100], wanted / wanted[:, 99:100], atol=2e-3)
    np.testing.assert_allclose(y[:, 1], 1j * y[:, 0], atol=1e-5)
    np.testing.assert_allclose(
        [abs(y[0, 0, 99] / wanted[0, 99]), *abs(2 * gains[:, 0])], 1, rtol=1e-3
    )


def test_a_study_reaches_the_bound_resumes_and_runs_again(tmp_path, capsys):
    flags = "sense --target 1000 50 0 20 --clutter 0 30 --snr-db 0 --frames 256 --rx-antennas 2 "
    flags += "--phase-noise 0 --pilot-power-db auto --doppler-bins 8 --graph-mode graph --out"
    assert cli.main([*flags.split(), str(tmp_path / "a")]) == 0
    (point,) = otfs.load_measurements(tmp_path / "a").points
    assert (point.detection_rate, point.target) == (1, 0)
    assert point.false_alarm_rate < 0.02
    assert 0.9 * point.range_rmse_low < point.range_bound < 1.1 * point.range_rmse_high
    assert 0.9 * point.velocity_rmse_low < point.velocity_bound < 1.1 * point.velocity_rmse_high
    assert point.angle_rmse < 2
    assert (tmp_path / "a" / "sensing.png").exists()
    capsys.readouterr()
    assert cli.main([*flags.split(), str(tmp_path / "a")]) == 0
    assert "frames" not in capsys.readouterr().err
    assert cli.main(["rerun", str(tmp_path / "a"), "--out", str(tmp_path / "b")]) == 0
    assert otfs.load_measurements(tmp_path / "b").points == [point]


@pytest.mark.parametrize(("target", "limit"), [((5000, 0), "4840 m"), ((10, -400), "357.3 m/s")])
def test_an_ambiguous_target_is_refused(target, limit):
    with pytest.raises(ValueError, match=limit):
        otfs.sense(otfs.Scenario(), [target], snr_db=0)
