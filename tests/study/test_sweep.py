import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from support import StockBPSK

import otfs_sionna as otfs
from otfs_sionna.core.progress import Progress
from otfs_sionna.study.engine.sizing import default_batch_size, frame_memory

SMALL = otfs.Scenario(12, 4, pilot_length=3)
RUN = {
    "receivers": ["linear", "perfect-mmse"],
    "snr_db": [5, 15],
    "max_frames": 60,
    "batch_size": 20,
    "graph_mode": "eager",
    "verbose": False,
}
STORED = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    otfs.sweep(SMALL, out=folder, **RUN)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_an_interrupted_sweep_resumes_to_the_same_files(finished, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Progress, "finish", interrupt)
        otfs.sweep(SMALL, out=tmp_path, **RUN)
    assert 1 <= len(otfs.load_results(tmp_path).points) < 4
    otfs.sweep(SMALL, out=tmp_path, **RUN)
    for name in ("results.csv", "results.json"):
        assert (tmp_path / name).read_text() == (finished / name).read_text()


def test_the_table_holds_the_counts_behind_each_rate(finished):
    with (finished / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(r["receiver"], float(r["snr_db"])) for r in rows] == [
        (r, s) for r in RUN["receivers"] for s in (5, 15)
    ]
    for row in rows:
        assert float(row["ber"]) == int(row["bit_errors"]) / int(row["num_bits"])
        assert float(row["ber_low"]) < float(row["ber"]) < float(row["ber_high"])
    assert (finished / "results.png").stat().st_size > 10_000


def test_seeds_differ_points_stop_on_errors_and_the_callers_stream_is_kept():
    state = config.tf_rng.state.numpy()
    options = RUN | {
        "receivers": "perfect-mmse",
        "snr_db": 0,
        "target_bit_errors": 1,
        "target_block_errors": 30,
    }
    one, two = (otfs.sweep(SMALL, seed=seed, **options).points[0] for seed in (1, 2))
    assert one.num_blocks == two.num_blocks == 40
    assert one.bit_errors != two.bit_errors
    np.testing.assert_array_equal(config.tf_rng.state, state)


@pytest.mark.parametrize(
    "link", [StockBPSK, pytest.param(lambda: SMALL.link("linear"), marks=pytest.mark.slow)]
)
def test_a_distributed_sweep_repeats_exactly(link):
    strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
    run = {"ebno_db": 0, "max_frames": 60, "batch_size": 20, "target_bit_errors": 10**6}
    run |= {"links": {"link": link()}, "distribute": strategy, "verbose": False}
    first, second = (otfs.sweep(**run).points for _ in range(2))
    assert first == second
    assert first[0].num_blocks == 80


@pytest.mark.parametrize(
    ("scenario", "change", "message"),
    [
        (SMALL.replace(max_cfo=0.1), {}, "max_cfo=0.5, not max_cfo=0.1"),
        (SMALL, {"seed": 2}, "seed=1, not seed=2"),
    ],
)
def test_another_study_never_overwrites_a_folder(folder, scenario, change, message):
    before = (folder / "results.json").read_text()
    with pytest.raises(ValueError, match=message):
        otfs.sweep(scenario, out=folder, **RUN, **change)
    assert (folder / "results.json").read_text() == before


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("results.json", lambda text: text[:100], "results.json is damaged"),
        ("results.json", lambda text: "[]", "results.json is damaged"),
        (
            "results.json",
            lambda text: text.replace('"num_blocks": 60', '"num_blocks": 0'),
            "num_blocks=0",
        ),
        (
            "results.json",
            lambda text: json.dumps(json.loads(text) | {"format_version": 9}),
            "upgrade",
        ),
    ],
)
def test_a_damaged_file_is_named(folder, name, damage, message):
    (folder / name).write_text(damage((folder / name).read_text()))
    with pytest.raises(ValueError, match=message):
        otfs.sweep(SMALL, out=folder, **RUN)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace(",", ";").encode(),
        lambda text: text.replace("\n", ",note\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text[:-60].encode(),
    ],
)
def test_an_edited_table_is_kept_and_the_sweep_goes_on(folder, edit, capsys):
    table = (folder / "results.csv").read_text()
    for name in ("results-edited.csv", "results-edited1.csv"):
        (folder / "results.csv").write_bytes(edit(table))
        otfs.sweep(SMALL, out=folder, **RUN)
        (line,) = capsys.readouterr().err.splitlines()
        assert name in line
        assert (folder / name).read_bytes() == edit(table)
        assert (folder / "results.csv").read_text() == table


@pytest.mark.parametrize(
    ("name", "scenario", "mode"),
    [("format_1", SMALL, "eager"), ("format_2", SMALL.replace(coderate=0.5), "graph")],
)
def test_a_released_folder_is_extended_by_the_link_that_made_it(name, scenario, mode, tmp_path):
    folder = shutil.copytree(STORED.with_name(name), tmp_path / "old")
    stored = otfs.load_results(folder).points
    run = RUN | {"receivers": "linear", "batch_size": 60, "graph_mode": mode, "snr_db": [5, 5.001]}
    (new,) = set(otfs.sweep(scenario, out=folder, **run).points) - set(stored)
    assert set(otfs.load_results(folder).points) == {*stored, new}
    assert new.ber == pytest.approx(stored[0].ber, rel=0.6)  # other frames of the same link
    assert not list(folder.glob("*edited*"))


