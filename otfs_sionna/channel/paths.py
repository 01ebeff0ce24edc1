"""A channel of given paths: chosen ones, or those of Sionna RT."""

import math
from typing import Any, Self

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import ChannelModel

from ..core import checks
from ..core.progress import notify
from ..core.tensors import phasor
from ..core.value import serializable


@serializable
class PathChannel(ChannelModel):
    """Each path is gain·exp(j2π·doppler·t), with t = 0 at the first sample sent.

    Args:
        gains: `[paths]`, complex; or a set, of which each frame draws one member,
            `[count, num_rx_ant, num_tx_ant, paths]`.
        delays: In seconds, `[paths]` or `[count, paths]`. A path of gain 0 may have any.
        dopplers: In Hz, the same shape.
        precision: As for Sionna's blocks.
    """

    exact_taps = True

    def __init__(
        self, gains: Any, delays: Any, dopplers: Any, precision: str | None = None
    ) -> None:
        super().__init__(precision=precision)
        for name, value in {"gains": gains, "delays": delays, "dopplers": dopplers}.items():
            checks.fixed(name, value)
        given = np.array(gains, complex), np.array(delays, float), np.array(dopplers, float)
        gains, delays, dopplers = given
        if gains.ndim == 1:
            gains, delays, dopplers = gains[None, None, None], delays[None], dopplers[None]
        if gains.ndim != 4 or not delays.shape == dopplers.shape == (len(gains), gains.shape[-1]):
            raise ValueError(
                "gains, delays and dopplers have shapes {}, {} and {}: each needs [paths], or "
                "gains "
                "[count, num_rx_ant, num_tx_ant, paths] and the others [count, paths].".format(
                    *(x.shape for x in given)
                )
            )
        used = gains.any((1, 2))
        self.gains, self.delays, self.dopplers = (
            gains,
            np.where(used, delays, 0),
            np.where(used, dopplers, 0),
        )
        for name in ("gains", "delays", "dopplers"):
            if not np.isfinite(getattr(self, name)).all():
                raise ValueError(f"{name} holds a NaN or an infinity: each value must be finite.")
        if not np.any(used):
            raise ValueError("gains is empty or all 0: at least one path needs a gain.")
        if self.delays.min() < 0:
            raise ValueError(f"delays holds {self.delays.min():g}: each must be at least 0.")
        self.num_rx_ant, self.num_tx_ant = gains.shape[1:3]
        self.max_doppler = float(np.abs(self.dopplers).max())
        powers = np.mean(np.abs(gains) ** 2, (1, 2))
        self.mean_gain = float(powers.sum(1).mean())
        #: Each member counts alike, whatever its path loss.
        self.mean_powers = powers / np.maximum(powers.sum(1, keepdims=True), 1e-300)

    @classmethod
    def from_paths(cls, paths: Any, precision: str | None = None) -> Self:
        """From Sionna RT's `Paths` of one transmitter. Each receiver is a member of the set.

        Delays count from each receiver's first path. The gains hold the path loss: a link takes out
        its mean over the set, or with `normalize_channel=True` each receiver's own.
        """
        a, tau = paths.cir(normalize_delays=True, out_type="numpy")
        if a.shape[2] != 1 or not a.size:
            raise ValueError(
                f"paths has {a.shape[2]} transmitters and {a.shape[4]} paths: it needs one "
                "transmitter, and a path."
            )
        gains, doppler = a[:, :, 0, :, :, 0], np.asarray(paths.doppler.numpy())
        # Where each antenna has its own rays, a path takes the delay and shift of its strongest.
        by_pair = np.abs(gains).reshape(len(a), -1, gains.shape[-1])
        tau, doppler = (x.reshape(len(a), -1, gains.shape[-1]) for x in (tau, doppler))
        pair = np.minimum(by_pair.argmax(1), tau.shape[1] - 1)[:, None]
        if unreached := int(np.sum(~by_pair.any((1, 2)))):
            notify(f"{unreached} of {len(a)} receivers have no path, and will lose every frame.")
        delays, dopplers = (np.take_along_axis(x, pair, 1)[:, 0] for x in (tau, doppler))
        return cls(gains, delays, dopplers, precision)

    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Gains `[batch, 1, rx, 1, tx, paths, steps]` and delays `[batch, 1, 1, paths]`."""
        member = config.tf_rng.uniform([batch_size], 0, len(self.gains), tf.int32)
        rate = (
            sampling_frequency
            if tf.is_tensor(sampling_frequency)
            else np.float64(sampling_frequency)
        )
        time = tf.cast(tf.range(num_time_steps), tf.float64) / tf.cast(rate, tf.float64)
        turns = tf.gather(self.dopplers, member)[..., None] * time
        rotation = phasor(tf.cast(turns - tf.round(turns), self.rdtype) * (2 * math.pi))
        gains = tf.gather(tf.constant(self.gains, self.cdtype), member)[..., None]
        a = (gains * rotation[:, None, None])[:, None, :, None]
        return a, tf.gather(tf.constant(self.delays, self.rdtype), member)[:, None, None]

    def get_config(self) -> dict[str, Any]:
        arrays = {
            "real": self.gains.real,
            "imag": self.gains.imag,
            "delays": self.delays,
            "dopplers": self.dopplers,
        }
        return {name: x.tolist() for name, x in arrays.items()} | {"precision": self.precision}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        gains = np.array(config["real"]) + 1j * np.array(config["imag"])
        return cls(gains, config["delays"], config["dopplers"], config["precision"])
