import csv

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr
from support import StockBPSK, unoptimized

import otfs_sionna as otfs
from otfs_sionna.study.statistics.screening import choose, strata

RUN = {"screen": True, "graph_mode": "graph", "verbose": False, "draw": None}
FLAT = {"channel_model": otfs.MultipathChannel([0], [0]), "impairments": otfs.Impairments()}


def flat_link():
    return otfs.OTFSLink(otfs.DelayDopplerGrid(4, 2), detector="mmse", perfect_csi=True, **FLAT)


def closed_form(ebno_db, bits):
    """The chance that any of so many QPSK bits is wrong, in flat Rayleigh fading."""
    snr = 10 ** (ebno_db / 10)
    return quad(lambda g: (1 - ndtr(np.sqrt(2 * g)) ** bits) * np.exp(-g / snr) / snr, 0, 60)[0]


def test_screened_rates_lie_on_the_closed_form_of_rayleigh_fading(tmp_path):
    run = RUN | {"ebno_db": [30, 50], "max_frames": 50_000, "out": tmp_path}
    results = otfs.sweep(links={"flat": flat_link()}, **run)
    for p in results.points:
        assert p.bler == pytest.approx(closed_form(p.ebno_db, 16), rel=0.4)  # four standard errors
        assert p.ber == pytest.approx(closed_form(p.ebno_db, 1), rel=0.55)
        assert p.bler_interval[1] < 2 * p.bler_interval[0]
    assert p.block_errors / p.num_blocks > 100 * p.bler
    assert otfs.load_results(tmp_path).points == results.points
    with (tmp_path / "results.csv").open() as file:
        row = list(csv.DictReader(file))[-1]
    assert (row["weighted"], int(row["num_blocks"])) == ("True", p.num_blocks)
    with pytest.raises(ValueError, match="screen=True, not screen=False"):
        otfs.sweep(links={"flat": flat_link()}, **run | {"screen": False})


def test_each_channel_of_a_pool_gets_the_same_weight_on_average():
    rng, weights = np.random.default_rng(0), np.zeros(40)
    scores = rng.random(40)
    for _ in range(4000):
        weights[choose(scores, 8, rng)] += strata(40, 8)
    np.testing.assert_allclose(weights / 4000, 1, atol=0.3)


def test_a_screened_search_finds_a_rare_crossing():
    crossing = otfs.required_ebno(flat_link(), 1e-4, 40, 40, graph_mode="graph", screen=True)
    assert closed_form(crossing.ebno_db, 16) == pytest.approx(1e-4, rel=0.5)


@pytest.mark.parametrize(
    ("changes", "receiver"),
    [
        ({"num_streams": 2, "num_rx_ant": 2}, "perfect-mmse"),
        ({"channel": "TDL-A", "ofdm": (16, 15, 2)}, "ofdm-stock"),
    ],
)
@unoptimized()
def test_screening_agrees_with_plain_simulation_and_meets_more_errors(changes, receiver):
    scenario = otfs.Scenario(32, 2, pilot_power_db=None, phase_noise=0, **changes)
    run = RUN | {"ebno_db": 20, "max_frames": 600, "target_block_errors": 10**6, "batch_size": 30}
    links = {"link": scenario.link(receiver)}
    plain, screened = (
        otfs.sweep(links=links, **run | {"screen": x}).points[0] for x in (False, True)
    )
    assert screened.block_errors > 1.5 * plain.block_errors
    assert abs(screened.bler - plain.bler) < np.ptp(screened.bler_interval) + np.ptp(
        plain.bler_interval
    )


@pytest.mark.parametrize(
    ("link", "reason"),
    [
        (StockBPSK, "not drawn by this package"),
        (lambda: otfs.Scenario(16, 2, channel="AWGN").link("perfect-mmse"), "does not fade"),
    ],
)
def test_where_screening_cannot_help_it_says_so_and_simulates_plainly(link, reason, capsys):
    run = RUN | {"links": {"link": link()}, "ebno_db": 5, "max_frames": 10, "graph_mode": "eager"}
    assert otfs.sweep(**run).points == otfs.sweep(**run | {"screen": False}).points
    assert reason in capsys.readouterr().err
