"""An amplifier from a measurement, its predistorter, and cancelling its distortion."""

import numpy as np
import pytest
from scipy.signal import firwin, lfilter
from support import complex_normal, power

import otfs_sionna as otfs

RATE = 400e6


def signal(seed, length=20_000):
    x = lfilter(firwin(201, 0.2), 1, complex_normal(np.random.default_rng(seed), length))
    return 0.3 * x / power(x) ** 0.5


def device(x):
    """A filter, a compression with AM/PM, and another filter."""
    u = lfilter([1, 0.2j, -0.1], 1, x)
    return lfilter([1, -0.25], 1, 3 * u / (1 + abs(u) ** 4) ** 0.25 * np.exp(0.3j * abs(u) ** 2))


def error_db(y, x):
    return 10 * np.log10(power(y * np.vdot(x, x) / np.vdot(x, y) - x) / power(x))


@pytest.fixture(scope="module")
def amplifier():
    return otfs.MeasuredAmplifier.fit(signal(0), np.roll(device(signal(0)), 37), RATE)


def test_the_fit_predicts_another_signal_and_does_not_run_away(amplifier):
    x = signal(1)
    found = 10 * np.log10(power(amplifier(x) - device(x)) / power(device(x)))
    assert found < -40
    assert amplifier.nmse_db == pytest.approx(found, abs=6)
    assert np.abs(amplifier(10 * x)).max() < 2 * np.abs(device(x)).max()
    small = 1e-3 * complex_normal(np.random.default_rng(0), 4096)
    assert power(amplifier(small)) < 2 * power(amplifier(1e-3 * x / 0.3))


def test_a_predistorter_lowers_the_error(amplifier):
    x = signal(2) * 10 ** (-3 / 20)
    assert error_db(device(amplifier.predistorter(3)(x).numpy()), x) < error_db(device(x), x) - 10


@pytest.mark.parametrize(
    ("head", "separator", "decimal"),
    [
        ("I,Q\n", ",", "."),
        ("\ufeffMy amplifier\nI;Q\n", ";", ","),
        ("", "\t", "."),
        ("", ", ", "."),
    ],
)
def test_a_table_as_people_save_it_gives_the_same_model(head, separator, decimal, tmp_path):
    x = signal(0, 2500).round(6)
    rows = (separator.join(f"{v:.6f}".replace(".", decimal) for v in (z.real, z.imag)) for z in x)
    (tmp_path / "x.csv").write_text(head + "\r\n".join(rows), "utf-8")
    models = (
        otfs.MeasuredAmplifier.fit(given, device(x), RATE) for given in (x, tmp_path / "x.csv")
    )
    np.testing.assert_allclose(*(model.coefficients for model in models), atol=1e-6)


@pytest.mark.parametrize(
    ("y", "message"),
    [(signal(1), "output of this input"), (signal(0)[1:], "as many"), (signal(0) * np.nan, "NaN")],
)
def test_a_bad_measurement_is_refused(y, message):
    with pytest.raises(ValueError, match=message):
        otfs.MeasuredAmplifier.fit(signal(0), y, RATE)


def test_in_a_link_it_is_the_device_and_its_linear_part_is_in_the_truth(amplifier):
    driven = amplifier.driven(RATE / 5, 0, "single")
    spectrum = complex_normal(np.random.default_rng(0), 2048)
    x = np.fft.ifft(spectrum)
    wide = np.fft.ifft(np.insert(spectrum, 1024, np.zeros(8192)))
    wanted = np.fft.fft(device(np.tile(wide, 2) * amplifier.rms / power(wide) ** 0.5)[10240:])
    found = np.fft.fft(driven(x)) * driven.response(np.fft.fftfreq(2048))
    assert error_db(found, np.delete(wanted, np.s_[1024:-1024])) < -35
    wide = {"sample_rate": RATE / 5, "channel": "AWGN", "num_bits_per_symbol": 6}
    link = otfs.Scenario(64, 4, amplifier=amplifier, backoff_db=10, **wide).link("perfect")
    assert np.mean(np.not_equal(*link(10, 50.0))) == 0


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm"])
def test_cancelling_the_distortion_takes_most_errors_away(waveform):
    scenario = otfs.Scenario(num_bits_per_symbol=6, backoff_db=4, max_doppler=300, phase_noise=10)
    rates = []
    for cancels in (False, True):
        link = scenario.replace(cancel_distortion=cancels).link(f"{waveform}-iterative")
        otfs.set_seed(1)
        rates.append(np.mean(np.not_equal(*link(60, 30 + link.ebno_minus_snr_db))))
    assert rates[1] < rates[0] / (3 if waveform != "ofdm" else 1.5)


def test_the_spectrum_tells_the_leakage_and_the_evm():
    clean = otfs.Scenario(pilot_power_db=None, iq_amplitude_db=0, iq_phase_deg=0)
    link = clean.replace(backoff_db=6).link("perfect-mmse")
    emission, outside = (
        otfs.plot_spectrum(link),
        link.channel.amplifier.out_of_band(link.signals(99)),
    )
    assert emission.aclr_db == pytest.approx(-10 * np.log10(outside / 2), abs=1.5)
    assert emission.evm_db == pytest.approx(10 * np.log10(link.distortion), abs=2.5)
    assert otfs.plot_spectrum(clean.link("perfect-mmse")).evm_db < -100
