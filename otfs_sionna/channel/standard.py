"""Sionna's 3GPP models by name, in a form that can be saved."""

from functools import cache, partial
from typing import Any, Self

import numpy as np
import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT
from sionna.phy.channel import ChannelModel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray, RMa, UMa, UMi

from ..core import checks
from ..core.internals import wrap_sampler
from ..core.names import CORRELATIONS, FIXED_TDLS, STANDARD_MODELS
from ..core.random import with_autograph
from ..core.value import serializable
from .draws import sample_draws
from .survey import DelayProfile

SYSTEM_LEVEL = {
    "UMi": partial(UMi, o2i_model="low"),
    "UMa": partial(UMa, o2i_model="low"),
    "RMa": RMa,
}
#: Their delay spread is log-normal, so its tail takes many draws.
PROFILE_DRAWS = 2048


@cache
def _system_level_profile(model: str, carrier_frequency: float) -> DelayProfile:
    """Without the last thousandth of the power, which has no end."""
    channel = StandardChannel(model, carrier_frequency=carrier_frequency, precision="single")
    profile = DelayProfile.of_draws(*sample_draws(channel, PROFILE_DRAWS, 1, 1.0))
    kept = profile.delays <= profile.max_delay
    edges = np.linspace(0, profile.max_delay, 257)
    shares = np.histogram(profile.delays[kept], edges, weights=profile.shares[kept])[0]
    shares[-1] += profile.shares[~kept].sum()
    return DelayProfile.of(edges[1:], shares, profile.tail)


def _correlated(count: int, outermost: float) -> np.ndarray:
    """With a little on the diagonal, as the standard has to keep it positive definite."""
    places = np.linspace(0, 1, count)
    return (outermost ** ((places[:, None] - places) ** 2) + 1e-4 * np.eye(count)) / (1 + 1e-4)


def _on_the_ground(sampler: Any, *arguments: Any) -> Any:
    """Sionna's CDL draws the direction of travel in three dimensions, with no argument for it."""
    topology = arguments[-1]
    x, y, _ = tf.unstack(topology.velocities, axis=-1)
    heading, speed = tf.atan2(y, x), tf.norm(topology.velocities, axis=-1)
    topology.velocities = tf.stack(
        [speed * tf.cos(heading), speed * tf.sin(heading), 0 * speed], -1
    )
    return sampler(*arguments)


