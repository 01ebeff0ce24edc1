import csv
import json
import shlex
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tuner_check
from support import unoptimized

import otfs_sionna as otfs
from otfs_sionna import cli
from otfs_sionna.study.compare import _Study
from otfs_sionna.study.engine.job import ErrorCount
from otfs_sionna.study.outage import outage_limit
from otfs_sionna.study.race import Race, climb
from otfs_sionna.study.records.comparison import Entry
from otfs_sionna.study.statistics.pairs import Lead
from otfs_sionna.study.statistics.tally import Tally
from otfs_sionna.study.tuning import Tuner
from otfs_sionna.waveforms.base import waveform_named
from otfs_sionna.waveforms.grid_prediction import rate_for
from otfs_sionna.waveforms.ofdm.prediction import score_numerologies
from otfs_sionna.waveforms.prediction import usable

RELEASED = Path(__file__).parent / "compare_1"
SMALL = {"efficiency": 0.6, "targets": 0.3, "block_errors": 20, "shortlist": 2}


def test_the_outage_limit_of_flat_rayleigh_fading_is_its_closed_form():
    path = otfs.ImpairedChannel(otfs.DelayDopplerGrid(8, 2), otfs.MultipathChannel([0], [0]))
    for limit in outage_limit(path, 1.5, [0.1, 0.01]):
        expected = 10 * np.log10((2**1.5 - 1) / 1.5 / -np.log(1 - limit.target_bler))
        assert limit.ebno_db == pytest.approx(expected, abs=0.3)
        assert limit.ebno_low < limit.ebno_db < limit.ebno_high


@pytest.mark.parametrize(
    ("ofdm", "words"),
    [
        ((12, 11.7, 12.3), "OTFS is ahead by 2.0 ± 0.5 dB"),
        ((9, 8.7, 9.3), "OFDM is ahead by 1.0"),
        ((10.4, 10.1, 10.7), "within the interval"),
        ((None,) * 3, "OFDM floors"),
    ],
)
def test_the_verdict_follows_the_intervals(ofdm, words):
    crossings = {
        "otfs": otfs.Crossing(0.1, 10, 9.6, 10.4),
        "ofdm": otfs.Crossing(0.1, *ofdm, ((30, 5, 9),)),
    }
    entries = [Entry(waveform, "linear", crossing, 1.0) for waveform, crossing in crossings.items()]
    (sentence,) = otfs.Comparison(otfs.Scenario(), 1.0, entries).verdicts()
    assert words in sentence


def test_a_verdict_on_several_waveforms_counts_from_the_best():
    levels = {"otfs": (10.2, 10, 10.4), "ofdm": (11, 10.8, 11.2), "afdm": (10, 9.8, 10.2)}
    entries = [
        Entry(waveform, "turbo", otfs.Crossing(0.1, *level, ((30, 5, 9),)), 1.0)
        for waveform, level in (levels | {"ocdm": (None,) * 3}).items()
    ]
    leads = {("turbo", 0.1, "ofdm", "afdm"): Lead(-1.0, 0.1)}
    result = otfs.Comparison(otfs.Scenario(), 1.0, entries, leads)
    assert result.lead("turbo", 0.1, "afdm", "ofdm") == (1.0, 0.1)
    assert result.verdicts()[0].endswith(
        "AFDM needs 10.0 dB, OTFS 0.2 ± 0.3 dB more (a tie), OFDM 1.0 ± 0.1 dB more, "
        "OCDM floors above it."
    )


def test_otfs_is_offered_a_guard_that_leaves_room_for_16_qam_where_afdm_is():
    wide = otfs.Scenario(512, 14, subcarrier_spacing=30e3, channel="TDL-C", phase_noise=50)
    for name in ("otfs", "afdm"):
        candidates = waveform_named(name).candidates(wide, wide.prior(), {})
        frames = [wide.replace(**c) for c in candidates if c["pilot"] == "impulse"]
        grids = [waveform_named(name).grid(frame, wide.prior()) for frame in frames]
        assert any(usable(rate_for(grid, 4, 3)) for grid in grids)


