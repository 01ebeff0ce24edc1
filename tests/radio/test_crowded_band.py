"""A burst among other signals, clicks and steps of the gain."""

import numpy as np
import pytest
from air import PAYLOAD, RATE, SLOT, air, receive, samples, write
from scipy.signal import fftconvolve, firwin
from support import complex_normal, power

import otfs_sionna as otfs
from otfs_sionna.radio.acquisition import Acquisition

SHORT = PAYLOAD[:250]  # 8 frames


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return otfs.transmit(SHORT, tmp_path_factory.mktemp("short") / "burst")


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    return samples(otfs.transmit(PAYLOAD[::-1], tmp_path_factory.mktemp("other") / "burst"))


def tone(hertz, length):
    return np.exp(2j * np.pi * hertz / RATE * np.arange(length))


def foreign(rng, length, other):
    """Another system's signal at unit power, and half of its bandwidth."""
    hold = int(rng.choice([40, 100, 400]))
    keys = np.repeat(rng.integers(2, size=length // hold + 1), hold)[:length]
    kind = rng.integers(5)
    if kind == 0:
        return np.ones(length, complex), 0
    if kind == 4:
        return np.resize(other, length) / power(other) ** 0.5, 600e3
    if kind == 1:  # FSK
        x = np.exp(2j * np.pi * np.cumsum(keys - 0.5) * rng.uniform(20e3, 100e3) / RATE)
    elif kind == 2:  # OOK
        x = keys * 2**0.5
    else:  # a preamble that repeats, as ours does
        x = np.resize(np.repeat(1j ** rng.integers(4, size=rng.choice([2, 4, 47])), 47), length)
    x = fftconvolve(x, firwin(201, 120e3, fs=RATE), "same") + 0j
    return x / (power(x) + 1e-9) ** 0.5, 160e3


def scene(seed, x, other):
    """Up to three other signals, up to 20 dB stronger: before, after or beside the burst."""
    rng, x = np.random.default_rng(seed), x / power(x) ** 0.5
    length, cfo = int(rng.integers(60_000, 200_000)), rng.uniform(-200e3, 200e3)
    start = int(rng.integers(length - len(x)))
    y = complex_normal(rng, length) * 2 * 10 ** (-rng.uniform(10, 30) / 20)
    y[start : start + len(x)] += x * tone(cfo, len(x))
    for _ in range(rng.integers(1, 4)):
        first, last = [(0, start), (start + len(x), length), (0, length)][side := rng.integers(3)]
        if last - first < 300:
            continue
        count = int(rng.integers(300, last - first + 1))
        signal, half = foreign(rng, count, other)
        room = (600e3 + half, RATE / 2) if side == 2 else (0, 700e3)
        hertz = cfo * (side == 2) + rng.choice([-1, 1]) * rng.uniform(*room) * (
            rng.random() < 0.9 or side == 2
        )
        at = rng.choice([first, last - count, rng.integers(first, last - count + 1)])
        y[at : at + count] += signal * tone(hertz, count) * 10 ** (rng.uniform(0, 20) / 20)
    return y


@pytest.mark.parametrize("count", [12, pytest.param(200, marks=pytest.mark.slow)])
def test_no_other_signal_hides_a_burst(short, other, count, tmp_path):
    scenes = (scene(seed, samples(short), other) for seed in range(count))
    whole = [receive(write(tmp_path / "y", y), short).is_whole for y in scenes]
    assert np.mean(whole) >= 0.99, np.flatnonzero(np.logical_not(whole))


@pytest.mark.parametrize(("hertz", "level_db"), [(105e3, -20), (105e3, 10), (-20, 0), (650e3, 0)])
def test_a_steady_tone_is_taken_out(sent, hertz, level_db, tmp_path):
    y = air(x := samples(sent), snr_db=30)
    y += tone(hertz + 7.7, len(y)) * (power(x) * 10 ** (level_db / 10)) ** 0.5
    reception = receive(write(tmp_path / "y", y), sent)
    assert reception.payload == PAYLOAD
    assert np.median([frame.snr_db for frame in reception.frames]) > 26


def test_one_frame_in_a_loop_is_not_taken_for_tones(tmp_path):
    sent = otfs.transmit(b"once", tmp_path / "sent", otfs.Scenario(coderate=0.5))
    y = air(np.tile(samples(sent), 60), snr_db=45)
    assert receive(write(tmp_path / "y", y), sent).frames[0].copies == 60


@pytest.mark.parametrize(("share", "size"), [(0.003, 100), (None, 1e7)])
def test_clicks_are_blanked_and_counted(sent, share, size, tmp_path, capsys):
    y, rng = air(x := samples(sent)), np.random.default_rng(0)
    places = rng.choice(len(y), round(share * len(y)), replace=False) if share else [40_000]
    y[places] += size * power(x) ** 0.5 * np.exp(2j * np.pi * rng.random(len(places)))
    assert receive(write(tmp_path / "y", y), sent).payload == PAYLOAD
    count, words = capsys.readouterr().err.split(" ", 1)
    assert (int(count), "clicks" in words) == (pytest.approx(len(places), rel=0.01), True)


@pytest.mark.parametrize("offset_follows_gain", [True, False])
def test_steps_of_the_gain_cost_no_frame_and_little_snr(sent, offset_follows_gain, tmp_path):
    y = air(x := samples(sent), 20e3, snr_db=22)
    gain = np.repeat([1, 10, 1, 0.1], np.diff([0, 31_111, 57_777, 83_000, len(y)]))
    offset = 0.1j * power(x) ** 0.5 * (gain if offset_follows_gain else 1)
    reception = receive(write(tmp_path / "y", gain * y + offset), sent)
    assert reception.payload == PAYLOAD
    assert np.quantile([frame.snr_db for frame in reception.frames], 0.2) > 20


@pytest.mark.parametrize(
    ("changes", "snr_db"), [({}, 0), ({"num_bits_per_symbol": 1, "coderate": 0.25}, -4.5)]
)
def test_a_burst_is_found_where_its_frames_are_not_yet_decoded(
    changes, snr_db, tmp_path, monkeypatch
):
    def spy(*arguments):
        found.append(search(*arguments))

    scenario = otfs.Scenario(coderate=0.5, pilot_power_db=None, max_doppler=0).replace(**changes)
    sent = otfs.transmit(SHORT[: 30 if changes else 250], tmp_path / "sent", scenario)
    x, rng, search, found = samples(sent), np.random.default_rng(0), Acquisition.__call__, []

    def recording():
        noise = complex_normal(rng, len(x)) * 2 * (power(x) * 10 ** (-snr_db / 10)) ** 0.5
        return write(tmp_path / "y", x * tone(77e3, len(x)) + noise)

    assert not all(receive(recording(), sent).is_whole for _ in range(6))
    monkeypatch.setattr(Acquisition, "__call__", spy)
    for _ in range(40):
        receive(recording(), sent)
    assert [tuning and abs(tuning.frequency - 77e3) < 5e3 for tuning in found] == [True] * 40


def test_other_traffic_alone_gives_no_frame(short, other, tmp_path):
    y = np.concatenate([scene(seed, other[: 8 * SLOT], other) for seed in range(8)])
    assert "no burst" in str(receive(write(tmp_path / "y", y), short))
