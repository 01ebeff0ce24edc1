"""On a real cluster: a scheduler, and workers in processes of their own."""

import os
import signal
import socket
import threading
import time
import traceback

import keras
import pytest
import tensorflow as tf
from distributed import Client, LocalCluster
from sionna.phy.channel.tr38901 import TDL
from support import StockBPSK

import otfs_sionna as otfs

SMALL = otfs.Scenario(12, 4, pilot_length=3, pilot_power_db=None)
RUN = {"ebno_db": [4, 12], "batch_size": 20, "max_frames": 200, "graph_mode": "graph"}
RUN |= {"verbose": False, "draw": None}


def test_a_cluster_gives_the_counts_of_this_machine():
    """One test for all, since each worker takes seconds to load TensorFlow."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for check in (scenarios_and_own_links, a_lost_worker, an_error, another_release):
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
    run = RUN | {"scenario": SMALL, "receivers": "perfect-mmse", "links": links}
    here = otfs.sweep(**run).points
    assert otfs.sweep(cluster=client.scheduler.address, **run).points == here
    run = RUN | {"scenario": SMALL, "receivers": "perfect-mmse", "screen": True}
    assert otfs.sweep(cluster=client, **run).points == otfs.sweep(**run).points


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
