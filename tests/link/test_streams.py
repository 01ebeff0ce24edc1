import keras
import numpy as np
import pytest
from scipy.special import expit
from support import link_ber

import otfs_sionna as otfs

TWO = otfs.Scenario(64, num_streams=2, num_rx_ant=2, pilot_power_db=None)


def test_two_streams_are_near_perfect_csi_and_have_no_floor():
    link = TWO.link()
    assert link.transmit(1, 0.1)[0].shape == (1, 1, 2, link.num_info_bits // 2)
    assert link_ber(link, 40, 9.5) < link_ber(TWO.link("perfect"), 40, 8)
    assert link_ber(link, 40, 30) <= 1e-4


@pytest.mark.parametrize(
    ("changes", "receiver"),
    [
        (
            {
                "pilot": "impulse",
                "guard": "zp",
                "num_streams": 3,
                "num_rx_ant": 3,
                "num_delay_bins": 20,
            },
            "iterative",
        ),
        ({"coderate": 0.5, "num_rounds": 2}, "turbo"),
        ({"coderate": 0.5}, "linear"),
        ({"channel": "AWGN"}, "perfect-mmse"),
        (
            {
                "num_delay_bins": 128,
                "sample_rate": 3.84e6,
                "channel": "TDL-A",
                "delay_spread": 1e-7,
            },
            "iterative",
        ),
        ({"coderate": 0.5, "ofdm": (32, 2, 2)}, "ofdm"),
        ({"coderate": 0.5, "ofdm": (32, 2, 2)}, "ofdm-iterative"),
    ],
)
def test_every_receiver_takes_streams(changes, receiver):
    assert link_ber(TWO.replace(**{"num_delay_bins": 32} | changes).link(receiver), 4, 30) < 1e-4


def test_each_stream_has_its_own_imbalance_and_all_energy_counts(tmp_path):
    precoder = np.array([[1, 1], [1j, -1j], [0, 2]])
    grid = otfs.DelayDopplerGrid(16, 4, 2, 960e3, otfs.PCP(6), num_streams=2)
    link = otfs.OTFSLink(grid, precoder=precoder, perfect_csi=True)
    drawn = link.transmit(3, 0.1)[2]
    assert np.all(drawn.amplitude_db[:, 0] != drawn.amplitude_db[:, 1])
    radiated = np.sum(np.abs(precoder @ link.signals(2000).numpy()) ** 2) / 2000
    assert float(link.noise_variance(0.0)) == pytest.approx(radiated / link.num_info_bits, rel=0.01)
    link.save(tmp_path / "link.keras")
    assert (
        link_ber(keras.saving.load_model(tmp_path / "link.keras"), 20, 5)
        == link_ber(link, 20, 5)
        > 0
    )


def test_a_precoder_maps_streams_onto_the_antennas():
    grid, gains = otfs.DelayDopplerGrid(4, 2, num_streams=2), np.arange(6).reshape(1, 2, 3, 1) + 1j
    precoder, x = np.array([[1, 0], [1j, 1], [0, -2]]), np.arange(16.0).reshape(1, 1, 2, 8)
    path = otfs.ImpairedChannel(grid, otfs.PathChannel(gains, [[0]], [[0]]), precoder=precoder)
    np.testing.assert_allclose(path(x)[0, 0], gains[0, ..., 0] @ precoder @ x[0, 0], rtol=1e-4)


@pytest.mark.parametrize("options", [{"perfect_csi": True}, {"method": "linear"}, {}])
def test_a_channel_of_rank_1_gives_llrs_that_admit_their_errors(options):
    model = otfs.PathChannel(np.ones((1, 2, 2, 1)), [[0]], [[500]])
    grid = otfs.DelayDopplerGrid(16, 8, 2, 960e3, otfs.PCP(4), num_streams=2)
    link = otfs.OTFSLink(grid, None, model, otfs.Impairments(timing_offset=3), **options)
    bits, llr = link.soft(8, 20.0)
    measured = np.mean((llr > 0) != (bits > 0))
    assert measured > 0.15
    assert expit(-np.abs(llr)).mean() > measured / 2


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: TWO.replace(num_rx_ant=1).link(), "num_streams=2.*num_rx_ant=1"),
        (lambda: TWO.replace(num_rx_ant=1).link("ofdm"), "at least 2 receive"),
        (lambda: TWO.replace(pilot_length=5).link(), "num_streams=2.*length=5 needs at least 6"),
        (
            lambda: TWO.link(channel_model=otfs.EVA(0, 960e3, num_rx_ant=2)),
            r"num_tx_ant=1.*\(1, 2\)",
        ),
        (lambda: TWO.link(precoder=np.ones((4, 2))), r"num_tx_ant=2.*shape \(4, 2\)"),
        (lambda: TWO.link(precoder=np.ones((2, 3))), r"precoder has shape \(2, 3\)"),
        *(
            (lambda name=name: TWO.link(name), "published for one stream")
            for name in ("paper", "perfect-mp", "perfect-mrc", "perfect-lsmr", "threshold")
        ),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()
