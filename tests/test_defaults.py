"""Inputs that could give a plausible wrong number: each gives the right one, or is refused."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.integrate import quad
from sionna.phy import config
from sionna.phy.channel import ChannelModel, CIRDataset
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray
from sionna.phy.mapping import Constellation
from support import power

import otfs_sionna as otfs
from otfs_sionna.channel import data_set
from otfs_sionna.channel.draws import draw_paths

SMALL = otfs.Scenario(16, 4, pilot_length=3, pilot_power_db=None)
MASK = otfs.TabulatedSpectrum([1e3, 1e4, 1e5], [-55, -75, -100])


def ber(link, snr_db, frames=50):
    otfs.set_seed(1)
    b, b_hat = link(frames, snr_db + link.ebno_minus_snr_db)
    return np.mean(b != b_hat)


@pytest.mark.parametrize(
    "changes",
    [{"channel": "TDL-C"}, {"backoff_db": 6}, {"exact_delays": True}, {"adc_bits": 6}],
)
def test_the_strong_pilot_is_the_default_only_where_it_does_no_harm(changes):
    changed = otfs.Scenario().replace(**changes)
    assert changed.pilot_power_db is None
    assert changed == otfs.Scenario(**changes)
    assert changed.replace(**{k: getattr(otfs.Scenario, k) for k in changes}).pilot_power_db == 30
    assert otfs.Scenario(pilot_power_db=30).replace(**changes).pilot_power_db == 30


def test_the_default_pilot_follows_a_links_own_parts():
    amplified = {"impairments": otfs.Impairments(backoff_db=6)}
    for make in (otfs.OTFSLink, otfs.Scenario().link):
        assert make(**amplified).grid.pilot.power_db is None
        assert make().grid.pilot.power_db == 30
    assert ber(otfs.Scenario(channel="TDL-C").link(), 40) < 1e-4


def test_the_data_share_of_a_fitting_grid_has_no_cliff():
    model = TDL("A", 300e-9, 4e9, min_speed=100)
    grids = (otfs.fitting_grid(model, m, 14, m * 30e3) for m in (48, 64, 72, 96, 128, 512))
    assert all(grid.num_data_symbols >= 0.6 * grid.size for grid in grids)


def test_afdm_has_no_floor_with_a_dense_constellation():
    scenario = otfs.Scenario(32, 8, pilot_power_db=None, max_doppler=300, phase_noise=0)
    assert ber(scenario.replace(num_bits_per_symbol=8).link("afdm-iterative"), 50, 400) < 1e-3


def test_calibration_holds_when_the_noise_is_under_the_converters_step():
    front_end = {"rx_iq_amplitude_db": 2, "rx_iq_phase_deg": 8, "dc_offset_db": -10, "adc_bits": 8}
    scenario = otfs.Scenario(32, 8, num_bits_per_symbol=4, phase_noise=0, max_doppler=300)
    link = scenario.replace(**front_end).link("linear")
    assert max(ber(link, 60), ber(link, 90)) <= ber(link, 45) + 2e-4


@pytest.mark.parametrize("detector", [otfs.WidelyLinearMMSE, otfs.EPDetector])
def test_a_detector_solves_a_fast_long_channel_exactly_by_itself(detector):
    grid = otfs.DelayDopplerGrid(64, 4, 20, 64e3)
    paths = [1, 0.8j, 0.5], [0, 9e-3 / 64, 20e-3 / 64]
    slow, fast = (otfs.PathChannel(*paths, [-hz, hz, 0]) for hz in (50, 1500))
    links = [otfs.Link(grid, None, x, otfs.Impairments(), perfect_csi=True) for x in (slow, fast)]
    given = [link.channel.true_csi(*link.transmit(1, 1e-4)[1:]) for link in links]
    frame = tf.concat([x[0] for x in given], 0)
    h, image = (tf.concat([x[1][i] for x in given], 0) for i in (0, 1))
    options = {"num_bits_per_symbol": 2} if detector is otfs.EPDetector else {}
    chosen, exact, quick = (
        detector(grid, exact=exact, **options)(frame, otfs.ChannelEstimate(h, image, 0, 0), 1e-4)[0]
        for exact in (None, True, False)
    )
    np.testing.assert_allclose(chosen[0], quick[0], atol=1e-6)
    np.testing.assert_allclose(chosen[1], exact[1], atol=1e-4)
    assert power(quick[1] - exact[1]) > 1e-3


@pytest.mark.slow
def test_the_llrs_predict_the_errors_at_a_high_snr():
    link = otfs.Scenario().link()

    @tf.function(jit_compile=True)
    def counts():
        bits, llr = link.soft(250, 25 + link.ebno_minus_snr_db)
        wrong = tf.cast(llr * (2 * bits - 1) < 0, tf.float32)
        return tf.reduce_sum(wrong), tf.reduce_sum(tf.sigmoid(-tf.abs(llr)))

    errors, predicted = np.sum([counts() for _ in range(600)], 0)
    assert errors - 2 * errors**0.5 < 2 * predicted < 4 * (errors + 2 * errors**0.5)


def test_a_link_that_leaves_xla_meets_the_same_frames():
    mmse = otfs.WidelyLinearMMSE(SMALL.grid())

    def through_numpy(frame, estimate, no):
        same = tf.reshape(tf.numpy_function(lambda x: x, [frame], frame.dtype), tf.shape(frame))
        return mmse(same, estimate, no)

    links = {"numpy": SMALL.link("perfect-mmse", detector=through_numpy)}
    results = otfs.sweep(SMALL, "perfect-mmse", links=links, snr_db=5, max_frames=100)
    first, second = (point.bit_errors for point in results.points)
    assert first == pytest.approx(second, abs=1)


def test_a_derived_prior_covers_a_links_own_impairments():
    scenario, beta = SMALL.replace(phase_noise=0), MASK.wiener_bandwidth(960e3)
    for parts in (
        {"impairments": otfs.Impairments(phase_noise=MASK)},
        {"transmit_impairments": otfs.PhaseNoise(960e3, spectrum=MASK)},
    ):
        assert scenario.link(**parts).receiver.prior.phase_noise_bandwidth == pytest.approx(beta)


def test_a_derived_prior_follows_a_model_that_changes():
    model = otfs.EVA(10.0, 960e3)
    link = SMALL.replace(channel=model).link("linear")
    model.max_doppler = 5000.0
    assert ber(link, 25) == ber(SMALL.replace(channel=model).link("linear"), 25)
    assert link.receiver.prior.max_doppler == 5000


class Flat(ChannelModel):
    """Rayleigh fading that states nothing. A share of its frames is 30 samples late."""

    def __init__(self, gain=1.0, late=0.0):
        super().__init__()
        self.gain, self.late = gain, tf.Variable(late)

    def __call__(self, batch_size, num_time_steps, sampling_frequency):
        a = tf.complex(*tf.unstack(config.tf_rng.normal([2, batch_size, 1, 1, 1, 1, 1, 1])))
        is_late = config.tf_rng.uniform([batch_size, 1, 1, 1]) < self.late
        return a * (self.gain / 2) ** 0.5, tf.cast(is_late, tf.float32) * (30 / 960e3)


@pytest.mark.parametrize("gain", [0.87, 1e-9, 40.0])
def test_the_snr_is_the_receivers_mean_with_the_fading_kept(gain):
    grid, rayleigh = otfs.DelayDopplerGrid(16, 2, 15), (1 - (5 / 6) ** 0.5) / 2
    parts = {"impairments": otfs.Impairments(), "detector": "mmse", "perfect_csi": True}
    link = otfs.Link(grid, None, Flat(gain), **parts)
    assert ber(link, 10, 8000) == pytest.approx(rayleigh, rel=0.1)
    assert link.survey.mean_gain() == pytest.approx(gain, rel=0.05)
    at_transmitter = otfs.Link(grid, None, Flat(gain), snr_at="transmitter", **parts)
    assert ber(at_transmitter, 10 - 10 * np.log10(gain), 8000) == pytest.approx(rayleigh, rel=0.1)


def test_a_study_stops_at_a_path_past_the_last_tap():
    link = otfs.Link(otfs.DelayDopplerGrid(16, 2, 15), None, model := Flat(), perfect_csi=True)
    model.late.assign(0.02)
    with pytest.raises(ValueError, match="later than the last tap"):
        link(500, 10.0)
    with pytest.raises(ValueError, match="later than the last tap"):
        otfs.sweep(links={"late": link}, snr_db=10, batch_size=500)


def test_a_large_data_set_in_order_gives_a_fair_sample_or_is_refused(monkeypatch):
    def route():
        for gain in np.linspace(0, 1, 4000):
            yield np.full((1,) * 6, gain, np.complex64), np.zeros((1, 1, 1), np.float32)

    monkeypatch.setattr(data_set, "KEPT_BYTES", 8000)
    kept = data_set.stored_responses(CIRDataset(route, 2, *[1] * 6)).a.real
    assert 400 < len(kept) <= 1000
    assert np.quantile(kept, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.07)
    monkeypatch.setattr(data_set, "MAX_ENTRIES", 2000)
    with pytest.raises(ValueError, match="shuffle"):
        data_set.stored_responses(CIRDataset(route, 2, *[1] * 6))


@pytest.mark.parametrize("letter", "CD")
def test_sionnas_uplink_has_the_terminals_doppler_spread(letter):
    def decorrelation(direction):
        array = AntennaArray(1, 1, "single", "V", "omni", 3e9)
        model = CDL(letter, 1e-7, 3e9, array, array, direction, min_speed=30.0)
        a = np.sum(draw_paths(model, 2000, 2, 1000.0)[0], -2).reshape(-1, 2)
        return np.mean(np.abs(np.diff(np.abs(a))) ** 2)

    assert decorrelation("uplink") == pytest.approx(decorrelation("downlink"), rel=0.2)


@pytest.mark.parametrize("role", ["transmit_impairments", "receive_impairments"])
def test_a_reference_explains_a_users_layers_or_is_refused(role):
    scenario = otfs.Scenario(32, 4, num_bits_per_symbol=4)
    oscillator, image = otfs.PhaseNoise(960e3, 5000.0), lambda x: x + 0.3 * tf.math.conj(x)
    for layers in ([oscillator, image], [otfs.CFOChannel(scenario.grid(), 1.3)]):
        assert ber(scenario.link("perfect", **{role: layers}), 45) == 0
    assert ber(scenario.link("perfect", **{role: otfs.PowerAmplifier(9)}), 45) < 0.01
    for echo in (0.05, 1):
        with pytest.raises(ValueError, match="cannot explain"):
            scenario.link("perfect", **{role: lambda x, echo=echo: x + echo * tf.roll(x, 1, -1)})


def test_a_constellation_of_any_energy_gives_the_same_link():
    unit = Constellation("qam", 4)
    whole = Constellation("custom", 4, points=unit.points * 10**0.5)
    links = (SMALL.replace(num_bits_per_symbol=4).link(constellation=c) for c in (unit, whole))
    first, second = (ber(link, 20) for link in links)
    assert first == pytest.approx(second, rel=0.02)
    assert not whole.normalize


@pytest.mark.parametrize("spur", [120e3, 100e3, 7.3e3, 1.5e3])
def test_a_spur_moves_the_phase_as_the_spectrums_integral_says(spur):
    offsets = [1e3, spur - 100, spur, spur + 100]
    spectrum = otfs.TabulatedSpectrum(offsets, [-110, -110, -50, -110])
    layer = otfs.PhaseNoise(960e3, spectrum=spectrum, return_params=True, precision="double")
    phase = layer(np.ones((4000, 512), complex))[1].numpy()
    f = np.union1d(np.linspace(0, 480e3, 50_000), np.linspace(spur - 100, spur + 100, 4001))
    for lag in (1, 4, 8, 48, 101, 240, 500):
        wanted = np.trapezoid(8 * spectrum.density(f) * np.sin(np.pi * f * lag / 960e3) ** 2, f)
        found = power(phase[:, lag:] - phase[:, :-lag])
        assert abs(10 * np.log10(found / wanted)) < 0.5, lag


def test_3gpps_oscillator_is_the_nearest_of_the_three():
    levels = [otfs.PoleZeroSpectrum.tr38803(f).level_db for f in (29.55e9, 45e9, 70e9, 140e9)]
    assert levels == pytest.approx([32, 35.65, 39.49, 45.51], abs=0.01)


@pytest.mark.parametrize(("rolloff", "oversampling"), [(0.15, 3), (0.3, 6), (0.75, 12), (1, 4)])
def test_the_pulse_is_the_transform_of_its_spectrum(rolloff, oversampling):
    def pulse(t):
        def amplitude(f):
            return np.cos(np.pi / 2 * np.clip((f - (1 - rolloff) / 2) / rolloff, 0, 1))

        return quad(lambda f: amplitude(f) * np.cos(2 * np.pi * f * t), 0, 1, limit=200)[0]

    found = otfs.PulseShaper(rolloff, oversampling, 8)(np.ones(1, complex)).numpy().real
    wanted = np.array([pulse(t) for t in np.arange(8 * oversampling + 1) / oversampling - 4])
    np.testing.assert_allclose(found[: len(wanted)], wanted / np.linalg.norm(wanted), atol=1e-5)


def test_ofdm_is_double_throughout():
    link = otfs.Scenario(32, 4, precision="double", adc_bits=10).link("ofdm-linear")
    x = link.signals(1).numpy()
    assert np.abs(x - x.astype(np.complex64)).max() > 0
    assert ber(link, 30) < 0.05


@pytest.mark.parametrize("rolloff", [0.9, 1.0])
def test_any_rolloff_runs(rolloff):
    assert ber(otfs.Scenario(rolloff=rolloff, fractional_timing=True).link("linear"), 30) < 0.02


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: otfs.PowerAmplifier(3)(keras.Input((8,))), "complex64"),
        (lambda: SMALL.link("linear")(1, [10.0, 20.0, 30.0]), "batch_size=1"),
        (lambda: otfs.Scenario(max_doppler=2700, speed=30), "give only one"),
        (lambda: otfs.Scenario(fractional_timing="false"), "True or False"),
        (lambda: otfs.Scenario(carrier_frequency=5.9, speed=100), "carrier_frequency=5.9 is in Hz"),
        (lambda: otfs.Scenario(delay_spread=300), "delay_spread=300 is in seconds"),
        (lambda: otfs.PowerAmplifier(3)(np.ones((2, 0), complex)), "is empty"),
        (lambda: otfs.ClockOffset(3)(np.ones((2, 0), complex)), "is empty"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_field_without_effect_is_told_once(capsys):
    scenario = SMALL.replace(delay_spread=1.234e-7, slot_pilots=3)
    otfs.sweep(scenario, "perfect-mmse", snr_db=5, max_frames=1, graph_mode="eager", verbose=False)
    assert capsys.readouterr().err.splitlines() == [
        "delay_spread=1.234e-07 has no effect with channel='EVA'.",
        "slot_pilots=3 has no effect with otfs.",
    ]
