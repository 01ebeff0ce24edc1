"""A radar's map, a frame's ambiguity function, and the results of `sense`."""

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy.constants import speed_of_light

from ..core import checks
from ..sensing.base import Detections
from ..sensing.range_doppler import RangeDopplerMap
from ..study.records.measurements import Measurements, SensingPoint
from .figures import axes_or_new, finish

#: A map is shown down to so many dB under its peak.
RANGE_DB = 50
MARKERS = "osD^vP"
PANELS = {
    "detection_rate": "Detection rate",
    "range_rmse": "Range RMSE (m)",
    "velocity_rmse": "Velocity RMSE (m/s)",
}


def _draw_map(ax: Axes, across: np.ndarray, up: np.ndarray, power: Any) -> None:
    level = 10 * np.log10(np.maximum(power / max(np.max(power), 1e-30), 1e-30))
    image = ax.pcolormesh(across, up, level.T, vmin=-RANGE_DB, shading="nearest", rasterized=True)
    ax.figure.colorbar(image, ax=ax, label="Power (dB)")


def plot_range_doppler(
    layer: RangeDopplerMap,
    y: Any,
    x: Any,
    carrier_frequency: float,
    detections: Detections | None = None,
    frame: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The map of one frame, over range and velocity.

    Args:
        layer, y, x: The map and its inputs.
        carrier_frequency: In Hz.
        detections: Of the same batch, to be marked.
        frame: Which frame of the batch.
        ax: By default those of a new figure. They are returned.
    """
    ax, one = axes_or_new(ax), checks.integer("frame", frame, 0, len(y) - 1)
    power = RangeDopplerMap.call(
        checks.instance("layer", layer, RangeDopplerMap), y[one][None], x[one][None]
    )
    units = (
        speed_of_light / 2,
        speed_of_light / 2 / checks.positive("carrier_frequency", carrier_frequency),
    )
    delays, dopplers = layer.axes(y.shape[-1])
    _draw_map(ax, delays * units[0], dopplers * units[1], power.numpy()[0, 0])
    if detections is not None:
        delay, doppler, _, found, _ = (np.asarray(z)[one, 0] for z in detections)
        style: Any = {"markersize": 11, "markerfacecolor": "none", "label": "detections"}
        ax.plot(delay[found] * units[0], doppler[found] * units[1], "ro", **style)
        ax.legend(fontsize="small")
    ax.set(xlabel="Range (m)", ylabel="Velocity (m/s)")
    return ax


def plot_ambiguity(
    x: Any, sample_rate: float, max_delay: float, max_doppler: float, ax: Axes | None = None
) -> Axes:
    """The ambiguity function of one frame. At negative delays it is the same, turned half round.

    Args:
        x: `[..., T]`, of which the first signal is taken.
        sample_rate, max_delay, max_doppler: As for `TargetEstimator`.
        ax: By default those of a new figure. They are returned.
    """
    ax, x = axes_or_new(ax), np.reshape(x, (-1, 1, 1, np.shape(x)[-1]))[:1]
    layer = RangeDopplerMap(sample_rate, max_delay, max_doppler, "boxcar")
    delays, dopplers = layer.axes(x.shape[-1])
    _draw_map(ax, 1e6 * delays, dopplers / 1e3, layer(x, x).numpy()[0, 0])
    ax.set(xlabel="Delay (µs)", ylabel="Doppler (kHz)")
    return ax


def column(points: list[Any], name: str) -> np.ndarray:
    return np.array([getattr(point, name) for point in points], float)


def plot_intervals(ax: Axes, points: list[Any], name: str, index: int, label: str) -> None:
    """One curve over the SNR, with its intervals."""
    snr, value, low, high = (
        column(points, x) for x in ("snr_db", name, f"{name}_low", f"{name}_high")
    )
    bars = np.maximum([value - low, high - value], 0)
    style: Any = {"marker": MARKERS[index % len(MARKERS)], "markerfacecolor": "none"}
    ax.errorbar(snr, value, bars, color=f"C{index}", label=label, **style)
    ax.set_xlabel("SNR (dB)")


def plot_sensing(measurements: Measurements, axes: Any = None) -> Any:
    """The detection rate, and the RMSE of range and velocity with their bounds, dotted.

    Args:
        measurements: From `sense`.
        axes: Three; by default those of a new figure. They are returned.
    """
    points = checks.instance("measurements", measurements, Measurements).points
    points = [checks.instance("A point", point, SensingPoint) for point in points]
    axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")[1] if axes is None else axes
    curves = dict.fromkeys((point.curve, point.target) for point in points)
    has_several = len({target for _, target in curves}) > 1
    for (i, key), (ax, name) in itertools.product(
        enumerate(curves), zip(axes, PANELS, strict=True)
    ):
        own = [point for point in points if (point.curve, point.target) == key]
        plot_intervals(ax, own, name, i, key[0] + f", target {key[1]}" * has_several)
        ax.set_ylabel(PANELS[name])
        if name.endswith("rmse") and np.any(
            (bound := column(own, name.replace("rmse", "bound"))) > 0
        ):
            ax.semilogy(column(own, "snr_db"), bound, ":", color=f"C{i}")
    for ax in axes:
        finish(ax, None if ax is axes[0] else "Dotted: the Cramér-Rao bound")
    return axes
