import subprocess
import sys

import numpy as np
import pytest
import tensorflow as tf
from support import db, draw, link_ber, nmse_db, power, unoptimized, xla

import otfs_sionna as otfs


def wideband(rows=128, **changes):
    fields = {
        "channel": "TDL-C",
        "max_doppler": 1850,
        "num_bits_per_symbol": 4,
        "pilot_power_db": None,
        "phase_noise": 50,
    }
    return otfs.Scenario(rows, 14, subcarrier_spacing=30e3, **fields | changes)


def frames(scenario, count, snr_db):
    parts = scenario.grid(), scenario.channel_model(), scenario.impairments()
    return draw(count, snr_db, *parts, bits=scenario.num_bits_per_symbol)


def bit_errors(link, count, snr_db):
    otfs.set_seed(1)
    b, b_hat = link(count, snr_db + link.ebno_minus_snr_db)
    return np.mean(b != b_hat)


@pytest.mark.parametrize(("doppler", "guard"), [(1850, "rzp"), (7500, "cp")])
@unoptimized()
def test_conjugate_gradients_match_the_exact_solver(doppler, guard):
    scenario = wideband(max_doppler=doppler, guard=guard)
    grid, batch = scenario.grid(), frames(scenario, 4, 18)
    fast = otfs.WidelyLinearMMSE(grid)(batch.frame, batch.truth, batch.no)
    ep = otfs.EPDetector(grid, 4, 3)(batch.frame, batch.truth, batch.no)
    exact = tf.function(otfs.WidelyLinearMMSE(grid, exact=True))(batch.frame, batch.truth, batch.no)
    assert power(fast[0] - exact[0]) > 0
    assert abs(db(power(fast[0] - batch.x) / power(exact[0] - batch.x))) < 0.3
    for x_hat, no_eff in (fast, ep):
        assert abs(db(np.mean(np.abs(x_hat - batch.x) ** 2 / no_eff))) < 1


def test_a_late_path_stays_in_the_window_when_the_power_comes_early():
    for guard in ("rcp", "cp", "zp", "rzp"):
        scenario = wideband(256).replace(channel="ETU", guard=guard)
        _, y, drawn = (link := scenario.link("perfect-mmse")).transmit(16, 1e-3)
        errors = otfs.TimingSync(link.grid, scenario.prior())(y)[1] - drawn.offset
        assert np.sum(np.abs(errors) > 1) <= 1


@pytest.mark.parametrize(("first_db", "snr_db"), [(-2, 10), (-20, 40)])
def test_a_strong_late_path_neither_hides_the_first_nor_feigns_an_earlier_one(first_db, snr_db):
    rate = 7.68e6
    grid = otfs.DelayDopplerGrid(256, 14, 42, rate, otfs.PCP(43, 12.0))
    model = otfs.MultipathChannel([0, 40 / rate], [first_db, 0], 1850.0, rate, fading=False)
    batch = draw(16, snr_db, grid, model)
    prior = otfs.ChannelPrior(0, 40, 1850.0, 400.0, 0.5, 255)
    np.testing.assert_array_equal(otfs.TimingSync(grid, prior)(batch.y)[1], batch.drawn.offset)


@pytest.mark.parametrize(("waveform", "guard"), [("otfs", 3), ("afdm", 2)])
def test_with_a_partial_guard_and_64_qam_the_rounds_do_not_diverge(waveform, guard):
    pilot = {"pilot": "impulse", "doppler_guard": guard, "pilot_power_db": 26}
    scenario = wideband(256, max_doppler=0, num_bits_per_symbol=6, **pilot)
    # The linear receiver has 0.08.
    assert bit_errors(scenario.link(f"{waveform}-iterative"), 4, 28) < 0.03


def test_64_qam_on_its_own_timing_is_near_perfect_csi_and_has_no_floor():
    scenario = wideband(256, num_bits_per_symbol=6)
    ours = scenario.link("iterative")
    assert bit_errors(ours, 16, 26.5) < bit_errors(scenario.link("perfect"), 16, 25)
    assert bit_errors(ours, 16, 35) <= 1e-5


