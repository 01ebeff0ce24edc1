"""Axes to draw on, and figures in files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..study.records.files import replacing

FORMATS = ("png", "pdf", "svg")


def axes_or_new(ax: Axes | None) -> Axes:
    return ax or plt.subplots(layout="constrained")[1]


@contextmanager
def saved_figure(path: Path, size: tuple[float, float]) -> Iterator[Figure]:
    """A figure that is saved to `path` afterwards, without touching pyplot's state."""
    kind = path.suffix[1:].lower()
    if kind not in FORMATS:
        raise ValueError(f"out={str(path)!r} must end in one of .{', .'.join(FORMATS)}.")
    yield (figure := Figure(size, layout="constrained"))
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=110)


@contextmanager
def figure_file(path: Path, columns: int = 1, rows: int = 1, **options: Any) -> Iterator[Any]:
    """The axes of such a figure."""
    with saved_figure(path, (6.4 if columns == 1 else 5.2 * columns, 4.4 * rows)) as figure:
        yield figure.subplots(rows, columns, **options)
