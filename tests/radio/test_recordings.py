"""From a file to a burst, through a channel in NumPy, and back."""

import csv
import shutil
import tarfile
import wave
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from air import PAYLOAD, RATE, SLOT, air, receive, samples, write
from scipy.io import wavfile
from scipy.signal import welch

import otfs_sionna as otfs
from otfs_sionna import cli


@pytest.fixture(autouse=True)
def _short_segments(monkeypatch):
    monkeypatch.setattr("otfs_sionna.radio.segments.SEGMENT_SYMBOLS", 9000)


def test_a_burst_is_valid_sigmf_with_the_figures_that_it_states(sent):
    file = sigmf.fromfile(sent.metadata)
    file.validate()
    x = file.read_samples()
    power = np.abs(x) ** 2
    assert (len(x), file.get_global_field("core:sample_rate")) == (sent.num_samples, RATE)
    assert 0.5 < power.max() < 1
    assert sent.papr_db == pytest.approx(10 * np.log10(power.max() / power.mean()), abs=0.01)
    assert sent.bit_rate == pytest.approx(8 * len(PAYLOAD) * RATE / len(x))
    frequencies, spectrum = welch(x, RATE, nperseg=1024, return_onesided=False)
    assert spectrum[np.abs(frequencies) > sent.bandwidth / 2].sum() < 1e-4 * spectrum.sum()


def test_zeros_in_bpsk_give_a_burst_with_no_mean_and_no_improper_part(tmp_path):
    scenario = otfs.Scenario(32, 4, num_bits_per_symbol=1)
    x = samples(otfs.transmit(bytes(3 * 40), tmp_path / "zeros", scenario))
    assert max(abs(x.mean()) ** 2 * 10, abs(np.mean(x**2))) < 0.01 * np.mean(np.abs(x) ** 2)


@pytest.mark.parametrize(("cfo", "ppm", "rate"), [(-200e3, 100, RATE), (60e3, -60, 1.5e6)])
def test_the_file_comes_back_with_the_true_cfo_clock_and_snr(sent, tmp_path, cfo, ppm, rate):
    y = air(samples(sent), cfo, 20, rate, ppm)
    y += 0.1 * y.conj() + 0.3 * y.std()
    reception = receive(write(tmp_path / "y", 1e-25 * y, sample_rate=rate), sent)
    assert reception.payload == PAYLOAD
    assert reception.clock_ppm == pytest.approx(ppm, abs=6)
    _, start, _, snr_db, cfo_hz, *_ = np.array(reception.frames).T
    assert np.mean(cfo_hz) == pytest.approx(cfo, abs=40)
    assert np.mean(snr_db) == pytest.approx(20, abs=1.2)
    expected = (5048 + SLOT * np.arange(40)) * rate / RATE * (1 + 1e-6 * ppm)
    np.testing.assert_allclose(start, expected, atol=3)


def test_dropped_samples_lose_only_the_frames_that_they_touch(sent, tmp_path, capsys):
    first = 5048 + 20 * SLOT + 1000
    recording = write(tmp_path / "y", np.delete(air(samples(sent)), slice(first, first + 5000)))
    flags = ["--sent", str(sent.metadata), "--out", str(tmp_path), "--receiver", "linear"]
    assert cli.main(["receive", str(recording), *flags]) == 1
    assert "Lost frames: 20 to 22." in capsys.readouterr().out
    with (tmp_path / "frames.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["index"]) for row in rows if row["crc_ok"] == "0"] == [20, 21, 22]
    assert (tmp_path / "payload.bin").read_bytes() == PAYLOAD[:640] + bytes(96) + PAYLOAD[736:]
    assert (tmp_path / "payload-holes.txt").read_text() == "bytes 640 to 735, frames 20 to 22\n"
    assert (tmp_path / "reception.png").stat().st_size
    with pytest.raises(ValueError, match="holes"):
        _ = receive(recording, sent).payload


def test_a_loop_can_be_entered_anywhere(sent, tmp_path):
    y = air(np.tile(samples(sent), 3)[44_444:][:115_000])
    reception = receive(write(tmp_path / "y", y), sent)
    assert reception.payload == PAYLOAD
    assert [frame.copies for frame in reception.frames[16:22]] == [1, 2, 2, 2, 2, 1]


def test_a_frame_whose_preamble_is_gone_is_placed_by_its_neighbours(sent, tmp_path):
    x = samples(sent)
    for index in (0, 7, 8, 39):
        x[48 + index * SLOT :][:380] = 0
    assert receive(write(tmp_path / "y", air(x)), sent).payload == PAYLOAD


@pytest.mark.parametrize("holds", ["noise", "zeros", "another file"])
def test_no_frame_passes_in_a_recording_of_something_else(sent, tmp_path, holds):
    other = samples(otfs.transmit(PAYLOAD[::-1], tmp_path / "other"))
    y = air(other, snr_db=-40 if holds == "noise" else 30) * (holds != "zeros")
    (tmp_path / "out").mkdir()
    (stale := tmp_path / "out" / "payload.bin").write_bytes(PAYLOAD)
    reception = receive(write(tmp_path / "y", y), sent)
    assert len(reception.lost) == 40
    assert str(reception).startswith("No frame passed") and "\n" not in str(reception)
    assert stale.read_bytes() == PAYLOAD
    assert "0.05208 s that were read as cf32_le at 3.84 MHz" in str(reception)
    assert "-240 and +240 kHz" in str(reception)
    otfs.plot_reception(reception)


@pytest.mark.parametrize(
    "datatype", ["cf64_be", "ci32_le", "ci16_be", "cu32_be", "cu16_le", "ci8", "cu8"]
)
def test_each_datatype_is_read_though_its_last_sample_is_cut(sent, tmp_path, datatype):
    recording = write(tmp_path / "y", air(samples(sent)), datatype)
    data = recording.with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes()[:-1])
    recording.write_bytes(b"\xef\xbb\xbf" + recording.read_bytes().replace(b"\n", b"\r\n"))
    assert receive(recording, sent).payload == PAYLOAD


