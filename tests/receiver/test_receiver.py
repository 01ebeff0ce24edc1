from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sionna.phy.channel import AWGN, TimeChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mapping import BinarySource, Constellation, Demapper, Mapper
from support import (
    GRID,
    PRIOR,
    SMALL_GRID,
    SMALL_PRIOR,
    ber,
    complex_normal,
    draw,
    link_ber,
    lost,
    nmse_db,
    xla,
)

import otfs_sionna as otfs
from otfs_sionna.core.random import reseed

SMALL_IMPAIRMENTS = otfs.Impairments((0, 2), (0, 5), (0, 5), (-0.2, 0.2), 400.0)


@pytest.fixture(scope="module")
def iterative():
    """Compiled once, for batches of 500."""
    return xla(otfs.OTFSReceiver(GRID, PRIOR, 2))


@pytest.mark.parametrize(("rows", "nmse", "floor"), [(32, -11, 8e-2), (64, -4.5, 0.15)])
def test_paper_receiver_has_its_reference_floor(rows, nmse, floor):
    grid = replace(GRID, num_delay_bins=rows)
    batch = draw(400, 20, grid)
    llr, estimate, offset = otfs.OTFSReceiver(grid, PRIOR, 2, "paper", return_estimate=True)(
        batch.y, batch.no
    )
    assert ber(llr, batch.bits) == pytest.approx(floor, rel=0.3)
    assert nmse_db(estimate, batch.truth, offset - batch.drawn.offset) == pytest.approx(nmse, abs=1)


def test_linear_receiver_is_its_layers_in_a_row():
    batch = draw(200, 20)
    frame, _ = otfs.TimingSync(GRID, PRIOR)(batch.y)
    estimate = otfs.CEBEMEstimator(GRID, PRIOR)(frame, batch.no)
    by_hand = Demapper("app", "qam", 2)(*otfs.WidelyLinearMMSE(GRID)(frame, estimate, batch.no))
    llr = otfs.OTFSReceiver(GRID, PRIOR, 2, "linear")(batch.y, batch.no)
    np.testing.assert_allclose(llr, by_hand, rtol=1e-3, atol=1e-2)
    assert ber(llr, batch.bits) < 1e-2


def error_rates(receiver, snr_db, num_seeds):
    """The measured BER and the one that the LLRs predict, over a batch for each seed."""
    rates = []
    for seed in range(num_seeds):
        reseed(seed)
        batch = draw(500, snr_db)
        llr = receiver(batch)
        rates.append((ber(llr, batch.bits), expit(-np.abs(llr)).mean()))
    return np.mean(rates, axis=0)


def test_iterative_receiver_is_within_1_db_of_perfect_csi_with_calibrated_llrs(iterative):
    detector, demapper = xla(otfs.EPDetector(GRID, 2)), Demapper("app", "qam", 2)
    ours, predicted = error_rates(lambda b: iterative(b.y, b.no), 15, 4)
    reference, _ = error_rates(lambda b: demapper(*detector(b.frame, b.truth, b.no)), 14, 4)
    assert 0 < ours < reference
    assert 0.5 < predicted / ours < 2


def test_a_strong_pilot_at_a_high_snr_does_not_lead_the_first_step_astray():
    link = otfs.Scenario(64).link("iterative")
    assert lost(link, 500, 30 + link.ebno_minus_snr_db).sum() <= 2  # about one in 2,500 has errors


def test_llrs_stay_calibrated_where_errors_are_rare(iterative):
    measured, predicted = error_rates(lambda b: iterative(b.y, b.no), 20, 30)
    assert 0.5 < predicted / measured < 2


@pytest.mark.parametrize("snr_db", [30, 60, np.inf])
def test_iterative_receiver_has_no_floor(iterative, snr_db):
    batch = draw(500, snr_db)
    assert ber(iterative(batch.y, batch.no), batch.bits) <= 5e-5


