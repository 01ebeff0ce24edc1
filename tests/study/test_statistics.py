"""Crossings and intervals on curves whose truth is known. Margins are three standard errors."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from otfs_sionna.study.statistics import screening
from otfs_sionna.study.statistics.intervals import ber_interval, clopper_pearson
from otfs_sionna.study.statistics.pairs import chance_of_no_worse, paired_lead
from otfs_sionna.study.statistics.search import Search
from otfs_sionna.study.statistics.tally import Tally, count_errors

TARGET, BATCH, RUNS = 0.1, 125, 100


def fading(x, order=2):
    return -np.expm1(-(10 ** (-order * (x - 3) / 10)))


def floored(share):
    return lambda x: share * TARGET + (1 - share * TARGET) * fading(x)


def search(batch):
    def run(step):
        tally = batch(step, 0) + Tally(batches=1)
        while step.progress(tally) < 1:
            tally += batch(step, tally["batches"]) + Tally(batches=1)
        return tally

    return Search(lambda steps: list(map(run, steps)), TARGET, 100)


def find(curve, seed, start=8.0):
    rng = np.random.default_rng(seed)

    def batch(step, _):
        return Tally(block_errors=rng.binomial(BATCH, curve(step.level)), num_blocks=BATCH)

    return search(batch).find(start)


@pytest.mark.parametrize(
    ("curve", "width"),
    [
        pytest.param(fading, 0.6, id="fading"),
        pytest.param(lambda x: ndtr((6.33 - x) / 0.025), 0.01, id="waterfall"),
        pytest.param(floored(0.5), 1.2, id="floor at 0.5"),
        pytest.param(floored(0.9), 20, id="floor at 0.9"),
        pytest.param(lambda x: 0.085 * ndtr(20 - x) + 0.915 * ndtr(6 - x), 5, id="shelf"),
    ],
)
def test_the_interval_of_a_crossing_holds_the_truth_95_times_in_100(curve, width):
    truth, found = brentq(lambda x: curve(x) - TARGET, 0, 50), [find(curve, i) for i in range(RUNS)]
    holds = [c.ebno_db is not None and c.ebno_low <= truth <= c.ebno_high for c in found]
    assert np.mean(holds) > 0.88
    assert np.median([c.half_width for c in found]) < width


def test_a_floor_just_above_the_target_is_no_crossing():
    found = [find(floored(1.1), seed) for seed in range(RUNS)]
    assert np.mean([c.ebno_db is not None for c in found]) <= 0.05
    assert np.median([c.floor for c in found if c.floor]) == pytest.approx(0.11, rel=0.02)


def test_a_curve_that_nears_its_floor_slowly_gives_that_floor_or_is_still_falling():
    found = [find(lambda x: 0.15 + 0.85 / (1 + 10 ** (x / 40)), seed) for seed in range(60)]
    assert np.mean([c.reason == "still falling" and c.floor is None for c in found]) > 0.85
    assert all(c.floor is None or c.floor < 0.21 for c in found)


@pytest.mark.parametrize("start", [-40, 80])
def test_a_start_far_from_the_crossing_finds_it(start):
    assert find(fading, 1, start).ebno_db == pytest.approx(7.89, abs=0.6)


def test_a_link_without_errors_has_neither_a_crossing_nor_a_floor():
    crossing = find(lambda _: 0, 1)
    assert (crossing.ebno_db, crossing.floor, crossing.reason) == (None, None, "always under")


def test_a_lead_from_shared_frames_holds_and_is_narrower_than_from_unrelated_ones():
    def lead(seed, shared):
        def link(shift, own):
            def batch(step, i):
                common, alone = (np.random.default_rng([seed, *step.key, i, k]) for k in (0, own))
                z = shared * common.normal(size=BATCH) + (1 - shared**2) ** 0.5 * alone.normal(
                    size=BATCH
                )
                bad = [[i, j, 1] for j in np.flatnonzero(ndtr(z) < fading(step.level - shift))]
                return Tally(block_errors=len(bad), num_blocks=BATCH, bad_frames=bad)

            found = search(batch)
            found.find(8)
            return found

        return paired_lead(link(0, 1), link(0.7, 2))

    leads, widths = np.array([lead(seed, 0.97) for seed in range(50)]).T
    assert np.mean(np.abs(leads - 0.7) < widths) > 0.85
    assert np.median(widths) < 0.8 * np.median([lead(seed, 0).half_width for seed in range(15)])


def test_only_the_frames_on_which_two_links_differ_tell_which_is_worse():
    better, worse = (
        Tally(block_errors=n, num_blocks=999, bad_frames=[[0, i, 1] for i in range(n)])
        for n in (100, 108)
    )
    assert chance_of_no_worse(worse, better) == pytest.approx(ndtr(-7 / 8**0.5))


@pytest.mark.parametrize(
    ("frames", "common", "losses", "most"),
    [(2000, 0, 0.02, 0.995), (3500, 0.03, 1 / 3000, 1), (10_000, 0.002, 1 / 3000, 1)],
)
def test_the_ber_interval_covers_bursts_and_rare_losses(frames, common, losses, most):
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        lost = rng.integers(200, 301, frames) * (rng.random(frames) < losses)
        errors = lost + rng.poisson(common, frames)
        low, high = ber_interval(errors.sum(), np.sum(errors**2), frames, frames * 500)
        covered.append(low < losses / 2 + common / 500 < high)
    assert 0.92 < np.mean(covered) <= most


def test_without_errors_the_ber_has_the_bound_of_the_bler():
    bound = pytest.approx((0, 1 - 0.025**0.001))
    assert ber_interval(0, 0, 1000, 10**6) == clopper_pearson(0, 1000) == bound


@pytest.mark.parametrize(("pool", "count"), [(50_000, 250), (17, 16), (16, 16), (200, 1), (400, 2)])
def test_the_strata_cover_the_pool_from_single_ranks_up(pool, count):
    sizes = screening.strata(pool, count)
    assert (sizes.sum(), len(sizes), sizes.min()) == (pool, count, sizes[0])
    assert sizes[0] == 1 or count == 1


def screened(rng, rate, floor, errors=30):
    """Flat Rayleigh fading, with a soft threshold. Only the worst ranks need their gains drawn."""
    pool, tally = 20 * round(0.5 / rate / 20 + 100), Tally()
    sizes = screening.strata(pool, 250)
    while tally["pools"] < screening.MIN_BATCHES or screening.evidence(tally).events < errors:
        ranks = np.cumsum(sizes) - rng.integers(sizes)
        gains = np.cumsum(rng.gamma(np.diff(ranks, prepend=0))) / pool
        bad = (rng.random(250) < np.exp(-gains / rate)) | (rng.random(250) < floor)
        counts = bad * rng.integers(1, 100, 250)
        tally += count_errors(counts, 500) + screening.count_weighted(counts, 500, pool)
    return tally


@pytest.mark.parametrize(("rate", "floor"), [(1e-3, 0), (1e-6, 0), (1e-5, 0.01)])
def test_a_screened_rate_is_unbiased_and_its_interval_holds_even_a_floor(rate, floor):
    rng = np.random.default_rng(1)
    tallies = [screened(rng, rate, floor) for _ in range(RUNS)]
    for metric, truth in (("bler", rate + floor), ("ber", (rate + floor) / 10)):
        rates = [screening.evidence(tally, metric).rate for tally in tallies]
        assert np.mean(rates) == pytest.approx(truth, rel=0.07)
        low, high = np.array([screening.weighted_interval(tally, metric) for tally in tallies]).T
        assert np.mean((low < truth) & (truth < high)) > 0.9
        assert np.median(high / low) < 3