def test_a_recorder_that_was_tuned_aside_and_swapped_i_and_q(sent, tmp_path):
    y = 1j * air(samples(sent), -1.1e6 + 20e3).conj()
    tuned = {"core:sample_start": 0, "core:frequency": 5.9e9 + 1.1e6, "core:header_bytes": 3}
    recording = write(tmp_path / "y", y, captures=[tuned])
    data = recording.with_suffix(".sigmf-data")
    data.write_bytes(b"hdr" + data.read_bytes())
    reception = receive(recording, sent)
    assert (reception.payload, reception.iq_swapped) == (PAYLOAD, True)
    assert reception.frames[9].cfo_hz == pytest.approx(20e3, abs=300)


def test_archives_wav_and_raw_files(sent, tmp_path):
    y = air(samples(sent))
    y[100] = np.nan
    write(tmp_path / "y", y)
    parts = sorted(tmp_path.glob("y.sigmf-*"))
    for name, mode in (("y.sigmf", "w"), ("y.sigmf.gz", "w:gz")):
        with tarfile.open(tmp_path / name, mode) as archive:
            for part in parts:
                archive.add(part, f"../y/{part.name}")
    with zipfile.ZipFile(tmp_path / "y.sigmf.zip", "w") as archive:
        for part in parts:
            archive.write(part, part.name)
    rails = np.nan_to_num(y).view(float).reshape(-1, 2)
    rails /= np.abs(rails).max()
    wavfile.write(tmp_path / "float.wav", int(RATE), rails.astype(np.float32))
    with wave.open(str(tmp_path / "24.wav"), "wb") as file:
        file.setparams((2, 3, int(RATE), 0, "NONE", ""))
        file.writeframes((rails * 2e9).astype("<i4").view("u1").reshape(-1, 4)[:, 1:].tobytes())
    for name in ("y.sigmf", "y.sigmf.gz", "y.sigmf.zip", "float.wav", "24.wav", "y"):
        assert receive(tmp_path / name, sent).payload == PAYLOAD, name
    np.round(127.5 + 127 * rails).astype(np.uint8).tofile(raw := tmp_path / "rtl.bin")
    assert receive(raw, sent, datatype="rtl_sdr", sample_rate=RATE).payload == PAYLOAD
    with pytest.raises(ValueError, match=r"rtl\.bin.*--datatype"):
        receive(raw, sent, sample_rate=RATE)
    with pytest.raises(ValueError, match=r"rtl\.bin.*--sample-rate"):
        receive(raw, sent, datatype="cu8")


