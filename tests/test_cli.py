import json
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import tensorflow as tf

import otfs_sionna as otfs
from otfs_sionna import cli
from otfs_sionna.commands import bench, paper
from otfs_sionna.commands import ber as commands
from otfs_sionna.core import names
from otfs_sionna.core.settings import flag_of
from otfs_sionna.frame.guards import GUARDS
from otfs_sionna.study.engine.compiling import BatchFunction

COMMAND = [sys.executable, "-m", "otfs_sionna"]
STORED = Path(__file__).parent / "study" / "format_1"
SMALL = [
    "ber",
    "--delay-bins",
    "12",
    "--doppler-bins",
    "4",
    "--pilot-length",
    "3",
    "--max-frames",
    "40",
]


@pytest.mark.parametrize("words", [["ber", "--help"], ["plot", STORED, "--out", "plot.png"]])
def test_help_and_plot_do_not_import_tensorflow(words, tmp_path):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *words]
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert "--delay-bins" in run.stdout or (tmp_path / "plot.png").exists()
    assert "tensorflow" not in run.stderr


@pytest.mark.parametrize("name", ["otfs-sionna.py", "otfs-sionna"])
def test_a_script_with_the_commands_name_gets_the_whole_package(name, tmp_path):
    (tmp_path / name).write_text("from otfs_sionna import *\nprint(PCP(3).length)")
    assert subprocess.check_output([sys.executable, tmp_path / name], text=True) == "3\n"


@pytest.mark.parametrize(
    ("words", "vary"),
    [
        ("phase-noise 0 tr38803", {"phase_noise": [0, "tr38803"]}),
        ("coderate 1/2 1", {"coderate": [0.5, 1]}),
        (
            "prefix 2 --vary exact-delays true",
            {"cyclic_prefix_length": [2], "exact_delays": [True]},
        ),
        ("pilot-power-db -3 auto", {"pilot_power_db": [-3, None]}),
    ],
)
def test_vary_takes_the_values_of_the_fields_own_flag(words, vary):
    assert cli.build_parser().parse_args(["ber", "--vary", *words.split()]).vary == vary


def test_the_flags_name_what_the_library_has():
    assert tuple(GUARDS) == names.GUARDS
    assert tuple(paper.FIGURES) == names.FIGURES
    assert {case[0] for case in bench.CASES.values()} | set(bench.WHOLE_RUNS) == set(names.SUITES)


def test_each_field_of_a_scenario_has_a_flag_that_sets_it():
    for name, field in otfs.Scenario.fields().items():
        if name == "amplifier":  # it takes only an object
            continue
        words = {False: [], None: ["2"]}.get(field.default, [str(field.default)])
        words = ["0"] if field.default == 0 and field.default is not False else words
        assert name in vars(cli.build_parser().parse_args(["ber", flag_of(field), *words]))


def test_a_killed_run_resumes_to_the_same_numbers_without_log_noise(tmp_path):
    flags = "--receiver perfect-mmse linear --snr-db -2 10 --devices 2 --graph-mode eager --out"
    command = [*COMMAND, *SMALL, *flags.split(), tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as killed:
        killed.stderr.readline()
        killed.send_signal(signal.SIGKILL)
    assert 1 <= len(otfs.load_results(tmp_path).points) < 4
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(line.startswith("otfs ") for line in run.stderr.splitlines())
    assert "Eb/N0 dB" in run.stdout
    whole = otfs.sweep(
        otfs.Scenario(12, 4, pilot_length=3),
        ["perfect-mmse", "linear"],
        snr_db=[-2, 10],
        max_frames=40,
        distribute=two_replicas(),
        graph_mode="eager",
    )
    assert otfs.load_results(tmp_path).points == whole.points


def two_replicas():
    return tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])


@pytest.mark.parametrize(("channel", "drawn"), [("EVA", True), ("ETU", False), ("TDL-A", False)])
def test_the_papers_receiver_is_a_default_only_where_it_works(channel, drawn):
    assert ("paper" in commands._default_receivers(otfs.Scenario(channel=channel), False)) == drawn


