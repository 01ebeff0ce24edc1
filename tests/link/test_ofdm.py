import numpy as np
import pytest
import tensorflow as tf
from scipy.special import ndtri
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
    for name, value in draws[0].values.items():
        np.testing.assert_array_equal(value, draws[1].values[name])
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


def information(link, ebno_db, count=100):
    """What a bit-wise decoder can get from the LLRs, a bit."""
    otfs.set_seed(1)
    loss = tf.nn.sigmoid_cross_entropy_with_logits(*link.soft(count, ebno_db))
    return 1 - float(tf.reduce_mean(loss)) / np.log(2)


def test_the_iterative_receiver_is_ahead_of_the_baseline_and_near_perfect_csi():
    scenario = otfs.Scenario(coderate=0.5, ofdm=(32, 2, 8, 1, 3))
    ours = information(scenario.link("ofdm-iterative"), 10.0)
    assert ours > information(scenario.link("ofdm"), 10.0) + 0.02
    assert ours > information(scenario.link("ofdm-perfect"), 8.5)


@pytest.mark.parametrize(("streams", "perfect"), [(1, True), (1, False), (2, False)])
def test_the_linear_receiver_takes_out_the_image_as_otfss_does(streams, perfect):
    # The image is 17 dB down, which one tap a subcarrier would leave as errors in 64-QAM.
    scenario = otfs.Scenario(64, 8, channel="AWGN", num_bits_per_symbol=6, ofdm=(32, 2, 4))
    scenario = scenario.replace(num_streams=streams, num_rx_ant=streams, phase_noise=0, max_cfo=0)
    parts = {"impairments": otfs.Impairments(2.0, 10.0), "perfect_csi": perfect}
    assert ber(*scenario.link("ofdm-linear", **parts)(20, 25.0)) < 1e-3
    assert ber(*scenario.link("ofdm", **parts | {"perfect_csi": False})(20, 25.0)) > 2e-2


def test_a_short_prefix_leaves_the_linear_receivers_llrs_calibrated():
    fields = {"channel": "TDL-C", "phase_noise": 50, "num_bits_per_symbol": 6, "coderate": 0.5}
    scenario = otfs.Scenario(512, 14, subcarrier_spacing=30e3, ofdm=(256, 13, 8, 2, 3), **fields)
    bits, llr = scenario.link("ofdm-linear").soft(4, 22.0)
    losses = [np.mean(tf.nn.sigmoid_cross_entropy_with_logits(bits, k * llr)) for k in (0.5, 1, 2)]
    assert np.argmin(losses) == 1


def test_doubtful_symbols_do_not_mislead_the_tracker():
    scenario = otfs.Scenario(coderate=0.255, num_bits_per_symbol=4, ofdm=(32, 2, 8, 1, 3))
    assert (
        information(scenario.link("ofdm-iterative"), 11.0, 40)
        > information(scenario.link("ofdm-linear"), 11.0, 40) + 0.02
    )


def test_interference_leaves_no_floor_at_a_quarter_of_the_spacing():
    scenario = otfs.Scenario(coderate=0.5, num_bits_per_symbol=4, max_doppler=7500, ofdm=(32, 2, 4))
    assert information(scenario.link("ofdm-linear"), 25.0, 30) < 0.78
    assert information(scenario.link("ofdm-iterative"), 25.0, 30) > 0.85


@pytest.mark.parametrize(
    ("changes", "receiver"),
    [
        ({}, "perfect"),
        ({"ofdm": (32, 2, 8)}, "ofdm-perfect"),
        ({"ofdm": (32, 2, 1, 4), "ofdm_format": "spread"}, "ofdm-perfect"),
        ({"ofdm_format": "slot"}, "ofdm-perfect-mmse"),
    ],
)
def test_on_one_still_tap_all_waveforms_lie_on_the_closed_form(changes, receiver):
    quiet = dict.fromkeys(["iq_amplitude_db", "iq_phase_deg", "max_cfo", "phase_noise"], 0)
    link = otfs.Scenario(channel="AWGN", num_rounds=2, **quiet, **changes).link(receiver)
    measured = np.mean(np.not_equal(*link(300, 5 + link.ebno_minus_snr_db)))
    assert 20 * np.log10(-ndtri(measured)) == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "receiver"),
    [
        ({"ofdm_format": "slot", "slot_pilots": 4}, "ofdm"),
        ({"ofdm_format": "spread"}, "ofdm-iterative"),
        ({"num_rounds": 2}, "ofdm-turbo"),
        ({"ofdm": (128, 8, 4), "num_rounds": 2}, "ofdm-perfect-turbo"),
    ],
)
def test_each_format_and_receiver_works_on_a_long_channel(changes, receiver):
    fields = {"channel": "TDL-C", "max_doppler": 600, "phase_noise": 20, "coderate": 0.5}
    link = otfs.Scenario(128, 14, subcarrier_spacing=30e3, **fields, **changes).link(receiver)
    np.testing.assert_array_equal(*link(4, 20.0))


@pytest.mark.parametrize("prefix", ["", "ofdm-"])
def test_one_turbo_pass_is_the_iterative_receiver(prefix):
    scenario = otfs.Scenario(16, 4, pilot_length=3, coderate=0.5, ofdm=(16, 2, 4), num_passes=1)
    found = []
    for receiver, rounds in (("perfect", 1), ("perfect-turbo", 2)):  # a pass has half of them
        link = scenario.replace(num_rounds=rounds, pilot_power_db=6).link(prefix + receiver)
        reseed(1)
        b, b_hat = link(60, 4.0)
        found.append(b_hat)
    assert ber(b_hat, b) > 0.01
    assert ber(*found) < 1e-3


def test_a_sparse_comb_on_a_nearly_flat_channel_does_not_confuse_the_timing():
    fields = {"channel": "TDL-D", "delay_spread": 10e-9, "max_doppler": 800, "phase_noise": 50}
    scenario = otfs.Scenario(
        512, 14, subcarrier_spacing=30e3, coderate=0.5, ofdm=(256, 3, 32, 1, 3), **fields
    )
    assert (
        information(scenario.link("ofdm-linear"), 3.0, 8)
        > information(scenario.link("ofdm"), 3.0, 8) - 0.05
    )


def test_the_data_does_not_pull_the_tracker_off_a_line_of_sight():
    fields = {"channel": "TDL-D", "delay_spread": 10e-9, "max_doppler": 800, "phase_noise": 50}
    fields |= {"num_bits_per_symbol": 4, "coderate": 0.5, "ofdm": (256, 3, 32, 2, 3)}
    scenario = otfs.Scenario(512, 14, subcarrier_spacing=30e3, **fields)
    assert (
        information(scenario.link("ofdm-iterative"), 7.0, 3)
        > information(scenario.link("ofdm-linear"), 7.0, 3) - 0.02
    )


def test_a_slot_has_the_format_of_5g():
    slot = otfs.OFDMNumerology.slot(512, 3)
    mask = slot.pilot_mask(1)
    assert (slot.cyclic_prefix_length, mask.shape) == (36, (14, 512))
    assert dict(zip(np.flatnonzero(mask.any(1)), mask.sum(1)[mask.any(1)], strict=True)) == {
        2: 256,
        7: 256,
        11: 256,
    }


def test_spread_data_is_a_single_carrier():
    link = otfs.Scenario(ofdm=(32, 2, 1, 4), ofdm_format="spread").link("ofdm")
    np.testing.assert_allclose(np.abs(link.signals(2)), 1, atol=1e-5)
