import numpy as np
import pytest
from support import GRID, PRIOR, db, draw, power, qpsk_ber, xla

import otfs_sionna as otfs


def test_the_detectors_have_the_published_error_rates_at_10_db_and_ep_leads():
    grid = otfs.DelayDopplerGrid(64, 16, 4, 960e3, guard="zp")
    batch = draw(200, 10, grid, otfs.EVA(1852.0, 960e3), otfs.Impairments())
    inputs = batch.frame, batch.truth, batch.no
    ours = qpsk_ber(otfs.EPDetector(grid, 2)(*inputs)[0], batch.x)
    published = {
        otfs.WidelyLinearMMSE(grid): 3.1e-2,
        xla(otfs.MessagePassingDetector(grid, 2)): 1.7e-2,
        xla(otfs.MRCDetector(grid, 2)): 3.1e-2,
    }
    for detector, rate in published.items():
        x_hat, no_eff = detector(*inputs)
        assert max(ours, rate / 1.5) < qpsk_ber(x_hat, batch.x) < 1.5 * rate
        assert abs(db(np.mean(np.abs(x_hat - batch.x) ** 2 / no_eff))) < 4


@pytest.mark.parametrize("kind", [otfs.MessagePassingDetector, otfs.MRCDetector])
@pytest.mark.parametrize(
    ("guard", "pilot"),
    [("rcp", None), ("cp", otfs.PCP(3, delay_bin=5)), ("rzp", otfs.ImpulsePilot(2, 1))],
)
def test_the_detectors_return_every_symbol_on_any_frame(kind, guard, pilot):
    grid = otfs.DelayDopplerGrid(12, 6, 2, 1e6, pilot, guard)
    gains = np.array([[1, 0.6j, -0.4], [0.5, 1j, 0.3]])[None, :, None]
    model = otfs.PathChannel(gains, [[0, 1e-6, 2e-6]], [[3e3, -9e3, 14e3]])
    batch = draw(3, 50, grid, model, otfs.Impairments(timing_offset=2, cfo=0.3))
    x_hat, _ = kind(grid, 2, 12)(batch.frame, batch.truth, batch.no)
    assert power(x_hat - batch.x) < 1e-3


@pytest.mark.parametrize("guard", ["rcp", "cp", "zp", "rzp"])
@pytest.mark.parametrize("doppler_guard", [None, 4])
def test_the_threshold_estimator_recovers_each_path_in_whole_bins(guard, doppler_guard):
    grid = otfs.DelayDopplerGrid(16, 16, 3, 1e6, otfs.ImpulsePilot(3, doppler_guard), guard)
    shifts = np.array([0, 2, -1, -2]) * grid.doppler_resolution
    model = otfs.PathChannel([1, 0.5j, -0.3, 0.1], [0, 1e-6, 1e-6, 3e-6], shifts)
    batch = draw(2, np.inf, grid, model, otfs.Impairments())
    estimator = otfs.ThresholdEstimator(grid, otfs.ChannelPrior(0, 3, shifts.max()))
    np.testing.assert_allclose(estimator(batch.frame, 0.0).h, batch.truth.h, atol=2e-3)
    # A noise of a third of the weakest path's peak hides that path, and no other.
    no = np.abs(grid.pilot_grid).max() ** 2 * (0.11 / 3) ** 2
    found = np.abs(estimator(batch.frame, no).h[0, 0, 0, 0, 0]).max(0)
    assert list(found > 0) == [True, True, False, False]


def test_a_pairing_that_cannot_work_is_refused():
    impulse = otfs.DelayDopplerGrid(32, 16, 9, 960e3, otfs.ImpulsePilot(1))
    with pytest.raises(ValueError, match="pilot=PCP has 13: use an ImpulsePilot"):
        otfs.ThresholdEstimator(GRID, PRIOR)
    with pytest.raises(ValueError, match="published for a PCP"):
        otfs.CEBEMEstimator(impulse, PRIOR, "paper")
    with pytest.raises(ValueError, match=r"delay_guard=1.*at least 2"):
        otfs.CEBEMEstimator(impulse, PRIOR)
    flat = otfs.CustomPilot(np.ones((8, 4)), np.ones((8, 4)))
    with pytest.raises(ValueError, match="look alike"):
        otfs.CEBEMEstimator(otfs.DelayDopplerGrid(8, 4, 2, pilot=flat), PRIOR)
