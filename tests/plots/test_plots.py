import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import GRID, draw

import otfs_sionna as otfs
from otfs_sionna import cli


def point(snr_db, errors):
    return otfs.Point(
        "otfs", "linear", snr_db, snr_db + 3, errors, 10**5, min(errors, 50), 100, errors**2, 1.0
    )


RESULTS = otfs.Results(otfs.Scenario(), {}, [point(20, 0), point(0, 1000), point(10, 10)])


def test_a_point_without_errors_lies_off_the_line_and_under_every_curve():
    ax = otfs.plot_error_rates(RESULTS, x="ebno_db")
    curve, mark = ax.lines[:2]
    np.testing.assert_array_equal(curve.get_xydata(), [[3, 1e-2], [13, 1e-4], [23, np.nan]])
    assert mark.get_xdata() == [23]
    assert mark.get_ydata() < 1e-5
    otfs.plot_points([23], [replace(point(20, 1), num_bits=10**8)], ax=ax)
    assert ax.get_ylim()[0] < mark.get_ydata() < 1e-8
    assert ax.lines[-2].get_color() != curve.get_color()


def test_crossing_interpolates_on_a_log_scale():
    assert RESULTS.crossing("linear", 1e-3) == pytest.approx(5)
    assert RESULTS.crossing("linear", 1e-6) is None


def test_the_delay_doppler_response_peaks_at_the_path():
    model = otfs.MultipathChannel([2 / 960e3], [0], fading=False)
    truth = draw(1, 20, model=model, impairments=otfs.Impairments(cfo=3.0)).truth
    values = otfs.plot_delay_doppler(GRID, truth).collections[0].get_array()
    assert np.unravel_index(np.argmax(values), (3, 16)) == (2, 8 + 3)


def test_the_phase_plot_shows_the_rotation():
    truth = draw(
        1, 20, model=otfs.MultipathChannel([0], [0]), impairments=otfs.Impairments(cfo=2.0)
    ).truth
    for line in otfs.plot_phase(truth, truth).lines:
        assert np.ptp(line.get_ydata()) == pytest.approx(4 * np.pi, rel=0.01)


@pytest.fixture(scope="module")
def two_rates(tmp_path_factory):
    scenario = otfs.Scenario(16, 4, pilot_length=3, coderate=0.5, equal_efficiency=True)
    run = {"snr_db": [0, 5], "max_frames": 5, "graph_mode": "eager", "verbose": False}
    folder, receivers = tmp_path_factory.mktemp("rates"), ["linear", "perfect-mmse"]
    otfs.sweep(scenario, receivers, ofdm_receivers=receivers, out=folder, **run)
    return folder


def test_title_and_legend_are_true_of_every_curve(two_rates):
    results = otfs.load_results(two_rates)
    ax = otfs.plot_error_rates(results)
    assert ax.get_title() == "QPSK, EVA at 2700 Hz"
    rates = [facts["coderate"] for facts in results.links.values()]
    assert rates[0] != rates[-1]
    for text, rate in zip(ax.get_legend().get_texts(), rates, strict=False):
        assert f"rate {rate:.3g} " in text.get_text()
    mine = replace(results, links={k: v | {"own": True} for k, v in results.links.items()})
    ax = otfs.plot_error_rates(mine)
    assert ax.get_title() == ""
    assert ax.get_legend().get_texts()[1].get_text().startswith("perfect-mmse")


def test_curves_differ_without_their_colours():
    ax = None
    for _ in range(25):
        ax = otfs.plot_points([0], [point(0, 10)], ax=ax)
    assert len({(line.get_marker(), line.get_linestyle()) for line in ax.lines}) == 25


@pytest.mark.parametrize("suffix", ["pdf", "eps", "jpg"])
def test_a_figure_has_its_width_the_users_settings_and_no_type_3_font(two_rates, suffix, tmp_path):
    out = tmp_path / f"figure.{suffix}"
    with plt.rc_context({"savefig.dpi": 50, "figure.figsize": (4, 3), "lines.markersize": 9}):
        assert cli.main(["plot", str(two_rates), "--out", str(out), "--width", "3.5"]) == 0
        assert otfs.plot_error_rates(RESULTS).lines[0].get_markersize() == 9
    if suffix == "jpg":
        assert plt.imread(out).shape[:2] == (262, 175)
    else:
        assert re.search(rb"CIDFontType2|FontType 42", out.read_bytes())
        assert not re.search(rb"/Type3|FontType 3", out.read_bytes())
