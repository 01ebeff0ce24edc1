"""Satellites, trains, measured channels and a CFO of several subcarriers."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.special import j0
from support import complex_normal, power

import otfs_sionna as otfs
from otfs_sionna import cli

AMPLIFIER = otfs.MeasuredAmplifier.from_tables([-30, 9], [-30, 6], [0, 9], 0)


def draws(count=4000, steps=2, rate=1e3, **fields):
    a, tau = otfs.Scenario(**fields).channel_model()(count, steps, rate)
    return a.numpy()[:, 0, :, 0], tau.numpy()[:, 0, 0]


@pytest.mark.parametrize(
    ("letter", "delays", "powers_db"),
    [
        ("A", [0, 1.0811, 2.8416], [0, -4.675, -6.482]),
        ("B", [0, 0.7249, 0.7410, 5.7392], [0, -1.973, -4.332, -11.914]),
        ("C", [0, 0, 14.8124], [-0.394, -10.618, -23.373]),
        ("D", [0, 0, 0.5596, 7.3340], [-0.284, -11.991, -9.887, -16.771]),
    ],
)
def test_a_satellites_profile_is_its_table(letter, delays, powers_db):
    a, tau = draws(channel=f"NTN-TDL-{letter}", delay_spread=1e-7, max_doppler=200)
    powers, a = 10 ** (np.array(powers_db) / 10), a[:, 0, 0]
    np.testing.assert_allclose(tau[0] * 1e7, delays, rtol=1e-5)
    np.testing.assert_allclose(np.mean(np.abs(a[..., 0]) ** 2, 0), powers / powers.sum(), rtol=0.07)
    turn = np.mean(a[..., 1] * a[..., 0].conj(), 0) / np.mean(np.abs(a[..., 0]) ** 2, 0)
    assert turn[-1] == pytest.approx(j0(0.4 * np.pi), abs=0.05)
    assert letter in "AB" or turn[0] == pytest.approx(np.exp(0.28j * np.pi), abs=1e-4)


@pytest.mark.parametrize("channel", ["TDL-D", "TDL-E", "NTN-TDL-D"])
def test_a_k_factor_keeps_the_delay_spread(channel):
    a, tau = draws(channel=channel, k_factor_db=3, delay_spread=1e-7)
    powers, delays = np.mean(np.abs(a) ** 2, (0, 1, 2, 4)), tau[0] * 1e7
    assert powers[0] / powers[1:].sum() == pytest.approx(2, rel=0.05)
    assert powers @ delays**2 - (powers @ delays) ** 2 == pytest.approx(1, rel=0.07)


def test_a_train_hears_the_four_nearest_heads():
    a, tau = draws(50, rate=1e4, channel="HST-SFN", max_doppler=870)
    cosines = np.angle(a[:, 0, 0, :, 1] / a[:, 0, 0, :, 0]) * 1e4 / (2 * np.pi * 870)
    nearest = np.abs(cosines).argmin(1)
    own = np.take_along_axis(cosines, nearest[:, None], 1)
    ahead = 150 * own / np.sqrt(1 - own**2) + 700 * (np.arange(4) - nearest[:, None])
    ranges = np.hypot(ahead, 150)
    np.testing.assert_allclose(cosines, ahead / ranges, atol=1e-4)
    np.testing.assert_allclose(tau * 299_792_458, ranges - ranges.min(1, keepdims=True), atol=0.1)
    wanted = ranges**-2 / np.sum(ranges**-2, 1, keepdims=True)
    np.testing.assert_allclose(np.abs(a[:, 0, 0, :, 0]) ** 2, wanted, rtol=1e-3)


def test_antennas_are_correlated_as_3gpp_says():
    a, _ = draws(channel="TDL-A30", correlation="medium", num_rx_ant=2, num_streams=2)
    h = a[..., 0].reshape(len(a), 4, -1)
    wanted = np.kron([[1, 0.3], [0.3, 1]], [[1, 0.9], [0.9, 1]])
    np.testing.assert_allclose(np.einsum("dip,djp->ij", h, h.conj()) / len(a), wanted, atol=0.04)


def test_a_changing_cfo_is_in_the_signal_and_in_the_truth():
    grid, ones = otfs.DelayDopplerGrid(16, 4), np.ones((1, 1, 1, 64))
    path = otfs.ImpairedChannel(
        grid, otfs.PathChannel([1], [0], [0]), otfs.Impairments(cfo_rate=1e8)
    )
    drawn, wanted = path.draw(1), np.exp(1j * np.pi * 1e8 * (np.arange(64) / 960e3) ** 2)
    for found in (path.apply(ones, drawn), path.truth(drawn).h):
        np.testing.assert_allclose(np.ravel(found), wanted, atol=1e-5)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm"])
def test_a_preamble_finds_a_cfo_of_four_subcarriers_and_is_paid_for(waveform):
    near = otfs.Scenario(
        64, 8, subcarrier_spacing=30e3, channel="NTN-TDL-D", max_doppler=50, phase_noise=10
    )
    near = (
        near.replace(ofdm=(64, 8, 4))
        if waveform == "ofdm"
        else near.replace(pilot="superimposed" if waveform == "afdm" else "pcp")
    )
    links = [near.replace(max_cfo_hz=hz).link(f"{waveform}-linear") for hz in (0, 120e3)]
    rates = [np.mean(np.not_equal(*link(200, 9 + link.ebno_minus_snr_db))) for link in links]
    assert rates[1] < 1.5 * rates[0] + 1e-3
    drawn = links[1].transmit(200, 0.1)[2]
    assert np.std(drawn.coarse_cfo) > 15 > 0.75 > np.abs(drawn.cfo).max()
    assert links[1].airtime == links[0].airtime + 80 + links[1].prior.num_taps - 1
    paid = 10 * np.log10(1 + 80 / links[0].airtime)
    assert links[1].ebno_minus_snr_db - links[0].ebno_minus_snr_db == pytest.approx(paid)


@pytest.mark.parametrize(
    "fields",
    [
        {"channel": "NTN-TDL-D", "max_cfo_hz": 200e3, "cfo_rate": 540, "k_factor_db": 9},
        {"channel": "HST-SFN", "max_doppler": 900},
        {"channel": "TDL-A", "num_rx_ant": 2, "correlation": "high"},
        {"amplifier": AMPLIFIER, "backoff_db": 6, "cancel_distortion": True},
    ],
)
def test_each_runs_in_a_studys_graph(fields):
    scenario = otfs.Scenario(32, 4, **fields)
    receiver = "iterative" if "amplifier" in fields else "perfect-mmse"
    (point,) = otfs.sweep(scenario, receiver, snr_db=25, max_frames=8, graph_mode="graph").points
    assert point.ber < 0.05


def sounded(rate, count=400):
    """Four taps of one shift each, up to 1 kHz."""
    return np.exp(2j * np.pi * np.outer(np.arange(count) / rate, [1000, -700, 20, 400])) / 2


def test_a_measurement_is_interpolated_between_its_snapshots():
    model = otfs.MeasuredChannel(sounded(4e3), 4e3, 960e3)
    a = model(5, 30, 37e3)[0].numpy()[:, 0, 0, 0, 0]
    assert power(a / a[..., :1] - 2 * sounded(37e3, 30).T) < 1e-4
    assert 1000 <= model.max_doppler < 1050
    link = otfs.Scenario(channel=model).link("linear")
    assert (link.prior.l_min, link.prior.l_max) == (0, 3)
    assert np.mean(np.not_equal(*link(20, 45.0))) < 0.01


@pytest.mark.slow
def test_a_sounded_model_replays_with_its_own_error_rate():
    scenario = otfs.Scenario(
        channel="ETU", doppler_spectrum="classical", max_doppler=1000, coderate=0.5
    )
    taps = otfs.InterpolatedTimeChannel(scenario.channel_model(), 960e3, 240 * 400)
    nodes = np.concatenate([taps.sample(1)[0, 0, 0, 0, 0, ::240] for _ in range(40)])
    channels = {"channel": ["ETU", otfs.MeasuredChannel(nodes, 4e3, 960e3)]}
    first, second = otfs.sweep(
        scenario, "linear", snr_db=7, vary=channels, target_block_errors=300
    ).points
    assert first.bler_interval[0] < second.bler_interval[1]
    assert second.bler_interval[0] < first.bler_interval[1]


def test_each_kind_of_file_gives_the_same_model(tmp_path):
    arrays = {"h": sounded(4e3), "snapshot_rate": 4e3, "sample_rate": 960e3}
    np.savez(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", arrays)
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["H"] = np.ascontiguousarray(arrays["h"].T).view([("real", float), ("imag", float)])
        file["snapshot_rate"], file["sample_rate"] = [[4e3]], [[960e3]]
    for name in ("a.npz", "a.mat", "v73.mat"):
        flags = cli.build_parser().parse_args(["ber", "--channel", str(tmp_path / name)])
        model = otfs.Scenario(channel=flags.channel).channel
        np.testing.assert_array_equal(model.h[:, 0, 0], arrays["h"])
        assert (model.snapshot_rate, model.sample_rate) == (4e3, 960e3)


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (complex_normal(np.random.default_rng(0), 400, 4), "static=True"),
        (sounded(4e3).T, r"shape \(4, 400\)"),
        (sounded(4e3)[..., None], r"shape \(400, 4, 1\)"),
        (sounded(4e3) * np.nan, "NaN"),
        (sounded(4e3, 13) ** 0, "a shorter frame"),
    ],
)
def test_a_measurement_that_cannot_be_used_is_refused(h, message):
    with pytest.raises(ValueError, match=message):
        otfs.Scenario(channel=otfs.MeasuredChannel(h, 4e3, 960e3)).link("linear")(1, 0.0)
