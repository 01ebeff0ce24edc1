from dataclasses import replace

import numpy as np
import pytest
from support import GRID, PRIOR, db, draw, nmse_db, power

import otfs_sionna as otfs


def test_paper_estimator_is_the_printed_maximum_likelihood():
    batch = draw(4, 20, precision="double")
    estimate = otfs.CEBEMEstimator(GRID, PRIOR, "paper", precision="double")(batch.frame, batch.no)
    k, x = np.arange(512), GRID.pilot_signal
    basis = np.exp(2j * np.pi * np.outer(k + 9, np.arange(7) - 7 / 2) / (2 * 512))
    used = k[k % 32 >= 25]
    design = np.hstack([(s[used - l, None] * basis[used]) for s in (x, x.conj()) for l in range(3)])
    inverse = np.linalg.pinv(design)

    def fit(r, cfo):
        turned = r[used] * np.exp(-2j * np.pi * cfo * used / 512)
        return inverse @ turned, np.linalg.norm(design @ (inverse @ turned))

    for i, r in enumerate(batch.frame[:, 0, 0].numpy()):
        best = max(np.linspace(-0.5, 0.5, 1001), key=lambda cfo: fit(r, cfo)[1])
        cfo = float(estimate.cfo[i, 0])
        assert cfo == pytest.approx(best, abs=5e-3)
        taps = np.exp(2j * np.pi * cfo * k / 512)[:, None] * (
            basis @ fit(r, cfo)[0].reshape(6, 7).T
        )
        np.testing.assert_allclose(estimate.h[i, 0, 0, 0, 0], taps[:, :3], atol=1e-8)
        np.testing.assert_allclose(estimate.h_image[i, 0, 0, 0, 0], taps[:, 3:], atol=1e-8)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_paper_estimator_warns_when_its_pilot_is_under_twice_the_channel():
    otfs.CEBEMEstimator(GRID, PRIOR, "paper")
    with pytest.warns(RuntimeWarning, match="4 taps and a pilot of length 7"):
        otfs.CEBEMEstimator(GRID, replace(PRIOR, l_max=3), "paper")


def test_cfo_is_accurate_on_a_static_channel_without_phase_noise():
    impairments = replace(otfs.Impairments.paper(GRID), phase_noise=0.0)
    batch = draw(300, 10, model=otfs.EVA(0.0, 960e3), impairments=impairments)
    prior = replace(PRIOR, max_doppler=0.0, phase_noise_bandwidth=0.0)
    for layer in (
        otfs.CEBEMEstimator(GRID, prior, "paper", num_basis=1, centered=True),
        otfs.CEBEMEstimator(GRID, prior),
        otfs.PhaseTrackingEstimator(GRID, prior),
    ):
        assert power(layer(batch.frame, batch.no).cfo - batch.drawn.cfo) < 5e-5


@pytest.mark.parametrize(("rows", "target_db"), [(32, -13.5), (64, -10.5)])
def test_linear_estimate_meets_its_nmse_and_states_its_error(rows, target_db):
    grid = replace(GRID, num_delay_bins=rows)
    for snr_db in (0, 20):
        batch = draw(200, snr_db, grid)
        estimate = otfs.CEBEMEstimator(grid, PRIOR)(batch.frame, batch.no)
        assert abs(db(np.mean(estimate.err_var) / power(estimate.h - batch.truth.h))) < 1
        x_hat, no_eff = otfs.WidelyLinearMMSE(grid)(batch.frame, estimate, batch.no)
        assert abs(db(np.mean(np.abs(x_hat - batch.x) ** 2 / no_eff))) < 1
    assert nmse_db(estimate, batch.truth) < target_db


def test_tracker_gains_from_soft_symbols_and_reports_its_parameters():
    batch = draw(400, 20)
    layer = otfs.PhaseTrackingEstimator(GRID, PRIOR, return_params=True)
    blind, first = layer(batch.frame, batch.no)
    aided, params = layer(batch.frame, batch.no, batch.x, 0.0)
    linear = otfs.CEBEMEstimator(GRID, PRIOR)(batch.frame, batch.no)
    assert nmse_db(blind, batch.truth) < nmse_db(linear, batch.truth) - 1
    assert nmse_db(aided, batch.truth) < -26
    assert abs(db(np.mean(aided.err_var) / power(aided.h - batch.truth.h))) < 1.5
    ratio = (batch.truth.h_image / batch.truth.h)[:, :, 0, 0, 0, 0, 0]
    assert power(params.image_ratio - ratio) < 0.01 * power(ratio)
    assert power(params.image_ratio - ratio) < 0.8 * power(first.image_ratio - ratio)
    true_phase = np.take_along_axis(
        batch.drawn.phase.numpy()[:, 0], batch.drawn.offset.numpy() + 9 + np.arange(512), 1
    )
    steps = [
        (phase[:, 8:] - phase[:, :-8]).ravel() for phase in (params.phase.numpy()[:, 0], true_phase)
    ]
    assert np.corrcoef(*steps)[0, 1] > 0.85
    assert power(params.cfo - batch.drawn.cfo) < power(batch.drawn.cfo)


def test_a_samples_own_noise_does_not_move_its_extrinsic_phase():
    batch, at = draw(8, 20), 5 * 32 + 10
    layer = otfs.PhaseTrackingEstimator(GRID, PRIOR, leave_one_out=True)
    turned = batch.frame * np.exp(0.3j * (np.arange(512) == at)).astype(np.complex64)
    before, after = (layer(y, batch.no, batch.x, 0.0).h for y in (batch.frame, turned))
    moved = np.mean(np.abs(np.angle(np.sum(after * np.conj(before), -1))), 0).ravel()
    assert moved[at] < 0.2 * moved[at + 1]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: otfs.CEBEMEstimator(GRID, replace(PRIOR, l_max=8)), "9 unknowns.*7 pilot samples"),
        (
            lambda: otfs.CEBEMEstimator(GRID, replace(PRIOR, max_doppler=2e4)),
            "max_doppler=20000.*15000 Hz",
        ),
        (lambda: otfs.CEBEMEstimator(GRID, PRIOR, num_basis=40), "120 unknowns.*112"),
        (lambda: otfs.CEBEMEstimator(GRID, PRIOR, "paper", num_basis=19), "114 unknowns.*112"),
        (lambda: otfs.ChannelPrior(l_min=1, l_max=2), "l_min=1"),
        (lambda: otfs.ChannelPrior(max_doppler=-1), "max_doppler=-1"),
        (
            lambda: otfs.PhaseTrackingEstimator(GRID, PRIOR)(
                np.ones((1, 1, 1, 512)), 0.1, x_var=1.0
            ),
            "both",
        ),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()
