"""Keeping what is decoded: the payload on the disk, and a row for each frame."""

import hashlib
from pathlib import Path
from typing import IO

import numpy as np

from ..study.records.files import write_text
from .burst import BurstFormat
from .decoding import Decoded
from .reception import FrameReport, stretches

PAYLOAD, TABLE, HOLES = "payload.bin", "frames.csv", "payload-holes.txt"
#: A slot that failed gets its number from one that passed, if it lies within so many periods of it,
#: and on its grid to within this share of a period.
MAX_DISTANCE, GRID_TOLERANCE = 64, 0.02


class Ledger:
    """`period` is a slot's, in the recording's samples."""

    def __init__(self, burst: BurstFormat, folder: Path, period: float) -> None:
        self._burst, self._folder, self._period = burst, folder, period
        self._partial = folder / f"{PAYLOAD}.partial"
        self._file: IO[bytes] | None = None
        self._copies = np.zeros(burst.num_frames, int)
        #: Rows of start, index or −1, SNR, CFO, and whether its own preamble was found.
        self._attempts = [np.zeros((0, 5))]

    @property
    def num_passed(self) -> int:
        return int(np.count_nonzero(self._copies))

    def add(self, decoded: Decoded) -> None:
        frames, size = decoded.frames, self._burst.packets.num_bytes
        columns = frames.start, decoded.indices, frames.snr_db, frames.cfo_hz, frames.is_found
        for index, data in zip(decoded.indices, decoded.data, strict=True):
            if index >= 0 and not self._copies[index]:
                self._file = self._file or self._partial.open("w+b")
                self._file.seek(int(index) * size)
                self._file.write(data.tobytes())
            self._copies[index] += index >= 0
        self._attempts.append(np.stack(columns, 1))

    def slots(self) -> np.ndarray:
        """The last attempt at each slot, in the order of time."""
        attempts = np.concatenate(self._attempts)[::-1]
        return attempts[np.unique(attempts[:, 0], return_index=True)[1]]

    def _numbered(self, slots: np.ndarray) -> np.ndarray:
        """The index of each slot, or −1 if no neighbour tells it."""
        start, index = slots[:, 0], slots[:, 1].astype(int)
        passed, numbers = np.flatnonzero(index >= 0), index.copy()
        after = np.searchsorted(start[passed], start)
        for side in (after, after - 1) if len(passed) else ():
            near = passed[np.clip(side, 0, len(passed) - 1)]
            distance = (start - start[near]) / self._period
            steps = np.round(distance).astype(int)
            fits = (np.abs(distance - steps) < GRID_TOLERANCE) & (np.abs(steps) <= MAX_DISTANCE)
            numbers = np.where(fits & (index < 0), index[near] + steps, numbers)
        return np.where(numbers < len(self._copies), numbers, -1)

    def rows(self) -> list[FrameReport]:
        """Of each frame the first copy that passed, or else one that was found and failed."""
        slots, size = self.slots(), self._burst.packets.num_bytes
        numbers = self._numbered(slots)
        best: dict[int, np.ndarray] = {}
        for i in np.lexsort((slots[:, 0], -slots[:, 4], slots[:, 1] < 0)):
            best.setdefault(int(numbers[i]), slots[i])

        def row(index: int, copies: int) -> FrameReport:
            start = snr_db = cfo = None
            if (slot := best.get(index)) is not None:
                start, snr_db, cfo = (
                    round(slot[0]),
                    round(float(slot[2]), 2),
                    round(float(slot[3]), 1),
                )
            length = min(size, self._burst.payload_bytes - index * size)
            return FrameReport(index, start, copies > 0, snr_db, cfo, copies, index * size, length)

        return [row(index, copies) for index, copies in enumerate(self._copies.tolist())]

    def close(self) -> tuple[list[FrameReport], bool]:
        """Writes the files. Returns the rows, and whether the payload is whole."""
        rows, is_whole = self.rows(), False
        if self._file:
            with self._file as file:
                file.truncate(self._burst.payload_bytes)
                file.seek(0)
                digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
            is_whole = digest == self._burst.payload_sha256 and all(row.crc_ok for row in rows)
        (self._folder / PAYLOAD).unlink(missing_ok=True)
        (self._folder / HOLES).unlink(missing_ok=True)
        if self._file and not is_whole:
            lost = stretches([row.index for row in rows if not row.crc_ok])
            lines = [
                f"bytes {rows[a].first_byte} to {rows[b].first_byte + rows[b].num_bytes - 1}, "
                f"frames {a} to {b}\n"
                for a, b in lost
            ]
            write_text(self._folder / HOLES, "".join(lines) or "Unknown: a wrong frame passed.\n")
        if self._file:
            self._partial.replace(self._folder / PAYLOAD)
        cells = (("" if x is None else str(x + 0) for x in row) for row in rows)
        lines = [",".join(row) + "\n" for row in (FrameReport._fields, *cells)]
        write_text(self._folder / TABLE, "".join(lines))
        return rows, is_whole
