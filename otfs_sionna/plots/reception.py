"""The picture of a reception."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..core import checks
from ..radio.reception import Reception, Views
from .signals import plot_constellation

SIZE = 12, 7.5
#: The delay-Doppler response is shown down to this many dB under its peak. Its sidelobes lie there.
RESPONSE_RANGE_DB = 25
#: The constellation's axes hold this share of the symbols; a fade throws a few far out.
SHOWN_SHARE = 0.995


def _over_peak_db(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / max(power.max(), 1e-300), 1e-12))


def _plot_response(views: Views, ax: Axes) -> None:
    ax.set(title="Delay-Doppler response", xlabel="Doppler (Hz)")
    ax.set(ylabel="Delay from the strongest path (µs)")
    if views.response.size:
        axes, power = (views.dopplers, 1e6 * views.delays), _over_peak_db(views.response)
        image = ax.pcolormesh(*axes, power, vmin=-RESPONSE_RANGE_DB, shading="nearest")
        ax.figure.colorbar(image, ax=ax, label="Power (dB)")


def _plot_history(views: Views, column: int, label: str, ax: Axes) -> None:
    time, values, passed = views.history[:, 0], views.history[:, column], views.history[:, 3] > 0
    ax.plot(time[passed], values[passed], ".", markersize=3, label="passed")
    ax.plot(time[~passed], values[~passed], "x", color="C3", markersize=4, label="failed")
    ax.set(xlabel="Time (s)", ylabel=label)
    ax.ticklabel_format(useOffset=False)
    ax.grid(alpha=0.3)


def plot_reception(reception: Reception, figure: Any = None) -> Any:
    """The spectrum, the constellation, the delay-Doppler response, and SNR and CFO over time.

    Where no frame was found, it shows the spectrum alone.

    Args:
        reception: From `receive`.
        figure: An empty Matplotlib figure; by default a new one. It is returned.
    """
    views = checks.instance("reception", reception, Reception).views
    figure = figure or plt.figure(figsize=SIZE, layout="constrained")
    ax = figure.subplot_mosaic("aabbcc;dddeee" if len(views.history) else "a")
    figure.suptitle(str(reception), fontsize="medium", wrap=True)
    ax["a"].plot(views.frequencies / 1e6, _over_peak_db(views.spectrum), linewidth=0.8)
    ax["a"].set(title="Spectrum, DC removed", xlabel="Frequency (MHz)", ylabel="Power (dB)")
    ax["a"].grid(alpha=0.3)
    if not len(views.history):
        return figure
    plot_constellation(views.symbols, ax=ax["b"]).set_title("First frames, equalized linearly")
    if views.symbols.size:
        reach = 1.15 * np.quantile(np.abs(views.symbols.view(float)), SHOWN_SHARE)
        ax["b"].set(xlim=(-reach, reach), ylim=(-reach, reach))
    _plot_response(views, ax["c"])
    _plot_history(views, 1, "SNR (dB)", ax["d"])
    _plot_history(views, 2, "CFO and Doppler (Hz)", ax["e"])
    ax["d"].legend(fontsize="small")
    return figure
