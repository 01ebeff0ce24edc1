"""The defaults of a study: XLA, with every thread that the machine has.

Run this tier without `-n`, under which each worker gets a single thread.
"""

import faulthandler

import numpy as np
import pytest
import tensorflow as tf
from support import xla

import otfs_sionna as otfs

pytestmark = pytest.mark.slow
CODED = otfs.Scenario(coderate=0.5, pilot_power_db=None, ofdm=(32, 2, 4))
WIDE = otfs.Scenario(256, 14, subcarrier_spacing=30e3, channel="TDL-C", max_doppler=900)
WIDE = WIDE.replace(phase_noise=50, pilot_power_db=None, coderate=0.5, ofdm=(256, 30, 4, 2, 3))


@pytest.fixture(autouse=True)
def _fail_on_a_hang():
    faulthandler.dump_traceback_later(600, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize("receiver", ["turbo", "ofdm-linear", "ofdm-iterative", "ofdm-turbo"])
def test_xla_gives_the_bits_of_eager_mode(receiver):
    link = CODED.link(receiver)
    no = link.noise_variance(7.0)
    bits, y, _ = link.transmit(48, no)
    eager, compiled = (
        np.any(receive(y, tf.constant(no)) != bits, (1, 2, 3))
        for receive in (link.receive, xla(link.receive))
    )
    assert 3 < eager.sum() < 35
    assert np.sum(eager != compiled) <= 1


@pytest.mark.parametrize(
    ("changes", "waveform", "receiver"),
    [
        ({"backoff_db": 8, "clock_ppm": 5}, "ofdm", "iterative"),
        ({}, "ofdm", "lmmse-true-sync"),
        ({}, "afdm", "turbo"),
    ],
)
def test_two_workers_with_large_ffts_neither_hang_nor_err(changes, waveform, receiver):
    names = {"ofdm_receivers" if waveform == "ofdm" else "receivers": receiver}
    run = {"ebno_db": [0, 20], "batch_size": 16, "max_frames": 160, "workers": 2, "verbose": False}
    low, high = otfs.sweep(WIDE.replace(**changes), waveforms=waveform, **names, **run).points
    assert low.bler > 0.5 > 0.02 > high.bler
