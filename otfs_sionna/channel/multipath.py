"""Tapped channel models: a user's own profile, and EPA, EVA and ETU."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import ChannelModel
from sionna.phy.utils import complex_normal

from ..core import checks
from ..core.tensors import phasor, scale, short_sum
from ..core.value import serializable

#: The rays of a path, for each Doppler spectrum. Their angles are spread evenly, with jitter.
RAYS = {"single": 1, "classical": 32}


@serializable
class MultipathChannel(ChannelModel):
    """Paths with Rayleigh gains, each shifted by max_doppler·cos(α) for its own uniform α.

    The mean power is 1. Antennas fade independently, and share each path's shift.

    Args:
        delays: In seconds.
        powers_db: The paths' relative mean powers.
        max_doppler: In Hz.
        sample_rate: If given, each delay is rounded to a sample at this rate, as in the paper.
        num_rx_ant: The number of receive antennas.
        fading: If false, each path has its mean amplitude and starts at phase 0.
        precision: As for Sionna's blocks.
        doppler_spectrum: `"single"` is the paper's: a path keeps its amplitude through a frame.
            `"classical"` is 3GPP's: each path fades, as the sum of many rays.
        num_tx_ant: The number of transmit antennas.
    """

    #: For `Survey`: delays on samples need no sinc pulses, and the power needs no measuring.
    exact_taps, mean_gain = True, 1.0

    def __init__(
        self,
        delays: Sequence[float],
        powers_db: Sequence[float],
        max_doppler: float = 0.0,
        sample_rate: float | None = None,
        num_rx_ant: int = 1,
        fading: bool = True,
        precision: str | None = None,
        doppler_spectrum: str = "single",
        num_tx_ant: int = 1,
    ) -> None:
        super().__init__(precision=precision)
        self.delays = np.array(checks.reals("delays", delays, 0))
        self.powers_db = np.array(checks.reals("powers_db", powers_db))
        if not len(self.delays) or len(self.delays) != len(self.powers_db):
            raise ValueError(
                f"delays={delays} and powers_db={powers_db} need the same length, at least 1."
            )
        self.max_doppler = checks.real("max_doppler", max_doppler, 0)
        self.sample_rate = sample_rate
        if sample_rate is not None:
            self.sample_rate = checks.positive("sample_rate", sample_rate)
            self.delays = np.round(self.delays * self.sample_rate) / self.sample_rate
        self.num_rx_ant = checks.integer("num_rx_ant", num_rx_ant, 1)
        self.num_tx_ant = checks.integer("num_tx_ant", num_tx_ant, 1)
        self.fading = bool(fading)
        spectra = RAYS if self.fading else ("single",)
        self.doppler_spectrum = checks.choice("doppler_spectrum", doppler_spectrum, spectra)

    @property
    def mean_powers(self) -> np.ndarray:
        powers = 10 ** (self.powers_db / 10)
        return powers / powers.sum()

    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Gains `[batch, 1, rx, 1, tx, paths, steps]` and delays `[batch, 1, 1, paths]`."""
        paths, rays = len(self.delays), RAYS[self.doppler_spectrum]
        antennas = [batch_size, 1, self.num_rx_ant, 1, self.num_tx_ant]
        gain = complex_normal([*antennas, paths, rays, 1], precision=self.precision)
        gain = gain if self.fading else tf.ones_like(gain)
        angle = config.tf_rng.uniform(
            [batch_size, 1, 1, 1, 1, paths, rays, 1], 0, 2 * math.pi, self.rdtype
        )
        if rays > 1:
            angle = (angle / 2 + np.pi * np.arange(rays)[:, None]) / rays
        time = tf.cast(tf.range(num_time_steps), self.rdtype) / sampling_frequency
        amplitude = tf.constant(np.sqrt(self.mean_powers / rays)[:, None, None], self.rdtype)
        turns = phasor(2 * math.pi * self.max_doppler * tf.cos(angle) * time)
        a = short_sum(scale(gain, amplitude) * turns, -2)
        tau = tf.broadcast_to(tf.constant(self.delays, self.rdtype), [batch_size, 1, 1, paths])
        return a, tau

    def get_config(self) -> dict[str, Any]:
        names = (
            "max_doppler",
            "sample_rate",
            "num_rx_ant",
            "fading",
            "precision",
            "doppler_spectrum",
            "num_tx_ant",
        )
        profile = {"delays": self.delays.tolist(), "powers_db": self.powers_db.tolist()}
        return profile | {name: getattr(self, name) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)


class _Tabulated(MultipathChannel):
    """A profile of 3GPP TS 36.104, annex B."""

    DELAYS_NS: tuple[int, ...]
    POWERS_DB: tuple[float, ...]

    def __init__(
        self,
        max_doppler: float = 0.0,
        sample_rate: float | None = None,
        *,
        num_rx_ant: int = 1,
        fading: bool = True,
        precision: str | None = None,
        doppler_spectrum: str = "single",
        num_tx_ant: int = 1,
    ) -> None:
        options = num_rx_ant, fading, precision, doppler_spectrum, num_tx_ant
        delays = [delay * 1e-9 for delay in self.DELAYS_NS]
        super().__init__(delays, self.POWERS_DB, max_doppler, sample_rate, *options)

    def get_config(self) -> dict[str, Any]:
        return {k: v for k, v in super().get_config().items() if k not in ("delays", "powers_db")}


@serializable
class EPA(_Tabulated):
    """Extended Pedestrian A, the delay profile of 3GPP TS 36.104.

    Args:
        max_doppler, sample_rate, num_rx_ant, fading, precision, doppler_spectrum, num_tx_ant: As
            for `MultipathChannel`.
    """

    DELAYS_NS = (0, 30, 70, 90, 110, 190, 410)
    POWERS_DB = (0, -1, -2, -3, -8, -17.2, -20.8)


@serializable
class EVA(_Tabulated):
    """Extended Vehicular A, the delay profile of 3GPP TS 36.104.

    Args:
        max_doppler, sample_rate, num_rx_ant, fading, precision, doppler_spectrum, num_tx_ant: As
            for `MultipathChannel`.
    """

    DELAYS_NS = (0, 30, 150, 310, 370, 710, 1090, 1730, 2510)
    POWERS_DB = (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9)


@serializable
class ETU(_Tabulated):
    """Extended Typical Urban, the delay profile of 3GPP TS 36.104.

    Args:
        max_doppler, sample_rate, num_rx_ant, fading, precision, doppler_spectrum, num_tx_ant: As
            for `MultipathChannel`.
    """

    DELAYS_NS = (0, 50, 120, 200, 230, 500, 1600, 2300, 5000)
    POWERS_DB = (-1, -1, -1, 0, 0, 0, -3, -5, -7)