@pytest.mark.parametrize(("doppler", "phase_noise"), [(0.0, 0.0), (0.0, 800.0), (2700.0, 800.0)])
def test_a_wrong_prior_leaves_no_high_floor(iterative, doppler, phase_noise):
    impairments = replace(otfs.Impairments.paper(GRID), phase_noise=phase_noise)
    batch = draw(500, 40, model=otfs.EVA(doppler, 960e3), impairments=impairments)
    assert ber(iterative(batch.y, batch.no), batch.bits) <= 3e-4


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_path_loss_does_not_change_the_bits(iterative, factor):
    batch = draw(500, 20)
    scaled = iterative(batch.y * factor, batch.no * factor**2)
    np.testing.assert_array_equal(scaled > 0, iterative(batch.y, batch.no) > 0)


@pytest.mark.parametrize(
    ("method", "detector"), [("linear", "mmse"), ("linear", "lsmr"), ("iterative", "ep")]
)
def test_empty_frames_say_nothing_and_a_nan_stays_in_its_frame(method, detector):
    receiver = otfs.OTFSReceiver(GRID, PRIOR, 2, method, num_rounds=3, detector=detector)
    y = draw(6, 10).y.numpy()
    y[0] = y[1] = 0
    y[2] = complex_normal(np.random.default_rng(0), y.shape[-1]) * np.sqrt(0.1)
    no = np.array([0, 0.1, 0.1, 0.1, 0.1, 0.1])
    clean = receiver(y, no).numpy()
    assert np.abs(clean[:2]).max() < 1e-3
    assert np.abs(clean[2]).mean() < 0.2
    y[4, ..., 100] = np.nan
    np.testing.assert_array_equal(np.delete(receiver(y, no), 4, 0), np.delete(clean, 4, 0))


@pytest.mark.parametrize("method", ["paper", "linear", "iterative"])
def test_eager_graph_and_xla_agree_at_any_batch_size(method):
    receiver = otfs.OTFSReceiver(GRID, PRIOR, 2, method, num_rounds=2)
    signature = [tf.TensorSpec([None, 1, 1, 554], tf.complex64), tf.TensorSpec([], tf.float32)]
    modes = [
        tf.function(receiver, input_signature=signature, jit_compile=jit) for jit in (False, True)
    ]
    for snr_db in (0, 40):
        batch = draw(4, snr_db)
        eager = receiver(batch.y.numpy(), float(batch.no)).numpy()
        for result in (
            *(mode(batch.y, batch.no) for mode in modes),
            modes[0](batch.y[:1], batch.no),
        ):
            expected = eager[: len(result)]
            assert np.linalg.norm(result - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("method", ["paper", "linear", "iterative"])
def test_gradient_to_the_symbols_matches_finite_differences(method):
    grid = replace(SMALL_GRID, num_doppler_bins=16) if method == "paper" else SMALL_GRID
    double = {"precision": "double"}
    path = otfs.ImpairedChannel(
        grid, otfs.EVA(2700.0, 960e3, **double), SMALL_IMPAIRMENTS, **double
    )
    inserter, modulator = otfs.PCPInserter(grid, **double), otfs.OTFSModulator(grid, **double)
    receiver = otfs.OTFSReceiver(grid, SMALL_PRIOR, 2, method, num_rounds=2, **double)
    x = draw(2, 10, grid, **double).x
    direction = complex_normal(np.random.default_rng(0), *x.shape)

    def loss(symbols):
        reseed(7)
        return tf.reduce_sum(tf.sin(receiver(path(modulator(inserter(symbols)), 0.1), 0.1) / 20))

    with tf.GradientTape() as tape:
        tape.watch(x)
        value = loss(x)
    slope = np.sum(np.conj(tape.gradient(value, x)) * direction).real
    difference = (loss(x + 1e-6 * direction) - loss(x - 1e-6 * direction)) / 2e-6
    assert slope == pytest.approx(float(difference), rel=1e-4)


@pytest.mark.parametrize("method", ["linear", "iterative"])
def test_sionnas_own_time_channel_with_two_antennas_and_8psk(method):
    grid = otfs.DelayDopplerGrid(32, 16, 15, 960e3, otfs.PCP(9))
    channel = TimeChannel(TDL("C", 300e-9, 5.9e9, min_speed=139.0, num_rx_ant=2), 960e3, 527)
    prior = otfs.ChannelPrior(channel._l_min, channel._l_max, 2740.0, 400.0, 0.0, 10)
    psk = Constellation(
        "custom",
        3,
        points=2 * np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8),
        normalize=True,
    )
    bits = BinarySource()([12, 1, 1, 3 * grid.num_data_symbols])
    x = otfs.OTFSModulator(grid)(otfs.PCPInserter(grid)(Mapper(constellation=psk)(bits)))
    y = AWGN()(otfs.PhaseNoise(960e3, 400.0)(otfs.TimingOffset((0, 10))(channel(x))), 1e-3)
    llr = otfs.OTFSReceiver(grid, prior, method=method, num_rounds=3, constellation=psk)(y, 1e-3)
    assert ber(llr, bits) < (2e-2 if method == "linear" else 5e-4)


