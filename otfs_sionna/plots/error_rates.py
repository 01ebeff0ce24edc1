"""Error-rate plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core import checks
from ..core.names import RECEIVERS
from ..study.results import Point, Results
from ..study.scenario import Scenario
from .figures import axes_or_new

AXIS_LABELS = {
    "snr_db": "SNR of a data symbol (dB)",
    "ebno_db": "Eb/N0, pilot and prefix included (dB)",
}
RECEIVER_LABELS = {
    "perfect": "perfect CSI, EP",
    "perfect-mmse": "perfect CSI, MMSE",
    "perfect-lsmr": "perfect CSI, LSMR",
    "perfect-mp": "perfect CSI, message passing",
    "perfect-mrc": "perfect CSI, MRC",
    "stock": "stock blocks, given true timing and CFO",
    "perfect-turbo": "perfect CSI, turbo",
    "lmmse-true-sync": "LMMSE, given true timing and CFO",
}
COLORS = {
    "paper": "C3",
    "linear": "C1",
    "iterative": "C0",
    "turbo": "C4",
    "perfect": "black",
    "lmmse": "C2",
    "threshold": "C5",
    "stock": "C8",
}


#: For the curves that have no colour of their own, or whose colour is taken.
SPARE_COLORS = ("C9", "C6", "C8", "C5", "C7", "C2", "C4", "C3", "C1", "C0", "navy", "gold", "teal")
NO_ERRORS = "no error seen"


def curve_style(waveform: str, receiver: str) -> dict[str, Any]:
    if receiver not in (*RECEIVERS, *RECEIVER_LABELS):
        return {"label": receiver, "color": None, "marker": "o", "linestyle": "-"}
    family, _, variant = receiver.partition("-")
    markers = {"mmse": "s", "lsmr": "D", "ep": "P", "turbo": "X", "mp": "*", "mrc": "^"}
    return {
        "label": f"{waveform.upper()}, {RECEIVER_LABELS.get(receiver, receiver)}",
        "color": COLORS.get(family),
        "marker": markers.get(variant, "o"),
        "linestyle": "--" if family == "perfect" else "-",
    }


def _distinct(ax: Axes, style: dict[str, Any]) -> dict[str, Any]:
    """The style, in another colour if it has none or a curve already looks the same."""
    taken = [(line.get_color(), line.get_marker(), line.get_linestyle()) for line in ax.lines]
    if style["color"] and (style["color"], style["marker"], style["linestyle"]) not in taken:
        return style
    free = [color for color in SPARE_COLORS if color not in [look[0] for look in taken]]
    return style | {"color": free[0] if free else None}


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
    """
    ax = axes_or_new(ax)
    checks.choice("metric", metric, ("ber", "bler"))
    at, rate = np.asarray(x, float), np.array([getattr(p, metric) for p in points])
    low, high = np.array([getattr(p, f"{metric}_interval") for p in points]).T
    style = _distinct(ax, curve_style(points[0].waveform, points[0].receiver)) | style
    shown = np.where(rate > 0, rate, np.nan)
    (line,) = ax.plot(at, shown, markersize=4, **style)
    ax.vlines(at[rate > 0], low[rate > 0], high[rate > 0], color=line.get_color(), linewidth=1)
    if np.any(rate == 0):
        trials = max(p.num_bits if metric == "ber" else p.num_blocks for p in points)
        floor = np.full(np.sum(rate == 0), 0.5 / trials)
        ax.plot(at[rate == 0], floor, "v", color=line.get_color(), fillstyle="none", gid=NO_ERRORS)
    ax.set(yscale="log", ylabel=metric.upper())
    _sink_empty_points(ax)
    ax.grid(True, alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def scenario_title(s: Scenario) -> str:
    code = f"rate {s.coderate:.2g}" if s.coderate else "uncoded"
    modulation = f"{2**s.num_bits_per_symbol}-{s.constellation.upper()}"
    known = {"2-QAM": "BPSK", "2-PSK": "BPSK", "4-QAM": "QPSK", "4-PSK": "QPSK"}
    channel = s.channel + f" at {s.max_doppler:.0f} Hz" * (s.channel != "AWGN")
    size = f"{s.num_delay_bins} × {s.num_doppler_bins}"
    return f"{size}, {known.get(modulation, modulation)}, {code}, {channel}"


def plot_error_rates(
    results: Results,
    metric: str = "ber",
    x: str | None = None,
    ax: Axes | None = None,
    prefix: str = "",
) -> Axes:
    """Draws every curve of a sweep: `"ber"` or `"bler"`, against `"snr_db"` or `"ebno_db"`.

    The axis is by default the SNR, where all links tell it. `prefix` goes before each label.
    """
    ax, curves = axes_or_new(ax), results.curves()
    has_snr = all(p.snr_db is not None for p in results.points)
    x = x or ("snr_db" if has_snr else "ebno_db")
    checks.choice("x", x, AXIS_LABELS if has_snr else ("ebno_db",))
    compared = len({waveform for waveform, _ in curves}) > 1
    for curve, points in curves.items():
        label, efficiency = prefix + curve_style(*curve)["label"], points[0].spectral_efficiency
        label += f" ({efficiency:.2f} bit/s/Hz)" if compared and efficiency else ""
        plot_points([getattr(p, x) for p in points], points, metric, ax, label=label)
    ax.set_title(scenario_title(results.scenario) if results.scenario else "", fontsize="medium")
    ax.set_xlabel(AXIS_LABELS[x])
    return ax
