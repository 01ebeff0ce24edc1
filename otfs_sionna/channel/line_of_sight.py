"""Channels with a line of sight: from satellites, with a chosen K-factor, and along a railway."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT, config
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import TDL

from ..core import checks
from ..core.tensors import phasor, scale
from ..core.value import serializable
from .multipath import MultipathChannel

#: TR 38.811, 6.9.2: the delays over the delay spread, the powers in dB of the paths that fade, and
#: that of any line of sight.
NTN_PROFILES = {
    "NTN-TDL-A": ((0, 1.0811, 2.8416), (0, -4.675, -6.482), None),
    "NTN-TDL-B": ((0, 0.7249, 0.7410, 5.7392), (0, -1.973, -4.332, -11.914), None),
    "NTN-TDL-C": ((0, 14.8124), (-10.618, -23.373), -0.394),
    "NTN-TDL-D": ((0, 0.5596, 7.3340), (-11.991, -9.887, -16.771), -0.284),
}
#: The line of sight's shift over the largest one, as in TR 38.901's TDLs.
DIRECT_SHIFT = 0.7
#: The radio heads that a train hears, counted from the last one that it has passed.
HEADS = np.arange(-1.0, 3.0)


def _turns(shifts: Any, num_time_steps: Any, sampling_frequency: Any, dtype: Any) -> tf.Tensor:
    time = tf.cast(tf.range(num_time_steps), dtype) / sampling_frequency
    return phasor(2 * math.pi * shifts * time)


@serializable
class RicianChannel(ChannelModel):
    """A line of sight at delay 0, shifted by 0.7·max_doppler, beside paths that fade as 3GPP's.

    The mean power is 1.

    Args:
        delays, powers_db: Of the paths that fade, as for `MultipathChannel`.
        k_factor_db: The line of sight's power over that of all those together.
        max_doppler, num_rx_ant, num_tx_ant, precision: As for `MultipathChannel`.
    """

    exact_taps, mean_gain = True, 1.0

    def __init__(
        self,
        delays: Sequence[float],
        powers_db: Sequence[float],
        k_factor_db: float,
        max_doppler: float = 0.0,
        num_rx_ant: int = 1,
        num_tx_ant: int = 1,
        precision: str | None = None,
    ) -> None:
        super().__init__(precision=precision)
        form = max_doppler, None, num_rx_ant, True, precision, "classical", num_tx_ant
        self._fading = MultipathChannel(delays, powers_db, *form)
        self.k_factor_db = checks.real("k_factor_db", k_factor_db, -60, 60)
        self.max_doppler, self.num_rx_ant, self.num_tx_ant = max_doppler, num_rx_ant, num_tx_ant
        self._share = 1 / (1 + 10 ** (self.k_factor_db / 10))
        self.delays = np.r_[0, self._fading.delays]
        self.mean_powers = np.r_[1 - self._share, self._share * self._fading.mean_powers]

    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        a, tau = self._fading(batch_size, num_time_steps, sampling_frequency)
        start = config.tf_rng.uniform([batch_size, *[1] * 6], 0, 2 * math.pi, self.rdtype)
        turns = _turns(
            DIRECT_SHIFT * self.max_doppler, num_time_steps, sampling_frequency, self.rdtype
        )
        direct = tf.ones_like(a[..., :1, :]) * phasor(start) * turns * (1 - self._share) ** 0.5
        return tf.concat([direct, a * self._share**0.5], -2), tf.pad(tau, [[0, 0]] * 3 + [[1, 0]])

    def get_config(self) -> dict[str, Any]:
        own = {name: self._fading.get_config()[name] for name in ("delays", "powers_db")}
        names = "k_factor_db", "max_doppler", "num_rx_ant", "num_tx_ant", "precision"
        return own | {name: getattr(self, name) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)


def tabulated(
    name: str, delay_spread: float, k_factor_db: float | None, max_doppler: float, **common: Any
) -> ChannelModel:
    """An NTN-TDL, or TDL-D or TDL-E with another K-factor.

    As in TR 38.901, 7.7.6, that scales all paths that fade, and then the delays to their spread.
    """
    if name in NTN_PROFILES:
        ratios, powers_db, direct_db = NTN_PROFILES[name]
    else:
        model = TDL(name[-1], 1.0, 1.0, precision="double")
        direct, powers = float(model.mean_power_los), np.array(model.mean_powers)
        powers[0] -= direct
        ratios, powers_db, direct_db = model.delays, 10 * np.log10(powers), 10 * math.log10(direct)
    delays, powers = np.array(ratios, float), 10 ** (np.array(powers_db) / 10)
    if direct_db is None:
        form: dict[str, Any] = {"doppler_spectrum": "classical", **common}
        return MultipathChannel(delays * delay_spread, powers_db, max_doppler, **form)  # type: ignore[arg-type]
    if k_factor_db is None:
        k_factor_db = direct_db - 10 * math.log10(powers.sum())
    else:
        shares = powers / powers.sum() / (1 + 10 ** (k_factor_db / 10))
        delays /= math.sqrt(shares @ delays**2 - (shares @ delays) ** 2)
    return RicianChannel(delays * delay_spread, powers_db, k_factor_db, max_doppler, **common)  # type: ignore[arg-type]


@serializable
class TrainChannel(ChannelModel):
    """A train among the radio heads of a single-frequency network, as in TS 38.521-4, B.3.

    Each frame starts at a random place on the track, and hears the four nearest heads without
    fading. Their powers go as 1/d² and add up to 1, and the nearest has the delay 0.

    Args:
        max_doppler: That of the train's speed, in Hz.
        spacing, distance: Of the heads from each other and from the track, in m.
        num_rx_ant, num_tx_ant: Each pair has its own phases.
        precision: As for Sionna's blocks.
    """

    mean_gain = 1.0

    def __init__(
        self,
        max_doppler: float,
        spacing: float = 700.0,
        distance: float = 150.0,
        num_rx_ant: int = 1,
        num_tx_ant: int = 1,
        precision: str | None = None,
    ) -> None:
        super().__init__(precision=precision)
        self.max_doppler = checks.real("max_doppler", max_doppler, 0)
        self.spacing = checks.positive("spacing", spacing)
        self.distance = checks.positive("distance", distance)
        self.num_rx_ant = checks.integer("num_rx_ant", num_rx_ant, 1)
        self.num_tx_ant = checks.integer("num_tx_ant", num_tx_ant, 1)
        farthest = math.hypot(2 * self.spacing, self.distance)
        self.delays = np.array([0, farthest - self.distance]) / SPEED_OF_LIGHT

    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        place = config.tf_rng.uniform([batch_size, 1, 1, 1], dtype=self.rdtype)
        ahead = (HEADS - place) * self.spacing
        ranges = tf.sqrt(ahead**2 + self.distance**2)
        shape = [batch_size, 1, self.num_rx_ant, 1, self.num_tx_ant, len(HEADS), 1]
        start = phasor(config.tf_rng.uniform(shape, 0, 2 * math.pi, self.rdtype))
        amplitudes, cosines = (
            x[:, :, :, None, None, :, None]
            for x in (tf.math.l2_normalize(1 / ranges, -1, 1e-30), ahead / ranges)
        )
        turns = _turns(self.max_doppler * cosines, num_time_steps, sampling_frequency, self.rdtype)
        tau = (ranges - tf.reduce_min(ranges, -1, True)) / SPEED_OF_LIGHT
        return scale(start, amplitudes) * turns, tau

    def get_config(self) -> dict[str, Any]:
        names = "max_doppler", "spacing", "distance", "num_rx_ant", "num_tx_ant", "precision"
        return {name: getattr(self, name) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)
