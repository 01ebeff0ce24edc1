import gc
import os
import signal
import subprocess
import sys
import time
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from scipy.special import ndtri
from sionna.phy import config
from sionna.phy.utils import sim_ber
from support import StockBPSK

import otfs_sionna as otfs
from otfs_sionna.core import cache
from otfs_sionna.numerics.banded import solve_banded
from otfs_sionna.study.engine import program, sizing
from otfs_sionna.study.engine.compiling import BatchFunction

SMALL = otfs.Scenario(12, 4, pilot_length=3, pilot_power_db=None)
RUN = {"ebno_db": [2, 6], "batch_size": 10, "max_frames": 3000, "verbose": False, "draw": None}
SCRIPT = """
import sys, otfs_sionna as otfs
from otfs_sionna.study.engine import loop
from support import StockBPSK
loop.SAVE_INTERVAL = 0.1
(point,) = otfs.sweep(
    links={"bpsk": StockBPSK(10)}, ebno_db=7, batch_size=10, max_frames=int(sys.argv[2]),
    target_bit_errors=10**9, out=sys.argv[1], draw=None).points
print(point.bit_errors)
"""


def script(*arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent.parent)} | environment
    command = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


@pytest.mark.parametrize("graph_mode", ["xla", "graph", "eager"])
def test_neither_the_workers_nor_the_callers_threads_change_a_count(graph_mode):
    def points(workers):
        run = RUN | {"links": {"bpsk": StockBPSK(20)}, "ebno_db": [0, 2]}
        return otfs.sweep(workers=workers, graph_mode=graph_mode, **run).points

    alone = points(1)
    assert alone[0].num_blocks < alone[1].num_blocks < 3000
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(points, [2, 3])) == [alone, alone]


def test_a_search_does_not_depend_on_the_workers_and_resumes(tmp_path):
    def find(**more):
        return otfs.required_ebno(StockBPSK(1), 0.01, start_db=80, graph_mode="graph", **more)

    crossing = find(workers=1, batch_size=500, out=tmp_path)
    assert crossing.ebno_db == pytest.approx(10 * np.log10(ndtri(0.01) ** 2 / 2), abs=0.4)
    assert find(workers=3, batch_size=500) == find(out=tmp_path) == crossing
    with pytest.raises(ValueError, match="length=1, not length=2"):
        otfs.required_ebno(StockBPSK(2), 0.01, start_db=80, graph_mode="graph", out=tmp_path)


def test_sim_ber_and_sweep_agree():
    link, run = SMALL.link("perfect-mmse"), {"batch_size": 500, "graph_mode": "graph"}
    (point,) = otfs.sweep(
        links={"link": link}, ebno_db=10, max_frames=4000, target_block_errors=10**6, **run
    ).points
    ber, bler = sim_ber(link, [10.0], max_mc_iter=8, verbose=False, **run)
    assert float(ber[0]) == pytest.approx(point.ber, rel=0.13)  # four standard errors
    assert float(bler[0]) == pytest.approx(point.bler, abs=0.045)


class Traced(StockBPSK):
    @tf.function
    def call(self, batch_size, ebno_db):
        return super().call(batch_size, ebno_db)


def test_a_link_with_a_tf_function_of_its_own_runs_on_one_worker_and_stays_usable(capsys):
    link = Traced(20)
    run = RUN | {"graph_mode": "graph", "workers": 2}
    expected = otfs.sweep(links={"bpsk": StockBPSK(20)}, **run).points
    assert [otfs.sweep(links={"bpsk": link}, **run).points for _ in range(2)] == [expected] * 2
    assert "runs on one worker" in capsys.readouterr().err
    assert np.any(link(tf.constant(10), tf.constant(2.0))[0] != link(tf.constant(10), 2.0)[0])


