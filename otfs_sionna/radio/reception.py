"""What came out of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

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


class FrameTable(Sequence[FrameReport]):
    """A row for each frame that was sent. Each is made when it is asked for, as there may be many.

    `found` has the start, the SNR and the CFO of those that were found.
    """

    def __init__(
        self, copies: np.ndarray, found: dict[int, Any], frame_bytes: int, payload_bytes: int
    ) -> None:
        self.copies, self._found, self._sizes = copies, found, (frame_bytes, payload_bytes)

    def __len__(self) -> int:
        return len(self.copies)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(index := range(len(self))[which], range):
            return [self[i] for i in index]
        (start, snr_db, cfo), copies = self._found.get(index, (None,) * 3), int(self.copies[index])
        size, total = self._sizes
        place = index * size, min(size, total - index * size)
        return FrameReport(index, start, copies > 0, snr_db, cfo, copies, *place)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def holes(self) -> np.ndarray:
        """`[count, 2]`, the first and last frame of each stretch that was lost."""
        edges = np.flatnonzero(np.diff(self.copies == 0, prepend=False, append=False))
        return edges.reshape(-1, 2) - [0, 1]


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
        searched: In words, what was read and over which frequencies.
    """

    folder: Path
    frames: FrameTable = field(repr=False)
    is_whole: bool
    clock_ppm: float | None
    iq_swapped: bool
    views: Views = field(repr=False)
    searched: str = field(default="", repr=False)

    @property
    def lost(self) -> list[int]:
        """The indices of the frames that never passed their CRC."""
        return np.flatnonzero(self.frames.copies == 0).tolist()

    @property
    def payload(self) -> bytes:
        """The file that was sent. It raises if that has holes."""
        if not self.is_whole:
            raise ValueError(str(self))
        return (self.folder / "payload.bin").read_bytes()

    def __str__(self) -> str:
        passed, total = (
            [self.frames[i] for i in np.flatnonzero(self.frames.copies)],
            len(self.frames),
        )
        if not passed:
            found = len(self.views.history)
            return "No frame passed: " + (
                f"{found} were found, but each failed its CRC."
                if found
                else f"no burst of the sent file is in {self.searched}. If one should be, check "
                "--sample-rate, --datatype and --center-frequency, or raise --max-cfo-hz."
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
        names = [f"{a}" if a == b else f"{a} to {b}" for a, b in self.frames.holes()]
        listed = ", ".join(names[:MAX_NAMED]) + " and more" * (len(names) > MAX_NAMED)
        return f"{measured}\nThe payload has holes, filled with zeros. Lost frames: {listed}."
