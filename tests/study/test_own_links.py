import io
import sys
from dataclasses import replace

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.special import ndtr
from sionna.phy.channel import CIRDataset
from support import Scaling, StockBPSK

import otfs_sionna as otfs
from otfs_sionna.link.identity import first_difference

SMALL = otfs.Scenario(12, 4, pilot_length=3, pilot_power_db=None)
RUN = {"ebno_db": [4], "max_frames": 20, "graph_mode": "eager", "verbose": False}


def test_a_stock_model_lies_on_its_closed_form_and_resumes(tmp_path):
    run = {"out": tmp_path, "target_block_errors": 200, "verbose": False}
    first = otfs.sweep(links={"bpsk": StockBPSK()}, ebno_db=[4], **run)
    (point,) = first.points
    assert (point.receiver, point.snr_db) == ("bpsk", None)
    assert point.ber_interval[0] < ndtr(-np.sqrt(2 * 10**0.4)) < point.ber_interval[1]
    both = otfs.sweep(links={"bpsk": StockBPSK()}, ebno_db=[4, 6], **run)
    assert otfs.load_results(tmp_path).points == both.points == [point, both.points[1]]
    assert "bpsk" in both.table()
    assert (tmp_path / "results.png").exists()
    with pytest.raises(ValueError, match="length=1000, not length=50"):
        otfs.sweep(links={"bpsk": StockBPSK(50)}, ebno_db=[4], **run)


def test_own_links_see_the_frames_of_named_ones():
    link = SMALL.link("linear")
    links = {"same": link, "wrapped": lambda size, level: link(size, level)}
    links |= {"traced": tf.function(link), "built": lambda: SMALL.link("linear")}
    points = otfs.sweep(SMALL, "linear", links=links, **RUN).points
    assert len({point.bit_errors for point in points}) == 1


def test_a_changed_link_never_extends_its_curve(tmp_path):
    def sweep(scenario=SMALL, **parts):
        links = {"mine": scenario.link("linear", **parts)}
        return otfs.sweep(links=links, out=tmp_path, **RUN)

    part = Scaling(SMALL.grid())
    assert sweep(detector=part).points == sweep(detector=Scaling(SMALL.grid())).points
    with pytest.raises(ValueError, match=r"max_doppler=2700.0, not max_doppler=100"):
        sweep(SMALL.replace(max_doppler=100), detector=part)
    with pytest.raises(ValueError, match="detector=Scaling, not detector=mmse"):
        sweep()
    part.weights[0].assign_add(tf.ones_like(part.weights[0]))
    with pytest.raises(ValueError, match="'mine' with other weights"):
        sweep(detector=part)
    with pytest.raises(ValueError, match="another kind"):
        otfs.sweep(links={"mine": StockBPSK()}, out=tmp_path, **RUN)


def drive(entries, endless=False):
    """A data set of static channels with two paths, each entry as its gains and its delays."""

    def generate():
        while True:
            for gains, delays in entries() if callable(entries) else entries:
                yield np.reshape(gains, (1, 1, 1, 1, 2, 1)), np.reshape(delays, (1, 1, 2))
            if not endless:
                return

    return CIRDataset(generate, 50, 1, 1, 1, 1, 2, 1)


@pytest.mark.parametrize("endless", [False, True])
def test_a_data_set_in_the_order_of_a_drive_gives_the_rate_of_the_whole_set(endless):
    route = [([1e-3, 0], [0, 0])] * 440 + [([1.336, 0], [0, 0])] * 560
    grid = otfs.DelayDopplerGrid(16, 2, 15)
    link = otfs.OTFSLink(grid, None, drive(route, endless), detector="mmse", perfect_csi=True)
    run = RUN | {"ebno_db": 25, "max_frames": 400, "target_block_errors": 150}
    (point,) = otfs.sweep(links={"drive": link}, **run).points
    assert point.bler == pytest.approx(0.44, abs=0.11)  # four standard errors


