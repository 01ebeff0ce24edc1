import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from otfs_sionna.study.execution import default_batch_size, frame_memory
from otfs_sionna.study.intervals import ber_interval, clopper_pearson
from sionna.phy import config

import otfs_sionna as otfs
from otfs_sionna.study import store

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
    save = store.save_results

    def interrupt(results, folder):
        save(results, folder)
        if len(results.points) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store, "save_results", interrupt)
        otfs.sweep(SMALL, out=tmp_path, **RUN)
    assert len(otfs.load_results(tmp_path).points) == 3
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


def test_a_distributed_sweep_repeats_exactly():
    strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
    options = RUN | {
        "receivers": "perfect-mmse",
        "snr_db": 5,
        "graph_mode": "xla",
        "distribute": strategy,
    }
    first, second = (otfs.sweep(SMALL, **options).points for _ in range(2))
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


def test_a_folder_of_format_1_is_extended_by_the_link_that_made_it(tmp_path):
    stored = otfs.load_results(shutil.copytree(STORED, tmp_path / "old"))
    run = RUN | {"receivers": "linear", "batch_size": 60}
    assert otfs.sweep(SMALL, **run).points == stored.points
    assert len(otfs.sweep(SMALL, out=tmp_path / "old", **run | {"snr_db": 0}).points) == 3
    assert not list(tmp_path.glob("old/*edited*"))


def test_a_curve_whose_numbers_have_changed_opens_but_is_not_extended(tmp_path):
    record = shutil.copytree(STORED, tmp_path / "old") / "results.json"
    record.write_text(record.read_text().replace('"EVA"', '"CDL-C"'))
    scenario, run = SMALL.replace(channel="CDL-C"), RUN | {"receivers": "linear", "batch_size": 60}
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


def test_the_ber_interval_covers_bursty_errors():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        errors = rng.integers(1, 100, 2000) * (rng.random(2000) < 0.02)
        low, high = ber_interval(errors.sum(), np.sum(errors**2), 2000, 2000 * 500)
        covered += low < 0.02 * 50 / 500 < high
    assert 0.92 < covered / 400 < 0.99
    assert (
        ber_interval(0, 0, 1000, 10**6)
        == clopper_pearson(0, 1000)
        == pytest.approx((0, 1 - 0.025**0.001))
    )


def test_the_batch_shrinks_with_the_frame():
    large = otfs.Scenario(1024, 64, max_doppler=20, phase_noise=3, num_rx_ant=4)
    assert 1 <= default_batch_size(large) < default_batch_size(otfs.Scenario())
    assert default_batch_size(large) * frame_memory(large) < 2e9
