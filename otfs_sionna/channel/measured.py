"""A channel sounder's snapshots as a channel model."""

from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import h5py
import numpy as np
import tensorflow as tf
from scipy.io import loadmat
from scipy.io.matlab import MatReadError
from scipy.signal import periodogram
from scipy.special import i0
from sionna.phy import config
from sionna.phy.channel import ChannelModel

from ..core import checks
from ..core.tensors import constant, scale
from ..core.value import serializable
from .draws import static as value_of

AXES = "snapshots", "rx", "tx", "taps"
#: An instant is interpolated from so many snapshots, under a Kaiser window of this shape. That is
#: good to −40 dB for shifts of up to this share of the snapshot rate.
NUM_SNAPSHOTS, KAISER, REACH = 12, 4.5, 0.37
#: At most this share of the power may lie beyond that, as noise does; and the second share of what
#: stands above the noise lies beyond `max_doppler`.
MOST_BEYOND, LEFT_OUT = 0.05, 2e-3


def _ordered(h: np.ndarray, axes: str | None) -> np.ndarray:
    """`[snapshots, rx, tx, taps]`."""
    names = axes.replace(",", " ").split() if axes else AXES if h.ndim == 4 else AXES[::3]
    is_known = len(set(names) & set(AXES)) == len(names) == h.ndim and set(AXES[::3]) <= set(names)
    if not is_known or not (axes or (h.shape[0] >= max(h.shape) and h.shape[-1] >= min(h.shape))):
        raise ValueError(
            f"h has shape {h.shape}, and its order of axes is not clear from axes={axes!r}: name "
            f'them from {", ".join(AXES)}, as in axes="taps snapshots".'
        )
    missing = [name for name in AXES if name not in names]
    return h.reshape(h.shape + (1,) * len(missing)).transpose(
        [[*names, *missing].index(x) for x in AXES]
    )


def _largest_shift(h: np.ndarray, rate: float) -> float:
    turns, power = periodogram(
        h.reshape(len(h), -1), 1, "hann", detrend=False, return_onesided=False, axis=0
    )
    order = np.argsort(-np.abs(turns))
    turns, shares = np.abs(turns[order]), power.sum(1)[order] / power.sum()
    if (beyond := shares[turns > REACH]).sum() > MOST_BEYOND:
        raise ValueError(
            f"snapshot_rate={rate:g} is too low for this channel: {100 * beyond.sum():.0f} % of "
            f"its power is shifted by over {REACH * rate:.3g} Hz. Sound it faster, or give "
            "static=True to let each snapshot stand for a frame that does not change."
        )
    above_noise = np.cumsum(np.maximum(shares - 2 * beyond.mean(), 0))
    return rate * float(turns[np.argmax(above_noise > LEFT_OUT * above_noise[-1])])


