"""Transport blocks against py3gpp and Sionna, and HARQ against closed forms."""

import numpy as np
import py3gpp
import pytest
import tensorflow as tf
from distributed import Client
from sionna.phy.nr import TBEncoder
from support import power

import otfs_sionna as otfs
from otfs_sionna import cli
from otfs_sionna.path.episodes import draw_episodes
from otfs_sionna.study.harq.programs import TABLE_SIZES, block_size, scheme_of
from otfs_sionna.study.statistics.intervals import bit_evidence

#: The block, the coded bits, the rate, the bits a symbol and the layers.
FORMATS = [
    (736, 1216, 0.6, 2, 1),
    (1128, 1368, 0.85, 6, 1),
    (704, 5760, 0.12, 2, 1),
    (12040, 21600, 0.55, 6, 1),
    (5640, 30004, 0.19, 2, 1),
]
CLEAN = {"iq_amplitude_db": 0, "iq_phase_deg": 0, "phase_noise": 0, "max_cfo": 0}
AWGN = otfs.Scenario(32, 8, channel="AWGN", pilot_power_db=None, **CLEAN)
QUICK = {"graph_mode": "graph", "verbose": False, "max_frames": 100}


def reference(bits, length, rate, order, layers, rv):
    facts = py3gpp.nrDLSCHInfo(len(bits), rate)
    blocks = py3gpp.nrCodeBlockSegmentLDPC(
        py3gpp.nrCRCEncode(bits, facts["CRC"])[:, 0], facts["BGN"]
    )
    name = {2: "QPSK", 6: "64QAM"}[order]
    return py3gpp.nrRateMatchLDPC(
        py3gpp.nrLDPCEncode(blocks, facts["BGN"]), length, rv, name, layers
    )


@pytest.mark.parametrize("form", FORMATS)
def test_all_versions_are_py3gpps_and_decode_together(form):
    encoder = otfs.TransportEncoder(*form, use_scrambler=False)
    bits = np.random.default_rng(0).integers(2, size=form[0])
    assert encoder.k == encoder.tb_size == form[0]
    coded = encoder(np.tile(bits, (4, 1)), np.arange(4)).numpy()
    for rv in range(4):
        np.testing.assert_array_equal(coded[rv], np.ravel(reference(bits, *form[1:], rv)))
    decoder, buffer = otfs.TransportDecoder(encoder), None
    for rv in (2, 0):  # each with half of it erased
        llr = (8 * coded[rv] - 4) * (
            np.random.default_rng(rv).random(form[1]) < 0.55 * form[2] + 0.3
        )
        found, is_ok, buffer = decoder(llr, rv, buffer)
    assert is_ok
    np.testing.assert_array_equal(found, bits)
    assert not decoder(np.random.default_rng(1).normal(0, 4, form[1]))[1]


@pytest.mark.parametrize("form", [(208, 608, 0.35, 2, 2), FORMATS[1], FORMATS[3]])
def test_the_first_version_is_sionnas(form):
    bits = np.random.default_rng(0).integers(2, size=(2, 1, form[0])).astype(np.float32)
    np.testing.assert_array_equal(
        otfs.TransportEncoder(*form)(bits), TBEncoder(*form)(tf.constant(bits))
    )


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLE_SIZES)
def test_every_scheme_of_the_tables_comes_back(table):
    for index in range(TABLE_SIZES[table]):
        order, rate = scheme_of(index, table)
        encoder = otfs.TransportEncoder(block_size(order, rate, 900), 900 * order, rate, order)
        bits = np.random.default_rng(index).integers(2, size=encoder.k)
        np.testing.assert_array_equal(
            otfs.TransportDecoder(encoder)(8 * encoder(bits) - 4)[0], bits
        )


def test_frames_of_an_episode_continue_one_channel():
    model = otfs.PathChannel([1], [0], [700])
    path = otfs.ImpairedChannel(
        otfs.DelayDopplerGrid(16, 4), model, otfs.Impairments(phase_noise=9)
    )
    drawn = draw_episodes(path, 3, 5, 70)
    times = np.repeat(70 * np.arange(5), 3)[:, None] + np.arange(64)
    wanted = np.exp(2j * np.pi * 700 / 960e3 * times)
    np.testing.assert_allclose(drawn.h_time[:, 0, 0, 0, 0, :, 0], wanted, atol=1e-3)
    assert power(drawn.phase[3:, 0, 0] - drawn.phase[:-3, 0, -1]) < 0.003


@pytest.mark.slow
def test_a_second_transmission_is_worth_3_db_and_increments_no_less():
    def lost(snr_db, count, combining="chase"):
        options = QUICK | {"max_frames": 1500 * count, "accuracy": 0, "combining": combining}
        found = otfs.throughput(
            AWGN, "perfect-mmse", snr_db=snr_db, mcs=8, max_transmissions=count, **options
        )
        return [point.residual_bler for point in found.points]

    better, worse = lost([2.4, 2.2], 1)[::-1]
    (twice,) = lost(2.3 - 3.01, 2)
    assert 0.05 < better < twice < worse < 0.95
    assert lost(2.3 - 3.01, 2, "incremental")[0] < twice


