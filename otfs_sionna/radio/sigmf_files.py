"""SigMF pairs and archives.

The samples are read here, since `sigmf` would hold a compressed archive in memory, and reads across
the headers of captures.
"""

import json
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
from ..core.progress import notify
from .recording import Recording, check_datatype

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
#: No more metadata is read, so that a wrong file cannot fill the memory.
MAX_METADATA_BYTES = 2**26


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


def _captures(metadata: dict[str, Any]) -> list[tuple[int, dict[str, Any]]]:
    """Each with its first sample in this file. SigMF counts from that of the whole recording."""
    captures = metadata.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(x, dict) for x in captures):
        raise ValueError(f"captures={captures!r:.80} must be a list of objects, as in [{{...}}]")
    offset = checks.integer("core:offset", metadata["global"].get("core:offset", 0), 0)
    starts = [
        checks.integer("core:sample_start", x.get("core:sample_start", 0), 0) for x in captures
    ]
    return [(max(start - offset, 0), x) for start, x in zip(starts, captures, strict=True)]


def stated_frequencies(metadata: dict[str, Any]) -> tuple[tuple[int, float], ...]:
    return tuple(
        (start, checks.real("core:frequency", capture["core:frequency"]))
        for start, capture in _captures(metadata)
        if capture.get("core:frequency") is not None
    )


def _extents(metadata: dict[str, Any], size: int, sample_bytes: int) -> tuple[tuple[int, int], ...]:
    """The data file without the headers of its captures, and without its trailer."""
    edges, skipped = [0], 0
    for start, capture in _captures(metadata):
        if header := checks.integer("core:header_bytes", capture.get("core:header_bytes", 0), 0):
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


def open_sigmf(path: Path, datatype: str | None) -> Recording:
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
        opener, size = partial(data.open, "rb"), data.stat().st_size
    if channels > 1:
        notify(f"{path} has {channels} channels, of which the first is used.")
    extents = _extents(metadata, size, channels * dtype_info(datatype)["sample_size"])
    rate, frequencies = fields.get("core:sample_rate"), stated_frequencies(metadata)
    return Recording(path, extents, datatype, rate, frequencies, channels, opener)
