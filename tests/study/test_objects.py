"""A scenario with the user's own channel and oscillator."""

import json
import subprocess
import sys

import numpy as np
import pytest
from sionna.phy.channel.tr38901 import TDL

import otfs_sionna as otfs
from otfs_sionna import cli

SMALL = otfs.Scenario(32, 2, pilot_power_db=None)
RUN = {"max_frames": 10, "graph_mode": "eager", "verbose": False, "snr_db": 8}
MASK = otfs.TabulatedSpectrum([1e3, 1e4, 1e6], [-60, -75.5, -120])


def tdl(speed=30.0):
    return TDL("A", 100e-9, 3e9, min_speed=speed, num_rx_ant=2)


def test_a_models_own_doppler_and_antennas_hold():
    link = SMALL.replace(channel=tdl(), max_doppler=9999, phase_noise=MASK).link("linear")
    assert link.prior.max_doppler == pytest.approx(300, rel=0.01)
    assert link.prior.phase_noise_bandwidth == MASK.wiener_bandwidth(960e3)
    assert link.transmit(1, 0.1)[1].shape[2] == 2


def test_a_model_gives_the_numbers_of_its_name():
    named, given = (SMALL.replace(channel=x) for x in ("ETU", otfs.ETU(2700.0, 960e3)))
    assert otfs.sweep(named, "linear", **RUN).points == otfs.sweep(given, "linear", **RUN).points


def test_varied_objects_have_labels_that_hold_in_a_folder(tmp_path):
    def sweep(*speeds):
        vary = {"channel": [*map(tdl, speeds), "EVA"], "tx_phase_noise": [MASK]}
        return otfs.sweep(SMALL, "perfect-mmse", vary=vary, out=tmp_path, **RUN)

    first = sweep(0, 30)
    assert len(first.curves()) == 3
    assert "0x" not in first.table()
    assert sweep(30, 0).curves() == first.curves()
    assert len(sweep(60).curves()) == 4
    loaded = otfs.load_results(tmp_path)
    alone = otfs.sweep(SMALL.replace(channel=tdl(0), tx_phase_noise=MASK), "perfect-mmse", **RUN)
    assert loaded.where(channel=tdl(0), tx_phase_noise=MASK).points == alone.points
    command = [sys.executable, "-X", "importtime", "-m", "otfs_sionna", "plot", tmp_path, "--out"]
    run = subprocess.run([*command, tmp_path / "all.svg"], capture_output=True, check=True)
    assert b"tensorflow" not in run.stderr
    with pytest.raises(ValueError, match="two objects with the same settings"):
        sweep(5, 5)


def test_a_folder_gives_back_the_objects_that_can_be_stored_and_refuses_others(tmp_path, capsys):
    paths = otfs.PathChannel([0.8, 0.6j], [0, 1 / 960e3], [500, -100])
    scenario = SMALL.replace(channel=paths, phase_noise=MASK)
    points = otfs.sweep(scenario, "linear", out=tmp_path / "a", **RUN).points
    loaded = otfs.load_results(tmp_path / "a").scenario
    assert (loaded, loaded.phase_noise) == (scenario, MASK)
    np.testing.assert_array_equal(loaded.channel.gains, paths.gains)
    assert cli.main(["rerun", str(tmp_path / "a"), "--out", str(tmp_path / "b")]) == 0
    assert otfs.load_results(tmp_path / "b").points == points
    with pytest.raises(ValueError, match=r"channel=PathChannel #\w{6}, not channel=TDL #"):
        otfs.sweep(scenario.replace(channel=tdl()), "linear", out=tmp_path / "a", **RUN)

    otfs.sweep(SMALL.replace(channel=tdl()), "perfect-mmse", out=tmp_path / "c", **RUN)
    assert cli.main(["rerun", str(tmp_path / "c"), "--out", str(tmp_path / "d")]) == 2
    assert "channel=TDL #" in (message := capsys.readouterr().err)
    assert "only Python can supply" in message
    assert not (tmp_path / "d").exists()


