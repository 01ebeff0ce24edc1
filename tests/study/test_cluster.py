"""On a real cluster: a scheduler, and workers in processes of their own."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from pathlib import Path

import dask
import keras
import pytest
import tensorflow as tf
from distributed import Client, LocalCluster, Status
from sionna.phy.channel.tr38901 import TDL
from support import StockBPSK

import otfs_sionna as otfs

SMALL = otfs.Scenario(12, 4, pilot_length=3, pilot_power_db=None)
RUN = {"ebno_db": [4, 12], "batch_size": 20, "max_frames": 200, "graph_mode": "graph"}
RUN |= {"verbose": False, "draw": None}


@pytest.mark.slow
def test_a_cluster_gives_the_counts_of_this_machine():
    """One test for all, since each worker takes seconds to load TensorFlow."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for check in (
            scenarios_and_own_links,
            many_links,
            paused_workers,
            a_lost_worker,
            an_error,
            another_release,
        ):
            check(client)


def scenarios_and_own_links(client):
    class Scaled(keras.Layer):  # neither registered nor importable, and without a config
        def __init__(self, grid):
            super().__init__()
            self.mmse, self.turn = otfs.WidelyLinearMMSE(grid), self.add_weight((), "zeros")

        def call(self, frame, estimate, no):
            x_hat, no_eff = self.mmse(frame, estimate, no)
            return x_hat * tf.exp(tf.complex(0.0, self.turn)), no_eff

    grid = otfs.DelayDopplerGrid(16, 2, 15)
    part, model = Scaled(grid), TDL("A", 100e-9, 3.5e9)
    part.turn.assign(0.5)
    own = otfs.OTFSLink(grid, None, model, detector=part, perfect_csi=True)
    links = {"own": own, "stock": tf.function(StockBPSK(20)), "built": lambda: StockBPSK(9)}
    mask = otfs.TabulatedSpectrum([1e3], [-80])
    scenario = SMALL.replace(num_delay_bins=32, pilot_length=None, channel=model, phase_noise=mask)
    run = RUN | {"scenario": scenario, "receivers": "perfect-mmse", "links": links}
    here = otfs.sweep(**run).points
    assert otfs.sweep(cluster=client.scheduler.address, **run).points == here
    run = RUN | {"scenario": SMALL, "receivers": "perfect-mmse", "screen": True}
    assert otfs.sweep(cluster=client, **run).points == otfs.sweep(**run).points


def many_links(client):
    def build():
        with open(log, "a") as file:
            print(os.getpid(), file=file)
        return StockBPSK(5)

    with tempfile.TemporaryDirectory() as folder:
        log, links = Path(folder, "builds"), {str(i): build for i in range(12)}
        run = RUN | {"ebno_db": range(5), "max_frames": 40, "graph_mode": "eager"}
        otfs.sweep(links=links, stop_below=1e-9, cluster=client, **run)
        assert max(Counter(log.read_text().split()).values()) == 12

    def holds_links():
        studies = sys.modules["otfs_sionna.study.engine.cluster"]._studies
        return any(job for study in studies.values() for job in study.jobs.values())

    assert not any(client.run(holds_links).values())


def paused_workers(client):
    def set_status(dask_worker, name):
        dask_worker.memory_manager.memory_pause_fraction = False  # or Dask would undo it
        dask_worker.status = Status[name]

    run = RUN | {"links": {"bpsk": StockBPSK(20)}, "max_frames": 4000}
    first, second = client.nthreads()
    threading.Timer(0.5, client.run, [set_status], {"name": "paused", "workers": [first]}).start()
    assert otfs.sweep(cluster=client, **run).points == otfs.sweep(**run).points
    client.run(set_status, name="paused", workers=[second])
    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match=r"paused.*are kept"):
        patch.setattr("otfs_sionna.study.engine.cluster.PAUSED_SECONDS", 1)
        otfs.sweep(cluster=client, **run)
    client.run(set_status, name="running")


def a_lost_worker(client):
    run = RUN | {"links": {"bpsk": StockBPSK(20)}, "max_frames": 6000}
    victim, pid = next(iter(client.run(os.getpid).items()))

    def executed():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)[victim]

    def kill(before):
        while executed() < before + 10:
            time.sleep(0.01)
        os.kill(pid, signal.SIGKILL)

    killer = threading.Thread(target=kill, args=[executed()], daemon=True)
    killer.start()
    points = otfs.sweep(cluster=client, **run).points
    assert not killer.is_alive()
    assert points == otfs.sweep(**run).points


def an_error(client):
    def breaks(size, level):
        raise ZeroDivisionError("in the link")

    with pytest.raises(ZeroDivisionError, match="in the link") as raised:
        otfs.sweep(links={"bad": breaks}, cluster=client, **RUN | {"graph_mode": "eager"})
    assert traceback.extract_tb(raised.tb)[-1].name == "breaks"
    lock = socket.socket()
    with lock, pytest.raises(ValueError, match=r"cannot be sent.*function without arguments"):
        otfs.sweep(links={"bad": lambda size, level: lock}, cluster=client, **RUN)


def another_release(client):
    client.run(lambda: setattr(__import__("otfs_sionna"), "__version__", "0.0.1"))
    with pytest.raises(ValueError, match=r"has otfs-sionna 0\.0\.1"):
        otfs.required_ebno(StockBPSK(), cluster=client)


def test_a_scheduler_that_cannot_be_reached_is_named(monkeypatch):
    monkeypatch.setattr("otfs_sionna.study.engine.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ValueError, match=f"{address}.*cannot be reached"):
            otfs.sweep(SMALL, cluster=address, **RUN)


@pytest.mark.slow
def test_a_batch_that_kills_its_workers_is_named():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=1, **options) as cluster,
        pytest.raises(OSError, match=r"2 workers have died on one batch of 'deadly'.*memory"),
    ):
        otfs.sweep(links={"deadly": lambda *_: os._exit(1)}, cluster=cluster, **RUN)


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_command_with_a_line_and_keeps_the_counts(tmp_path):
    def dask(*words):
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        return subprocess.Popen([*command, "--scheduler-file", file], stderr=subprocess.DEVNULL)

    file, record = tmp_path / "scheduler.json", tmp_path / "out" / "results.json"
    scheduler, worker = dask("scheduler", "--port", "0"), dask("worker", "--no-nanny")
    try:
        with Client(scheduler_file=file) as client:
            address = client.scheduler.address
        words = "ber --delay-bins 16 --doppler-bins 2 --receiver perfect-mmse --snr-db 90 "
        words += f"--max-frames 10000000 --graph-mode graph --cluster {address} --out"
        command = [sys.executable, "-m", "otfs_sionna", *words.split(), record.parent]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as study:
            while not record.exists():
                assert study.poll() is None
                time.sleep(0.1)
            scheduler.kill()
            lines = study.communicate(timeout=120)[1].splitlines()
    finally:
        for process in (scheduler, worker):
            process.kill()
    assert study.returncode == 2
    assert "scheduler is gone" in lines[-1]
    assert all(line.startswith(("otfs", "The cluster")) for line in lines), lines
    assert '"batches"' in record.read_text()