@pytest.mark.parametrize("receiver", ["ofdm-linear", "afdm-turbo", "perfect-turbo"])
def test_each_kind_of_receiver_delivers_a_block_in_two_frames(receiver):
    scenario = AWGN.replace(
        num_streams=1 + ("ofdm" in receiver), num_rx_ant=1 + ("ofdm" in receiver)
    )
    level = 7 - 3 * ("ofdm" in receiver)
    (point,) = otfs.throughput(
        scenario, receiver, snr_db=level, mcs=16, round_trip=2, **QUICK
    ).points
    assert (point.share, point.first_bler, point.residual_bler) == (pytest.approx(0.5), 1, 0)
    assert point.delay == pytest.approx(3 * 256 / 960e3, rel=0.07)


def test_the_command_resumes_and_runs_again(tmp_path, capsys):
    flags = "throughput --receiver perfect-mmse --mcs 3 --snr-db 30 --channel AWGN --max-frames 50 "
    flags += "--delay-bins 16 --doppler-bins 4 --pilot-length 3 --graph-mode graph --out"
    for _ in range(2):
        capsys.readouterr()
        assert cli.main([*flags.split(), str(tmp_path / "a")]) == 0
    assert "frames" not in capsys.readouterr().err
    assert cli.main(["rerun", str(tmp_path / "a"), "--out", str(tmp_path / "b")]) == 0
    (point,), again = (otfs.load_measurements(tmp_path / name).points for name in "ab")
    assert ([point], point.share) == (again, 1)
    assert point.capacity == pytest.approx(np.log2(1001))
    assert (tmp_path / "a" / "throughput.png").exists()


@pytest.mark.slow
def test_adaptation_beats_fixed_schemes_on_a_slow_channel():
    scenario = otfs.Scenario(pilot_power_db=None, max_doppler=3, phase_noise=5, channel="EPA")
    found = otfs.throughput(scenario, snr_db=12, mcs=["adaptive", 10, 16], max_frames=8000)
    adaptive, *fixed = found.points
    assert max(point.throughput for point in fixed) < adaptive.throughput < adaptive.capacity
    assert 0.05 < adaptive.first_bler < 0.18


@pytest.mark.slow
def test_the_best_fixed_scheme_is_the_best_of_all_on_a_cluster_too(tmp_path):
    small = AWGN.replace(num_delay_bins=16, pilot_length=1)
    options = QUICK | {"snr_db": 2, "mcs_table": 2, "max_transmissions": 1, "round_trip": 1}
    each = otfs.throughput(small, "perfect-mmse", mcs=range(7), **options | {"max_frames": 380})
    best = max(each.points, key=lambda point: point.throughput)
    local = {"processes": False, "n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(**local, protocol="tcp://") as client:
        options |= {"cluster": client, "out": tmp_path, "max_frames": 380}
        (point,) = otfs.throughput(small, "perfect-mmse", mcs="best-fixed", **options).points
    assert 0 < point.mcs == best.mcs < 6
    assert (point.curve, point.throughput) == ("otfs perfect-mmse, MCS best-fixed", best.throughput)


@pytest.mark.slow
def test_a_conformance_point_is_passed():
    slot = {"subcarrier_spacing": 15e3, "ofdm_format": "pusch", "num_rx_ant": 2}
    scenario = otfs.Scenario(512, 14, channel="TDL-A30", max_doppler=10, **slot, **CLEAN)
    assert scenario.link("ofdm-linear").frame.num_data_symbols == 3600
    (point,) = otfs.throughput(scenario, "ofdm-linear", snr_db=12.3, mcs=20, max_frames=1900).points
    assert point.share > 0.7


@pytest.mark.parametrize("spread", [0.3, 3, 10])
def test_intervals_from_whole_episodes_hold_their_truth(spread):
    rng = np.random.default_rng(0)
    chances = 1 / (1 + np.exp(-rng.normal(2, spread, (1000, 32))))
    delivered = 100 * rng.binomial(48, chances)
    intervals = (bit_evidence(x.sum(), x @ x, 32, 32 * 4800).interval() for x in delivered)
    assert np.mean([low < chances.mean() < high for low, high in intervals]) > 0.92


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mcs": 29}, "at most 28"),
        ({"mcs": "0 to 28"}, "adaptive"),
        ({"mcs_table": 5}, "mcs_table=5"),
        ({"mcs": 0, "scenario": otfs.Scenario(8, 4, pilot_length=3)}, "use a larger frame"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        otfs.throughput(snr_db=0, **changes)
