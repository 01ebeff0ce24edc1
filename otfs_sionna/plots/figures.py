"""Axes to draw on, and figures in files. The user's `matplotlibrc` comes before our own taste."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core import checks
from ..study.records.files import replacing

#: These take the place of Matplotlib's defaults, and of no setting of the user's.
OWN_STYLE = {
    "axes.grid": True,
    "axes.titlesize": "medium",
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
    "lines.markersize": 5,
}
#: A panel that is narrower than so many inches cannot hold its labels.
MIN_PANEL_WIDTH = 3.0
#: TrueType in place of Type 3 fonts, which publishers refuse.
EMBEDDING: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}


def styled(name: Any) -> Any:
    value = mpl.rcParams[name]
    return OWN_STYLE[name] if value == mpl.rcParamsDefault[name] else value


def axes_or_new(ax: Axes | None) -> Axes:
    return ax or plt.subplots(layout="constrained")[1]


def finish(ax: Axes, title: str | None = None) -> None:
    """Adds the grid and the legend."""
    if styled("axes.grid"):
        ax.grid(True, alpha=styled("grid.alpha"))
    if title is not None:
        ax.set_title(title, fontsize=styled("axes.titlesize"), wrap=True)
    ax.legend(fontsize=styled("legend.fontsize"), handlelength=3)


def _format_of(figure: Figure, path: Path) -> str:
    kind, known = path.suffix[1:].lower(), figure.canvas.get_supported_filetypes()
    if kind not in known:
        raise ValueError(f"out={str(path)!r} must end in one of .{', .'.join(known)}.")
    return kind


def save_figure(figure: Figure | Axes, out: str | Path, width: float | None = None) -> None:
    """Saves a figure for a paper: at the width at which it is printed, and with no Type 3 font.

    Args:
        figure: A Matplotlib figure, or axes of one.
        out: The file, in any format that Matplotlib has.
        width: In inches; the height keeps its proportion. The fonts keep their size.
    """
    whole, path = figure.get_figure(root=True), Path(out)
    assert whole is not None
    kind = _format_of(whole, path)
    if width is not None:
        size = whole.get_size_inches()
        whole.set_size_inches(*size * checks.real("width", width, 1, 100) / size[0])
    path.parent.mkdir(parents=True, exist_ok=True)
    with mpl.rc_context(EMBEDDING), replacing(path) as file:
        try:
            whole.savefig(file, format=kind)
        except RuntimeError as error:  # as for LaTeX, which .pgf needs
            raise OSError(f"{path} cannot be drawn: {error}") from error


@contextmanager
def saved_figure(
    path: Path, size: tuple[float, float], width: float | None = None
) -> Iterator[Figure]:
    """A figure that is saved to `path` afterwards, without touching pyplot's state."""
    _format_of(figure := Figure(size, layout="constrained"), path)
    yield figure
    save_figure(figure, path, width)


@contextmanager
def figure_file(
    path: Path, panels: int = 1, width: float | None = None, **options: Any
) -> Iterator[Any]:
    """The axes of such a figure: side by side, or in a narrow one each under the other."""
    across, down = mpl.rcParams["figure.figsize"]
    is_stacked = width is not None and width / panels < MIN_PANEL_WIDTH
    rows, columns = (panels, 1) if is_stacked else (1, panels)
    with saved_figure(path, (across * columns, down * rows), width) as figure:
        yield figure.subplots(rows, columns, **options)
