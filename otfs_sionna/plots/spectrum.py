"""What a link's transmitter puts out: its spectrum, its leakage and its EVM."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import resample, welch

from ..core import checks
from ..core.random import reseed, restoring_rng
from ..impairments.amplifier import AmplifierStage
from ..link.link import Link
from .figures import axes_or_new, finish

#: It looks at so many samples, at so many points each where no amplifier sets that.
NUM_SAMPLES, OVERSAMPLING = 2**17, 4
#: A channel's power is taken over this share of its width, as in 3GPP's tests.
MEASURED_SHARE = 0.9


class Emission(NamedTuple):
    """What `plot_spectrum` has found.

    Attributes:
        ax: The axes.
        aclr_db: The power in the channel over that in the worse of its two neighbours.
        evm_db: The error in the channel, beyond one gain a frame, over the signal.
    """

    ax: Any
    aclr_db: float
    evm_db: float


def plot_spectrum(link: Link, label: str | None = None, ax: Axes | None = None) -> Emission:
    """The spectrum behind the transmitter's impairments, with sinc pulses.

    Args:
        link: Any link of ours.
        label: For the legend; by default its waveform.
        ax: By default those of a new figure.
    """
    path, rate = checks.instance("link", link, Link).channel, link.grid.sample_rate
    with restoring_rng():
        reseed(0)
        x = link.signals(max(NUM_SAMPLES // link.num_time_samples, 2))
        sent = path.transmitted(x, until=AmplifierStage)
    if path.amplifier:
        wide, sent = path.amplifier.oversampled(sent).numpy(), path.amplifier(sent)
    else:
        wide = resample(sent, OVERSAMPLING * x.shape[-1], axis=-1)
    x, sent = x.numpy(), sent.numpy()
    gain = np.sum(sent * x.conj(), -1, keepdims=True) / np.sum(np.abs(x) ** 2, -1, keepdims=True)
    evm_db = 20 * np.log10(np.linalg.norm(sent / gain - x) / np.linalg.norm(x) + 1e-10)
    form = round(wide.shape[-1] / x.shape[-1]), "blackmanharris", min(wide.shape[-1], 1024)
    turns, density = welch(wide, *form, detrend=False, return_onesided=False)
    turns, density = np.fft.fftshift(turns), np.fft.fftshift(density.mean((0, 1, 2)))
    own, *beside = (density[np.abs(turns - at) < MEASURED_SHARE / 2].mean() for at in (0, -1, 1))
    ax, aclr_db = axes_or_new(ax), 10 * np.log10(own / max(beside))
    label = f"{label or link.waveform.upper()}: ACLR {aclr_db:.1f} dB, EVM {evm_db:.1f} dB"
    ax.plot(turns * rate / 1e6, 10 * np.log10(density / own), label=label)
    ax.set(xlabel="Frequency (MHz)", ylabel="Density (dB)", ylim=(-80, None))
    finish(ax)
    return Emission(ax, float(aclr_db), float(evm_db))
