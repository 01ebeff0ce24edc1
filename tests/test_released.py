"""What users stored with release 0.3 opens whole, and its folders go on."""

import json
import shutil
from pathlib import Path

import keras
import numpy as np
import pytest
from support import StockBPSK

import otfs_sionna as otfs
from otfs_sionna import cli
from otfs_sionna.study.records.revisions import ABSENT_FIELDS

RELEASED = Path(__file__).parent / "release_0_3"
SMALL = otfs.Scenario(12, 4, pilot_length=3, pilot_power_db=None, coderate=0.5)
SMALL = SMALL.replace(equal_efficiency=True)
RUN = {"max_frames": 40, "batch_size": 20, "graph_mode": "eager", "verbose": False, "draw": None}
LINKS = ["trained_link", "trained_reference", "afdm_link", "ofdm_link", "slot_link"]


@pytest.fixture
def copy(tmp_path):
    return lambda name: shutil.copytree(RELEASED / name, tmp_path / name)


@pytest.mark.parametrize("name", LINKS)
def test_a_saved_link_has_its_weights_and_gives_its_bits(name):
    link, stored = (
        keras.saving.load_model(RELEASED / f"{name}.keras"),
        np.load(RELEASED / "outputs.npz"),
    )
    sizes = np.sort([np.abs(weight.numpy()).sum() for weight in link.weights])
    np.testing.assert_allclose(sizes, stored[f"{name} weights"], rtol=1e-6)
    otfs.set_seed(1)
    assert np.mean(np.stack(link(4, 8.0)) != stored[name]) < 0.01


def test_a_saved_model_loads_though_its_layers_have_lost_an_argument():
    model, stored = (
        keras.saving.load_model(RELEASED / "model.keras"),
        np.load(RELEASED / "outputs.npz"),
    )
    otfs.set_seed(1)
    np.testing.assert_allclose(model(stored["x"])[0], stored["y"], atol=1e-4)


def test_a_layer_of_a_later_release_is_refused():
    with pytest.raises(ValueError, match=r"format_version=99.*upgrade"):
        otfs.TimingOffset.from_config(otfs.TimingOffset().get_config() | {"format_version": 99})


def test_each_field_that_the_first_records_lack_has_the_value_that_held_then():
    first = json.loads((RELEASED.parent / "study/format_1/results.json").read_text())["scenario"]
    assert first.keys() | ABSENT_FIELDS.keys() == otfs.Scenario.fields().keys()


def test_a_sweep_goes_on_with_its_stored_frames_and_in_any_order_of_vary(copy, monkeypatch):
    monkeypatch.setattr(otfs.OFDMLink, "_best_numerology", None)
    folder, stored = copy("varied"), otfs.load_results(RELEASED / "varied").points
    run = RUN | {"vary": {"phase_noise": [0, 400], "max_doppler": [0]}, "out": folder}
    results = otfs.sweep(SMALL, "linear", ofdm_receivers="linear", snr_db=[2, 8, 9], **run)
    assert set(stored) < set(results.points)
    assert (len(results.curves()), len(results.points)) == (4, 12)
    assert len({p.spectral_efficiency for p in results.points if p.waveform == "otfs"}) == 1
    assert not list(folder.glob("*edited*"))


def test_a_users_links_go_on_unless_they_have_changed(copy):
    def sweep(shift):
        links = {"trained": trained, "bpsk": lambda size, level: StockBPSK(10)(size, level + shift)}
        return otfs.sweep(links=links, ebno_db=[4, 40], out=folder, **RUN)

    folder, trained = copy("own"), keras.saving.load_model(RELEASED / "trained_link.keras")
    with pytest.raises(ValueError, match=r"'bpsk' with 5 bit errors at 4.0 dB.*rerun"):
        sweep(-3)
    assert [p.num_blocks for p in sweep(0).points] == [40] * 4


def test_a_search_and_an_estimation_go_on(copy):
    run = {"graph_mode": "eager", "out": (folder := copy("crossing"))}
    before = json.loads((folder / "crossing.json").read_text())["tallies"]
    assert otfs.required_ebno(StockBPSK(1), 0.1, 10, **run).ebno_db < 3
    assert json.loads((folder / "crossing.json").read_text())["tallies"] == before
    run["out"] = copy("estimation")
    assert otfs.measure_estimation(SMALL, "linear", [10, 20], 20, **run)[0].timing_mae == 0.05


def test_a_comparison_opens_whole():
    result = otfs.load_comparison(RELEASED / "compare")
    assert [entry.waveform for entry in result.entries] == ["limit", "otfs", "ofdm"]
    table = (RELEASED / "compare" / "compare.csv").read_text().replace(",", " ")
    assert set(result.entries[1].flags.split()) < set(table.split())


def test_a_released_sweep_is_rerun_from_its_record(tmp_path):
    assert cli.main(["rerun", str(RELEASED / "varied"), "--out", str(tmp_path)]) == 0
    old, new = (otfs.load_results(folder).curves() for folder in (RELEASED / "varied", tmp_path))
    assert old.keys() == new.keys()
    for a, b in zip(*([p for x in old for p in curves[x]] for curves in (old, new)), strict=True):
        assert (a.ebno_db, a.num_bits) == (pytest.approx(b.ebno_db), b.num_bits)
        assert a.bit_errors == pytest.approx(b.bit_errors, rel=0.05, abs=10)


def test_the_papers_record_goes_on(copy, monkeypatch):
    monkeypatch.setattr("otfs_sionna.commands.paper._papr_db", None)
    folder = copy("paper")
    assert cli.main(["paper", "--figure", "papr", "--max-frames", "10", "--out", str(folder)]) == 0
    assert (folder / "papr.png").exists()