@pytest.mark.parametrize(
    ("y", "fields", "message"),
    [
        (np.zeros(0), {}, "empty"),
        (np.arange(9999.0), {}, "real-valued"),
        (np.ones(9), {"datatype": "rf32_le"}, "real-valued"),
        (np.ones(9), {"sample_rate": 5e5}, "sample_rate=500000"),
        (np.ones(9), {"sample_rate": 1e300}, "sample_rate=1e"),
        (np.ones(9), {"sample_rate": "fast"}, "sample_rate='fast'"),
        (np.ones(9), {"dataset": "../y.sigmf-data"}, "core:dataset"),
    ],
)
def test_a_bad_recording_is_named(sent, tmp_path, y, fields, message):
    with pytest.raises(ValueError, match=message):
        receive(write(tmp_path / "y", y + 0j, **fields), sent)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"otfs:format_version": 1', '"otfs:format_version": 9', "later release"),
        ('"otfs:format_version"', '"other:version"', "no otfs:format_version"),
        ('"num_delay_bins": 32', '"num_delay_bins": 3200000', "num_delay_bins"),
        ('"otfs:payload_bytes": 1270', '"otfs:payload_bytes": 1e15', "payload_bytes"),
        ('"l_max": 7', '"l_max": 70000000', "l_max"),
        ('"l_min": -', '"l_min": -102', "l_min"),
        ('"captures": [', '"captures": {"a": 1}, "other": [', "must be a list"),
        ('"guard": "rcp"', '"guard": "__import__(\'os\')"', "guard="),
        ('"global"', "global", "JSON"),
    ],
)
def test_metadata_that_is_not_ours_or_absurd_is_named(sent, tmp_path, old, new, message):
    text = sent.metadata.read_text()
    assert old in text
    (tmp_path / "sent.sigmf-meta").write_text(text.replace(old, new))
    with pytest.raises(ValueError, match=rf"sent\.sigmf-meta.*{message}"):
        otfs.receive(sent.metadata, tmp_path / "sent.sigmf-meta", tmp_path)


def test_ofdm_by_the_commands_and_a_better_receiver_for_the_frames_that_fail(tmp_path, capsys):
    (tmp_path / "file").write_bytes(PAYLOAD)
    flags = "--waveform ofdm --ofdm 32 10 4 --doppler-bins 8 --coderate 1 --bits-per-symbol 4"
    name = tmp_path / "sent"
    assert cli.main(["transmit", str(tmp_path / "file"), "--out", str(name), *flags.split()]) == 0
    assert "PAPR" in capsys.readouterr().out
    x = np.fromfile(name.with_suffix(".sigmf-data"), np.complex64)
    phase = np.cumsum(np.random.default_rng(2).normal(size=len(x))) * 0.025
    y = np.pad(x * np.exp(1j * phase), 3000)
    y += 2e-3 * np.random.default_rng(3).normal(size=2 * len(y)).view(complex)
    recording = write(tmp_path / "y", y)
    linear, best = (
        otfs.receive(recording, name, tmp_path, receiver=receiver, draw=None).lost
        for receiver in ("linear", None)
    )
    assert len(best) < len(linear) / 2


def test_a_burst_of_format_1_is_still_received(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "sent")
    burst = folder / "burst.sigmf-meta"
    reception = otfs.receive(burst, burst, tmp_path, receiver="linear", draw=None)
    assert reception.payload == bytes(range(70))


@pytest.mark.parametrize(
    ("waveform", "changes"),
    [
        ("afdm", {}),
        ("afdm", {"pilot": "superimposed", "max_doppler": 100, "phase_noise": 20}),
        ("ocdm", {"pilot_power_db": 30}),
        ("otsm", {"num_doppler_bins": 14}),
        ("otfs", {"pilot": "impulse", "pilot_power_db": 36, "num_delay_bins": 64}),
    ],
)
def test_a_burst_of_any_waveform_comes_back_and_has_no_click(waveform, changes, tmp_path, capsys):
    scenario = otfs.Scenario(coderate=0.5, pilot_power_db=None).replace(**changes)
    sent = otfs.transmit(PAYLOAD[:300], tmp_path / "sent", scenario, waveform)
    recording = write(tmp_path / "y", air(samples(sent), 30e3, 30))
    assert receive(recording, sent, prior_doppler=900).payload == PAYLOAD[:300]
    assert not capsys.readouterr().err


def test_nothing_that_was_decoded_is_lost_to_a_later_call(sent, tmp_path):
    y, out = air(samples(sent)), tmp_path / "out"
    for part in (y, y, y[:50_000], y[:2000]):
        reception = receive(write(tmp_path / "y", part), sent)
    assert not reception.is_whole
    assert [path.read_bytes() for path in out.glob("earlier-*/payload.bin")] == [PAYLOAD]
    assert (out / "payload.bin").read_bytes()[:500] == PAYLOAD[:500]
    assert (out / "payload-holes.txt").exists()


def test_a_huge_payload_in_the_metadata_makes_no_row_before_it_is_needed(
    sent, tmp_path, monkeypatch
):
    text = sent.metadata.read_text().replace('bytes": 1270', 'bytes": 130000000')
    (meta := tmp_path / "sent.sigmf-meta").write_text(text)
    (tmp_path / "payload.bin").touch()  # so that no table is written
    reception = otfs.receive(write(tmp_path / "y", air(np.ones(9))), meta, tmp_path, draw=None)
    assert reception.frames[-1][:3] == (4_062_499, None, False)
