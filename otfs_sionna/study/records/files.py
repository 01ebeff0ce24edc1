"""Writing files so that a kill at any moment leaves the old version or the new one."""

import csv
import io
import itertools
import os
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ...core.progress import notify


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
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        with (partial := Path(folder, path.name)).open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def _says_more(path: Path, table: list[dict[str, str]], derived: Collection[str]) -> bool:
    """Whether the file holds anything that the table does not, outside the `derived` columns."""
    try:
        header, *rows = csv.reader(io.StringIO(path.read_bytes().decode(), newline=""))
    except (ValueError, csv.Error):
        return True
    known = {tuple(row.get(name) for name in header if name not in derived) for row in table}
    return any(
        len(row) != len(header)
        or tuple(x for name, x in zip(header, row, strict=True) if name not in derived) not in known
        for row in rows
    )


def write_table(
    path: Path,
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    derived: Collection[str] = (),
) -> None:
    """Writes a CSV file. One that has been edited is kept beside it.

    The `derived` columns follow from the others, in a way that a release may improve.
    """
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    table = list(csv.DictReader(io.StringIO(text.getvalue(), newline="")))
    if path.exists() and _says_more(path, table, derived):
        names = (path.with_stem(f"{path.stem}-edited{n or ''}") for n in itertools.count())
        kept = path.rename(next(name for name in names if not name.exists()))
        notify(f"{path} has been edited: it is kept as {kept.name}, and a new table is written.")
    write_text(path, text.getvalue())
