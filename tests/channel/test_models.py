from functools import partial

import numpy as np
import pytest
import tensorflow as tf
from scipy.special import j0
from sionna.phy import config
from sionna.phy.channel import ChannelModel, CIRDataset, TimeChannel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray, UMa
from support import complex_normal, lost, power

import otfs_sionna as otfs
from otfs_sionna.channel.survey import Survey

GRID = otfs.DelayDopplerGrid(32, 4, 24, 960e3, otfs.PCP(13))
CLEAN = {"impairments": otfs.Impairments(), "method": "linear"}


@pytest.fixture(autouse=True)
def _short_samples(monkeypatch):
    """An endless data set is read up to its limit, and each call takes UMa a while."""
    monkeypatch.setattr("otfs_sionna.channel.data_set.MAX_ENTRIES", 200)
    monkeypatch.setattr("otfs_sionna.channel.draws.MAX_CALLS", 4)


def doppler_spread(model, count=1000):
    """The rms of each frame's shifts about their own mean, in Hz."""
    a = model(count, 2, 1e6)[0].numpy().reshape(count, -1, 2).astype(complex)
    slope, total = (a[..., 1] - a[..., 0]) * 1e6 / (2 * np.pi), np.sum(np.abs(a[..., 0]) ** 2)
    return np.sqrt(np.sum(np.abs(slope) ** 2) / total)


def test_standard_models_have_the_doppler_of_the_moving_terminal():
    assert doppler_spread(otfs.StandardChannel("TDL-C", max_doppler=2700)) == pytest.approx(
        2700 / 2**0.5, rel=0.04
    )
    terminal = AntennaArray(1, 1, "single", "V", "omni", 5.9e9)
    downlink = CDL("C", 300e-9, 5.9e9, terminal, terminal, "downlink", min_speed=2700 * 0.0508)
    ours = otfs.StandardChannel("CDL-C", max_doppler=2700)

    def within_a_frame(model):
        a = model(400, 32, 8000.0)[0].numpy().reshape(400, -1, 32)
        spectrum = np.sum(np.abs(np.fft.fft(a * np.hanning(32))) ** 2, 1)
        shares, f = spectrum / spectrum.sum(1, keepdims=True), np.fft.fftfreq(32, 1 / 8000)
        return np.sqrt(np.mean(shares @ f**2 - (shares @ f) ** 2))

    # Sionna's terminal also moves upward, which halves the mean square of its speed on the ground.
    assert within_a_frame(ours) == pytest.approx(2**0.5 * within_a_frame(downlink), rel=0.1)


@pytest.mark.parametrize("name", ["UMi", "UMa", "RMa"])
def test_system_level_models_move_and_have_unit_power(name):
    model = otfs.StandardChannel(name, max_doppler=1000, num_rx_ant=2)
    a = model(600, 1, 1.0)[0]
    assert a.shape[:5] == (600, 1, 2, 1, 1)
    assert np.mean(np.sum(np.abs(a) ** 2, -2)) == pytest.approx(1, abs=0.06)
    assert 550 < doppler_spread(model, 300) < 750


def test_classical_paths_fade_with_the_jakes_correlation():
    a = otfs.EVA(1000.0, doppler_spectrum="classical")(2000, 12, 8000.0)[0].numpy()
    measured = np.mean(np.sum(a * a[..., :1].conj(), -2), 0).ravel()
    np.testing.assert_allclose(measured, j0(2 * np.pi * np.arange(12) / 8), atol=0.03)
    powers = np.abs(a[..., 0, [0, 3]].reshape(-1, 2)) ** 2  # at the first zero of J₀
    assert abs(np.corrcoef(powers.T)[0, 1]) < 0.1


def test_given_paths_turn_from_the_first_sample_and_a_set_is_drawn_from():
    model = otfs.PathChannel([1, 2j], [0, 2e-6], [100, -3000])
    y = otfs.InterpolatedTimeChannel(model, 1e6, 50)(np.ones((1, 1, 1, 50)))[0, 0, 0, 2:50]
    t = np.arange(2, 50) / 1e6
    np.testing.assert_allclose(
        y, np.exp(200j * np.pi * t) + 2j * np.exp(-6000j * np.pi * t), atol=1e-3
    )
    members = otfs.PathChannel(
        np.arange(1, 4).reshape(3, 1, 1, 1), np.zeros((3, 1)), np.zeros((3, 1))
    )
    assert set(members(50, 1, 1.0)[0].numpy().ravel()) == {1, 2, 3}


@pytest.mark.parametrize("speed", [30.0, 3000.0])
def test_a_long_channel_by_blocks_is_sionnas(speed):
    model, x = (
        TDL("C", 300e-9, 5.9e9, min_speed=speed, num_rx_ant=2),
        complex_normal(np.random.default_rng(0), 2, 1, 1, 700),
    )
    outputs = []
    for kind in (TimeChannel, otfs.InterpolatedTimeChannel):
        otfs.set_seed(5)
        outputs.append(kind(model, 7.68e6, 700, normalize_channel=True)(x))
    assert power(outputs[1] - outputs[0]) < 1e-6 * power(outputs[0])


class Opaque(ChannelModel):
    def __call__(self, *args):
        a, tau = otfs.ETU(1500.0)(*args)
        return 3 * a, tau


def test_an_opaque_model_is_measured_and_no_random_stream_notices():
    state, survey = config.tf_rng.state.numpy(), Survey(Opaque(), 960e3)
    assert survey.max_delay == pytest.approx(5e-6)
    assert 1450 < survey.max_doppler < 1800
    assert 10 * np.log10(survey.mean_gain()) == pytest.approx(9.5, abs=0.3)
    np.testing.assert_array_equal(config.tf_rng.state, state)


