"""From a file to a burst in SigMF."""

import hashlib
import io
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from scipy.signal import upfirdn
from sigmf import SigMFFile
from sigmf.sigmffile import dtype_info, get_sigmf_filenames

from ..core import checks
from ..core.names import BURST_DATATYPES, WAVEFORMS
from ..impairments.filters import PulseShaper
from ..scenario.scenario import Scenario
from ..study.records.files import replacing, writable_folder, write_text
from .burst import FORMAT_VERSION, BurstFormat

DEFAULT_SCENARIO = Scenario(coderate=0.5, pilot_power_db=None)
#: The largest magnitude, over full scale. A converter's own interpolation overshoots a little.
PEAK = 0.9
#: So many symbols are made at a time.
BLOCK_SYMBOLS = 2**17


@dataclass(frozen=True)
class Burst:
    """What `transmit` has written.

    Attributes:
        metadata: The `.sigmf-meta` file, which `receive` needs. The samples lie beside it.
        num_frames, num_samples: The burst's length.
        sample_rate: Of the file, in Hz.
        bandwidth: With the filter's roll-off, in Hz.
        bit_rate: Of the payload, in bit/s.
        papr_db: The peak power over the mean, in dB.
    """

    metadata: Path
    num_frames: int
    num_samples: int
    sample_rate: float
    bandwidth: float
    bit_rate: float
    papr_db: float

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.num_samples / self.sample_rate

    def __str__(self) -> str:
        return (
            f"length     {self.duration:.4g} s: {self.num_frames} frames, {self.num_samples} "
            f"samples at {self.sample_rate / 1e6:.9g} MHz\n"
            f"bandwidth  {self.bandwidth / 1e6:.4g} MHz\n"
            f"bit rate   {self.bit_rate / 1e3:.5g} kbit/s\n"
            f"PAPR       {self.papr_db:.1f} dB"
        )


def _turns(indices: np.ndarray) -> np.ndarray:
    """A phase for each slot, which the receiver need not know.

    Any four in a row are 1, j, −1 and −j in a changing order. So the burst has no mean and no
    E[x²], even with BPSK, and its pilots make no spectral lines.
    """
    groups = indices // 4 * 2654435761 % 2**32 >> 29
    return 1j ** (indices * (1 + 2 * (groups & 1)) + (groups >> 1))


def slots(burst: BurstFormat, indices: np.ndarray, data: np.ndarray) -> np.ndarray:
    """`[frames, period]`, the symbols that carry `data [frames, bytes]`, at about unit power."""
    bits = burst.packets.pack(indices, data)[:, None, None]
    symbols = np.zeros((len(indices), burst.slot.period), np.complex64)
    symbols[:, : len(burst.preamble)] = burst.preamble
    symbols[:, burst.slot.frame] = burst.link().samples(bits)[:, 0, 0] / burst.frame_power**0.5
    return symbols * _turns(indices)[:, None].astype(np.complex64)


def _shaped(burst: BurstFormat, payload: IO[bytes], oversampling: int) -> Iterator[np.ndarray]:
    pulse = PulseShaper(burst.prior.rolloff, oversampling, precision="single").coefficients
    size, count = burst.packets.num_bytes, math.ceil(BLOCK_SYMBOLS / burst.slot.period)
    tail = np.zeros(0, np.complex64)
    for first in range(0, burst.num_frames, count):
        indices = np.arange(first, min(first + count, burst.num_frames))
        data = payload.read(size * len(indices)).ljust(size * len(indices), b"\0")
        symbols = slots(burst, indices, np.frombuffer(data, np.uint8).reshape(-1, size))
        samples = upfirdn(pulse, symbols.ravel(), oversampling).astype(np.complex64)
        samples[: len(tail)] += tail
        whole, tail = np.split(samples, [symbols.size * oversampling])
        yield whole
    yield tail


