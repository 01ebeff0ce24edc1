"""Error-rate plots."""

import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from ..core import checks
from ..core.names import METRICS
from ..core.settings import declared
from ..scenario.scenario import Scenario
from ..study.records.results import Point, Results, varied_words
from .captions import common_words, curve_words, facts_of, joined, receiver_label
from .figures import axes_or_new, finish, styled

AXIS_LABELS = {
    "snr_db": "SNR of a data symbol (dB)",
    "ebno_db": "Eb/N0, pilot and prefix included (dB)",
}
#: Each family of receivers has its place in the user's cycle of colours, and a marker.
FAMILIES = {
    "iterative": ("C0", "o"),
    "linear": ("C1", "s"),
    "lmmse": ("C2", "D"),
    "paper": ("C3", "^"),
    "turbo": ("C4", "X"),
    "threshold": ("C5", "P"),
    "stock": ("C8", "*"),
    "perfect": ("", "o"),
}
MARKERS, LINES = "osD^XP*<>ph", ("-", "--", "-.", ":")
NO_ERRORS = "no error seen"


def color_of(receiver: str) -> str:
    """The perfect-CSI references have that of the text."""
    return FAMILIES.get(receiver.partition("-")[0], ("C6",))[0] or mpl.rcParams["text.color"]


def _look(ax: Axes, receiver: str) -> dict[str, Any]:
    """No two curves have both marker and line in common, so that they can be told apart in grey."""
    family, color = receiver.partition("-")[0], color_of(receiver)
    looks = {(x.get_marker(), x.get_linestyle()) for x in ax.lines}
    colors = {x.get_color() for x in ax.lines}
    lines = ("--", ":") if family == "perfect" else ("-", "-.")
    markers = FAMILIES.get(family, ("", "o"))[1] + MARKERS
    free = ((m, x) for x, m in itertools.product((*lines, *LINES), markers) if (m, x) not in looks)
    marker, line = next(free, (markers[0], lines[0]))
    if color in colors and family != "perfect":
        spare = (f"C{i}" for i in reversed(range(len(mpl.rcParams["axes.prop_cycle"]))))
        color = next((name for name in spare if name not in colors), color)
    return {"color": color, "marker": marker, "linestyle": line}


def _sink_empty_points(ax: Axes) -> None:
    """Puts the marks of points without errors in one row, under everything that was measured."""
    marks = [line for line in ax.lines if line.get_gid() == NO_ERRORS]
    if not marks:
        return
    rates = [np.asarray(line.get_ydata(), float) / (1 if line in marks else 2) for line in ax.lines]
    lowest = min(rate for line in rates for rate in line if rate > 0)
    for line in marks:
        line.set_ydata(np.full(np.size(line.get_xdata()), lowest))
    ax.update_datalim([(np.asarray(marks[0].get_xdata())[0], lowest)])
    ax.autoscale_view()
    for earlier in [line for line in ax.lines if line.get_label() == NO_ERRORS]:
        earlier.remove()
    ax.plot([], [], "v", color="grey", fillstyle="none", label=NO_ERRORS)