@pytest.mark.slow
def test_a_comparison_takes_a_model_resumes_and_is_rerun(tmp_path):
    scenario = otfs.Scenario(16, 4, channel=otfs.EPA(500.0, 960e3), tx_phase_noise=MASK)
    run = {"block_errors": 4, "shortlist": 1, "graph_mode": "graph", "verbose": False}
    result = otfs.compare(scenario, 0.6, "linear", 0.3, out=tmp_path / "a", **run)
    assert all(entry.scenario.channel is scenario.channel for entry in result.entries[1:])
    assert otfs.compare(scenario, 0.6, "linear", 0.3, out=tmp_path / "a", **run) == result
    assert otfs.plot_comparison(result).get_title().split(", ")[-1].startswith("EPA #")
    assert cli.main(["rerun", str(tmp_path / "a"), "--out", str(tmp_path / "b")]) == 0
    assert otfs.load_comparison(tmp_path / "b").table() == result.table()


@pytest.mark.parametrize(
    "text",
    [
        "1e3,-60\n1e4,-75.5\n1e6,-120\n",
        '\ufeffMask of a VCO\r\n"offset_hz","L"\r\n\r\n1000000,-120\r\n1000,-60\r\n10000,-75.5',
        "Offset (kHz);Level\n1;-60\n10;-75,5\n1000;-120;\n",
        "# at 28 GHz\n1 kHz\t−60 dBc/Hz\n10 kHz\t−75.5 dBc/Hz\n1 MHz\t−120 dBc/Hz\n",
    ],
)
def test_a_mask_is_read_as_people_save_it(text, tmp_path):
    (file := tmp_path / "mask.csv").write_text(text, "utf-8")
    options = vars(cli.build_parser().parse_args(["ber", "--phase-noise", str(file)]))
    assert otfs.Scenario(phase_noise=options["phase_noise"]).phase_noise == MASK


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,000;-60\n", "Line 1"),
        ("1000,-60\n10,000,-70\n", "Line 2"),
        ("1000,-60,-65\n", "Line 1"),
        ("1000,-60\n1000,-70\n", "one level"),
        ("1000,60\n", "no negative level"),
        ("offset,level\n", "no negative level"),
    ],
)
def test_an_unclear_mask_is_named(text, message, tmp_path):
    (tmp_path / "mask.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        otfs.Scenario(phase_noise=tmp_path / "mask.csv")


def test_a_record_has_its_command_its_axis_and_its_release(tmp_path):
    words = "ber --delay-bins 16 --doppler-bins 2 --receiver perfect-mmse --max-frames 8 "
    words += f"--ebno-db 20 30 90 99 --stop-below 0.01 --graph-mode eager --out {tmp_path / 'a'}"
    assert cli.main(words.split()) == 0
    (call,) = json.loads((tmp_path / "a" / "results.json").read_text())["calls"]
    assert call["command"] == f"otfs-sionna {words}"
    assert otfs.__version__ in call["release"]
    assert cli.main(["rerun", str(tmp_path / "a"), "--out", str(tmp_path / "b")]) == 0
    old, new = (otfs.load_results(tmp_path / name) for name in "ab")
    assert (new.points, new.swept_axis) == (old.points, "ebno_db")
    assert len(old.points) < 4


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: otfs.Scenario(channel=np.ones((4, 3))), r"channel is an array.*PathChannel"),
        (lambda: otfs.OTFSLink(channel_model=np.ones(3)), r"channel_model is an array"),
        (lambda: otfs.OFDMLink(np.ones((2, 2))), r"grid=an array of shape \(2, 2\)"),
        (lambda: otfs.OTFSLink(prior=np.ones(2)), "prior=an array"),
        (lambda: otfs.OTFSLink(impairments=np.ones(2)), "impairments=an array"),
        (lambda: otfs.sweep(np.ones(2), snr_db=0), "scenario=an array"),
        (lambda: otfs.Scenario(phase_noise="mask.csv"), "'mask.csv' is no file"),
        (lambda: otfs.Impairments(tx_phase_noise="tr38803"), "PoleZeroSpectrum.tr38803"),
        (lambda: otfs.Scenario().link("afdm"), "afdm-iterative"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()
