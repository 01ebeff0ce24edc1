import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import ofdm
from sionna.phy.channel import ApplyTimeChannel
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.mimo import StreamManagement
from support import GRID, ber

import otfs_sionna as otfs
from otfs_sionna.core.random import reseed


def test_on_a_static_channel_it_matches_a_stock_sionna_link():
    # With one whole symbol of pilots, Sionna's interpolator is exact too.
    model, numerology = otfs.EVA(0.0, 960e3), otfs.OFDMNumerology(16, 2, 1, 4)
    short = otfs.DelayDopplerGrid(18, 4)
    link = otfs.OFDMLink(short, None, model, otfs.Impairments(), numerology=numerology)
    no = float(link.noise_variance(8.0))
    b, y, drawn = link.transmit(500, no)
    reseed(1234)
    ours = ber(link(500, 8.0)[1], b)

    rg = link.resource_grid
    x = ofdm.OFDMModulator(2)(ofdm.ResourceGridMapper(rg)(Mapper("qam", 2)(b)))
    assert np.mean(np.sum(np.abs(x) ** 2, -1)) / b.shape[-1] / no == pytest.approx(
        10**0.8, rel=0.02
    )
    assert np.mean(np.abs(y - ApplyTimeChannel(72, 3)(x, drawn.h_time)) ** 2) == pytest.approx(
        no, rel=0.03
    )
    steering = np.exp(-2j * np.pi * np.outer(np.arange(-8, 8), model.delays * 960e3) / 16)
    in_frequency = tf.constant(steering * model.mean_powers @ steering.conj().T, tf.complex64)
    interpolator = ofdm.LMMSEInterpolator(
        rg.pilot_pattern, tf.ones([4, 4], tf.complex64), in_frequency, order="t-f"
    )
    y = ofdm.OFDMDemodulator(16, 0, 2)(y)
    estimate = ofdm.LSChannelEstimator(rg, interpolator=interpolator)(y, no)
    equalizer = ofdm.LMMSEEqualizer(rg, StreamManagement(np.ones((1, 1), int), 1))
    stock = ber(Demapper("app", "qam", 2)(*equalizer(y, *estimate, no)), b)
    assert ours == pytest.approx(stock, rel=0.03)


def test_both_waveforms_see_the_same_channels_and_can_have_the_same_efficiency():
    first = otfs.OTFSLink(coderate=0.5, perfect_csi=True)
    second = otfs.OFDMLink(spectral_efficiency=first.spectral_efficiency)
    assert second.spectral_efficiency == pytest.approx(first.spectral_efficiency, rel=0.005)
    draws = []
    for link in (first, second):
        reseed(1)
        draws.append(link.transmit(2, 0.1)[2])
    for a, b in zip(*draws, strict=True):
        np.testing.assert_array_equal(a, b)
    b, b_hat = second(200, 18.0)
    assert np.mean(np.any(b != b_hat, -1)) < 0.02


def test_a_short_prefix_sits_on_the_strong_taps_of_a_fractional_channel():
    model = otfs.StandardChannel("TDL-A", 100e-9, 100.0, num_rx_ant=2)
    link = otfs.OFDMLink(
        GRID,
        None,
        model,
        otfs.Impairments(timing_offset=9, cfo=0.4),
        numerology=otfs.OFDMNumerology(64, 4),
    )
    assert ber(*link(30, 30.0)) < 1e-3
