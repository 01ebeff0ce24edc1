"""Samples on a disk, read in order and a block at a time."""

import io
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from lzma import LZMAError
from pathlib import Path
from typing import IO

import numpy as np
import soundfile
from sigmf.sigmffile import dtype_info

from ..core.progress import notify

DATATYPE = re.compile(r"[cr]((f32|f64|[iu]16|[iu]32)(_[lb]e)?|[iu]8(_[lb]e)?)")
#: WAV's 24 bits, for which SigMF has no name.
PACKED_24 = "ci24_le"
#: What a cut or damaged archive raises.
ARCHIVE_ERRORS = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, LZMAError)
#: A float sample so many times larger than the first ones is taken for damage.
OUTLIER = 1e12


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


def check_datatype(name: str, datatype: object) -> str:
    if not isinstance(datatype, str) or not DATATYPE.fullmatch(datatype):
        raise ValueError(
            f"{name}={datatype!r:.80} is unknown: use SigMF's, such as cf32_le, ci16_le or cu8"
        )
    if datatype.startswith("r"):
        raise ValueError(f"{name}={datatype!r} is real-valued: record both I and Q")
    return datatype if "_" in datatype or datatype.endswith("8") else f"{datatype}_le"


@dataclass(frozen=True)
class Recording:
    """Of several interleaved channels, the first is read."""

    path: Path
    #: The bytes of the opened file that are samples, as `(start, end)` pairs.
    extents: tuple[tuple[int, int], ...]
    datatype: str
    sample_rate: float | None
    #: The centre frequency in Hz from each of these samples on, where it is stated.
    frequencies: tuple[tuple[int, float], ...] = ()
    num_channels: int = 1
    #: If the samples are not in `path` itself.
    open: Callable[[], AbstractContextManager[IO[bytes]]] | None = None

    @property
    def _sample_bytes(self) -> int:
        one = 6 if self.datatype == PACKED_24 else dtype_info(self.datatype)["sample_size"]
        return one * self.num_channels

    @property
    def num_samples(self) -> int:
        """A last sample that was cut does not count."""
        return sum(max(end - start, 0) // self._sample_bytes for start, end in self.extents)

    def _rails(self, data: bytes) -> np.ndarray:
        """`[samples, 2]`, centred on zero, and at their own scale."""
        if self.datatype == PACKED_24:
            form = {"samplerate": 1, "channels": 2, "format": "RAW", "subtype": "PCM_24"}
            rails = soundfile.read(io.BytesIO(data), dtype="int32", endian="LITTLE", **form)[0]
        else:
            rails = np.frombuffer(data, dtype_info(self.datatype)["component_dtype"])
        rails = rails.reshape(-1, 2 * self.num_channels)[:, :2]
        if rails.dtype.kind == "u":
            return rails - np.iinfo(rails.dtype).max / 2
        return rails

    def _chunks(self, count: int) -> Iterator[bytes]:
        """Of `count` samples each but the last, however short the extents are."""
        size, held = self._sample_bytes, bytearray()
        try:
            with self.open() if self.open else self.path.open("rb") as file:
                for start, end in self.extents:
                    left = max(end - file.seek(start), 0) // size * size
                    while data := file.read(min(count * size - len(held), left)):
                        left -= len(data)
                        if len(data) == count * size:
                            yield data
                            continue
                        held += data
                        if len(held) == count * size:
                            yield bytes(held)
                            held.clear()
        except ARCHIVE_ERRORS as error:
            notify(f"{self.path} is damaged ({error}), and is read only up to there.")
        if whole := len(held) // size * size:
            yield bytes(held[:whole])

    def blocks(self, count: int) -> Iterator[np.ndarray]:
        """Complex samples, `count` at a time, on a scale that single precision can square."""
        gain, damaged, has_signal, is_complex = 0.0, 0, False, False
        for data in self._chunks(count):
            with np.errstate(all="ignore"):
                rails = self._rails(data)
                if not gain:
                    sizes = np.abs(rails[np.isfinite(rails) & (rails != 0)].astype(float))
                    gain = 1 / float(np.quantile(sizes, 0.99)) if len(sizes) else 0.0
                wide = rails.dtype.itemsize == 8 or not 1e-30 < gain < 1e30
                rails = np.multiply(rails, gain, dtype=float if wide else np.float32)
                if not np.abs(rails).max() < OUTLIER:
                    is_bad = ~(np.abs(rails) < OUTLIER)
                    damaged, rails[is_bad] = damaged + int(is_bad.any(1).sum()), 0
            if not is_complex:
                varies = [bool(np.ptp(rails[:, i])) for i in (0, 1)]
                has_signal |= any(varies)
                is_complex = all(varies) and not np.array_equal(*rails.T)
                if has_signal and not is_complex and len(rails) > 1000:
                    raise ValueError(
                        f"{self.path} is real-valued, since I or Q is constant or both are the "
                        "same: record both I and Q."
                    )
            yield np.ascontiguousarray(rails, np.float32).view(np.complex64)[:, 0]
        if damaged:
            notify(
                f"{damaged} samples of {self.path} are no numbers or absurdly large, and count as "
                f"zero: is its datatype {self.datatype}?"
            )