def test_a_curve_whose_numbers_have_changed_opens_but_is_not_extended(tmp_path):
    record = shutil.copytree(STORED, tmp_path / "old") / "results.json"
    record.write_text(record.read_text().replace('"EVA"', '"CDL-C"'))
    scenario, run = (
        SMALL.replace(channel="CDL-C", pilot_power_db=30),
        RUN | {"receivers": "linear", "batch_size": 60},
    )
    assert len(otfs.sweep(scenario, out=record.parent, **run).points) == 2
    with pytest.raises(ValueError, match="earlier release, and a CDL now"):
        otfs.sweep(scenario, out=record.parent, **run | {"snr_db": 0})


def test_absent_gpus_are_passed_over_as_in_sim_ber(finished):
    results = otfs.sweep(SMALL, **RUN | {"receivers": "linear", "distribute": [0, 5]})
    assert results.points == otfs.load_results(finished).points[:2]


def test_a_folder_of_format_1_opens_whole():
    results = otfs.load_results(STORED)
    assert results.scenario == SMALL
    assert (
        len(results.points) == len(json.loads((STORED / "results.json").read_text())["points"]) == 2
    )


def test_a_varied_curve_is_the_one_that_its_scenario_gives_alone(tmp_path):
    run = RUN | {"receivers": "perfect-mmse", "snr_db": 8, "batch_size": None}
    vary = {"max_doppler": np.array([9000, 0]), "num_bits_per_symbol": [4]}
    results = otfs.sweep(SMALL, vary=vary, out=tmp_path, **run)
    assert [p.varied["max_doppler"] for p in results.points] == [9000, 0]
    alone = otfs.sweep(SMALL.replace(max_doppler=0, num_bits_per_symbol=4), **run)
    assert results.where(max_doppler=0, num_bits_per_symbol=4).points == alone.points
    assert results.points[0].bit_errors != alone.points[0].bit_errors
    assert otfs.load_results(tmp_path).points == results.points
    with (tmp_path / "results.csv").open() as file:
        assert [float(row["max_doppler"]) for row in csv.DictReader(file)] == [9000, 0]
    ax = otfs.plot_error_rates(results)
    assert (ax.get_xlabel(), list(ax.lines[0].get_xdata())) == ("max_doppler (Hz)", [0, 9000])
    assert ax.get_title() == "12 × 4, 16-QAM, uncoded, EVA"


def test_a_curve_ends_once_it_is_shown_to_be_under_stop_below_and_can_go_on(tmp_path):
    run = {"links": {"bpsk": StockBPSK(10)}, "ebno_db": [20, 0, 14, 4], "max_frames": 3000}
    run |= {"graph_mode": "graph", "verbose": False, "draw": None}
    whole = otfs.sweep(**run).curves()["own", "bpsk"]
    short = otfs.sweep(stop_below=0.004, out=tmp_path, **run).curves()["own", "bpsk"]
    assert short[:2] == whole[:2]
    assert [(p.ebno_db, p.num_blocks) for p in short[2:]] == [(14, 1000)]  # 3.7 / 0.004 frames
    assert otfs.sweep(out=tmp_path, **run).curves()["own", "bpsk"] == whole
    assert len(otfs.sweep(stop_below=0.05, **run).points) == 2
    assert len(otfs.sweep(stop_below=0.05, stop_metric="bler", **run).points) == 3


def test_other_frames_and_constellations_meet_the_same_channels(monkeypatch):
    seen, call = [], otfs.ImpairedChannel.propagate

    def spy(path, x, values, **more):
        result, drawn = call(path, x, values, **more), otfs.Realization(values)
        seen.append([drawn.h_time[..., 0, :], drawn.amplitude_db, drawn.offset, drawn.cfo])
        return result

    monkeypatch.setattr(otfs.ImpairedChannel, "propagate", spy)
    scenario = otfs.Scenario(32, 8, ofdm_format="slot")
    run = RUN | {"receivers": "perfect-mmse", "snr_db": 5, "max_frames": 4, "batch_size": 4}
    vary = {"num_bits_per_symbol": [2, 4]}
    curves = otfs.sweep(scenario, ofdm_receivers="stock", vary=vary, **run).curves()
    assert [waveform for waveform, _ in curves] == ["otfs", "ofdm"] * 2
    assert len(seen) == 4
    for other in seen[1:]:
        for a, b in zip(seen[0], other, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": 0}, "workers=0"),
        ({"workers": 1.5}, "workers=1.5"),
        ({"workers": 2, "cluster": "tcp://127.0.0.1:1"}, "give only one"),
        ({"cluster": 3}, "cluster=3"),
        ({"vary": {"dopler": [1]}}, "vary='dopler'"),
        ({"vary": {"max_doppler": 3}}, "must be a list"),
        ({"vary": {"max_doppler": [0, -1]}}, "max_doppler=-1"),
        ({"vary": {"cyclic_prefix_length": [9, 1]}}, "cyclic_prefix_length=1"),
        ({"stop_below": 2}, "stop_below=2"),
        ({"screen": "yes"}, "screen='yes'"),
    ],
)
def test_bad_input_is_named_before_anything_runs(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        otfs.sweep(SMALL, out=tmp_path / "new", **RUN | arguments)
    assert not (tmp_path / "new").exists()


def test_the_batch_shrinks_with_the_frame():
    large = otfs.Scenario(1024, 64, max_doppler=20, phase_noise=3, num_rx_ant=4)
    assert 1 <= default_batch_size(large) < default_batch_size(otfs.Scenario())
    assert default_batch_size(large) * frame_memory(large) < 2e9


def test_receivers_that_no_waveform_takes_are_pointed_out(capsys):
    run = RUN | {"snr_db": 5, "max_frames": 2, "graph_mode": "eager"}
    otfs.sweep(SMALL, **run | {"receivers": "linear", "waveforms": "ofdm"})
    assert "ofdm_receivers" in capsys.readouterr().err
