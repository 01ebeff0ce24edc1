"""Opening a recording, whatever program wrote it."""

import dataclasses
import re
from pathlib import Path

from ..core import checks
from ..core.names import RAW_FORMATS
from .headers import open_with_header
from .recording import Recording, check_datatype, reading
from .sigmf_files import open_sigmf, sigmf_file

#: The endings that tell a raw file's datatype. Universal Radio Hacker's count the bits of I and Q
#: together.
ENDINGS = {
    **dict.fromkeys((".cfile", ".cf32", ".fc32", ".complex"), "cf32_le"),
    **dict.fromkeys((".cs16", ".ci16", ".sc16", ".complex32s"), "ci16_le"),
    **dict.fromkeys((".cs8", ".ci8", ".sc8", ".complex16s"), "ci8"),
    **dict.fromkeys((".cu8", ".complex16u"), "cu8"),
    **dict.fromkeys((".cu16", ".complex32u"), "cu16_le"),
}
GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(?P<frequency>\d+)_(?P<rate>\d+)_fc")


def _open_raw(path: Path, datatype: str | None) -> Recording:
    if not (whole := ((0, path.stat().st_size),))[0][1]:
        raise ValueError("it is empty")
    if name := GQRX.search(path.stem):
        tuned = ((0, float(name["frequency"])),)
        return Recording(path, whole, datatype or "cf32_le", float(name["rate"]), tuned)
    if not (datatype := datatype or ENDINGS.get(path.suffix.lower())):
        raise ValueError(
            f"it does not state its datatype: give --datatype {', '.join(RAW_FORMATS)} or one of "
            "SigMF's"
        )
    return Recording(path, whole, datatype, None)


def _open_plain(path: Path, datatype: str | None) -> Recording:
    if (stated := open_with_header(path)) is None:
        return _open_raw(path, datatype)
    return dataclasses.replace(stated, datatype=datatype or stated.datatype)


def open_recording(
    name: str | Path, datatype: str | None, sample_rate: float | None, frequency: float | None
) -> Recording:
    """What is given here takes the place of what the file states."""
    if datatype is not None:
        datatype = check_datatype("datatype", RAW_FORMATS.get(datatype, datatype))
    path = (sigmf := sigmf_file(Path(name))) or Path(name)
    with reading(path):
        recording = (open_sigmf if sigmf else _open_plain)(path, datatype)
        if not recording.num_samples:
            raise ValueError("it is empty")
        if (rate := recording.sample_rate if sample_rate is None else sample_rate) is None:
            raise ValueError("it does not state its sample rate: give --sample-rate")
        recording = dataclasses.replace(recording, sample_rate=checks.positive("sample_rate", rate))
    if frequency is None:
        return recording
    tuned = ((0, checks.real("center_frequency", frequency)),)
    return dataclasses.replace(recording, frequencies=tuned)
