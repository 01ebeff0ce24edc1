"""Keeping what is decoded: the payload on the disk, and a row for each frame."""

import csv
import filecmp
import hashlib
import io
import itertools
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..core.progress import notify
from ..study.records.files import replacing, write_text
from .burst import BurstFormat
from .decoding import Decoded
from .reception import FrameReport, FrameTable

PAYLOAD, TABLE, HOLES = "payload.bin", "frames.csv", "payload-holes.txt"
#: A slot that failed gets its number from one that passed, if it lies within so many periods of it,
#: and on its grid to within this share of a period.
MAX_DISTANCE, GRID_TOLERANCE = 64, 0.02
#: A table of more rows than this takes seconds to write.
LONG_TABLE = 2**19


class Output:
    """`period` is a slot's, in the recording's samples."""

    def __init__(self, burst: BurstFormat, folder: Path, period: float) -> None:
        self._burst, self._folder, self._period = burst, folder, period
        self._partial = folder / f"{PAYLOAD}.partial"
        self._file: IO[bytes] | None = None
        self._copies = np.zeros(burst.num_frames, int)
        self._passed: set[float] = set()
        #: Rows of start, index or −1, SNR, CFO, and whether its own preamble was found.
        self._attempts = [np.zeros((0, 5))]

    @property
    def num_passed(self) -> int:
        return int(np.count_nonzero(self._copies))

    def add(self, decoded: Decoded) -> None:
        frames, size = decoded.frames, self._burst.packets.num_bytes
        columns = frames.start, decoded.indices, frames.snr_db, frames.cfo_hz, frames.is_found
        for start, index, data in zip(frames.start, decoded.indices, decoded.data, strict=True):
            if index >= 0 and not self._copies[index]:
                self._file = self._file or self._start()
                self._file.seek(int(index) * size)
                self._file.write(data.tobytes())
            if index >= 0 and start not in self._passed:  # a slot may pass in two attempts
                self._copies[index] += 1
                self._passed.add(start)
        self._attempts.append(np.stack(columns, 1))

    def _start(self) -> IO[bytes]:
        self._set_aside([self._partial.name])  # of a call that was killed
        return self._partial.open("w+b")

    def _set_aside(self, names: list[str]) -> None:
        if (self._folder / names[0]).exists():
            free = (self._folder / f"earlier-{n}" for n in itertools.count(1))
            (aside := next(folder for folder in free if not folder.exists())).mkdir()
            for path in (path for name in names if (path := self._folder / name).exists()):
                path.rename(aside / path.name)
            notify(f"What an earlier call decoded is kept in {aside}.")

    def slots(self) -> np.ndarray:
        """The best attempt at each slot, in the order of time."""
        attempts = np.concatenate(self._attempts)
        attempts = attempts[np.argsort(attempts[:, 1] < 0, kind="stable")]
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

    def table(self) -> FrameTable:
        """Of each frame the first copy that passed, or else one that was found and failed."""
        slots, burst = self.slots(), self._burst
        numbers, found = self._numbered(slots), {}
        for i in np.lexsort((slots[:, 0], -slots[:, 4], slots[:, 1] < 0))[::-1]:
            start, _, snr_db, cfo = slots[i, :4].tolist()
            found[int(numbers[i])] = round(start), round(snr_db, 2), round(cfo, 1)
        return FrameTable(self._copies, found, burst.packets.num_bytes, burst.payload_bytes)

    def close(self) -> tuple[FrameTable, bool]:
        """Writes the files. Returns the rows, and whether the payload is whole."""
        rows, payload, is_whole = self.table(), self._folder / PAYLOAD, False
        if self._file:
            is_whole = self._finish_payload(self._file, rows)
        elif payload.exists():
            notify(f"{payload} and {TABLE} are those of an earlier call, and stay as they are.")
            return rows, False
        if len(rows) > LONG_TABLE:
            notify(f"Writing the {len(rows)} rows of {TABLE}.")
        with replacing(self._folder / TABLE) as file:
            text = io.TextIOWrapper(file, newline="")  # type: ignore[type-var]
            cells = (row._replace(crc_ok=int(row.crc_ok)) for row in rows)  # type: ignore[arg-type]
            csv.writer(text, lineterminator="\n").writerows(
                itertools.chain([FrameReport._fields], cells)
            )
            text.detach()
        return rows, is_whole

    def _finish_payload(self, file: Any, rows: FrameTable) -> bool:
        payload, holes = self._folder / PAYLOAD, rows.holes()
        with file:
            file.truncate(self._burst.payload_bytes)
            file.seek(0)
            digest = not len(holes) and hashlib.file_digest(file, "sha256").hexdigest()
        is_whole = digest == self._burst.payload_sha256
        if payload.exists() and not filecmp.cmp(payload, self._partial, shallow=False):
            self._set_aside([PAYLOAD, HOLES, TABLE])
        (self._folder / HOLES).unlink(missing_ok=True)
        if not is_whole:
            lines = [
                f"bytes {rows[a].first_byte} to {rows[b].first_byte + rows[b].num_bytes - 1}, "
                f"frames {a} to {b}\n"
                for a, b in holes
            ]
            write_text(self._folder / HOLES, "".join(lines) or "Unknown: a wrong frame passed.\n")
        self._partial.replace(payload)
        return is_whole
