"""The plot of a comparison."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.names import WAVEFORMS
from ..study.records.comparison import Comparison
from .error_rates import AXIS_LABELS, COLORS
from .figures import axes_or_new

#: The marker and line of each waveform, in the order of `WAVEFORMS`.
STYLES = dict(
    zip(WAVEFORMS, itertools.cycle(zip("osD^v", ("-", "--", "-.", ":", (0, (5, 4))), strict=True)))
) | {"limit": ("|", ":")}


def plot_comparison(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Each crossing with its 95 % interval, and an arrow at the floor of a curve that floors.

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
        (marker, line), color = STYLES[waveform], COLORS.get(name, "black")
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
        ax.errorbar(
            levels[0], rates, xerr=np.abs(levels[1:] - levels[0]), capsize=3, label=label, **style
        )
        for floor in {c.floor for c in own if c.floor}:
            ax.plot(0.98, floor, ">", color=color, transform=ax.get_yaxis_transform())
    size = f"{s.num_delay_bins} × {s.num_doppler_bins}"
    ax.set_title(
        f"{comparison.efficiency:g} bit/s/Hz, {size}, {s.channel} at {s.max_doppler:.0f} Hz",
        fontsize="medium",
    )
    ax.set(xlabel=AXIS_LABELS["ebno_db"], ylabel="BLER", yscale="log")
    ax.grid(True, alpha=0.3)
    ax.legend(fontsize="small")
    return ax