def test_both_waveforms_in_one_run(tmp_path):
    flags = [
        "--waveform",
        "otfs",
        "ofdm",
        "--receiver",
        "linear",
        "--coderate",
        "1/2",
        "--ebno-db",
        "12",
        "--equal-efficiency",
    ]
    assert cli.main([*SMALL, *flags, "--graph-mode", "eager", "--out", str(tmp_path)]) == 0
    ours, baseline = otfs.load_results(tmp_path).points
    assert (ours.waveform, baseline.waveform, baseline.ebno_db) == ("otfs", "ofdm", 12)
    assert baseline.spectral_efficiency == pytest.approx(ours.spectral_efficiency, rel=0.03)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--prefix", "1"], "cyclic_prefix_length=1"),
        (["--delay-bins", "8"], "num_delay_bins=8"),
        (["--delay-bins", "8192", "--doppler-bins", "64"], "at most 65536"),
        (["--receiver", "turbo"], "needs a coderate"),
        (["--snr-db", "nan"], "snr_db=nan"),
        (["--out", "/dev/null/results"], "not writable"),
        (["--receiver", "magic"], "'magic'"),
        (["--vary", "dopler", "1"], "--vary dopler"),
        (["--vary", "streams", "two"], "'two'"),
        (["--workers", "0"], "workers=0"),
        (["--frames", "3"], "--frames"),
    ],
)
def test_bad_input_gets_one_line(flags, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        sys.exit(cli.main(["ber", *flags]))
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_paper_figures_at_a_small_size(tmp_path, monkeypatch):
    for name, small in {"SIZES": (32, 32), "SNR_DB": (10,), "PILOT_POWERS_DB": (12,)}.items():
        monkeypatch.setattr(paper, name, small)
    monkeypatch.setattr(paper, "Scenario", partial(otfs.Scenario, num_rounds=2))
    make = BatchFunction.__init__
    monkeypatch.setattr(
        BatchFunction, "__init__", lambda self, label, run, *_: make(self, label, run, "eager")
    )
    assert cli.main(["paper", "--max-frames", "10", "--out", str(tmp_path)]) == 0
    names = {"frame", "metric", "timing", "cfo", "nmse", "ber", "papr", "pilot_power"}
    assert {path.stem for path in tmp_path.glob("*.png")} == names
    measured = json.loads((tmp_path / "paper.json").read_text())["measured"]
    assert measured["iterative, M = 32"][0]["nmse_db"] < measured["paper, M = 32"][0]["nmse_db"]
    assert min(measured["papr_db"]["impulse with the energy of PCP, 30 dB"]) > max(
        measured["papr_db"]["PCP, 30 dB"]
    )


@pytest.mark.slow
def test_bench_reports_a_ratio_of_its_own_rows(tmp_path, monkeypatch, capsys):
    names = ["WidelyLinearMMSE", "dense solve in NumPy"]
    monkeypatch.setattr(bench, "CASES", {name: bench.CASES[name] for name in names})
    flags = ["--suite", "stages", "--mode", "graph", "--seconds", "0", "--out", str(tmp_path)]
    assert cli.main(["bench", *flags]) == 0
    ours, dense = (
        row["frames_per_second"]
        for row in json.loads((tmp_path / "bench.json").read_text())["rows"]
    )
    assert f"{ours / dense:.3g}x" in capsys.readouterr().out


def test_a_default_folder_is_found_by_its_record_whatever_its_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(STORED, "results/ber-b9f34e84")
    flags = [*SMALL[:-1], "60", *["--receiver", "linear", "--snr-db", "5", "--graph-mode", "eager"]]
    assert cli.main(flags) == 0
    assert "ber-b9f34e84" in capsys.readouterr().out
    assert cli.main([*flags, "--seed", "2"]) == cli.main([*flags, "--seed", "2"]) == 0
    assert len(list(Path("results").iterdir())) == 2


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot_draws_several_folders(tmp_path, suffix, start):
    stored, out = STORED, tmp_path / f"both.{suffix}"
    copy = shutil.copytree(stored, tmp_path / "second")
    assert cli.main(["plot", str(stored), str(copy), "--out", str(out)]) == 0
    assert out.read_bytes().startswith(start)
    if suffix == "svg":
        assert "format_1: OTFS, linear" in out.read_text()
        assert "second: OTFS, linear" in out.read_text()
        assert cli.main(["plot", str(stored), "--out", str(tmp_path / "both.doc")]) == 2
