from dataclasses import replace

import numpy as np
import pytest
from support import GRID, PRIOR, draw, xla

import otfs_sionna as otfs


def test_metric_is_the_papers_equation():
    batch = draw(2, 10)
    _, offset, metric = otfs.TimingSync(GRID, PRIOR, "paper", return_metric=True)(batch.y)
    received, pilot = (
        batch.y[0, 0, 0, :512].numpy().reshape(16, 32).T,
        GRID.pilot_signal.reshape(16, 32).T,
    )
    expected = [
        np.abs(np.sum(received * np.roll(pilot, m, 0).conj(), 0)).sum() / 512 for m in range(32)
    ]
    np.testing.assert_allclose(metric[0, 0], expected, rtol=1e-4)
    assert offset[0, 0] == (np.argmax(expected) - 9) % 32


def test_the_likelihood_is_that_of_independent_gaussian_blocks():
    grid = otfs.DelayDopplerGrid(8, 3, 1, 960e3, otfs.PCP(2, 12.0, delay_bin=3))
    prior, model = otfs.ChannelPrior(0, 1, max_timing_offset=5), otfs.MultipathChannel([0], [0])
    y = np.pad(draw(1, 10, grid, model, otfs.Impairments()).y, [(0, 0)] * 3 + [(2, 4)])
    metric = np.ravel(otfs.TimingSync(grid, prior, return_metric=True)(y)[2])

    pilot, data = grid.pilot_signal[grid.sent_samples], grid.data_power[grid.sent_samples]
    taps, blocks = np.array([1, 10**-0.6]) / (1 + 10**-0.6), np.arange(-1, 24) // 8
    echoes = [np.roll(np.r_[pilot * (blocks == b), 0], l) for b in range(3) for l in range(2)]
    direct = sum(p * np.outer(e, e.conj()) for p, e in zip(np.tile(taps, 3), echoes, strict=True))
    signal = direct + 0.005 * direct.conj() + 1e-4 * np.diag(np.diag(direct))
    signal += np.diag(np.convolve(np.r_[1, data, 1], taps, "valid"))

    def score(offset, noise):
        covariance = np.pad(signal, (offset, 5 - offset)) + noise * np.eye(31)
        cost = (y.ravel().conj() @ np.linalg.solve(covariance, y.ravel())).real
        return -31 * np.log(cost) - np.linalg.slogdet(covariance)[1]

    expected = [max(score(t, 10 ** (-x / 10)) for x in (-8, 2, 12, 22)) for t in range(6)]
    np.testing.assert_allclose(metric - metric[0], expected - expected[0], atol=0.01)


def test_both_peak_rules_are_late_now_and_then_but_well_within_a_sample():
    clean = draw(
        50,
        30,
        model=otfs.MultipathChannel([0], [0]),
        impairments=otfs.Impairments(timing_offset=(0, 31)),
    )
    first, highest = (otfs.TimingSync(GRID, PRIOR, method) for method in ("first_peak", "paper"))
    assert np.mean(first(clean.y)[1] == clean.drawn.offset) > 0.9
    batch = draw(1000, 10)
    errors = [np.abs(sync(batch.y)[1] - batch.drawn.offset).mean() for sync in (highest, first)]
    assert all(0.003 < error < 0.1 for error in errors)


@pytest.mark.parametrize(
    ("doppler", "largest", "frames"), [(2700.0, 31, 20000), (0.0, 31, 20000), (0.0, 127, 4000)]
)
def test_no_frame_is_a_block_off_at_10_db(doppler, largest, frames):
    sync = otfs.TimingSync(GRID, replace(PRIOR, max_timing_offset=largest))
    impairments = replace(otfs.Impairments.paper(GRID), timing_offset=(0, largest))
    link = otfs.OTFSLink(GRID, sync.prior, otfs.EVA(doppler, 960e3), impairments, perfect_csi=True)

    @xla
    def errors():
        _, y, drawn = link.transmit(500, 0.1)
        return sync(y)[1] - drawn.offset

    late = np.concatenate([errors() for _ in range(frames // 500)])
    assert np.abs(late).max() <= 2
    assert np.mean(late != 0) < 0.01


def test_timing_marks_the_first_tap_when_the_last_is_strongest():
    batch = draw(
        200,
        20,
        model=otfs.MultipathChannel([0, 1e-6, 2e-6], [-10, -5, 0], 2700.0, 960e3, fading=False),
    )
    frame, offset = otfs.TimingSync(GRID, PRIOR)(np.pad(batch.y, [(0, 0)] * 3 + [(0, 100)]))
    np.testing.assert_array_equal(offset, batch.drawn.offset)
    np.testing.assert_array_equal(frame, batch.frame)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: otfs.TimingSync(GRID, PRIOR)(np.ones((1, 1, 1, 551))), "551 samples.*552"),
        (lambda: otfs.TimingSync(GRID, PRIOR)(np.ones((1, 2, 1, 600))), "one receiver"),
        (lambda: otfs.TimingSync(GRID, replace(PRIOR, l_max=10)), "cyclic_prefix_length=9.*10"),
        (lambda: otfs.TimingSync(replace(GRID, pilot=None), PRIOR), "pilot=None"),
        (lambda: otfs.TimingSync(GRID, PRIOR, "best"), "method='best'"),
        (lambda: otfs.TimingSync(GRID, replace(PRIOR, max_timing_offset=32), "paper"), "=32.*31"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()