@st.composite
def formats(choose):
    length, columns = choose(st.integers(1, 6)), choose(st.integers(1, 9))
    rows = 2 * length + choose(st.integers(-1, 12))
    return {
        "shape": (rows, columns, choose(st.integers(1, 8))),
        "pilot": (
            length,
            25.0,
            choose(st.integers(0, columns - 1)),
            choose(st.none() | st.integers(length - 1, max(rows - length, length - 1))),
        ),
        "guard": choose(st.sampled_from(["rcp", "cp", "zp", "rzp"])),
        "impulse": choose(st.booleans()),
        "taps": choose(st.integers(1, 4)),
        "antennas": choose(st.integers(1, 3)),
        "offset": choose(st.integers(0, 30)),
        "method": choose(st.sampled_from(["linear", "iterative"])),
    }


@settings(
    max_examples=50,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(formats())
def test_a_noiseless_link_returns_every_bit_or_says_why_not(case):
    reseed(0)
    (rows, columns, prefix), length, taps = case["shape"], case["pilot"][0], case["taps"]

    guard, start = case["guard"], None if case["impulse"] else case["pilot"][3]
    free = rows - prefix * (guard == "zp")
    fits = free >= max(2 * length, (start or 0) + length) and taps <= length

    def build():
        pilot = (
            otfs.ImpulsePilot(length - 1, None, 30.0)
            if case["impulse"]
            else otfs.PCP(*case["pilot"])
        )
        grid = otfs.DelayDopplerGrid(rows, columns, prefix, 1e6, pilot, guard)
        model = otfs.MultipathChannel(
            np.arange(taps) * 1e-6, -3.0 * np.arange(taps), 0, 1e6, case["antennas"]
        )
        impairments = otfs.Impairments(timing_offset=(0, case["offset"]))
        return otfs.OTFSLink(grid, None, model, impairments, method=case["method"], num_rounds=2)

    if not fits or not taps - 1 <= prefix <= rows * (1 if guard == "cp" else columns):
        event("refused")
        with pytest.raises(ValueError, match=r"\w+=\d+"):
            build()
    else:
        np.testing.assert_array_equal(*build()(3, 200.0))


@pytest.mark.parametrize(
    ("guard", "pilot"),
    [
        ("cp", otfs.SuperimposedPilot()),
        ("rzp", otfs.SuperimposedPilot()),
        ("zp", otfs.ImpulsePilot(2, 5)),
        ("rcp", otfs.CustomPilot(np.roll(GRID.pilot_grid, 9, 0) / 6, np.roll(GRID.is_data, 9, 0))),
    ],
)
def test_pilots_among_the_data_serve_under_all_impairments(guard, pilot):
    link = otfs.OTFSLink(otfs.DelayDopplerGrid(32, 16, 2, 960e3, pilot, guard))
    assert link_ber(link, 20, 25) < 2e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "magic"}, "method='magic'.*paper, linear, iterative"),
        ({"detector": "lsmr"}, "detector='lsmr'"),
        ({"num_rounds": 0}, "num_rounds=0"),
        ({"num_bits_per_symbol": 3}, "num_bits_per_symbol=3"),
        ({"constellation": Constellation("qam", 4)}, "must be 4"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        otfs.OTFSReceiver(GRID, PRIOR, **({"num_bits_per_symbol": 2} | arguments))
