"""Error-rate plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core import checks
from ..core.names import METRICS, RECEIVERS
from ..scenario.scenario import Scenario
from ..study.records.results import Point, Results, varied_words
from .figures import axes_or_new

AXIS_LABELS = {
    "snr_db": "SNR of a data symbol (dB)",
    "ebno_db": "Eb/N0, pilot and prefix included (dB)",
}
FIELD_UNITS = {
    **dict.fromkeys(("max_doppler", "prior_doppler", "phase_noise", "prior_phase_noise"), "Hz"),
    **dict.fromkeys(("sample_rate", "subcarrier_spacing", "carrier_frequency"), "Hz"),
    **{"delay_spread": "s", "speed": "km/h", "max_cfo": "Doppler bins"},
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

    Args:
        x: The place of each point.
        points: From a sweep's `Results`.
        metric: `"ber"` or `"bler"`.
        ax: By default those of a new figure. They are returned.
        style: For Matplotlib's `plot`, such as `label` or `color`.
    """
    ax = axes_or_new(ax)
    checks.choice("metric", metric, METRICS)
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


def _scenario_words(s: Scenario) -> tuple[str, ...]:
    modulation = f"{2**s.num_bits_per_symbol}-{s.constellation.upper()}"
    known = {"2-QAM": "BPSK", "2-PSK": "BPSK", "4-QAM": "QPSK", "4-PSK": "QPSK"}
    return (
        f"{s.num_delay_bins} × {s.num_doppler_bins}",
        known.get(modulation, modulation),
        f"rate {s.coderate:.2g}" if s.coderate else "uncoded",
        s.channel,
        f"at {s.max_doppler:.0f} Hz" * (s.channel != "AWGN"),
    )


def results_title(results: Results) -> str:
    """What all curves have in common."""
    if (scenario := results.scenario) is None:
        return ""
    changes = [points[0].varied for points in results.curves().values()] or [{}]
    words = zip(*(_scenario_words(scenario.replace(**x)) for x in changes), strict=True)
    return ", ".join(w[0] for w in words if w[0] and len(set(w)) == 1).replace(", at", " at")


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
    has_snr = all(p.snr_db is not None for p in results.points)
    fields = [name for name in results.varied if _is_numeric(results, name)]
    x = x or varied_axis(results) or ("snr_db" if has_snr else "ebno_db")
    checks.choice("x", x, (*(AXIS_LABELS if has_snr else ("ebno_db",)), *fields))
    lines: dict[tuple[str, ...], list[Point]] = {
        (points[0].waveform, points[0].receiver, *varied_words(points[0].varied)): points
        for points in results.curves().values()
    }
    lines = _against_field(results, x) if x in fields else lines
    ax, compared = axes_or_new(ax), len({key[0] for key in lines}) > 1
    for (waveform, receiver, *words), points in lines.items():
        label = ", ".join([prefix + curve_style(waveform, receiver)["label"], *words])
        efficiency, *others = {p.spectral_efficiency for p in points}
        label += f" ({efficiency:.2f} bit/s/Hz)" if compared and efficiency and not others else ""
        at = [p.varied[x] if x in fields else getattr(p, x) for p in points]
        plot_points(at, points, metric, ax, label=label)
    ax.set_title(results_title(results), fontsize="medium")
    ax.set_xlabel(AXIS_LABELS.get(x) or x + (f" ({FIELD_UNITS[x]})" if x in FIELD_UNITS else ""))
    return ax
