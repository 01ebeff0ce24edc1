"""Throughput against SNR."""

from matplotlib.axes import Axes

from ..core import checks
from ..study.records.measurements import Measurements, ThroughputPoint
from .figures import axes_or_new, finish
from .sensing import column, plot_intervals


def plot_throughput(measurements: Measurements, ax: Axes | None = None) -> Axes:
    """Each curve with its intervals, under the channel's capacity.

    Beside an adaptive curve, the fixed schemes of its receiver are drawn as one: the best of them.

    Args:
        measurements: From `throughput`.
        ax: By default those of a new figure. They are returned.
    """
    points = checks.instance("measurements", measurements, Measurements).points
    ax, points = axes_or_new(ax), [checks.instance("A point", x, ThroughputPoint) for x in points]
    curves = {name: [p for p in points if p.curve == name] for name in (p.curve for p in points)}
    adaptive = {(p.waveform, p.receiver, str(p.varied)): p.curve for p in points if p.share is None}
    index = 0
    for name, own in curves.items():
        link = own[0].waveform, own[0].receiver, str(own[0].varied)
        if adaptive.get(link, name) != name:
            continue
        plot_intervals(ax, own, "throughput", index, name)
        fixed = [
            p for p in points if (p.waveform, p.receiver, str(p.varied)) == link and p.curve != name
        ]
        if link in adaptive and fixed:
            best = {
                p.snr_db: p.throughput
                for p in sorted(fixed, key=lambda p: (p.snr_db, p.throughput))
            }
            label = (
                "the best fixed scheme"
                if any(p.curve.count("best-fixed") for p in fixed)
                else f"the best of MCS {', '.join(dict.fromkeys(str(p.mcs) for p in fixed))}"
            )
            ax.plot(list(best), list(best.values()), "--", color=f"C{index}", label=label)
        index += 1
    for varied in dict.fromkeys(str(p.varied) for p in points):
        own = max((x for x in curves.values() if str(x[0].varied) == varied), key=len)
        ax.plot(
            column(own, "snr_db"),
            column(own, "capacity"),
            "k:",
            label="capacity" if own[0].varied == points[0].varied else None,
        )
    ax.set(ylabel="Throughput (bit/s/Hz)", ylim=(0, None))
    finish(ax)
    return ax
