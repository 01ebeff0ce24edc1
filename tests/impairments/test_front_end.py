"""The receiver's own impairments against their closed forms, and links that repair them."""

import keras
import numpy as np
import pytest
import tensorflow as tf

import otfs_sionna as otfs
from otfs_sionna.core.pulse import raised_cosine


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


def power_db(x):
    return 10 * np.log10(np.mean(np.abs(x) ** 2))


@pytest.mark.parametrize(("amplitude_db", "phase_deg"), [(1, 0), (0, 5), (-2, 10)])
def test_the_receivers_image_has_the_textbook_ratio(amplitude_db, phase_deg):
    x = np.exp(2j * np.pi * 3 * np.arange(64) / 64)
    y = otfs.ReceiveIQImbalance(amplitude_db, phase_deg, precision="double")(x).numpy()
    gain, angle = 10 ** (amplitude_db / 20), np.radians(phase_deg)
    rails = (
        (x * np.exp(-0.5j * angle)).real * gain**0.5,
        (x * np.exp(0.5j * angle)).imag / gain**0.5,
    )
    np.testing.assert_allclose(y, rails[0] + 1j * rails[1], atol=1e-12)
    spectrum, cross = np.abs(np.fft.fft(y)) ** 2, 2 * gain * np.cos(angle)
    assert spectrum[-3] / spectrum[3] == pytest.approx(
        (1 + gain**2 - cross) / (1 + gain**2 + cross)
    )


def test_each_antenna_has_a_dc_offset_of_its_own_at_the_level_of_its_signal():
    x = noise(3, 1, 2, 500) * [[1], [100]]
    offset = otfs.DCOffset(-25, precision="double")(x).numpy() - x
    assert np.abs(np.diff(offset)).max() < 1e-9
    levels = np.abs(offset[..., 0]) ** 2 / np.mean(np.abs(x) ** 2, -1)
    np.testing.assert_allclose(levels, 10**-2.5)
    assert len(np.unique(np.angle(offset[..., 0]))) == 6


def test_a_converter_adds_the_noise_of_its_step_and_clips():
    x = 1e-4 * noise(50_000)
    step = 2 * 1e-4 * 0.5**0.5 * 10 ** (15 / 20) / 2**8
    error = otfs.Quantizer(8, 15)(x) - x
    assert power_db(error) == pytest.approx(10 * np.log10(step**2 / 6), abs=0.15)
    assert np.max(otfs.Quantizer(8, 0)(x).numpy().real) == pytest.approx(1e-4 * 0.5**0.5, rel=0.02)
    assert np.abs(otfs.Quantizer(8)(np.zeros(4, complex))).max() < 1e-15


@pytest.mark.parametrize(("bits", "best_db"), [(1, 4.40), (2, 9.25), (4, 19.38), (8, 40.57)])
def test_the_gain_control_reaches_the_best_uniform_quantizer_of_a_gaussian(bits, best_db):
    x = noise(500_000)  # the few clipped samples weigh much at 8 bits
    assert -power_db(otfs.Quantizer(bits)(x) - x) == pytest.approx(best_db, abs=0.5)


@pytest.mark.parametrize(("ppm", "length"), [(40, 555), (-300, 20_001)])
def test_a_faster_clock_lowers_a_tone(ppm, length):
    def tone(t):  # its envelope keeps it within the band
        return np.exp(2j * np.pi * 0.4 * t - ((t - length / 2) / (length / 8)) ** 2)

    times = np.arange(length)
    y = otfs.ClockOffset(ppm)(tone(times))
    np.testing.assert_allclose(y, tone(times / (1 + 1e-6 * ppm)), atol=1e-4)


@pytest.mark.parametrize("rolloff", [0.1, 0.25, 1])
def test_a_links_pulse_is_that_of_sionnas_two_filters(rolloff):
    impulse = np.eye(21, dtype=complex)[10]
    late = np.roll(otfs.PulseShaper(rolloff, 8)(impulse), 3)  # by 3/8 of a sample
    filtered = otfs.MatchedFilter(rolloff, 8)(late)
    np.testing.assert_allclose(
        filtered, raised_cosine(np.arange(-10, 11) - 3 / 8, rolloff), atol=5e-3
    )
    model = otfs.PathChannel([1], [3 / 8 * 1e-6], [0])
    channel = otfs.InterpolatedTimeChannel(model, 1e6, 21, -10, 10, rolloff=rolloff)
    np.testing.assert_allclose(
        channel(impulse[None, None, None])[0, 0, 0, 10:31], filtered, atol=5e-3
    )


