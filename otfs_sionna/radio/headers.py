"""Files that begin with a header: WAV, SDRangel's, and GNU Radio's with inline metadata."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import soundfile

from .recording import PACKED_24, Recording

WAV_TYPES = {
    **{"PCM_U8": "cu8", "PCM_16": "ci16_le", "PCM_24": PACKED_24, "PCM_32": "ci32_le"},
    **{"FLOAT": "cf32_le", "DOUBLE": "cf64_le"},
}
#: By the `type` in GNU Radio's header.
GNU_RADIO_TYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}
#: The tags of the serialized values in that header, and how to read each.
GNU_RADIO_VALUES = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
#: How other files begin, and what to do with each.
FOREIGN = {
    rb"\x1f\x8b\x08|PK\x03\x04|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar": "an archive: unpack it",
    rb"fLaC|OggS|riff\x2e\x91|RIFX": "a sound file: convert it to WAV",
    rb"\x93NUMPY|MATLAB \d|\x89HDF": "an array with a header: save its samples alone, as cf32_le",
    rb"BLUE(EEEI|IEEE)": "a BLUE file: convert it with sigmf_convert",
}


def _chunks(file: IO[bytes], size: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and end of each.

    A recorder that was stopped leaves no true length, so samples that no chunk follows go on to the
    file's end.
    """

    def header(at: int) -> tuple[bytes, int] | None:
        file.seek(at)
        found = re.fullmatch(rb"(?s)([\w ]{4})(.{4})", file.read(8))
        return found and (found[1], int.from_bytes(found[2], "little"))

    at = 12
    while found := header(at):
        name, end = found[0], at + 8 + found[1]
        after = end + end % 2
        following = header(after)
        is_chunk = following and (following[0] == b"data" or after + 8 + following[1] <= size)
        if name == b"data" and not is_chunk and after < size:
            end = after = size
        yield name, at + 8, min(end, size)
        at = after


def _tuning(auxi: bytes) -> float:
    """From the chunk that SDR programs add: a structure, or SDR Console's XML."""
    if found := re.search(rb'CenterFreq\w*="(\d+)', auxi.replace(b"\0", b"")):
        return float(found[1])
    return 0.0 if auxi.startswith((b"<", b"\xff\xfe")) else int.from_bytes(auxi[32:36], "little")


def _wav(path: Path, file: IO[bytes], size: int) -> Recording:
    chunks = list(_chunks(file, size))
    extents = tuple((start, end) for name, start, end in chunks if name == b"data")
    file.seek(0)
    try:
        # The library stops at a second chunk of samples, so it sees only what precedes the first.
        info = soundfile.info(io.BytesIO(file.read(extents[0][0] + 64 if extents else 2**16)))
    except soundfile.LibsndfileError as error:
        raise ValueError(f"its WAV header is damaged ({error.error_string})") from error
    if info.channels != 2:
        kind = "real-valued, with one" if info.channels == 1 else f"of {info.channels}"
        raise ValueError(f"it is {kind} channel{'s' * (info.channels > 1)}: record I and Q as two")
    if info.subtype not in WAV_TYPES:
        raise ValueError(f"it holds {info.subtype_info}: use PCM or floats")
    tuned = 0.0
    for name, start, end in chunks:
        if name == b"auxi":
            file.seek(start)
            tuned = _tuning(file.read(min(end - start, 2**16)))
    frequencies = ((0, tuned),) if tuned else ()
    return Recording(path, extents, WAV_TYPES[info.subtype], info.samplerate, frequencies)


def _sdrangel(path: Path, start: bytes, size: int) -> Recording:
    rate, tuned, _, bits = struct.unpack("<IQQI", start[:24])
    datatype = {16: "ci16_le", 24: "ci32_le"}[bits]
    return Recording(path, ((32, size),), datatype, rate, ((0, tuned),) if tuned else ())


def _gnu_radio_value(header: bytes, name: str) -> float | None:
    key = b"\x02" + struct.pack(">H", len(name)) + name.encode()
    value = header.partition(key)[2]
    form = GNU_RADIO_VALUES.get(value[:1])
    return form and struct.unpack_from(form, value, 1)[0]  # type: ignore[return-value]


def _gnu_radio(path: Path, file: IO[bytes], size: int) -> Recording:
    """Each stretch of samples has a header, which tells its own length and theirs."""
    extents: list[tuple[int, int]] = []
    frequencies, at, count = [], 0, 0
    while at < size:
        file.seek(at)
        length = _gnu_radio_value(file.read(256), "strt")
        file.seek(at)
        header = file.read(min(int(length or 0), 2**16))
        if not length or len(header) < min(length, 2**16):
            break
        if not extents:
            if b"cplx\x00" not in header:
                raise ValueError("it is real-valued: record both I and Q")
            datatype = GNU_RADIO_TYPES[int(_gnu_radio_value(header, "type") or 0)]
            rate, each = (_gnu_radio_value(header, name) for name in ("rx_rate", "size"))
        if tuned := _gnu_radio_value(header, "rx_freq"):
            frequencies.append((count, tuned))
        start = at + int(length)
        at = start + int(_gnu_radio_value(header, "bytes") or 0)
        file.seek(at)
        at = min(at, size) if at > start or _is_gnu_radio(file.read(256)) else size
        extents.append((start, at))
        count += (at - start) // int(each or 1)
    if not extents:
        raise ValueError("its header is cut short")
    # A rate of 1 is what the sink writes unless it is told another.
    return Recording(path, tuple(extents), datatype, None if rate == 1 else rate, (*frequencies,))


def _is_gnu_radio(start: bytes) -> bool:
    return start[1:3] == b"\x07\x02" and b"rx_rate" in start


def open_with_header(path: Path) -> Recording | None:
    """`None` if it has none."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(512)
        if start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE":
            return _wav(path, file, size)
        if _is_gnu_radio(start):
            return _gnu_radio(path, file, size)
    if len(start) >= 32 and zlib.crc32(start[:28]) == int.from_bytes(start[28:32], "little"):
        return _sdrangel(path, start, size)
    for pattern, what in FOREIGN.items():
        if re.match(pattern, start, re.DOTALL):
            raise ValueError(f"it is {what}")
    if path.suffix.lower() in (".wav", ".sdriq"):
        raise ValueError(
            f"it has no valid header of a {path.suffix} file: if it holds raw samples, rename it, "
            "and give --datatype and --sample-rate"
        )
    return None
