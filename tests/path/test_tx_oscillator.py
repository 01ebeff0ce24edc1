import numpy as np
import pytest
from support import link_ber

import otfs_sionna as otfs


def test_it_turns_the_signal_ahead_of_the_channel_by_a_wiener_process():
    grid, echo = otfs.DelayDopplerGrid(64, 4, 5), otfs.PathChannel([1], [5 / 960e3], [0])
    path = otfs.ImpairedChannel(grid, echo, otfs.Impairments(tx_phase_noise=500))
    drawn = path.draw(200)
    y = path.apply(np.ones((200, 1, 1, 261)), drawn)
    np.testing.assert_allclose(y[:, :, 0, 5:], np.exp(1j * drawn.tx_phase.numpy()), atol=1e-4)
    assert np.var(np.diff(drawn.tx_phase)) == pytest.approx(4 * np.pi * 500 / 960e3, rel=0.03)


def test_the_prior_allows_for_both_oscillators():
    assert otfs.Scenario(phase_noise=100, tx_phase_noise=300).prior().phase_noise_bandwidth == 400
    one, both = (otfs.Scenario(phase_noise="tr38803", tx_phase_noise=x) for x in (None, "tr38803"))
    assert both.prior().phase_noise_bandwidth == 2 * one.prior().phase_noise_bandwidth


@pytest.mark.parametrize(
    ("changes", "waveform"),
    [
        ({}, "otfs"),
        ({"ofdm": (32, 2, 4), "backoff_db": 8}, "ofdm"),
        ({"channel": "TDL-C", "num_delay_bins": 128, "sample_rate": 7.68e6}, "afdm"),
    ],
)
def test_perfect_csi_is_the_best_receiver(changes, waveform):
    fields = {"pilot_power_db": None, "phase_noise": 0, "tx_phase_noise": 400, "num_rounds": 3}
    scenario, count = otfs.Scenario(**fields | changes), 20 if "channel" in changes else 60
    perfect, iterative = (
        link_ber(scenario.link(f"{waveform}-{name}"), count, 12)
        for name in ("perfect", "iterative")
    )
    assert 0 < perfect < iterative < 3 * perfect