@pytest.mark.parametrize(
    ("waveform", "rows", "wanted"),
    [
        ("otfs", 16, {"pilot": "pcp", "guard": "zp", "pilot_length": 4, "pilot_power_db": -9}),
        ("ofdm", 16, {"ofdm": (16, 2, 4, 2, 0)}),
        # No candidate has a pilot of this length.
        ("otfs", 32, {"pilot": "pcp", "guard": "rcp", "pilot_length": 9, "pilot_power_db": 6}),
    ],
)
def test_the_winner_climbs_along_every_axis_whatever_is_predicted(
    waveform, rows, wanted, monkeypatch
):
    def distance(job):
        s = job.recipe.func.__self__
        pairs = [(getattr(s, name), value) for name, value in wanted.items()]
        pairs = zip(*pairs[0], strict=False) if waveform == "ofdm" else pairs
        return abs(s.num_bits_per_symbol - 2) + sum(
            9 * (x != y) if isinstance(y, str) or x is None else abs(x - y) for x, y in pairs
        )

    def winner(race, engine, jobs, *_):
        return int(np.argmin([distance(job) for job in jobs])), [Tally(num_blocks=1)] * len(jobs)

    def shuffled(*arguments):
        ranked = ranking(*arguments)
        return [(0, ranked[i][1]) for i in np.random.default_rng(0).permutation(len(ranked))]

    ranking = Tuner.ranking
    monkeypatch.setattr(Tuner, "ranking", shuffled)
    monkeypatch.setattr(Race, "winner", winner)
    monkeypatch.setattr(_Study, "_level", lambda *_: (10, True))
    monkeypatch.setattr(_Study, "_measure", lambda *_: ([otfs.Crossing(0.3, 9, 8, 10)], {}))
    result = otfs.compare(
        otfs.Scenario(rows, 4), 0.6, "linear", 0.3, waveforms=waveform, verbose=False
    )
    assert {name: getattr(result.entries[-1].scenario, name) for name in wanted} == wanted
    assert len(result.raced[f"{waveform} linear"]) > 10


def test_ofdms_own_frame_allows_for_the_cfo():
    scenario = otfs.Scenario(max_doppler=200, max_cfo=6, phase_noise=50, coderate=0.5)
    assert scenario.link("ofdm-linear").numerology.fft_size <= 32
    assert (
        Tuner(scenario.replace(coderate=None), 0.84, ()).shortlist("ofdm", "linear", 1)[0]["ofdm"][
            0
        ]
        <= 32
    )


def test_a_winner_at_the_edge_of_the_candidates_meets_frames_beyond_them():
    tuner = Tuner(otfs.Scenario(), 0.84, (), ["ofdm"])
    frames = [frame for _, frame in tuner.ranking("ofdm", "linear")]
    edge = next(frame for frame in frames if frame["ofdm"][:4] == (16, 2, 4, 4))
    assert max(frame["ofdm"][3] for frame in frames) == 4
    (wider,) = (x for x in tuner.neighbours("ofdm", "linear", edge) if x["ofdm"][3] == 8)
    link = otfs.Scenario(**wider).link("ofdm-linear")
    assert link.spectral_efficiency == pytest.approx(0.84, abs=0.002)


def test_a_step_that_leaves_the_codes_rates_changes_the_constellation_and_not_the_guard():
    tuner = Tuner(otfs.Scenario(20, 6, max_doppler=2000, phase_noise=150), 0.9, (), ["otfs"])
    names = "guard", "pilot_length", "num_bits_per_symbol"
    frames = {tuple(map(x.get, names)): x for _, x in tuner.ranking("otfs", "linear")}
    assert ("rzp", 3, 6) not in frames  # it would need a rate of 0.2
    near = tuner.neighbours("otfs", "linear", frames["rzp", 4, 6])
    assert [tuple(map(x.get, names)) for x in near if x.get("pilot_length") == 3] == [("rzp", 3, 4)]


@pytest.mark.parametrize("best", range(6))
def test_heats_find_the_best_link_in_any_place_and_release_all_others(best):
    rates = np.roll([0.1, 0.3, 0.15, 0.5, 0.2, 0.16], best)
    jobs = [mock.Mock(label=str(i), rate=rate) for i, rate in enumerate(rates)]

    def count(name, job, level, entropy, *_):
        bad = np.flatnonzero(np.random.default_rng(entropy).random(200) < job.rate)
        return Tally(batches=1, link=job.rate, bad_frames=[[0, int(i), 1] for i in bad])

    engine = mock.Mock(count=count, each=lambda run, items: list(map(run, items)))
    winner, tallies = Race(200, 1, 1, "graph").winner(engine, jobs, 10.0, (1,), has_holder=True)
    assert winner == best
    assert [tally["link"] / tally["batches"] for tally in tallies] == pytest.approx(rates)
    assert [job.release.called for job in jobs] == [i != best for i in range(6)]


@pytest.mark.slow
def test_a_sweep_races_a_frame_that_was_badly_predicted_and_keeps_the_winner(monkeypatch, tmp_path):
    def fooled(*arguments, **more):
        scores = score_numerologies(*arguments, **more)
        return {key: x - 99 * (key[0].fft_size == 64) for key, x in scores.items()}

    monkeypatch.setattr("otfs_sionna.waveforms.ofdm.link.score_numerologies", fooled)
    scenario = otfs.Scenario(32, 4, max_doppler=200, max_cfo=1.5, coderate=0.5)
    assert scenario.link("ofdm-linear").numerology.fft_size == 64
    run = {"ofdm_receivers": "linear", "max_frames": 100, "graph_mode": "graph", "out": tmp_path}
    first = otfs.sweep(scenario, ebno_db=20, **run)
    assert first.links["ofdm linear"]["fft_size"] <= 32
    assert first.points[0].bler < 0.1
    monkeypatch.setattr(Race, "winner", None)
    assert otfs.sweep(scenario, ebno_db=10, **run).links == first.links


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "waveform"), [(1, "ofdm"), (3, "otfs"), (6, "ofdm"), (11, "otfs")]
)
def test_no_plain_frame_beats_the_tuned_one_in_a_drawn_scenario(seed, waveform):
    assert tuner_check.behind_plain_frames(seed, waveform)[0] < 0.5


