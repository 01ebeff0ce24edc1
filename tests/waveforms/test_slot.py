"""The 5G slot, pilots with guard subcarriers, and a user's parts in an OFDM link."""

import numpy as np
import pytest
from sionna.phy.nr import PUSCHConfig
from support import link_ber, power

import otfs_sionna as otfs

NR = otfs.Scenario(64, 14, subcarrier_spacing=30e3, ofdm_format="nr", num_bits_per_symbol=4)
NR = NR.replace(max_doppler=0, phase_noise=60, iq_amplitude_db=0, iq_phase_deg=0, channel="AWGN")


def test_the_slot_is_that_of_5g_in_15_mhz():
    link = NR.replace(num_delay_bins=512).link("ofdm-stock")
    x = link.signals(8).numpy()[:, 0, 0]
    assert x.shape[1] == 7680  # half a millisecond
    np.testing.assert_allclose(x[:, :44], x[:, 512:556], atol=1e-5)
    symbols = np.fft.fftshift(np.fft.fft(x[:, 8:].reshape(8, 14, 548)[..., 36:], norm="ortho"), -1)
    assert list(np.flatnonzero(np.abs(symbols).max((0, 1)) > 1e-3)[[0, -1]]) == [
        28,
        28 + 38 * 12 - 1,
    ]
    is_pilot = (symbols.std(0) < 1e-3) & (np.abs(symbols[0]) > 0.5)
    assert list(is_pilot.sum(1)) == [228 if n in (2, 11) else 19 for n in range(14)]
    energy = link.noise_variance(0.0) * link.num_info_bits
    assert power(x) * 7680 == pytest.approx(float(energy), rel=0.02)


@pytest.mark.parametrize("receiver", ["ofdm-stock", "ofdm-lmmse-true-sync", "ofdm-linear"])
def test_phase_tracking_pilots_follow_the_phase_noise(receiver):
    bare, tracked = (
        link_ber(s.link(receiver), 40, 30) for s in (NR.replace(ofdm_format="slot"), NR)
    )
    assert tracked < bare / 4


def test_guard_subcarriers_keep_the_interference_off_the_pilots():
    fast = otfs.Scenario(
        max_doppler=6000, channel="EPA", phase_noise=0, max_cfo=0, iq_amplitude_db=0
    )
    errors = []
    for guard in (0, 1):
        link = fast.replace(ofdm=(32, 2, 8, 1, 0, guard)).link("ofdm-linear")
        assert link.frame.num_data_symbols == 15 * (28 - 8 * guard)
        frame, truth = link.channel.true_csi(*link.transmit(60, 1e-5)[1:], link.frame)
        estimate = otfs.CEBEMEstimator(link.frame, link.prior)(frame, 1e-5)
        errors.append(np.sum(otfs.channel_error(estimate, truth)[0]))
    assert errors[1] < 0.7 * errors[0]


def test_an_ofdm_link_takes_a_users_parts():
    scenario = otfs.Scenario(32, 4, ofdm=(32, 2, 4), pilot_power_db=None)
    ours = scenario.link("ofdm-linear")
    sync = otfs.TimingSync(ours.frame, ours.prior)
    estimator, detector = (
        otfs.CEBEMEstimator(ours.frame, ours.prior),
        otfs.WidelyLinearMMSE(ours.frame),
    )
    parts = {
        "sync": lambda y: sync(y, 0.01),
        "estimator": lambda frame, no: estimator(frame, no),
        "detector": lambda frame, estimate, no: detector(frame, estimate, no),
    }
    y = ours.transmit(8, 0.01)[1]
    assert (
        np.mean(scenario.link("ofdm-linear", **parts).receive(y, 0.01) != ours.receive(y, 0.01))
        < 0.01
    )
    negated = otfs.OFDMLink(
        ours.grid, numerology=ours.numerology, receiver=lambda *x: -ours.receiver(*x)
    )
    np.testing.assert_array_equal(negated.receive(y, 0.01), 1 - ours.receive(y, 0.01))
    with pytest.raises(ValueError, match="unused beside method='stock'"):
        scenario.link("ofdm-stock", detector=parts["detector"])


def test_a_slot_that_does_not_fit_names_the_frames_length():
    with pytest.raises(ValueError, match="use num_doppler_bins=14"):
        otfs.Scenario(64, 4, ofdm_format="slot").link("ofdm")


def test_at_15_khz_the_first_and_the_eighth_symbol_have_the_long_prefix():
    slow = NR.replace(num_delay_bins=512, subcarrier_spacing=15e3, channel="EVA", max_doppler=300)
    link = slow.link("ofdm-perfect-mmse")
    x, prefixes = link.signals(2).numpy()[:, 0, 0], np.array([40, *[36] * 6] * 2)
    assert x.shape[1] == 7680
    for start, prefix in zip(np.cumsum(prefixes + 512) - prefixes - 512, prefixes, strict=True):
        np.testing.assert_allclose(x[:, start:][:, :prefix], x[:, start + 512 :][:, :prefix])
    assert link_ber(link, 4, 60) < 3e-3


@pytest.mark.parametrize("streams", [2, 3, 4])
def test_the_streams_pilots_are_sionnas_dm_rs_but_for_their_sequence(streams):
    def relative(pilots):
        """To the first stream's pilot in the same pair of subcarriers."""
        return pilots / np.repeat(pilots[0, ::2], 2)

    config = PUSCHConfig(n_size_bwp=4, num_antenna_ports=4, num_layers=4)
    ours = otfs.OFDMNumerology.pusch(64, 2, 4)
    pilots = ours.pilots(ours.pilot_mask(10**4), streams)[:, 2, 8:-8]
    wanted = config.dmrs_grid[:streams, :, 2]
    np.testing.assert_allclose(relative(pilots), relative(wanted), atol=1e-6)
    np.testing.assert_allclose(abs(pilots), abs(wanted), atol=3e-3)


@pytest.mark.parametrize(
    ("receiver", "form", "streams"),
    [("stock", "nr", 2), ("lmmse-true-sync", "pusch", 3), ("linear", "nr", 4)],
)
def test_each_receiver_parts_the_streams_by_their_cover_code(receiver, form, streams):
    fields = {"channel": "EPA", "max_doppler": 20, "phase_noise": 0.1, "max_cfo": 0}
    fields |= {"num_delay_bins": 128, "subcarrier_spacing": 15e3, "ofdm_format": form}
    link = NR.replace(**fields, num_streams=streams, num_rx_ant=4).link(f"ofdm-{receiver}")
    assert link_ber(link, 8, 35) < 1e-3
    energy = link.noise_variance(0.0) * link.num_info_bits
    assert power(link.signals(20)) * 1920 * streams == pytest.approx(float(energy), rel=0.007)


def test_the_guard_bands_do_not_count_as_error_of_the_estimate():
    slot = NR.replace(num_delay_bins=256, ofdm_format="pusch", channel="TDL-C300", phase_noise=0)
    slot = slot.replace(resource_blocks=16, num_streams=2, num_rx_ant=2, max_cfo=0)
    assert link_ber(slot.link("ofdm-linear"), 8, 35) < 4e-3
