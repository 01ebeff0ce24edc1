"""The functions that leave a plot in their folder."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

from ..radio import receive as receptions
from ..radio.reception import Reception
from ..study import compare as comparisons
from ..study import sense as sensings
from ..study import sweep as sweeps
from ..study.harq import throughput as throughputs
from ..study.records.comparison import Comparison
from ..study.records.measurements import Measurements
from ..study.records.results import Results
from .comparison import plot_comparison
from .error_rates import varied_axis
from .figures import figure_file, saved_figure
from .folders import save_plot
from .reception import SIZE, plot_reception
from .sensing import plot_sensing
from .throughput import plot_throughput

P = ParamSpec("P")
R = TypeVar("R")


def _drawing(study: Callable[P, R], draw: Callable[..., None]) -> Callable[P, R]:
    """The study, with `draw` as its default: studies themselves know nothing of plots."""

    @functools.wraps(study)
    def with_plot(*args: P.args, **kwargs: P.kwargs) -> R:
        kwargs.setdefault("draw", draw)
        return study(*args, **kwargs)

    return with_plot


def draw_sweep(results: Results, path: Path, x: str) -> None:
    has_snr = all(point.snr_db is not None for point in results.points)
    save_plot([("", results)], path, varied_axis(results) or (x if has_snr else "ebno_db"))


def _draw_comparison(comparison: Comparison, path: Path) -> None:
    with figure_file(path) as ax:
        plot_comparison(comparison, ax)


def _draw_reception(reception: Reception, path: Path) -> None:
    with saved_figure(path, SIZE) as figure:
        plot_reception(reception, figure)


def _draw_sensing(measurements: Measurements, path: Path) -> None:
    with figure_file(path, 3) as axes:
        plot_sensing(measurements, axes)


def _draw_throughput(measurements: Measurements, path: Path) -> None:
    with figure_file(path) as ax:
        plot_throughput(measurements, ax)


throughput = _drawing(throughputs.throughput, _draw_throughput)
sense = _drawing(sensings.sense, _draw_sensing)
receive = _drawing(receptions.receive, _draw_reception)
sweep = _drawing(sweeps.sweep, draw_sweep)
compare = _drawing(comparisons.compare, _draw_comparison)