def test_a_climb_stops_at_a_peak_and_races_no_loser_again():
    def winner(field):
        fields.append(field)
        return min(field, key=lambda x: abs(x - 2))

    fields = []
    assert climb(5, [6], lambda x: [x - 1, x + 1], winner) == 2
    assert fields == [[5, 4], [4, 3], [3, 2], [2, 1]]


@unoptimized()
@pytest.mark.slow
def test_the_command_tunes_resumes_and_prints_flags_that_give_its_links(
    tmp_path, capsys, monkeypatch
):
    text = "compare --delay-bins 16 --doppler-bins 4 --efficiency 0.6 --receiver-class linear"
    text += " --target-bler 0.3 --block-errors 20 --shortlist 2 --waveform afdm ofdm otfs"
    text += " --graph-mode graph --out"
    flags = [*text.split(), str(tmp_path)]
    assert cli.main(flags) == 0
    printed = capsys.readouterr().out
    assert printed.splitlines()[-1].startswith("With linear receivers, at a BLER of 0.3")
    with (tmp_path / "compare.csv").open() as file:
        limit, *rows = csv.DictReader(file)
    assert [row["waveform"] for row in (limit, *rows)] == ["limit", "otfs", "ofdm", "afdm"]
    for row in rows:
        assert float(limit["ebno_db"]) < float(row["ebno_low"]) < float(row["ebno_high"])
        out = tmp_path / row["waveform"]
        run = [
            "--ebno-db",
            row["ebno_db"],
            "--max-frames",
            "200",
            "--graph-mode",
            "eager",
            "--out",
            str(out),
        ]
        assert cli.main(["ber", *shlex.split(row["flags"]), *run]) == 0
        (point,) = otfs.load_results(out).points
        assert (point.waveform, point.spectral_efficiency) == (
            row["waveform"],
            pytest.approx(0.6, abs=0.01),
        )
        assert 0.08 < point.bler < 0.6
    capsys.readouterr()
    monkeypatch.setattr(ErrorCount, "run", None)
    assert cli.main(flags) == 0
    assert capsys.readouterr().out == printed
    assert (tmp_path / "compare.png").stat().st_size > 10_000
    assert otfs.load_comparison(tmp_path).table() in printed
    record = json.loads((tmp_path / "compare.json").read_text())
    (tmp_path / "compare.json").write_text(json.dumps(record | {"revision": 99}))
    with pytest.raises(ValueError, match="later release"):
        otfs.compare(
            otfs.Scenario(16, 4),
            **SMALL,
            waveforms=("otfs", "ofdm", "afdm"),
            graph_mode="graph",
            out=tmp_path,
        )


def test_a_released_comparison_opens_whole_and_is_not_mixed_with_new_numbers(tmp_path, capsys):
    folder = shutil.copytree(RELEASED, tmp_path / "old")
    run = {"scenario": otfs.Scenario(16, 4), "graph_mode": "graph", "out": folder, **SMALL}
    result = otfs.compare(receiver_classes="linear", **run)
    assert result == otfs.load_comparison(RELEASED)
    assert "another release" in capsys.readouterr().err
    assert all(len(entry.crossing.points) > 3 for entry in result.entries[1:])
    with pytest.raises(ValueError, match=r"earlier release.*not extended"):
        otfs.compare(receiver_classes=["linear", "iterative"], **run)
    assert (folder / "compare.json").read_bytes() == (RELEASED / "compare.json").read_bytes()
    tables = [(x / "compare.csv").read_text().replace(",", " ") for x in (folder, RELEASED)]
    assert sorted(tables[0].split()) == sorted(tables[1].split())  # the flags have another order
    assert not list(folder.glob("*edited*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"efficiency": 9}, "OTFS cannot reach efficiency=9"),
        (
            {"efficiency": 2, "scenario": otfs.Scenario(), "fixed": ["num_bits_per_symbol"]},
            "cannot reach",
        ),
        ({"scenario": otfs.Scenario(coderate=0.5)}, "coderate=0.5"),
        ({"targets": 1.5}, "target_bler=1.5"),
        ({"receiver_classes": "best"}, "receiver_class='best'"),
    ],
)
def test_bad_input_is_named_before_anything_runs(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        otfs.compare(**arguments, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()
