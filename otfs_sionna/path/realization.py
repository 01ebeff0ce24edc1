"""What a path draws."""

from typing import Any, NamedTuple

import tensorflow as tf

from ..channel.nodes import interpolate
from ..impairments.stage import Drawn


class Realization(NamedTuple):
    """All that an `ImpairedChannel` drew for a batch but the noise, as plain tensors.

    Each has the batch as its first axis, and is an attribute too. Every path has these:

    - `amplitude_db`, `phase_deg`: `[batch, num_streams]`, the transmitter's IQ imbalance.
    - `offset`: `[batch, 1]`, in samples.
    - `cfo`: `[batch, 1]`, in Doppler bins.
    - `phase`: `[batch, 1, samples]`, the receiver's phase noise on `y`, in radians.
    - `path_gains`, `path_delays`, `path_dopplers`: the model's own at the first sample, in Sionna's
      shapes, in s and Hz.

    Attributes:
        values: The tensors by name.
    """

    values: Drawn

    def __getattr__(self, name: str) -> Any:
        if name not in self.values:
            raise AttributeError(f"The Realization has no {name!r}, only {', '.join(self.values)}.")
        return self.values[name]

    def replace(self, **values: Any) -> "Realization":
        """A copy with other values, such as a chosen `cfo`."""
        kinds = {name: getattr(self, name).dtype for name in values}
        given = {
            name: tf.broadcast_to(tf.cast(value, kinds[name]), tf.shape(self.values[name]))
            for name, value in values.items()
        }
        return Realization(self.values | given)

    @property
    def duration(self) -> int:
        """The samples that it was drawn for."""
        return self.span.shape[2]

    @property
    def step(self) -> int:
        """The samples between two of the `nodes`, the instants at which the taps were drawn."""
        return self.span.shape[1]

    @property
    def h_time(self) -> tf.Tensor:
        """`[batch, 1, num_rx_ant, 1, num_streams, duration + L − 1, L]`, the taps at each sample.

        They include the gain of any amplifier that a signal has passed.
        """
        if "h_time" in self.values:
            return self.values["h_time"]
        h = interpolate(self.nodes, self.step, self.duration + self.nodes.shape[-1] - 1)
        gain = self.values.get("amplifier_gain")
        return h if gain is None else h * gain[:, None, None, :, :, None, None]
