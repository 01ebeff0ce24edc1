import numpy as np
import pytest
from scipy.special import j0
from sionna.phy.channel import ChannelModel, RayleighBlockFading, TimeChannel
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray
from support import GRID, channel_matrix, complex_normal, db, draw, nmse_db, power

import otfs_sionna as otfs
from otfs_sionna.core.random import reseed


@pytest.mark.parametrize(("profile", "rms_ns"), [(otfs.EPA, 43), (otfs.EVA, 357), (otfs.ETU, 991)])
def test_profiles_have_their_delay_spread(profile, rms_ns):
    a, tau = profile()(20000, 1, 1.0)
    powers, delays = np.mean(np.abs(a) ** 2, 0).ravel(), tau[0].numpy().ravel() * 1e9
    assert powers.sum() == pytest.approx(1, rel=0.02)
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(rms_ns, rel=0.02)


def test_paths_have_the_jakes_correlation():
    a = otfs.EVA(1000.0)(10000, 12, 8000.0)[0].numpy()
    measured = np.mean(np.sum(a * a[..., :1].conj(), -2), 0).ravel()
    np.testing.assert_allclose(measured, j0(2 * np.pi * np.arange(12) / 8), atol=0.02)


class Opaque(ChannelModel):
    """A user's model, which does not tell its Doppler."""

    def __call__(self, *args):
        return otfs.EVA(50e3)(*args)


def _array(count):
    return AntennaArray(1, count, "single", "V", "omni", 5.9e9)


@pytest.mark.parametrize(
    ("model", "length"),
    [
        (TDL("A", 300e-9, 5.9e9, min_speed=10.0, max_speed=140.0), 521),
        (TDL("D", 100e-9, 5.9e9, min_speed=140.0, num_rx_ant=2, num_tx_ant=2), 100),
        (CDL("C", 300e-9, 5.9e9, _array(2), _array(1), "downlink", min_speed=137.0), 200),
        (otfs.EVA(2700.0), 4000),
        (otfs.EVA(0.0), 5),
        (RayleighBlockFading(1, 1, 1, 1), 50),
        (Opaque(), 50),
    ],
)
def test_interpolated_channel_is_sionnas_to_minus_60_db(model, length):
    x = complex_normal(np.random.default_rng(0), 4, 1, getattr(model, "_num_tx_ant", 1), length)
    outputs = []
    for kind in (TimeChannel, otfs.InterpolatedTimeChannel):
        reseed(5)
        outputs.append(kind(model, 960e3, length, normalize_channel=True, return_channel=True)(x))
    (y, h), (fast_y, fast_h) = outputs
    assert power(fast_y - y) < 1e-6 * power(y)
    worst_step = np.max(np.mean(np.abs(fast_h - h) ** 2, (0, 1, 2, 3, 4, 6)))
    assert worst_step < 1e-6 * power(h)


@pytest.mark.parametrize("exact_delays", [False, True])
def test_true_channel_reproduces_the_noiseless_frame(exact_delays):
    grid = otfs.DelayDopplerGrid(32, 16, 15, 960e3, GRID.pilot)
    model = otfs.EVA(2700.0, None if exact_delays else 960e3, num_rx_ant=2, precision="double")
    batch = draw(3, np.inf, grid, model, precision="double")
    assert batch.truth.h.shape == (3, 1, 2, 1, 1, 512, 16 if exact_delays else 3)
    symbols = otfs.PCPInserter(grid, precision="double")(batch.x)
    x = otfs.OTFSModulator(grid, precision="double")(symbols).numpy()[:, 0, 0, 15:]
    for i, ant in np.ndindex(3, 2):
        h, image = (channel_matrix(taps[i, 0, ant, 0, 0].numpy()) for taps in batch.truth[:2])
        np.testing.assert_allclose(
            batch.frame[i, 0, ant], h @ x[i] + image @ x[i].conj(), atol=1e-10
        )


def test_channel_error_moves_a_late_estimate_back():
    truth = draw(50, 20, model=otfs.EVA(0.0, 960e3), impairments=otfs.Impairments()).truth
    late = truth._replace(h=np.pad(truth.h[..., 1:], [(0, 0)] * 6 + [(0, 1)]))
    lost = db(power(truth.h[..., 0]) / (3 * power(truth.h)))
    assert nmse_db(late, truth, np.ones((50, 1), int)) == pytest.approx(lost, abs=1e-3)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: otfs.MultipathChannel([0, 1e-6], [0]), "same length"),
        (lambda: otfs.StandardChannel("TDL-F"), "model='TDL-F'"),
        (lambda: otfs.ImpairedChannel(GRID, otfs.ETU(0, 960e3), l_max=2), "l_max=2.*5"),
        (
            lambda: otfs.ImpairedChannel(GRID, otfs.EVA())(np.ones((2, 2, 1, 521))),
            "one transmitter",
        ),
        (lambda: draw(1, 0, model=TDL("A", 1e-7, 1e9, num_tx_ant=2)), "num_tx_ant=2"),
        (lambda: draw(1, 0, model=otfs.EVA()), "cyclic_prefix_length=9.*15"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()
