"""Recordings as real programs write them."""

import struct
import zlib

import numpy as np
import pytest
from air import PAYLOAD, RATE, air, receive, samples, write

from otfs_sionna.radio.containers import open_recording

CARRIER = 5.9e9
RAILS = np.random.default_rng(0).integers(-120, 120, (3000, 2))


def chunk(name, body, length=None):
    return (
        name
        + struct.pack("<I", len(body) if length is None else length)
        + body
        + bytes(len(body) % 2)
    )


def wav(*chunks, bits=16, riff_size=None):
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 48000, 12000 * bits, bits // 4, bits))
    return chunk(b"RIFF", b"WAVE" + form + b"".join(chunks), riff_size)


def sdrangel(bits):
    header = struct.pack("<IQQII", 48000, 433_920_000, 0, bits, 0)
    return (
        header
        + struct.pack("<I", zlib.crc32(header))
        + RAILS.astype("<i2" if bits == 16 else "<i4").tobytes()
    )


def gnu_radio(rails, is_finished=True):
    def entry(name, value):
        return b"\x09\x07\x02" + struct.pack(">H", len(name)) + name + value

    extra = entry(b"rx_freq", struct.pack(">Bd", 4, 433.92e6)) + b"\x06"
    entries = {
        b"strt": struct.pack(">BQ", 11, 149 + len(extra)),
        b"bytes": struct.pack(">BQ", 11, 8 * len(rails) * is_finished),
        b"cplx": b"\x00",
        b"type": struct.pack(">Bi", 3, 5),
        b"size": struct.pack(">Bi", 3, 8),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        b"rx_rate": struct.pack(">Bd", 4, 48000),
        b"version": struct.pack(">Bi", 3, 0),
    }
    header = b"".join(entry(*item) for item in entries.items()) + b"\x06"
    assert len(header) == 149
    return header + extra + rails.astype("<f4").tobytes()


SHORTS = RAILS.astype("<i2").tobytes()
AUXI = bytes(32) + struct.pack("<I", 433_920_000) + bytes(128)
XML = '<?xml version="1.0"?><Definition RadioCenterFreq="433920000"/>'.encode("utf-16-le")
FILES = {
    "chunks.wav": wav(
        *(
            chunk(b"kiwi", bytes(10)) + chunk(b"data", SHORTS[i : i + 2048])
            for i in range(0, 12000, 2048)
        )
    ),
    "crashed.wav": wav(chunk(b"data", SHORTS, 164), riff_size=0),
    "unfinished.wav": wav(chunk(b"data", SHORTS, 0), riff_size=0),
    "cut.wav": wav(chunk(b"data", SHORTS, 10**6)),
    "tagged.wav": wav(chunk(b"data", SHORTS), chunk(b"LIST", b"INFOIART" + bytes(4))),
    "tuned.wav": wav(chunk(b"auxi", AUXI), chunk(b"data", SHORTS)),
    "tuned by xml.wav": wav(chunk(b"auxi", XML), chunk(b"data", SHORTS)),
    "tuned 16.sdriq": sdrangel(16),
    "tuned 24.bin": sdrangel(24),
    "tuned.cfile": gnu_radio(RAILS[:1000]) + gnu_radio(RAILS[:0]) + gnu_radio(RAILS[1000:], False),
    "gqrx_20240217_123456_433920000_48000_fc.raw": RAILS.astype("<f4").tobytes(),
    "urh.complex": RAILS.astype("<f4").tobytes(),
    "urh.complex16s": RAILS.astype("i1").tobytes(),
    "urh.complex32s": SHORTS,
}


def read(recording):
    rails = np.concatenate(list(recording.blocks(700))).view(np.float32).reshape(-1, 2)
    return rails * np.abs(RAILS).max() / np.abs(rails).max()


@pytest.mark.parametrize("name", FILES)
def test_each_sample_is_read_and_no_header(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    recording = open_recording(tmp_path / name, None, 48e3 if "urh" in name else None, None)
    np.testing.assert_allclose(read(recording), RAILS, atol=1e-3)
    assert recording.sample_rate == 48e3
    stated = {433.92e6} if name.startswith(("tuned", "gqrx")) else set()
    assert {frequency for _, frequency in recording.frequencies} == stated


def test_a_given_datatype_wins_over_a_wav_header(tmp_path):
    (file := tmp_path / "hackrf.wav").write_bytes(
        wav(chunk(b"data", RAILS.astype("i1").tobytes()), bits=8)
    )
    np.testing.assert_allclose(read(open_recording(file, "hackrf", None, None)), RAILS, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("a.cf32", b"\x93NUMPY", "array with a header"),
        ("a.cu8", b"\x1f\x8b\x08", "unpack it"),
        ("a.sdriq", b"", "no valid header"),
        ("a.wav", b"RIFF\0\0\0\0WAVE", "damaged"),
    ],
)
def test_a_header_that_is_not_read_is_named(name, start, message, tmp_path):
    (tmp_path / name).write_bytes(start + SHORTS)
    with pytest.raises(ValueError, match=message):
        open_recording(tmp_path / name, "ci16_le", 48e3, None)


@pytest.mark.parametrize("is_swapped", [False, True])
@pytest.mark.parametrize("retune", [58_333, 180_000])
def test_each_capture_has_its_own_frequency_from_its_absolute_index_on(
    sent, retune, is_swapped, tmp_path
):
    y, first = air(samples(sent), 10e3), 7_000_000
    below = np.where(np.arange(len(y)) < retune, 500e3, -700e3)
    y *= np.exp(2j * np.pi * np.cumsum(below) / RATE)
    captures = [
        {"core:sample_start": first + start, "core:frequency": CARRIER - below[start]}
        for start in (0, retune)
    ]
    y = 1j * y.conj() if is_swapped else y
    reception = receive(write(tmp_path / "y", y, captures=captures, offset=first), sent)
    assert reception.payload == PAYLOAD
    np.testing.assert_allclose([frame.cfo_hz for frame in reception.frames], 10e3, atol=600)
