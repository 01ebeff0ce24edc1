"""The files that recordings come in: SigMF pairs and archives, two-channel WAV, and raw samples."""

import dataclasses
import json
import struct
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

from sigmf.sigmffile import dtype_info

from ..core import checks
from ..core.names import RAW_FORMATS
from ..core.progress import notify
from .recording import ARCHIVE_ERRORS, PACKED_24, Recording, check_datatype

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
#: No more metadata is read, so that a wrong file cannot fill the memory.
MAX_METADATA_BYTES = 2**26
#: The endings that tell a raw file's datatype.
ENDINGS = {
    **dict.fromkeys((".cfile", ".cf32", ".fc32"), "cf32_le"),
    **dict.fromkeys((".cs16", ".ci16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".cs8", ".ci8", ".sc8"), "ci8"),
    ".cu8": "cu8",
}
#: By a WAV file's format tag and bits.
WAV_TYPES = {
    **{(1, 8): "cu8", (1, 16): "ci16_le", (1, 24): PACKED_24, (1, 32): "ci32_le"},
    **{(3, 32): "cf32_le", (3, 64): "cf64_le"},
}
WAV_EXTENSIBLE = 0xFFFE


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever goes wrong with a file's contents into an error that names it."""
    if not path.is_file():
        raise ValueError(f"{path} {'is no file' if path.exists() else 'does not exist'}.")
    kinds = ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError
    try:
        yield
    except (*kinds, struct.error, *ARCHIVE_ERRORS) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path} cannot be used: {reason:.400}.") from error


@contextmanager
def _member(path: Path, ending: str) -> Iterator[tuple[IO[bytes], int]]:
    """An archive's one file with that ending, and its size. Nothing is unpacked to the disk."""

    def only(names: list[str]) -> str:
        found = [n for n in names if n.endswith(ending) and not Path(n).name.startswith("._")]
        if len(found) != 1:
            raise ValueError(f"it holds {len(found)} {ending} files, not one: unpack it")
        return found[0]

    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as zipped, zipped.open(name := only(zipped.namelist())) as file:
            yield file, zipped.getinfo(name).file_size
    else:
        with tarfile.open(path) as tar:
            member = tar.getmember(only([m.name for m in tar if m.isfile()]))
            yield tar.extractfile(member), member.size  # type: ignore[misc]


@contextmanager
def _archived_samples(path: Path) -> Iterator[IO[bytes]]:
    with _member(path, DATA) as (file, _):
        yield file


def _plain(path: Path) -> IO[bytes]:
    return path.open("rb")


def _parsed(file: IO[bytes]) -> dict[str, Any]:
    try:
        metadata = json.loads(file.read(MAX_METADATA_BYTES))  # from bytes, so a BOM does no harm
    except ValueError as error:
        raise ValueError(f"it is not SigMF's JSON ({error})") from error
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError("it is not SigMF metadata, which has a 'global' object")
    return metadata


def sigmf_file(path: Path) -> Path | None:
    """The metadata or the archive that this name stands for, if it stands for any."""
    if path.name.endswith((META, *ARCHIVES)):
        return path
    beside = path.with_name(path.name.removesuffix(DATA) + META) if path.name else path
    return beside if beside.is_file() and (path.suffix == DATA or not path.is_file()) else None


def read_metadata(path: Path) -> dict[str, Any]:
    if path.name.endswith(ARCHIVES):
        with _member(path, META) as (file, _):
            return _parsed(file)
    with path.open("rb") as file:
        return _parsed(file)


def stated_frequencies(metadata: dict[str, Any]) -> tuple[tuple[int, float], ...]:
    return tuple(
        (
            checks.integer("core:sample_start", capture.get("core:sample_start", 0), 0),
            checks.real("core:frequency", capture["core:frequency"]),
        )
        for capture in metadata.get("captures") or ()
        if capture.get("core:frequency") is not None
    )


def _extents(metadata: dict[str, Any], size: int, sample_bytes: int) -> tuple[tuple[int, int], ...]:
    """The data file without the headers of its captures, and without its trailer."""
    edges, skipped = [0], 0
    for capture in metadata.get("captures") or ():
        if header := checks.integer("core:header_bytes", capture.get("core:header_bytes", 0), 0):
            start = checks.integer("core:sample_start", capture.get("core:sample_start", 0), 0)
            edges += [start * sample_bytes + skipped, start * sample_bytes + skipped + header]
            skipped += header
    trailer = metadata["global"].get("core:trailing_bytes", 0)
    edges.append(size - checks.integer("core:trailing_bytes", trailer, 0))
    return tuple(pairwise(min(edge, size) for edge in edges))[::2]


def _data_file(path: Path, fields: dict[str, Any]) -> Path:
    name = fields.get("core:dataset") or path.name.removesuffix(META) + DATA
    if Path(name).name != name or "\\" in name:
        raise ValueError(f"core:dataset={name!r} must name a file beside it, with no folder")
    if not (data := path.with_name(name)).is_file():
        raise ValueError(f"its samples, {data.name}, are not beside it")
    return data


def _open_sigmf(path: Path, datatype: str | None) -> Recording:
    metadata = read_metadata(path)
    fields = metadata["global"]
    datatype = datatype or check_datatype("core:datatype", fields["core:datatype"])
    channels = checks.integer("core:num_channels", fields.get("core:num_channels", 1), 1, 256)
    opener: Any
    if path.name.endswith(ARCHIVES):
        with _member(path, DATA) as (_, size):
            opener = partial(_archived_samples, path)
    else:
        data = _data_file(path, fields)
        opener, size = partial(_plain, data), data.stat().st_size
    if channels > 1:
        notify(f"{path} has {channels} channels, of which the first is used.")
    extents = _extents(metadata, size, channels * dtype_info(datatype)["sample_size"])
    rate, frequencies = fields.get("core:sample_rate"), stated_frequencies(metadata)
    return Recording(path, opener, extents, datatype, rate, frequencies, channels)


def _open_wav(path: Path) -> Recording:
    """By its chunks, since libraries read a whole file at once or refuse one that was cut."""
    size, form = path.stat().st_size, b""
    with path.open("rb") as file:
        file.seek(12)
        while len(header := file.read(8)) == 8:
            name, length = struct.unpack("<4sI", header)
            if name == b"data":
                break
            end = file.tell() + length + length % 2
            form = file.read(min(length, 26)) if name == b"fmt " else form
            file.seek(end)
        start = file.tell()
    if len(header) < 8 or len(form) < 16:
        raise ValueError("it is a WAV file without a format or without samples")
    tag, channels, rate, _, _, bits = struct.unpack("<HHIIHH", form[:16])
    tag = struct.unpack("<H", form[24:])[0] if tag == WAV_EXTENSIBLE else tag
    if channels != 2:
        kind = "real-valued, with one channel" if channels == 1 else f"of {channels} channels"
        raise ValueError(f"it is {kind}: record I and Q as two channels")
    if (tag, bits) not in WAV_TYPES:
        raise ValueError(f"it has the WAV format {tag} with {bits} bits: use PCM or floats")
    # A recorder that was stopped, or that passed 4 GB, leaves no true length.
    end = size if length in (0, 2**32 - 1) or size > 2**32 else min(start + length, size)
    return Recording(path, partial(_plain, path), ((start, end),), WAV_TYPES[tag, bits], rate)


def _open_plain(path: Path, datatype: str | None) -> Recording:
    with path.open("rb") as file:
        start = file.read(12)
    if start[:4] in (b"RIFF", b"RF64") and start[8:] == b"WAVE":
        return _open_wav(path)
    if not start:
        raise ValueError("it is empty")
    if path.suffix.lower() == ".wav":
        raise ValueError("it has no WAV header")
    if not (datatype := datatype or ENDINGS.get(path.suffix.lower())):
        raise ValueError(
            f"it does not state its datatype: give --datatype {', '.join(RAW_FORMATS)} or one of "
            "SigMF's"
        )
    return Recording(path, partial(_plain, path), ((0, path.stat().st_size),), datatype, None)


def open_recording(
    name: str | Path, datatype: str | None, sample_rate: float | None, frequency: float | None
) -> Recording:
    """What is given here takes the place of what the file states."""
    if datatype is not None:
        datatype = check_datatype("datatype", RAW_FORMATS.get(datatype, datatype))
    path = (sigmf := sigmf_file(Path(name))) or Path(name)
    with reading(path):
        recording = (_open_sigmf if sigmf else _open_plain)(path, datatype)
        if not recording.num_samples:
            raise ValueError("it is empty")
        if (rate := recording.sample_rate if sample_rate is None else sample_rate) is None:
            raise ValueError("it does not state its sample rate: give --sample-rate")
        recording = dataclasses.replace(recording, sample_rate=checks.positive("sample_rate", rate))
    if frequency is None:
        return recording
    tuned = ((0, checks.real("center_frequency", frequency)),)
    return dataclasses.replace(recording, frequencies=tuned)