def plot_points(
    x: Sequence[float],
    points: Sequence[Point],
    metric: str = "ber",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draws one curve against any `x`, with 95 % intervals.

    A point without errors is drawn as a hollow triangle under all measured points, off the line.

    Args:
        x: The place of each point.
        points: From a sweep's `Results`.
        metric: `"ber"` or `"bler"`.
        ax: By default those of a new figure. They are returned.
        style: For Matplotlib's `plot`, such as `label` or `color`.
    """
    label = receiver_label(points[0].waveform, points[0].receiver)
    _draw_curve(ax := axes_or_new(ax), x, points, metric, {"label": label} | style)
    _sink_empty_points(ax)
    finish(ax)
    return ax


def _draw_curve(
    ax: Axes, x: Sequence[float], points: Sequence[Point], metric: str, style: dict[str, Any]
) -> None:
    checks.choice("metric", metric, METRICS)
    at, rate = np.asarray(x, float), np.array([getattr(p, metric) for p in points])
    low, high = np.array([getattr(p, f"{metric}_interval") for p in points]).T
    style = _look(ax, points[0].receiver) | {"markersize": styled("lines.markersize")} | style
    shown = np.where(rate > 0, rate, np.nan)
    (line,) = ax.plot(at, shown, **style)
    ax.vlines(at[rate > 0], low[rate > 0], high[rate > 0], color=line.get_color(), linewidth=1)
    if np.any(rate == 0):
        trials = max(p.num_bits if metric == "ber" else p.num_blocks for p in points)
        floor = np.full(np.sum(rate == 0), 0.5 / trials)
        ax.plot(at[rate == 0], floor, "v", color=line.get_color(), fillstyle="none", gid=NO_ERRORS)
    ax.set(yscale="log", ylabel=metric.upper())


def _is_numeric(results: Results, name: str) -> bool:
    return all(isinstance(p.varied.get(name), int | float) for p in results.points)


def varied_axis(results: Results) -> str | None:
    """The numeric field that has more values than the curves have points, if there is one."""
    counts = {
        name: len({p.varied[name] for p in results.points})
        for name in results.varied
        if _is_numeric(results, name)
    }
    longest = max(map(len, results.curves().values()), default=0)
    return max((n for n in counts if counts[n] > longest), key=counts.__getitem__, default=None)


def _against_field(results: Results, name: str) -> dict[tuple[str, ...], list[Point]]:
    """The points by waveform, receiver and the words for all else that tells their lines apart."""
    lines: dict[tuple[str, ...], list[Point]] = {}
    on_snr = results.swept_axis == "snr_db"
    for p in sorted(results.points, key=lambda p: p.varied[name]):
        others = varied_words({k: v for k, v in p.varied.items() if k != name})
        level = f"SNR {p.snr_db:g} dB" if on_snr else f"Eb/N0 {p.ebno_db:g} dB"
        lines.setdefault((p.waveform, p.receiver, *others, level), []).append(p)
    return lines


def plot_error_rates(
    results: Results,
    metric: str = "ber",
    x: str | None = None,
    ax: Axes | None = None,
    prefix: str = "",
) -> Axes:
    """Draws every curve of a sweep, with its 95 % intervals.

    Args:
        results: From `sweep` or `load_results`.
        metric: `"ber"` or `"bler"`.
        x: `"snr_db"`, `"ebno_db"`, or a numeric field that was varied. By default such a field if
            it has more values than a curve has points; else the SNR, where all links tell it.
        ax: By default those of a new figure.
        prefix: Goes before each label.
    """
    return plot_studies([(prefix, results)], metric, x, axes_or_new(ax))


def _lines(results: Results, x: str | None) -> tuple[str, dict[tuple[str, ...], list[Point]]]:
    """The axis, and the points of each line by its waveform, receiver and further words."""
    has_snr = all(p.snr_db is not None for p in results.points)
    fields = [name for name in results.varied if _is_numeric(results, name)]
    x = x or varied_axis(results) or ("snr_db" if has_snr else "ebno_db")
    checks.choice("x", x, (*(AXIS_LABELS if has_snr else ("ebno_db",)), *fields))
    lines: dict[tuple[str, ...], list[Point]] = {
        (points[0].waveform, points[0].receiver, *varied_words(points[0].varied)): points
        for points in results.curves().values()
    }
    return x, _against_field(results, x) if x in fields else lines


def plot_studies(
    studies: Sequence[tuple[str, Results]], metric: str, x: str | None, ax: Axes
) -> Axes:
    """Sweeps with their prefixes. The title has what all curves share, and the legend the rest."""
    curves, is_first = [], not ax.lines
    for prefix, results in studies:
        x, lines = _lines(results, x)
        for key, points in lines.items():
            each = [curve_words(results, p) for p in {p.curve: p for p in points}.values()]
            curves.append((prefix, results, key, points, common_words(each)))
    common = common_words([words for *_, words in curves])
    is_compared = len({key[0] for _, _, key, *_ in curves}) > 1
    rates = {words.get("rate") for *_, words in curves} - {None}
    for prefix, results, (waveform, receiver, *varied), points, words in curves:
        is_own = facts_of(results, points[0]).get("own")
        label = [prefix + (receiver if is_own else receiver_label(waveform, receiver)), *varied]
        if len(rates) > 1 and "rate" in words and "coderate" not in points[0].varied:
            label.append(words["rate"])
        efficiency, *others = {p.spectral_efficiency for p in points}
        note = f" ({efficiency:.2f} bit/s/Hz)" if is_compared and efficiency and not others else ""
        at = [p.varied[x] if x in p.varied else getattr(p, str(x)) for p in points]
        _draw_curve(ax, at, points, metric, {"label": ", ".join(label) + note})
    _sink_empty_points(ax)
    unit = declared(Scenario.fields()[x]).unit if x in Scenario.fields() else ""
    ax.set_xlabel(AXIS_LABELS.get(str(x)) or str(x) + f" ({unit})" * bool(unit))
    # A title that was there before spoke of the curves that were.
    finish(ax, joined(common) if is_first or ax.get_title() == joined(common) else "")
    return ax
