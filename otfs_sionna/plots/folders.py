"""The plots of result folders, and the studies that leave one in theirs."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import ParamSpec, TypeVar

from ..study import compare as comparisons
from ..study import sweep as sweeps
from ..study.comparison import Comparison
from ..study.results import Results
from .comparison import plot_comparison
from .error_rates import plot_error_rates, scenario_title
from .figures import figure_file

P = ParamSpec("P")
R = TypeVar("R")


def _is_coded(results: Results) -> bool:
    """Or may be: a user's link does not tell."""
    facts = results.links.values()
    return any(link.get("coderate", 1) or link.get("coded") for link in facts)


def save_plot(
    studies: Sequence[tuple[str, Results]], path: Path, x: str, metrics: Sequence[str] = ()
) -> None:
    """Labelled sweeps in one figure: by default the BER, and with a code the BLER beside it."""
    metrics = metrics or (("ber", "bler") if any(_is_coded(r) for _, r in studies) else ("ber",))
    titles = {scenario_title(r.scenario) if r.scenario else "" for _, r in studies}
    with figure_file(path, len(metrics), squeeze=False) as axes:
        for ax, metric in zip(axes[0], metrics, strict=True):
            for label, results in studies:
                plot_error_rates(results, metric, x, ax, f"{label}: " if label else "")
            ax.set_title(min(titles) if len(titles) == 1 else "", fontsize="medium")


def _drawing(study: Callable[P, R], draw: Callable[..., None]) -> Callable[P, R]:
    """The study, with `draw` as its default: studies themselves know nothing of plots."""

    @functools.wraps(study)
    def with_plot(*args: P.args, **kwargs: P.kwargs) -> R:
        kwargs.setdefault("draw", draw)
        return study(*args, **kwargs)

    return with_plot


def _draw_sweep(results: Results, path: Path, x: str) -> None:
    has_snr = all(point.snr_db is not None for point in results.points)
    save_plot([("", results)], path, x if has_snr else "ebno_db")


def _draw_comparison(comparison: Comparison, path: Path) -> None:
    with figure_file(path) as ax:
        plot_comparison(comparison, ax)


sweep = _drawing(sweeps.sweep, _draw_sweep)
compare = _drawing(comparisons.compare, _draw_comparison)