def test_a_link_that_raises_shows_its_traceback_and_its_batches_are_kept(tmp_path):
    calls = []

    def breaks_once(size, level):
        calls.extend([level] * (float(level) == 2))  # and not the probe's
        if float(level) == 2 and len(calls) == 6:
            raise ZeroDivisionError
        return StockBPSK(20)(size, level)

    run = RUN | {"links": {"bpsk": breaks_once}, "ebno_db": 2, "graph_mode": "eager", "workers": 1}
    with pytest.raises(ZeroDivisionError) as raised:
        otfs.sweep(out=tmp_path, **run)
    assert traceback.extract_tb(raised.tb)[-1].name == "breaks_once"
    (point,) = otfs.sweep(out=tmp_path, **run).points
    assert len(calls) - 6 <= point.num_blocks // 10 - 5 + 1  # one may have been begun ahead
    assert otfs.sweep(**run).points == [point]


def test_a_kill_within_a_point_keeps_its_batches_and_the_cache_survives_damage(tmp_path):
    record, code = tmp_path / "killed" / "results.json", tmp_path / "code"
    with script(record.parent, 20_000, OTFS_SIONNA_CACHE=str(code)) as killed:
        while not record.exists():
            assert killed.poll() is None
            time.sleep(0.02)
        killed.send_signal(signal.SIGKILL)
    assert '"batches"' in record.read_text()
    assert not otfs.load_results(record.parent).points
    (entry,) = code.glob("*/*.pb")
    whole = entry.read_bytes()
    middle = len(whole) // 2
    entry.write_bytes(whole[:middle] + bytes(4096) + whole[middle + 4096 :])
    with script(record.parent, 20_000, OTFS_SIONNA_CACHE=str(code)) as resumed:
        run = RUN | {"ebno_db": 7, "max_frames": 20_000, "target_bit_errors": 10**9}
        (point,) = otfs.sweep(links={"bpsk": StockBPSK(10)}, **run).points
        assert int(resumed.stdout.read()) == point.bit_errors > 80
    assert list(code.glob("*/*.pb")) == [entry]
    assert bytes(4096) not in entry.read_bytes()


def test_the_cache_drops_its_oldest_entries_and_nothing_else(tmp_path):
    names = "xla-0123456789abcdef/old.pb", "xla-0123456789abcdef/new.pb", "xla-mine/thesis.pb"
    for age, name in zip((200, 100, 300), names, strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (time.time() - age,) * 2)
    cache.trim(tmp_path, 150)
    assert sorted(path.name for path in tmp_path.glob("*/*")) == ["new.pb", "thesis.pb"]


def test_another_cpu_has_a_cache_of_its_own_and_a_bad_folder_is_named(tmp_path, monkeypatch):
    here = cache._prepare(tmp_path)
    monkeypatch.setattr(cache, "_cpu", lambda: "another")
    assert cache._prepare(tmp_path) != here
    with pytest.warns(UserWarning, match="OTFS_SIONNA_CACHE"):
        assert cache._prepare(Path(os.devnull) / "cache") is None


def test_a_link_compiles_to_the_same_program_each_time_and_its_code_goes_with_it(monkeypatch):
    graphs, sessions, make = [], [], program.v1.Session.__init__

    def spy(session, graph, config):
        graphs.append(graph.as_graph_def())
        sessions.append(weakref.ref(session))
        make(session, graph=graph, config=config)

    monkeypatch.setattr(program.v1.Session, "__init__", spy)
    decoder = otfs.FastLDPCDecoder(SMALL.replace(coderate=0.5).link("linear").code.encoder)

    def link(size, level):  # with loops, whose functions TensorFlow numbers as they come
        bits = decoder(config.tf_rng.normal([size, decoder.encoder.n]))
        return bits, 0 * bits

    for _ in range(2):
        otfs.sweep(links={"link": link}, **RUN)
    gc.collect()
    assert [session() for session in sessions] == [None, None]
    first, second = ({f.signature.name: f for f in graph.library.function} for graph in graphs)
    assert len(first) > 2
    assert first == second