@serializable
class StandardChannel(ChannelModel):
    """One of Sionna's models of TR 38.901, with a `get_config` so that a link on it can be saved.

    All but TDL run from a moving terminal to a base station, each a row of omnidirectional
    antennas. The terminal moves on the ground, in a random direction. UMi, UMa and RMa place one
    outdoor user anew for each frame, without path loss or shadowing.

    Args:
        model: `"TDL-A"` to `"TDL-E"`, `"CDL-A"` to `"CDL-E"`, `"UMi"`, `"UMa"` or `"RMa"`; or
            `"TDL-A30"`, `"TDL-B100"` or `"TDL-C300"`, whose delays are fixed.
        delay_spread: The rms delay spread of a TDL or CDL, in seconds.
        max_doppler: In Hz.
        carrier_frequency: In Hz.
        num_rx_ant: The number of receive antennas.
        precision: As for Sionna's blocks.
        num_tx_ant: The number of transmit antennas.
        correlation: Of a TDL's antennas: `"low"`, `"medium"` or `"high"`, as in TS 38.104, G.2.3,
            with the base station as the receiver.
    """

    mean_gain = 1.0

    def __init__(
        self,
        model: str,
        delay_spread: float = 300e-9,
        max_doppler: float = 0.0,
        carrier_frequency: float = 5.9e9,
        num_rx_ant: int = 1,
        precision: str | None = None,
        num_tx_ant: int = 1,
        correlation: str = "low",
    ) -> None:
        super().__init__(precision=precision)
        self.model = checks.choice("model", model, STANDARD_MODELS)
        self.delay_spread = FIXED_TDLS.get(model, checks.real("delay_spread", delay_spread, 0))
        self.correlation = checks.choice("correlation", correlation, CORRELATIONS)
        self.max_doppler = checks.real("max_doppler", max_doppler, 0)
        self.carrier_frequency = carrier = checks.positive("carrier_frequency", carrier_frequency)
        self.num_rx_ant = checks.integer("num_rx_ant", num_rx_ant, 1)
        self.num_tx_ant = checks.integer("num_tx_ant", num_tx_ant, 1)
        self._speed = speed = self.max_doppler * SPEED_OF_LIGHT / carrier
        common: dict[str, Any] = {"precision": self.precision}
        if model.startswith("TDL"):
            antennas: dict[str, Any] = {
                "num_rx_ant": self.num_rx_ant,
                "num_tx_ant": self.num_tx_ant,
            }
            if correlation != "low":
                ends = zip(("rx", "tx"), antennas.values(), CORRELATIONS[correlation], strict=True)
                antennas |= {
                    f"{end}_corr_mat": tf.constant(_correlated(n, x), self.cdtype)
                    for end, n, x in ends
                }
            self._sionna = TDL(
                model[4:], self.delay_spread, carrier, min_speed=speed, **antennas, **common
            )
            return
        # Sionna takes the Doppler from the angles of arrival, whichever end moves. So this is a
        # downlink, and the call turns it round.
        for end, count in (("ut_array", self.num_tx_ant), ("bs_array", self.num_rx_ant)):
            common[end] = AntennaArray(
                1, count, "single", "V", "omni", carrier, precision=self.precision
            )
        common |= {"direction": "downlink", "carrier_frequency": carrier}
        if model in SYSTEM_LEVEL:
            self._sionna = SYSTEM_LEVEL[model](
                enable_pathloss=False, enable_shadow_fading=False, **common
            )
        else:
            self._sionna = CDL(model[-1], self.delay_spread, min_speed=speed, **common)
            wrap_sampler(self._sionna, _on_the_ground)

    @property
    def delays(self) -> Any:
        if self.model in SYSTEM_LEVEL:
            return _system_level_profile(self.model, self.carrier_frequency).delays
        return self._sionna.delays

    @property
    def mean_powers(self) -> Any:
        if self.model in SYSTEM_LEVEL:
            return _system_level_profile(self.model, self.carrier_frequency).shares
        return self._sionna.mean_powers if isinstance(self._sionna, TDL) else self._sionna.powers

    def _place_users(self, batch_size: Any) -> None:
        speed = tf.constant(self._speed, self.rdtype)
        places = gen_single_sector_topology(
            batch_size,
            1,
            self.model.lower(),
            indoor_probability=tf.zeros([], self.rdtype),
            min_ut_velocity=speed,
            max_ut_velocity=speed,
            precision=self.precision,
        )
        user, station, user_turn, station_turn, velocity, indoor = places
        # Upright antennas lose no power to their polarization.
        upright = tf.constant([1, 0, 0], self.rdtype)
        self._sionna.set_topology(
            user, station, user_turn * upright, station_turn * upright, velocity, indoor
        )

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any) -> Any:
        def place_and_draw() -> Any:
            self._place_users(batch_size)
            return self._sionna(batch_size, num_time_steps, sampling_frequency)

        if self.model in SYSTEM_LEVEL:
            a, tau = with_autograph(place_and_draw)
        else:
            a, tau = self._sionna(batch_size, num_time_steps, sampling_frequency)
        if isinstance(self._sionna, TDL):
            return a, tau
        a = tf.transpose(a, [0, 3, 4, 1, 2, 5, 6])
        return tf.ensure_shape(a, [None, 1, self.num_rx_ant, 1, self.num_tx_ant, None, None]), tau

    def get_config(self) -> dict[str, Any]:
        names = ("model", "delay_spread", "max_doppler", "carrier_frequency", "num_rx_ant")
        return {
            name: getattr(self, name) for name in (*names, "precision", "num_tx_ant", "correlation")
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)
