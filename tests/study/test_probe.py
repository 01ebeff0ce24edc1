"""A folder knows its link by what it does."""

import dataclasses
import json
import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from support import StockBPSK

import otfs_sionna as otfs
from otfs_sionna.study.engine.job import ErrorCount
from otfs_sionna.study.probe import probe_difference, take_probe

SMALL = otfs.Scenario(12, 4, pilot_length=3, pilot_power_db=None)
RUN = {"max_frames": 20, "graph_mode": "eager", "verbose": False, "draw": None}
MMSE = otfs.WidelyLinearMMSE(SMALL.grid())
OPTIONS, FACTOR = Namespace(factor=1.0), tf.Variable(1.0)


@dataclasses.dataclass
class Settings:
    factor: float = 1.0


SETTINGS = Settings()


class Detector:
    def helper(self):
        return 1.0

    def __call__(self, frame, estimate, no):
        x_hat, no_eff = MMSE(frame, estimate, no)
        return x_hat, no_eff * self.helper() * OPTIONS.factor * SETTINGS.factor * FACTOR


def sweep(link, folder, level=4):
    return otfs.sweep(links={"mine": link}, ebno_db=level, out=folder, **RUN)


@pytest.mark.parametrize(
    "halve",
    [
        lambda patch: patch.setattr(Detector, "helper", lambda self: 0.5),
        lambda patch: patch.setattr(OPTIONS, "factor", 0.5),
        lambda patch: patch.setattr(SETTINGS, "factor", 0.5),
        lambda patch: patch.setitem(globals(), "FACTOR", tf.Variable(0.5)),
    ],
)
def test_a_halved_no_eff_is_noticed_though_no_bit_changes(halve, tmp_path, monkeypatch):
    link = SMALL.link("linear", detector=Detector())
    sweep(link, tmp_path)
    sweep(link, tmp_path, 5)
    halve(monkeypatch)
    for level in (4, 6):  # a finished point is not returned for another link either
        with pytest.raises(ValueError, match=r"'mine' with other LLRs.*rerun"):
            sweep(link, tmp_path, level)


@pytest.mark.parametrize("channel", ["AWGN", "EVA"])
@pytest.mark.parametrize("receiver", ["linear", "turbo"])
def test_a_decoder_with_fewer_iterations_is_noticed(channel, receiver, tmp_path):
    def link(iterations):
        hidden[:] = [LDPC5GDecoder(encoder, num_iter=iterations)]
        return scenario.link(receiver, encoder=encoder, decoder=lambda llr: hidden[0](llr))

    scenario = otfs.Scenario(16, 8, pilot_length=3, pilot_power_db=None, channel=channel)
    scenario, encoder, hidden = (
        scenario.replace(num_rounds=1, num_passes=1),
        LDPC5GEncoder(88, 176),
        [],
    )
    sweep(link(20), tmp_path)
    with pytest.raises(ValueError, match="other bit errors"):
        sweep(link(5), tmp_path)


def test_a_renamed_helper_and_a_log_are_accepted(tmp_path):
    def first(frame, estimate, no):
        return MMSE(frame, estimate, no)

    def renamed(*inputs):
        log.append(len(inputs))
        return tuple(MMSE(*inputs))

    log = []
    for level, detector in enumerate((first, renamed, renamed)):
        results = sweep(SMALL.link("linear", detector=detector), tmp_path, level)
    assert len(results.points) == 3


def test_a_link_that_is_not_ours_is_probed_where_it_makes_errors(tmp_path):
    for offset in (-40, 30):

        def link(size, level, gain={"db": offset}):  # noqa: B006
            return StockBPSK(50)(size, level + gain["db"] + OPTIONS.factor)

        sweep(link, folder := tmp_path / str(offset))
        with pytest.MonkeyPatch.context() as patch, pytest.raises(ValueError, match="bit errors"):
            patch.setattr(OPTIONS, "factor", 1.5)
            sweep(link, folder)


def test_a_fix_that_changes_a_named_curve_stops_its_folder(tmp_path, monkeypatch):
    otfs.sweep(SMALL, "linear", snr_db=5, out=tmp_path, **RUN)
    monkeypatch.setattr("otfs_sionna.receiver.model.prior.DECAY_DB", 30)
    assert len(otfs.sweep(SMALL, "linear", snr_db=5, out=tmp_path, **RUN).points) == 1
    with pytest.raises(ValueError, match=r"'otfs linear' with other.*changelog.*rerun"):
        otfs.sweep(SMALL, "linear", snr_db=6, out=tmp_path, **RUN)


def test_a_link_that_does_not_repeat_itself_is_known_by_its_arguments(tmp_path, capsys):
    class Unseeded(StockBPSK):
        def call(self, batch_size, ebno_db):
            return np.zeros((20, self.length)), np.random.default_rng().random(
                (20, self.length)
            ) < 0.1

    sweep(Unseeded(99), tmp_path)
    assert "does not repeat" in capsys.readouterr().err
    assert (
        "arguments and weights"
        in sweep(Unseeded(99), tmp_path, 5).links["own mine"]["probe"]["note"]
    )
    with pytest.raises(ValueError, match="length=99, not length=98"):
        sweep(Unseeded(98), tmp_path)


def jobs():
    coded = otfs.Scenario(coderate=0.5, pilot_power_db=None, ofdm=(32, 2, 4))
    long = coded.replace(num_delay_bins=128, channel="TDL-C", sample_rate=7.68e6, ofdm=None)
    cases = [(coded, name) for name in ("turbo", "iterative", "ofdm-turbo", "afdm-iterative")]
    cases += [(otfs.Scenario(num_bits_per_symbol=6), "iterative"), (long, "turbo")]
    cases += [(otfs.Scenario(), "paper-lsmr"), (coded.replace(adc_bits=4), "linear-mp")]
    return [ErrorCount(name, lambda s=s, name=name: s.link(name), "eager") for s, name in cases]


@pytest.mark.slow
def test_a_probe_survives_other_rounding(tmp_path):
    """Another process takes it without oneDNN's kernels and with other ones of BLAS."""
    script = (
        "import json, runpy, sys; test = runpy.run_path(sys.argv[1]); "
        "json.dump([test['take_probe'](job) for job in test['jobs']()], open(sys.argv[2], 'w'))"
    )
    other = {
        "TF_ENABLE_ONEDNN_OPTS": "0",
        "OPENBLAS_CORETYPE": "Nehalem",
        "TF_NUM_INTRAOP_THREADS": "3",
    }
    other["PYTHONPATH"] = str(Path(__file__).parent.parent)
    command = [sys.executable, "-c", script, __file__, file := tmp_path / "probes.json"]
    subprocess.run(command, env=os.environ | other, check=True)
    pairs = list(zip(jobs(), json.loads(file.read_text()), strict=True))
    assert [probe_difference(job, probe) for job, probe in pairs] == [None] * len(pairs)
    assert all(take_probe(job)["frames"] == probe["frames"] for job, probe in pairs[:1])
