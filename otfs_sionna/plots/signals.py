"""Plots of a channel and of symbols. Those of a channel show one frame, at its first antenna."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..core import checks
from ..core.estimate import ChannelEstimate
from ..frame.delay_doppler import DelayDopplerGrid
from .figures import axes_or_new


def _taps(estimate: ChannelEstimate, frame: int) -> np.ndarray:
    """`[time, taps]`."""
    h = np.asarray(checks.instance("estimate", estimate, ChannelEstimate).h)
    return h[checks.integer("frame", frame, 0, len(h) - 1), 0, 0, 0, 0]


def _decibels(x: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(np.abs(x), 1e-15))


def plot_delay_doppler(
    grid: DelayDopplerGrid,
    estimate: ChannelEstimate,
    frame: int = 0,
    l_min: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The channel's power by tap and Doppler bin, over the N bins around 0.

    Args:
        grid: Gives the Doppler bins.
        estimate: An estimated or true channel.
        frame: Which frame of the batch.
        l_min: The delay of its first tap, in samples.
        ax: By default those of a new figure. They are returned.
    """
    ax, h, half = axes_or_new(ax), _taps(estimate, frame), grid.num_doppler_bins // 2
    bins = np.arange(-half, grid.num_doppler_bins - half)
    power = _decibels(np.fft.fft(h, axis=0)[bins].T / len(h))
    taps = l_min + np.arange(h.shape[1])
    image = ax.pcolormesh(bins, taps, power, vmin=power.max() - 40, shading="nearest")
    ax.figure.colorbar(image, ax=ax, label="Power (dB)")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Doppler bin", ylabel="Tap")
    return ax


def plot_channel(
    estimate: ChannelEstimate, truth: ChannelEstimate, frame: int = 0, ax: Axes | None = None
) -> Axes:
    """The magnitude of the three strongest taps over time, estimated against true.

    Args:
        estimate, truth: Of the same frames.
        frame: Which frame of the batch.
        ax: By default those of a new figure. They are returned.
    """
    ax, guess, true = axes_or_new(ax), _taps(estimate, frame), _taps(truth, frame)
    for i, tap in enumerate(np.sort(np.argsort(-np.sum(np.abs(true) ** 2, 0))[:3])):
        ax.plot(
            _decibels(true[:, tap]), color=f"C{i}", linewidth=4, alpha=0.3, label=f"tap {tap}, true"
        )
        ax.plot(_decibels(guess[:, tap]), color=f"C{i}", linewidth=1, label=f"tap {tap}, estimated")
    ax.set(xlabel="Sample", ylabel="Magnitude (dB)")
    ax.legend(fontsize="x-small", ncols=3)
    return ax


def plot_phase(
    estimate: ChannelEstimate, truth: ChannelEstimate, frame: int = 0, ax: Axes | None = None
) -> Axes:
    """The phase of the strongest tap over time, with Doppler, CFO and phase noise all in it.

    Args:
        estimate, truth: Of the same frames.
        frame: Which frame of the batch.
        ax: By default those of a new figure. They are returned.
    """
    ax, guess, true = axes_or_new(ax), _taps(estimate, frame), _taps(truth, frame)
    tap = np.argmax(np.sum(np.abs(true) ** 2, 0))
    phase = np.unwrap(np.angle(true[:, tap]))
    ax.plot(phase, color="C0", linewidth=4, alpha=0.3, label="true")
    ax.plot(
        phase + np.angle(guess[:, tap] * true[:, tap].conj()),
        color="C0",
        linewidth=1,
        label="estimated",
    )
    ax.set(xlabel="Sample", ylabel=f"Phase of tap {tap} (rad)")
    ax.legend(fontsize="small")
    return ax


def plot_constellation(x_hat: Any, points: Any = None, ax: Axes | None = None) -> Axes:
    """Draws equalized symbols in the complex plane.

    Args:
        x_hat: The symbols, of any shape.
        points: Optionally, the constellation's own.
        ax: By default those of a new figure. They are returned.
    """
    ax, symbols = axes_or_new(ax), np.asarray(x_hat).ravel()
    ax.plot(symbols.real, symbols.imag, ".", markersize=2, alpha=0.5)
    if points is not None:
        ax.plot(np.real(points), np.imag(points), "k+", markersize=10)
    ax.set(xlabel="In-phase", ylabel="Quadrature", aspect="equal")
    return ax
