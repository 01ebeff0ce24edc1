"""What changes on a GPU, as far as a CPU can stand in for one; and Ctrl-C while code compiles."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tensorflow as tf

import otfs_sionna as otfs
from otfs_sionna.core import cache
from otfs_sionna.study.engine import compiling, sizing

SMALL = otfs.Scenario(12, 4, pilot_length=3, pilot_power_db=None)


def pretend_a_gpu(monkeypatch, memory=16e9):
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [kind])
    monkeypatch.setattr(sizing, "gpu_memory", lambda: memory)


def test_batches_and_workers_follow_the_gpus_memory(monkeypatch):
    link = otfs.Scenario().link("perfect-mmse")
    monkeypatch.setattr(sizing, "cpu_count", lambda: 64)
    for memory, least in ((80e9, 4000), (1e9, 100)):
        pretend_a_gpu(monkeypatch, memory)
        size = sizing.default_batch_size(link)
        assert size >= least
        assert sizing.default_workers(taken := sizing.batch_memory(link, size)) == 2
        assert 2 * taken <= memory / 2


@pytest.mark.slow
def test_a_gpus_chunks_and_session_give_the_same_counts(monkeypatch):
    run = {"snr_db": 6, "batch_size": 70, "max_frames": 70, "verbose": False}
    scenario = SMALL.replace(coderate=0.5)
    (plain,) = otfs.sweep(scenario, "perfect-mmse", **run).points
    pretend_a_gpu(monkeypatch)
    (found,) = otfs.sweep(scenario, "perfect-mmse", **run).points
    assert 0 < found.block_errors == plain.block_errors


def test_a_lack_of_memory_names_the_fix_and_keeps_the_cache(monkeypatch):
    def exhausted(*_):
        raise tf.errors.ResourceExhaustedError(None, None, "OOM")

    monkeypatch.setattr(compiling.Program, "__call__", exhausted)
    monkeypatch.setattr(cache, "clear", None)
    with pytest.raises(ValueError, match="smaller batch_size"):
        compiling.BatchFunction("x", lambda x: (x,), "xla")([1], tf.constant(np.ones(2)))


def test_another_gpu_has_another_cache(monkeypatch):
    monkeypatch.setattr(cache, "_cpu", str)
    keys = set()
    for name in ("A100", "T4"):
        found = subprocess.CompletedProcess((), 0, name)
        monkeypatch.setattr(subprocess, "run", lambda *_, found=found, **__: found)
        keys.add(cache._fingerprint())
    assert len(keys) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_ctrl_c_ends_a_command_that_native_code_holds():
    program = (
        "import hashlib, signal; from otfs_sionna.core import interrupt; interrupt.GRACE = 0.1;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"  # a background job ignores it
        "interrupt.end_soon_after_ctrl_c(); print(flush=True);"
        "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "stopped" in said
    assert "Traceback" not in said