def test_fractional_timing_is_uniform_and_needs_taps_before_the_first_path():
    model = otfs.MultipathChannel([0], [0], fading=False)
    channel = otfs.InterpolatedTimeChannel(model, 1e6, 20, fractional_timing=True)
    h = np.abs(channel.sample(400))[:, 0, 0, 0, 0, 0, -channel.l_min :]
    delays = np.sort(h[:, 1] / (h[:, 0] + h[:, 1]))  # exact for a sinc
    assert np.abs(delays - np.linspace(0, 1, 400)).max() < 0.11  # Kolmogorov's bound at 1e-4
    with pytest.raises(ValueError, match=r"l_min=0.*fractional_timing"):
        otfs.InterpolatedTimeChannel(model, 1e6, 20, 0, 3, fractional_timing=True)


def test_idle_samples_correct_a_signal_that_is_not_proper():
    def hardware(x):
        return otfs.ReceiveIQImbalance(1.0, 5.0)(x) + 0.1

    x = np.sign(noise(300).real) + 0j
    y = otfs.FrontEndCorrection()(hardware(x), hardware(noise(2**16, seed=1)))
    quadrature = otfs.FrontEndCorrection()(hardware(1j * x), hardware(noise(2**16, seed=1)))
    assert power_db(quadrature - 1j * y) < -32 < -18 < power_db(hardware(1j * x) - 1j * hardware(x))


def test_the_layers_save_and_pass_gradients(tmp_path):
    layers = [otfs.PulseShaper(0.5, 2), otfs.ClockOffset(100), otfs.ReceiveIQImbalance(1.0, 2.0)]
    layers += [otfs.Quantizer(6, 12), otfs.FrontEndCorrection(), otfs.MatchedFilter(0.5, 2)]
    model = keras.Sequential([keras.Input((40,), dtype="complex64"), *layers])
    model.save(tmp_path / "radio.keras")
    x = tf.constant(noise(2, 40), tf.complex64)
    np.testing.assert_array_equal(keras.saving.load_model(tmp_path / "radio.keras")(x), model(x))
    with tf.GradientTape() as tape:
        tape.watch(x)
        energy = tf.reduce_sum(tf.abs(otfs.DCOffset(-30)(model(x))) ** 2)
    assert power_db(tape.gradient(energy, x) - 2 * x) < power_db(2 * x) - 8


def errors(scenario, receiver, snr_db, frames=30):
    link = scenario.link(receiver)
    otfs.set_seed(3)
    b, b_hat = link(frames, snr_db + link.ebno_minus_snr_db)
    return np.mean(b != b_hat)


CLEAN = otfs.Scenario(32, 4, pilot_power_db=None, channel="AWGN", max_doppler=0, phase_noise=0)


@pytest.mark.parametrize(
    ("receiver", "bits"), [("linear", 1), ("linear", 4), ("ofdm-linear", 4), ("perfect-mmse", 6)]
)
def test_a_link_repairs_its_front_end(receiver, bits):
    impaired = CLEAN.replace(
        num_bits_per_symbol=bits, ofdm=(16, 2, 4), rx_iq_amplitude_db=2, rx_iq_phase_deg=-10
    )
    impaired = impaired.replace(dc_offset_db=5 if bits == 1 else -8, adc_bits=9)
    if receiver.startswith("perfect"):
        impaired = impaired.replace(clock_ppm=3000)
    else:
        assert errors(impaired.replace(calibration_samples=0), receiver, 33) > 0.01
    assert errors(impaired, receiver, 33) < 1e-3


@pytest.mark.parametrize("receiver", ["linear", "ofdm-linear"])
def test_a_link_follows_filters_a_fractional_timing_and_a_drifting_clock(receiver):
    scenario = CLEAN.replace(rolloff=0.3, fractional_timing=True, clock_ppm=-1000, ofdm=(32, 8, 2))
    assert errors(scenario, receiver, 25) < 2e-3


def test_perfect_csi_knows_what_an_amplifier_has_made_of_the_pilot():
    scenario = otfs.Scenario(num_bits_per_symbol=4, pilot="impulse")
    alone = errors(scenario, "perfect-mmse", 30, 60)
    assert errors(scenario.replace(backoff_db=6), "perfect-mmse", 30, 60) < 2 * alone + 5e-4


@pytest.mark.parametrize(
    "changes", [{"adc_bits": 0}, {"rolloff": 1.5}, {"clock_ppm": 1e6}, {"adc_backoff_db": 9}]
)
def test_a_bad_front_end_is_named(changes):
    with pytest.raises(ValueError, match=f"{next(iter(changes))}="):
        CLEAN.replace(**changes).link("linear")
