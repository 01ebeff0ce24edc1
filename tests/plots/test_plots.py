from dataclasses import replace

import numpy as np
import pytest
from support import GRID, draw

import otfs_sionna as otfs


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