def _write_samples(blocks: Iterator[np.ndarray], path: Path, datatype: str) -> tuple[int, float]:
    """Returns their number and their PAPR. The peak is known only at the end, hence two passes."""
    kind = dtype_info(datatype)["component_dtype"]
    count, energy, peak = 0, 0.0, 0.0
    with tempfile.TemporaryFile(dir=path.parent) as unscaled, replacing(path) as file:
        for block in blocks:
            power = np.abs(block) ** 2
            count, energy = count + len(block), energy + float(power.sum(dtype=float))
            peak = max(peak, float(power.max()))
            unscaled.write(block.tobytes())
        unscaled.seek(0)
        while chunk := unscaled.read(2**24):
            rails = np.frombuffer(chunk, np.float32) * (PEAK / math.sqrt(peak))
            rails = rails if kind.kind == "f" else np.round(rails * np.iinfo(kind).max)
            file.write(rails.astype(kind).tobytes())
    return count, 10 * math.log10(peak * count / energy)


def _opened(payload: str | Path | bytes) -> IO[bytes]:
    if isinstance(payload, bytes | bytearray):
        return io.BytesIO(payload)
    if not isinstance(payload, str | Path) or not Path(payload).is_file():
        raise ValueError(f"payload={str(payload)!r:.200} is no file: give a file's name, or bytes.")
    return Path(payload).open("rb")


def transmit(
    payload: str | Path | bytes,
    out: str | Path,
    scenario: Scenario | None = None,
    waveform: str = "otfs",
    oversampling: int = 4,
    datatype: str = "cf32_le",
) -> Burst:
    """Turns a file into a burst of numbered frames, for a radio to send.

    Args:
        payload: A file's name, or bytes.
        out: The name of the two files, `out.sigmf-data` and `out.sigmf-meta`.
        scenario: Its `sample_rate` is the symbol rate, and its `rolloff` is 0.25 unless given. Its
            channel and phase noise are not applied: they size the guard and the pilot, and are what
            the receiver will assume. By default the paper's, with a code of rate 1/2 and a pilot
            of the data's power.
        waveform: `"otfs"`, `"ofdm"`, `"afdm"`, `"ocdm"` or `"otsm"`.
        oversampling: Samples in the file for each symbol.
        datatype: `"cf32_le"`, `"ci16_le"` or `"ci8"`.
    """
    scenario = checks.optional("scenario", scenario, Scenario) or DEFAULT_SCENARIO
    checks.choice("waveform", waveform, WAVEFORMS)
    checks.choice("datatype", datatype, BURST_DATATYPES)
    oversampling = checks.integer("oversampling", oversampling, 2, 256)
    names = get_sigmf_filenames(out)
    with _opened(payload) as file:
        digest, size = hashlib.file_digest(file, "sha256").hexdigest(), file.seek(0, io.SEEK_END)  # type: ignore[call-overload]
        if not size:
            raise ValueError(f"payload={payload!r} is empty: there is nothing to send.")
        file.seek(0)
        burst = BurstFormat.of(scenario, waveform, size, digest)
        writable_folder(names["data_fn"].parent)
        blocks = _shaped(burst, file, oversampling)
        count, papr_db = _write_samples(blocks, names["data_fn"], datatype)
    rate = burst.symbol_rate * oversampling
    fields = {
        "core:datatype": datatype,
        "core:sample_rate": rate,
        "core:recorder": "otfs-sionna",
        "core:extensions": [{"name": "otfs", "version": f"{FORMAT_VERSION}.0.0", "optional": True}],
    }
    metadata = SigMFFile(data_file=names["data_fn"], global_info=fields | burst.metadata())
    metadata.add_capture(0, {"core:frequency": scenario.carrier_frequency})
    metadata.validate()
    write_text(names["meta_fn"], metadata.dumps() + "\n")
    bit_rate = 8 * size * rate / count
    return Burst(
        names["meta_fn"], burst.num_frames, count, rate, burst.bandwidth, bit_rate, papr_db
    )
