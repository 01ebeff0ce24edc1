"""The way from a transmitter to its targets, and back to a receiver on the same oscillator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.constants import speed_of_light
from sionna.phy import config
from sionna.phy.utils import complex_normal

from ..channel.multipath import MultipathChannel
from ..channel.paths import PathChannel
from ..core import checks
from ..core.layer import Layer
from ..core.tensors import constant, phasor, shape_of
from ..core.value import Value, serializable
from ..frame.frame import Frame
from ..impairments.phase_noise import draw_phase
from ..impairments.settings import Impairments
from ..impairments.stage import Drawn
from ..numerics.delay import delayed
from .impaired import ImpairedChannel

#: A cross-section of 1 m² has a gain of 0 dB at this range, in m.
REFERENCE_RANGE = 100.0
#: One oscillator and one clock serve both ends, so a radar has none of these.
ONE_SIDED = {
    **dict.fromkeys(
        ("timing_offset", "cfo", "phase_noise", "tx_phase_noise", "clock_ppm", "cfo_rate"), 0
    ),
    **{"rolloff": None, "fractional_timing": False},
}


@serializable
@dataclass(frozen=True)
class Target(Value):
    """A point that reflects.

    Attributes:
        range: In m. The transmitter's leakage is clutter at range 0.
        velocity: In m/s; positive if it comes nearer.
        gain_db: Its echo's mean power over the sent signal's. Its SNR is a study's plus this.
        cross_section: In m². If it is given, the radar equation adds to the gain, which is 0 dB for
            1 m² at 100 m.
        angle_deg: From the broadside of the antennas, which lie half a wavelength apart.
        fluctuating: Draw a Rayleigh amplitude for each frame, as in Swerling's first case.
        clutter: It must be found and cancelled, and counts neither as a hit nor as a false alarm.
    """

    range: float
    velocity: float = 0.0
    gain_db: float = 0.0
    cross_section: float | None = None
    angle_deg: float = 0.0
    fluctuating: bool = False
    clutter: bool = False

    def __post_init__(self) -> None:
        self._set(
            range=checks.real("range", self.range, 0),
            velocity=checks.real("velocity", self.velocity),
            gain_db=checks.real("gain_db", self.gain_db, -200, 200),
            angle_deg=checks.real("angle_deg", self.angle_deg, -90, 90),
            fluctuating=checks.boolean("fluctuating", self.fluctuating),
            clutter=checks.boolean("clutter", self.clutter),
        )
        if self.cross_section is not None:
            checks.positive("range", self.range)
            self._set(cross_section=checks.positive("cross_section", self.cross_section))

    @property
    def power(self) -> float:
        area = self.cross_section
        return 10 ** (self.gain_db / 10) * (
            area * (REFERENCE_RANGE / self.range) ** 4 if area else 1
        )

    @property
    def delay(self) -> float:
        return 2 * self.range / speed_of_light

    def doppler(self, carrier_frequency: float) -> float:
        return 2 * self.velocity * carrier_frequency / speed_of_light


def as_targets(targets: Any, carrier_frequency: float) -> tuple[Target, ...]:
    """From targets, tuples of their fields, or the paths of a `PathChannel`'s first member.

    Paths keep their powers relative to the strongest, and those without a shift are clutter.
    """
    if isinstance(targets, PathChannel):
        powers = np.mean(np.abs(targets.gains[0]) ** 2, (0, 1))
        paths = zip(targets.delays[0], targets.dopplers[0], powers / powers.max(), strict=True)
        half = speed_of_light / 2
        return tuple(
            Target(half * tau, half * hz / carrier_frequency, 10 * np.log10(power), clutter=not hz)
            for tau, hz, power in paths
            if power
        )
    listed = [targets] if isinstance(targets, Target) else targets
    if not isinstance(listed, Sequence) or not all(
        isinstance(x, Target | Sequence) for x in listed
    ):
        raise ValueError(f"targets={targets!r:.100} must be a list of Target, or a PathChannel.")
    return tuple(x if isinstance(x, Target) else Target(*x) for x in listed)


@serializable
class RadarChannel(Layer):
    r"""The echoes of a sent signal, with the hardware of both ends and one oscillator φ.

    $$y[k] = e^{-j \varphi[k]} \sum_p g_p\, e^{j 2\pi \nu_p k / W}\, s(k - W \tau_p) + w[k]$$

    s is the signal behind the transmitter's impairments and φ, interpolated with whole sinc pulses.
    Each call draws the phases of the gains g anew.

    Args:
        grid: Sets the sample rate W and the signal's length; for OFDM, `link.frame`.
        targets: A list of `Target`, or a `PathChannel`.
        carrier_frequency: In Hz.
        impairments: By default none. Its `phase_noise` is the oscillator's.
        num_rx_ant: The receive antennas.
        num_samples: How long the receiver listens; by default until the last echo has ended.
        return_params: Return `(y, gains)`, with `gains [batch, targets]`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[batch, 1, 1, grid.num_time_samples]`, complex.
        no: Optionally, the noise variance.

    Output:
        y: `[batch, 1, num_rx_ant, num_samples]`.

    Example:
        >>> radar = otfs.RadarChannel(otfs.DelayDopplerGrid(16, 4), [otfs.Target(400, 20)], 5.9e9)
        >>> radar(np.ones([2, 1, 1, 64], complex), 0.1).shape
        TensorShape([2, 1, 1, 67])
    """

    def __init__(
        self,
        grid: Frame,
        targets: Any,
        carrier_frequency: float,
        impairments: Impairments | None = None,
        num_rx_ant: int = 1,
        num_samples: int | None = None,
        return_params: bool = False,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, Frame)
        checks.integer("num_streams", grid.num_streams, 1, 1)
        self.carrier_frequency = checks.positive("carrier_frequency", carrier_frequency)
        self.targets = as_targets(targets, self.carrier_frequency)
        self.impairments = checks.optional("impairments", impairments, Impairments) or Impairments()
        self.num_rx_ant, self.return_params = (
            checks.integer("num_rx_ant", num_rx_ant, 1),
            return_params,
        )
        last = math.ceil(max((x.delay for x in self.targets), default=0) * grid.sample_rate)
        length = grid.num_time_samples + last if num_samples is None else num_samples
        self.num_samples = checks.integer("num_samples", length, grid.num_time_samples)
        wire = MultipathChannel([0], [0], fading=False, precision=self.precision)
        settings = self.impairments.replace(**ONE_SIDED)
        self.hardware = ImpairedChannel(grid, wire, settings, precision=self.precision)

    def echoes(self, x: tf.Tensor, drawn: Drawn) -> tuple[tf.Tensor, tf.Tensor]:
        """The signal ahead of the front end, and the gains."""
        rate, length, batch = self.grid.sample_rate, self.num_samples, shape_of(x)[0]
        targets = self.targets or (Target(0, gain_db=-200),)
        oscillator = self.impairments.phase_noise or self.impairments.tx_phase_noise
        turns = phasor(draw_phase(oscillator, rate, [batch, 1], length, self.precision))
        sent = self.hardware.propagate(x, drawn)[0][:, 0, 0] * turns[:, 0, : x.shape[-1]]
        shape = [batch, len(targets)]
        steady = phasor(config.tf_rng.uniform(shape, 0, 2 * math.pi, self.rdtype))
        fading = complex_normal(shape, precision=self.precision)
        gains = tf.where([t.fluctuating for t in targets], fading, steady)
        gains *= constant(np.sqrt([t.power for t in targets]), self.cdtype)
        shifts = [t.doppler(self.carrier_frequency) / rate for t in targets]
        angles = np.sin(np.radians([t.angle_deg for t in targets]))
        each = delayed(sent, np.array([t.delay * rate for t in targets]), length)
        each *= constant(np.exp(2j * np.pi * np.outer(shifts, np.arange(length))), self.cdtype)
        steering = constant(
            np.exp(1j * np.pi * np.outer(range(self.num_rx_ant), angles)), self.cdtype
        )
        y = tf.matmul(steering * gains[:, None], each) * tf.math.conj(turns)
        return y[:, None], gains[:, : len(self.targets)]

    def call(self, x: tf.Tensor, no: Any = None) -> Any:
        drawn: Drawn = {}
        checks.shape("x", x := self.as_complex(x), ["batch", 1, 1, self.grid.num_time_samples])
        y, gains = self.echoes(x, drawn)
        y = self.hardware.digitize(y, drawn, no)
        return (y, gains) if self.return_params else y