@pytest.mark.parametrize(
    ("changes", "receiver"),
    [
        ({"guard": "cp", "pilot": "impulse"}, "iterative"),
        ({"guard": "zp", "channel": "ETU"}, "iterative"),
        ({"guard": "rzp", "pilot": "superimposed", "num_bits_per_symbol": 2}, "iterative"),
        ({"coderate": 0.5, "num_rounds": 2}, "turbo"),
        ({"coderate": 0.5, "num_rounds": 2}, "linear-lsmr"),
        ({"coderate": 0.5, "num_bits_per_symbol": 2, "pilot": "impulse"}, "threshold-mrc"),
    ],
)
def test_other_frames_and_receivers_take_a_long_channel(changes, receiver):
    assert bit_errors(wideband(**changes).link(receiver), 2, 30) < 1e-4


@pytest.mark.parametrize("snr_db", [20, 30])
def test_the_public_estimates_state_their_error_and_find_the_cfo(snr_db):
    scenario = wideband(max_doppler=0)
    grid, prior, batch = scenario.grid(), scenario.prior(), frames(scenario, 24, snr_db)
    linear = otfs.CEBEMEstimator(grid, prior)(batch.frame, batch.no)
    aided = otfs.PhaseTrackingEstimator(grid, prior)(batch.frame, batch.no, batch.x, 0.0)
    assert nmse_db(aided, batch.truth) < min(nmse_db(linear, batch.truth) - 5, -27.5)
    for estimate in (linear, aided):
        error = power(estimate.h - batch.truth.h[..., : prior.num_taps])
        assert abs(db(np.mean(estimate.err_var) / error)) < 1.7  # about 0.8, give or take 0.25
        assert power(estimate.cfo - batch.drawn.cfo) < 0.4 * power(batch.drawn.cfo)


def test_perfect_csi_stays_exact_on_a_channel_that_turns_within_a_block():
    fast = wideband(64, delay_spread=400e-9, max_doppler=60e3).replace(num_doppler_bins=2)
    assert link_ber(fast.link("perfect-mmse"), 2, 45) < 1e-3


def test_the_graph_does_not_grow_with_the_taps():
    def nodes(delay_spread):
        link = wideband(256, delay_spread=delay_spread, max_timing_offset=15).link("linear")
        graph = tf.function(link).get_concrete_function(2, 10.0).graph.as_graph_def()
        return len(graph.node) + sum(len(f.node_def) for f in graph.library.function)

    assert nodes(700e-9) < 1.15 * nodes(300e-9)


def test_xla_gives_the_eager_llrs_and_gradient():
    scenario = wideband(64, delay_spread=600e-9).replace(num_doppler_bins=4)
    receiver = otfs.OTFSReceiver(scenario.grid(), scenario.prior(), 4, "linear")
    y = frames(scenario, 2, 15).y

    def both(y):
        with tf.GradientTape() as tape:
            tape.watch(y)
            llr = receiver(y, 0.03)
            loss = tf.reduce_sum(tf.nn.softplus(llr))
        return llr, tape.gradient(loss, y)

    for compiled, eager in zip(xla(both)(y), both(y), strict=True):
        assert np.linalg.norm(compiled - eager) < 1e-2 * np.linalg.norm(eager)


FOUR_FFTS = """
import numpy as np, tensorflow as tf
from otfs_sionna.numerics.fft import fft
x = np.random.default_rng(0).normal(size=(4, 227, 512)).astype(np.complex64)
run = tf.function(lambda *xs: [fft(x) for x in xs], jit_compile=True)
for _ in range(100):
    result = run(*x)
np.testing.assert_allclose(result, np.fft.fft(x), atol=1e-3)
"""


def test_several_large_ffts_at_once_do_not_hang():
    subprocess.run([sys.executable, "-c", FOUR_FFTS], check=True, timeout=200)


@pytest.mark.parametrize(
    "scenario",
    [
        wideband(256, channel="TDL-A", delay_spread=10e-9).replace(sample_rate=122.88e6),
        wideband(64, channel="UMi", num_bits_per_symbol=2),
    ],
)
def test_the_defaults_work_together(scenario):
    assert scenario.prior().num_taps < 30
    assert bit_errors(scenario.link("iterative"), 2, 35) < 1e-3