def data_set(delay, batch_size=16, steps=1):
    def generate():
        while True:
            yield (
                np.full((1, 1, 1, 1, 3, steps), [[0.8], [0.6j], [0]]),
                np.array([[[0, delay, -1]]]),
            )

    return CIRDataset(generate, batch_size, 1, 1, 1, 1, 3, steps)


def uma(batch_size):
    array = AntennaArray(1, 1, "single", "V", "omni", 3.5e9)
    model = UMa(3.5e9, "low", array, array, "downlink")
    model.set_topology(*gen_single_sector_topology(batch_size, 1, "uma", max_ut_velocity=30.0))
    return model


@pytest.mark.parametrize(
    ("kind", "model"),
    [
        (partial(otfs.OTFSLink, method="linear"), lambda: data_set(2.3e-6)),
        (partial(otfs.OTFSLink, num_rounds=2), lambda: data_set(0, steps=300)),
        (otfs.OFDMLink, lambda: data_set(2.3e-6, steps=300)),
        (otfs.OFDMLink, lambda: uma(16)),
        pytest.param(otfs.OTFSLink, lambda: uma(16), marks=pytest.mark.slow),
        pytest.param(otfs.OFDMLink, lambda: data_set(2.3e-6), marks=pytest.mark.slow),
    ],
)
def test_both_links_take_models_with_a_batch_of_their_own(kind, model):
    model = model()
    grid = otfs.fitting_grid(model, 96, 2, 2e6)
    link = kind(grid, None, model, otfs.Impairments(), coderate=0.5, normalize_channel=True)
    assert not lost(link, 16, 30).any()
    for size in (1, 8):
        with pytest.raises(ValueError, match=f"batch_size={size}.*batch of 16"):
            link(size, 30.0)


@pytest.mark.parametrize(
    "model", [lambda: otfs.StandardChannel("UMi", max_doppler=500), lambda: uma(32)]
)
def test_system_level_models_run_under_xla(model):
    channel = otfs.InterpolatedTimeChannel(
        model(), 960e3, 20, l_max=40, normalize_channel=True, return_channel=True
    )
    signature = [tf.TensorSpec([None, 1, 1, 20], tf.complex64)]
    run = tf.function(
        lambda x: channel(x)[1], input_signature=signature, jit_compile=True, autograph=False
    )
    first, second = (run(np.ones((32, 1, 1, 20), np.complex64)) for _ in range(2))
    assert power(first) * 47 == pytest.approx(1, rel=1e-3)
    assert power(first - second) > power(first)


def test_a_path_loss_is_taken_out():
    link = otfs.OTFSLink(GRID, None, otfs.PathChannel([0.1], [0], [0]), **CLEAN)
    np.testing.assert_array_equal(*link(4, 18.0))
    link = otfs.OTFSLink(otfs.DelayDopplerGrid(64, 4, 40), None, uma(64), perfect_csi=True)
    received = np.mean([power(link.transmit(64, 0.0)[1]) for _ in range(16)])
    assert 0.4 < received < 2


def test_a_prior_covers_the_known_delays_unless_it_states_its_own():
    model = otfs.MultipathChannel([0, 6e-6], [0, 0], 400)
    link = otfs.OTFSLink(GRID, otfs.ChannelPrior(-6, 9, 400), model, otfs.Impairments())
    assert np.mean(np.not_equal(*link(20, 28.0))) < 1e-3
    stated = otfs.ChannelPrior(-6, 9, 400, max_delay=3e-6)
    assert otfs.OTFSLink(GRID, stated, model, **CLEAN).receiver.prior == stated


def test_a_dropped_path_is_named_with_its_delay_and_power():
    with pytest.raises(ValueError, match=r"36 % .* 15 µs"):
        otfs.OTFSLink(GRID, otfs.ChannelPrior(-6, 9), data_set(15e-6), **CLEAN)
    model = TDL("C", 300e-9, 5.9e9)
    link = otfs.OTFSLink(GRID, None, model, **CLEAN)
    model.delay_spread = 3e-6
    with pytest.raises(ValueError, match=r"% of the.* 26 µs"):
        tf.function(link)(2, 10.0)


def test_a_scenario_takes_a_spacing_and_a_speed():
    scenario = otfs.Scenario(512, 14, subcarrier_spacing=30e3, speed=360, carrier_frequency=3e9)
    assert (scenario.sample_rate, scenario.max_doppler) == (15.36e6, pytest.approx(1000.7, abs=0.1))
    assert scenario.replace(subcarrier_spacing=15e3).sample_rate == 7.68e6
    assert scenario.replace(num_delay_bins=1024).sample_rate == 30.72e6
    assert scenario.replace(max_doppler=5).max_doppler == 5
    with pytest.raises(ValueError, match="max_doppler=5 and speed"):
        otfs.Scenario(max_doppler=5, speed=3)


def test_a_cdls_terminal_moves_on_the_ground():
    a = otfs.StandardChannel("CDL-C", max_doppler=1000)(2000, 2, 1e6)[0].numpy()
    rms = (
        np.sqrt(np.sum(np.abs(np.diff(a)) ** 2) / np.sum(np.abs(a[..., 0]) ** 2)) * 1e6 / 2 / np.pi
    )
    assert rms == pytest.approx(
        690, abs=25
    )  # 707, less the rays' elevation; 500 in three dimensions
