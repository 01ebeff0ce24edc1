"""Sionna's 3GPP models by name, in a form that can be saved."""

from typing import Any, Self

import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray

from ..core import checks
from ..core.names import STANDARD_MODELS
from ..core.value import serializable


@serializable
class StandardChannel(ChannelModel):
    """Sionna's `TDL` or `CDL`, with a `get_config` so that a link on it saves to `.keras`.

    A CDL runs uplink, from one moving antenna to a row of omnidirectional ones.

    Args:
        model: `"TDL-A"` to `"TDL-E"`, or `"CDL-A"` to `"CDL-E"`.
        delay_spread: The rms delay spread, in seconds.
        max_doppler: In Hz.
        carrier_frequency: In Hz.
        num_rx_ant: The number of receive antennas.
        precision: As for Sionna's blocks.
    """

    def __init__(
        self,
        model: str,
        delay_spread: float = 300e-9,
        max_doppler: float = 0.0,
        carrier_frequency: float = 5.9e9,
        num_rx_ant: int = 1,
        precision: str | None = None,
    ) -> None:
        super().__init__(precision=precision)
        self.model = checks.choice("model", model, STANDARD_MODELS)
        self.delay_spread = checks.real("delay_spread", delay_spread, 0)
        self.max_doppler = checks.real("max_doppler", max_doppler, 0)
        self.carrier_frequency = carrier = checks.positive("carrier_frequency", carrier_frequency)
        self.num_rx_ant = checks.integer("num_rx_ant", num_rx_ant, 1)
        profile = (model[-1], self.delay_spread, carrier)
        speed = self.max_doppler * SPEED_OF_LIGHT / carrier
        common = {"min_speed": speed, "precision": self.precision}
        if model.startswith("TDL"):
            self._sionna = TDL(*profile, num_rx_ant=self.num_rx_ant, **common)
        else:
            terminal, station = (
                AntennaArray(1, count, "single", "V", "omni", carrier, precision=self.precision)
                for count in (1, self.num_rx_ant)
            )
            self._sionna = CDL(*profile, terminal, station, "uplink", **common)

    @property
    def delays(self) -> tf.Tensor:
        return self._sionna.delays

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any) -> Any:
        return self._sionna(batch_size, num_time_steps, sampling_frequency)

    def get_config(self) -> dict[str, Any]:
        names = ("model", "delay_spread", "max_doppler", "carrier_frequency", "num_rx_ant")
        return {name: getattr(self, name) for name in (*names, "precision")}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)
