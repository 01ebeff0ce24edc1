"""The plot of a comparison."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.names import RECEIVER_CLASSES, WAVEFORMS
from ..study.records.comparison import Comparison
from .captions import channel_words, joined
from .error_rates import AXIS_LABELS, LINES, color_of
from .figures import axes_or_new, finish

#: A waveform has its marker, and a class its line, so that the plot can be read in grey.
MARKERS = dict(zip(WAVEFORMS, "osD^vPX*", strict=False))


def plot_comparison(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Each crossing with its 95 % interval, and any floor at the right edge.

    Args:
        comparison: From `compare` or `load_comparison`.
        ax: By default those of a new figure. They are returned.
    """
    ax, s = axes_or_new(ax), comparison.scenario
    for waveform, name in dict.fromkeys((e.waveform, e.receiver_class) for e in comparison.entries):
        own = [
            e.crossing
            for e in comparison.entries
            if (e.waveform, e.receiver_class) == (waveform, name)
        ]
        found = [c for c in own if c.ebno_db is not None]
        marker, line = MARKERS.get(waveform, "|"), LINES[(*RECEIVER_CLASSES, "any").index(name)]
        color = color_of("perfect" if waveform == "limit" else name)
        label = "outage limit" if waveform == "limit" else f"{waveform.upper()}, {name}"
        levels, rates = (
            np.array([(c.ebno_db, c.ebno_low, c.ebno_high) for c in found]).reshape(-1, 3).T,
            [c.target_bler for c in found],
        )
        style: dict[str, Any] = {
            "marker": marker,
            "linestyle": line,
            "color": color,
            "fillstyle": "full" if waveform == "otfs" else "none",
        }
        bars: dict[str, Any] = {"xerr": np.abs(levels[1:] - levels[0]), "capsize": 3}
        ax.errorbar(levels[0], rates, label=label if found else None, **bars, **style)
        for floor in {c.floor for c in own if c.floor}:
            at_edge: Any = {"transform": ax.get_yaxis_transform(), "label": f"{label}: its floor"}
            ax.plot(0.98, floor, **style | at_edge | {"linestyle": "", "markersize": 9})
    words = {"efficiency": f"{comparison.efficiency:g} bit/s/Hz"}
    words["size"] = f"frames of about {s.num_delay_bins * s.num_doppler_bins} samples"
    ax.set(xlabel=AXIS_LABELS["ebno_db"], ylabel="BLER", yscale="log")
    finish(ax, joined(words | channel_words(s)))
    return ax