def _variables(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".npz":
        return dict(np.load(path))
    if not h5py.is_hdf5(path):
        return {name: x for name, x in loadmat(path).items() if not name.startswith("__")}
    with h5py.File(path) as file:  # MATLAB's version 7.3, which lists the axes backwards
        arrays = {name: x[()].T for name, x in file.items() if isinstance(x, h5py.Dataset)}
    return {name: x["real"] + 1j * x["imag"] if x.dtype.names else x for name, x in arrays.items()}


@serializable
class MeasuredChannel(ChannelModel):
    """Each frame starts at a random time of a measurement, between whose snapshots it interpolates.

    Args:
        h: The taps, `[snapshots, taps]` or `[snapshots, rx, tx, taps]`, from delay 0 on.
        snapshot_rate, sample_rate: In Hz: how often the channel was sounded, and 1 over the taps'
            distance.
        static: Let each snapshot stand for a frame that does not change.
        axes: Their order, such as `"taps snapshots"`, if it is another or there are more taps than
            snapshots.
        precision: As for Sionna's blocks.
    """

    exact_taps = True

    def __init__(
        self,
        h: Any,
        snapshot_rate: float,
        sample_rate: float,
        static: bool = False,
        axes: str | None = None,
        precision: str | None = None,
    ) -> None:
        super().__init__(precision=precision)
        self.h = _ordered(np.array(checks.fixed("h", h), complex), axes)
        if not np.isfinite(self.h).all() or not self.h.any():
            raise ValueError("h holds a NaN or an infinity, or only zeros: it needs finite taps.")
        self.snapshot_rate = checks.positive("snapshot_rate", snapshot_rate)
        self.sample_rate = checks.positive("sample_rate", sample_rate)
        self.static = checks.boolean("static", static)
        checks.integer("The snapshots of h", len(self.h), 1 if static else NUM_SNAPSHOTS + 1)
        self.max_doppler = 0.0 if static else _largest_shift(self.h, self.snapshot_rate)
        self.num_rx_ant, self.num_tx_ant = self.h.shape[1:3]
        self.delays = np.arange(self.h.shape[-1]) / self.sample_rate
        self.mean_powers = np.mean(np.abs(self.h) ** 2, (0, 1, 2))

    @classmethod
    def load(cls, path: str | Path, **given: Any) -> Self:
        """From an `.npz` or `.mat` file whose variables have the names of the arguments.

        Those that are `given` here take their place. The file's only array may have any name.
        """
        try:
            found = _variables(path := Path(path))
        except (OSError, ValueError, BadZipFile, MatReadError, EOFError) as error:
            raise ValueError(f"{path} cannot be read as .npz or .mat ({error}).") from error
        arrays = [x for x in found.values() if np.ndim(x) > 1 and np.size(x) > 1]
        names = "snapshot_rate", "sample_rate", "static", "axes"
        arguments = {name: np.ravel(found[name])[0].item() for name in names if name in found}
        arguments |= {"h": found.get("h", arrays[0] if len(arrays) == 1 else None)} | given
        for name in (name for name in ("h", *names[:2]) if arguments.get(name) is None):
            raise ValueError(
                f"{path} holds {', '.join(found)}, and no {name}: save that in it too."
            )
        return cls(**arguments)

    def mean_gain(self, bandwidth: float) -> float:
        """In so wide a band around the carrier."""
        taps = self.h.reshape(-1, len(self.delays))
        band = min(bandwidth, self.sample_rate) * (self.delays[:, None] - self.delays)
        gain = np.sum((taps.conj().T @ taps).real * np.sinc(band)) / len(taps)
        return float(gain)

    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        h, start = (
            constant(self.h, self.cdtype),
            config.tf_rng.uniform([batch_size, 1], dtype=tf.float64),
        )
        tau = tf.broadcast_to(
            constant(self.delays, self.rdtype), [batch_size, 1, 1, len(self.delays)]
        )
        if self.static:
            a = tf.gather(h, tf.cast(start * len(self.h), tf.int32))
        else:
            count, rate = np.array([value_of(num_time_steps), value_of(sampling_frequency)])
            steps = np.arange(count) * self.snapshot_rate / rate
            if (room := len(self.h) - NUM_SNAPSHOTS - steps[-1]) <= 0:
                raise ValueError(
                    f"The measurement lasts {len(self.h) / self.snapshot_rate:.3g} s, and "
                    f"{(steps[-1] + NUM_SNAPSHOTS) / self.snapshot_rate:.3g} s are needed: give a "
                    "longer one, or a shorter frame."
                )
            times = start * room + steps
            places = tf.cast(times, tf.int32)[..., None] + np.arange(NUM_SNAPSHOTS, dtype=np.int32)
            fractions = (
                np.linspace(0, 1, 1025)[:, None] + NUM_SNAPSHOTS // 2 - 1 - np.arange(NUM_SNAPSHOTS)
            )
            table = np.sinc(fractions) * i0(
                KAISER * np.sqrt(1 - (2 * fractions / NUM_SNAPSHOTS) ** 2)
            )
            table = constant(table / table.sum(1, keepdims=True), self.rdtype)
            weights = tf.gather(table, tf.cast(tf.round(times % 1 * 1024), tf.int32))
            a = tf.reduce_sum(scale(tf.gather(h, places), weights[..., None, None, None]), 2)
        return tf.transpose(a, [0, 2, 3, 4, 1])[:, None, :, None], tau

    def get_config(self) -> dict[str, Any]:
        names = "snapshot_rate", "sample_rate", "static", "precision"
        taps = {"real": self.h.real.tolist(), "imag": self.h.imag.tolist()}
        return taps | {name: getattr(self, name) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        rest = {name: x for name, x in config.items() if name not in ("real", "imag")}
        return cls(
            np.array(config["real"]) + 1j * np.array(config["imag"]), axes=" ".join(AXES), **rest
        )
