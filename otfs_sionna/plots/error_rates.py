"""Error-rate plots. Like all plots here, they return their axes and need no screen."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core import checks
from ..study.files import replacing
from ..study.results import Point, Results

AXIS_LABELS = {
    "snr_db": "SNR of a data symbol (dB)",
    "ebno_db": "Eb/N0, pilot and prefix included (dB)",
}
RECEIVER_LABELS = {
    "perfect": "perfect CSI, EP",
    "perfect-mmse": "perfect CSI, MMSE",
    "perfect-lsmr": "perfect CSI, LSMR",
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
}


def axes_or_new(ax: Axes | None) -> Axes:
    return ax or plt.subplots(layout="constrained")[1]


@contextmanager
def figure_file(path: Path, columns: int = 1, rows: int = 1, **options: Any) -> Iterator[Any]:
    """Axes whose figure is saved to `path` afterwards, without touching pyplot's state."""
    figure = Figure((6.4 if columns == 1 else 5.2 * columns, 4.4 * rows), layout="constrained")
    yield figure.subplots(rows, columns, **options)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)


def curve_style(waveform: str, receiver: str) -> dict[str, Any]:
    family, _, variant = receiver.partition("-")
    return {
        "label": f"{waveform.upper()}, {RECEIVER_LABELS.get(receiver, receiver)}",
        "color": COLORS.get(family),
        "marker": {"mmse": "s", "lsmr": "D", "ep": "P", "turbo": "X"}.get(variant, "o"),
        "linestyle": "--" if family == "perfect" else "-",
    }


def plot_points(
    x: Sequence[float],
    points: Sequence[Point],
    metric: str = "ber",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draws one curve against any `x`, with 95 % intervals.

    A point without errors is drawn as a hollow triangle at its upper bound, off the line.
    """
    ax = axes_or_new(ax)
    checks.choice("metric", metric, ("ber", "bler"))
    at, rate = np.asarray(x, float), np.array([getattr(p, metric) for p in points])
    low, high = np.array([getattr(p, f"{metric}_interval") for p in points]).T
    style = curve_style(points[0].waveform, points[0].receiver) | style
    shown = np.where(rate > 0, rate, np.nan)
    (line,) = ax.plot(at, shown, markersize=4, **style)
    ax.vlines(at[rate > 0], low[rate > 0], high[rate > 0], color=line.get_color(), linewidth=1)
    if np.any(rate == 0):
        ax.plot(at[rate == 0], high[rate == 0], "v", color=line.get_color(), fillstyle="none")
        label = "no error seen: 95 % bound"
        for earlier in [other for other in ax.lines if other.get_label() == label]:
            earlier.remove()
        ax.plot([], [], "v", color="grey", fillstyle="none", label=label)
    ax.set(yscale="log", ylabel=metric.upper())
    ax.grid(True, alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def plot_error_rates(
    results: Results, metric: str = "ber", x: str = "snr_db", ax: Axes | None = None
) -> Axes:
    """Draws every curve of a sweep: `"ber"` or `"bler"`, against `"snr_db"` or `"ebno_db"`."""
    ax, curves = axes_or_new(ax), results.curves()
    checks.choice("x", x, AXIS_LABELS)
    compared = len({waveform for waveform, _ in curves}) > 1
    for curve, points in curves.items():
        label = curve_style(*curve)["label"]
        label += f" ({points[0].spectral_efficiency:.2f} bit/s/Hz)" * compared
        plot_points([getattr(p, x) for p in points], points, metric, ax, label=label)
    s = results.scenario
    code = f"rate {s.coderate:.2g}" if s.coderate else "uncoded"
    modulation = "QPSK" if s.num_bits_per_symbol == 2 else f"{2**s.num_bits_per_symbol}-QAM"
    channel = s.channel + f" at {s.max_doppler:.0f} Hz" * (s.channel != "AWGN")
    ax.set_title(
        f"{s.num_delay_bins} × {s.num_doppler_bins}, {modulation}, {code}, {channel}",
        fontsize="medium",
    )
    ax.set_xlabel(AXIS_LABELS[x])
    return ax


def save_results_plot(results: Results, path: Path, x: str) -> None:
    """The BER, and with a code the BLER beside it."""
    metrics = ("ber", "bler") if results.scenario.coderate else ("ber",)
    with figure_file(path, len(metrics), squeeze=False) as axes:
        for ax, metric in zip(axes[0], metrics, strict=True):
            plot_error_rates(results, metric, x, ax)