def test_a_late_path_is_kept_wherever_it_stands_in_a_data_set():
    route = [([1, 0], [0, 0])] * 3000 + [([0.8, 0.6], [0, 30e-6])]
    assert otfs.fitting_grid(drive(route), 256, 2, 1e6).cyclic_prefix_length >= 30


def test_an_endless_data_set_in_order_is_named(monkeypatch):
    monkeypatch.setattr("otfs_sionna.channel.data_set.MAX_ENTRIES", 500)
    model = drive(lambda: (([1 + np.sin(i / 50) / 9, 0], [0, 0]) for i in range(10**9)))
    with pytest.raises(ValueError, match="order that is not random"):
        otfs.fitting_grid(model, 64, 2, 1e6)


def test_a_difference_too_long_to_print_names_its_owner():
    old, new = ({"model": {"class": "PathChannel", "delays": [x] * 20}} for x in (0.0, 1e-6))
    assert first_difference(old, new) == "other delays in its PathChannel"


def test_a_custom_pilot_is_recorded_and_a_change_of_it_is_noticed(tmp_path):
    def sweep(factor):
        grid = SMALL.grid()
        pilot = otfs.CustomPilot(factor * grid.pilot_grid, grid.is_data)
        link = SMALL.link("perfect-mmse", grid=replace(grid, pilot=pilot))
        return otfs.sweep(links={"mine": link}, out=tmp_path, **RUN)

    assert sweep(1).points == sweep(1).points
    with pytest.raises(ValueError, match="'mine' with"):
        sweep(2)


def test_a_link_that_xla_cannot_compile_runs_in_graph_mode(capsys):
    def link(size, level):
        b = tf.numpy_function(lambda: np.ones((3, 5), np.float32), [], tf.float32)
        return b, 1 - b

    assert otfs.sweep(links={"numpy": link}, **RUN | {"graph_mode": "xla"}).points[0].ber == 1
    assert "graph mode" in capsys.readouterr().err


def test_a_terminal_sees_the_compiling_and_the_time_left(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    otfs.sweep(links={"bpsk": StockBPSK()}, ebno_db=[0, 1], graph_mode="graph")
    assert "left, bpsk: compiling" in terminal.getvalue()


@pytest.mark.parametrize(
    ("links", "more", "message"),
    [
        ([StockBPSK()], {}, "must be a dict"),
        ({"a": 3}, {}, r"links\['a'\]=3"),
        ({"a": StockBPSK()}, {"snr_db": 3, "ebno_db": None}, "use ebno_db"),
        ({"linear": StockBPSK()}, {"receivers": "linear"}, "label 'linear'"),
        ({"a": lambda *_: (tf.ones([2, 3]), tf.ones([2, 1]))}, {}, r"'a'.*\(2, 1\)"),
        ({"a": lambda *_: (tf.ones([2]), tf.fill([2], 4.5))}, {}, "4.5 in b_hat"),
    ],
)
def test_bad_input_is_named(links, more, message):
    with pytest.raises(ValueError, match=message):
        otfs.sweep(links=links, **RUN | more)


@pytest.mark.parametrize("graph_mode", ["xla", "graph"])
@pytest.mark.parametrize("kind", [tf.Variable, keras.Variable])
def test_a_link_may_close_over_a_variable(graph_mode, kind):
    def link(size, level):
        return StockBPSK(100)(size, level + gain)

    def plain(size, level):
        return StockBPSK(100)(size, level - 3)

    gain, run = kind(-3.0), RUN | {"graph_mode": graph_mode}
    first, second = otfs.sweep(links={"variable": link, "number": plain}, **run).points
    assert first.bit_errors == second.bit_errors > 0


def test_a_scenario_alone_adds_no_curve_to_own_links():
    results = otfs.sweep(SMALL, links={"bpsk": StockBPSK(9)}, **RUN)
    assert list(results.curves()) == [("own", "bpsk")]