@pytest.mark.parametrize("receiver", ["ofdm-linear", "afdm-linear"])
def test_a_finished_curve_leaves_no_graph_behind(receiver):
    def graphs():
        gc.collect()
        return sum(
            type(x).__name__ == "FuncGraph" and x.name == "one_batch" for x in gc.get_objects()
        )

    before, link = graphs(), SMALL.replace(ofdm=(16, 2, 4)).link(receiver)
    otfs.sweep(links={"link": link}, **RUN | {"max_frames": 10, "graph_mode": "graph"})
    assert graphs() <= before


def test_the_default_workers_keep_to_the_limits_of_a_container(tmp_path, monkeypatch):
    (tmp_path / "job").mkdir()
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(sizing, "CGROUPS", tmp_path)
    monkeypatch.setattr(sizing, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(sizing, "cpu_count", lambda: 2)
    (tmp_path / "memory.max").write_text("max\n")
    assert sizing.default_workers(0) == 2
    (tmp_path / "job" / "memory.max").write_text("1000\n")
    assert sizing.default_workers(0) == 1


def test_a_link_that_measures_its_distortion_while_it_is_traced_still_runs_in_threads(capsys):
    scenario = otfs.Scenario(16, 4, pilot_power_db=None, backoff_db=3, adc_bits=6)
    otfs.sweep(scenario, "perfect-mmse", snr_db=10, max_frames=4, graph_mode="graph")
    assert "one worker" not in capsys.readouterr().err


def test_two_workers_can_add_large_tensors_in_graph_mode():
    def link(batch_size, ebno_db):
        terms = [config.tf_rng.uniform([1, 2**24]) for _ in range(5)]
        b = tf.add_n(terms)[:, :100]
        return tf.zeros_like(b), tf.cast(b > 2.5, b.dtype)

    run = {"ebno_db": 0, "batch_size": 1, "max_frames": 8, "graph_mode": "graph", "workers": 2}
    (point,) = otfs.sweep(links={"large": link}, verbose=False, **run).points
    assert point.ber == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("is_taped", [False, True])
def test_a_long_ring_in_a_studys_graph_is_compiled_unless_it_is_differentiated(is_taped):
    rng, n = np.random.default_rng(0), 512
    off, rhs = rng.uniform(-1, 1, n - 1), tf.constant(rng.normal(size=(n, 1)))
    band = tf.constant(np.c_[np.full(n, 2.0), np.r_[off, 0]][..., None])
    graphs = []

    def solve(rhs):
        graphs.append(tf.compat.v1.get_default_graph())
        if not is_taped:
            return solve_banded(band, tf.ones_like(rhs), rhs).x
        with tf.GradientTape() as tape:
            tape.watch(rhs)
            x = solve_banded(band, tf.ones_like(rhs), rhs).x
        return tape.gradient(x, rhs, rhs)  # the matrix is symmetric, so this is x too

    x = BatchFunction("ring", solve, "graph")([1], rhs)
    matrix = 3 * np.eye(n) + np.diag(off, 1) + np.diag(off, -1)
    np.testing.assert_allclose(x, np.linalg.solve(matrix, rhs), atol=1e-10)
    calls = [op for op in graphs[0].get_operations() if "_XlaMustCompile" in op.node_def.attr]
    assert len(calls) == (0 if is_taped else 1)


def test_a_studys_graph_shares_its_shapes_and_keeps_real_constants_apart():
    shapes = []

    def function(x):
        shapes.extend(tf.constant(shape) for shape in ([2, 1], [2, 1], [1, 2], [2], 2))
        watched, twin = tf.constant(3, tf.float32), tf.constant(3, tf.float32)
        with tf.GradientTape() as tape:
            tape.watch(watched)
            y = watched * twin
        return tf.reshape(x, shapes[1]), tf.reshape(x, shapes[2]), tape.gradient(y, watched)

    column, row, slope = BatchFunction("x", function, "graph")([1], tf.ones(2))
    assert (column.shape, row.shape, slope) == ((2, 1), (1, 2), 3)
    assert shapes[0] is shapes[1] and len(set(map(id, shapes))) == 4
    with tf.Graph().as_default():  # outside a study, TensorFlow is as it was
        first, second = tf.constant([2, 1]), tf.constant([2, 1])
    assert first is not second and first.op.traceback
