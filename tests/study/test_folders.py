"""Folders that are shared, read-only, large, or open in another program."""

import os
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pytest
import tensorflow as tf
from support import StockBPSK

import otfs_sionna as otfs
from otfs_sionna.core import cache
from otfs_sionna.study.engine import loop
from otfs_sionna.study.records import store

RUN = {"max_frames": 10, "graph_mode": "eager", "verbose": False}


def sweep(folder, ebno_db=(0, 1), link=None, **more):
    return otfs.sweep(links={"a": link or StockBPSK(9)}, ebno_db=ebno_db, out=folder, **RUN | more)


def test_a_second_study_in_a_folder_is_refused_and_harms_nothing(tmp_path, monkeypatch):
    has_begun, may_end, count = threading.Event(), threading.Event(), loop.Engine.count

    def held(*arguments):
        has_begun.set()
        may_end.wait(60)
        return count(*arguments)

    monkeypatch.setattr(loop.Engine, "count", held)
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(sweep, tmp_path, draw=None)
        has_begun.wait(60)
        with pytest.raises(ValueError, match="Another study is at work"):
            sweep(tmp_path, 5)
        may_end.set()
    assert otfs.load_results(tmp_path).points == first.result().points
    assert len(sweep(tmp_path, 5, draw=None).points) == 3


def refuse(monkeypatch, *names):
    """As Windows does for a file that is open, and any system in a read-only folder."""
    replace = Path.replace

    def guarded(source, target):
        if target.name in names:
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", guarded)


def test_a_finished_sweep_on_a_read_only_folder_gives_its_results(tmp_path, monkeypatch, capsys):
    points = sweep(tmp_path).points

    def denied(*_, **__):
        raise PermissionError(13, "Permission denied")

    for name in ("mkdir", "open"):
        monkeypatch.setattr(os, name, denied)
    assert sweep(tmp_path).points == points
    assert not capsys.readouterr().err


def test_a_table_that_is_open_elsewhere_does_not_end_the_sweep(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        refuse(patch, "results.csv")
        assert len(sweep(tmp_path).points) == 2
    assert "results.csv cannot be written" in capsys.readouterr().err
    assert (tmp_path / "results.png").exists()
    sweep(tmp_path)
    assert (tmp_path / "results.csv").read_text().count("\n") == 3


def test_the_work_of_saving_does_not_grow_with_the_square_of_the_points(tmp_path, monkeypatch):
    def slow_disk(path, text):
        sizes.append(len(text))
        time.sleep(len(text) * 1e-6)
        write(path, text)

    sizes, write = [], store.write_text
    monkeypatch.setattr(store, "write_text", slow_disk)
    results = sweep(tmp_path, range(-100, 200), lambda *_: (tf.zeros([1, 1]),) * 2, draw=None)
    assert otfs.load_results(tmp_path).points == results.points
    assert sum(sizes) < 30 * sizes[-1]  # a save for each point would write 150 times as much


def test_no_wait_is_without_a_timeout_so_that_windows_sees_ctrl_c(monkeypatch):
    def result(future, timeout=None):
        assert future.done() or threading.current_thread() is not threading.main_thread()
        return usual(future, timeout)

    usual = Future.result
    monkeypatch.setattr(Future, "result", result)
    assert len(sweep(None, 0).points) == 1
    assert len(sweep(None).points) == 2


def test_the_caches_path_has_no_backslash_for_xla(monkeypatch):
    from pathlib import PureWindowsPath

    monkeypatch.setattr(cache, "_folder", PureWindowsPath(r"C:\Users\new\xla"))
    monkeypatch.setattr(cache, "_drop_damaged", str)
    monkeypatch.delitem(cache.sys.modules, "tensorflow")
    with cache.loading_tensorflow():
        assert os.environ["TF_XLA_FLAGS"].endswith('"C:/Users/new/xla"')
