"""What came out of a recording."""

from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

#: A message names at most so many stretches of lost frames.
MAX_NAMED = 12


class FrameReport(NamedTuple):
    """A row of `frames.csv`. The measured values are `None` for a frame that was not found."""

    index: int  # type: ignore[assignment]
    start: int | None  #: of its preamble, in the recording's samples
    crc_ok: bool
    snr_db: float | None  #: the energy of a data symbol over the noise
    cfo_hz: float | None  #: with the Doppler shift of that moment
    copies: int  #: how often it passed, in a burst that was sent in a loop
    first_byte: int
    num_bytes: int


class Views(NamedTuple):
    """What the picture shows. All but the spectrum is empty if no frame was found."""

    frequencies: np.ndarray  #: in Hz, from the recording's centre
    spectrum: np.ndarray  #: the power at each
    symbols: np.ndarray  #: equalized by the linear receiver
    delays: np.ndarray  #: in seconds, from the strongest path
    dopplers: np.ndarray  #: in Hz
    response: np.ndarray  #: `[delays, dopplers]`, the power
    #: `[slots, 4]`: the time in seconds, the SNR in dB, the CFO in Hz, and 1 if the CRC held.
    history: np.ndarray


def stretches(numbers: list[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    runs = (list(run) for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]))
    return [(run[0][1], run[-1][1]) for run in runs]


@dataclass(frozen=True)
class Reception:
    """What `receive` found.

    Attributes:
        folder: Where its files are.
        frames: For each frame that was sent, a row with `index`, `start`, `crc_ok`, `snr_db`,
            `cfo_hz`, `copies`, `first_byte` and `num_bytes`.
        is_whole: Whether all frames passed, and the payload has the SHA-256 of the one sent.
        clock_ppm: By how much the recording's clock was faster; `None` if no frame passed.
        iq_swapped: Whether the recording had I and Q swapped.
        views: What `plot_reception` draws.
    """

    folder: Path
    frames: list[FrameReport] = field(repr=False)
    is_whole: bool
    clock_ppm: float | None
    iq_swapped: bool
    views: Views = field(repr=False)

    @property
    def lost(self) -> list[int]:
        """The indices of the frames that never passed their CRC."""
        return [frame.index for frame in self.frames if not frame.crc_ok]

    @property
    def payload(self) -> bytes:
        """The file that was sent. It raises if that has holes."""
        if not self.is_whole:
            raise ValueError(str(self))
        return (self.folder / "payload.bin").read_bytes()

    def __str__(self) -> str:
        passed, total = [frame for frame in self.frames if frame.crc_ok], len(self.frames)
        if not passed:
            found = len(self.views.history)
            return "No frame passed: " + (
                f"{found} were found, but each failed its CRC."
                if found
                else "the recording holds no burst of the sent file, at this rate and frequency."
            )
        snr_db, cfo = np.median([(frame.snr_db, frame.cfo_hz) for frame in passed], 0)
        measured = (
            f"{len(passed)} of {total} frames passed. SNR {snr_db:.1f} dB, CFO {cfo:z.0f} Hz, "
            f"clock offset {self.clock_ppm:z.1f} ppm{', I and Q swapped' * self.iq_swapped}."
        )
        if self.is_whole:
            return f"{measured}\nThe payload is whole."
        if len(passed) == total:
            return f"{measured}\nThe payload is NOT the one sent: a wrong frame has passed its CRC."
        names = [f"{a}" if a == b else f"{a} to {b}" for a, b in stretches(self.lost)]
        listed = ", ".join(names[:MAX_NAMED]) + " and more" * (len(names) > MAX_NAMED)
        return f"{measured}\nThe payload has holes, filled with zeros. Lost frames: {listed}."
