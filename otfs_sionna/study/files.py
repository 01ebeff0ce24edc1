"""Writing files so that a kill at any moment leaves the old version or the new one."""

import csv
import io
import itertools
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from .progress import notify


def writable_folder(out: str | Path) -> Path:
    """Creates the folder, and checks that a file can be written in it."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"out={str(out)!r} is not writable ({error.strerror}): choose another folder."
        ) from error
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` once it is whole."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_table(path: Path, rows: Sequence[Sequence[Any]]) -> None:
    """Writes a CSV file. One that says anything which these rows do not is kept beside it."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    if path.exists() and not set(path.read_bytes().splitlines()) <= set(
        text.getvalue().encode().splitlines()
    ):
        names = (path.with_stem(f"{path.stem}-edited{n or ''}") for n in itertools.count())
        kept = path.rename(next(name for name in names if not name.exists()))
        notify(f"{path} has been edited: it is kept as {kept.name}, and a new table is written.")
    write_text(path, text.getvalue())
