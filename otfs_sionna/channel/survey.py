"""A channel model's delays, Doppler and power: as it states them, or else from sample draws."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy.signal.windows import blackmanharris
from sionna.phy.channel import ChannelModel, RayleighBlockFading
from sionna.phy.channel.tr38901 import CDL, TDL, SystemLevelChannel

from ..core import checks
from ..core.internals import (
    has_path_loss,
    largest_shift,
    terminal_places,
    velocities_and_wavelength,
)
from ..core.pulse import Pulse
from ..core.random import cached_property
from .data_set import stored_responses
from .draws import can_draw, mean_gain, sample_draws, static

#: The delay that Sionna's default taps allow for.
DEFAULT_MAX_DELAY = 3e-6
#: The share of the power that may come later than a model's last delay: a stated one, and a
#: measured one, whose tail may have no end.
STATED_TAIL, MEASURED_TAIL = 1e-4, 1e-3
#: A model that states nothing is measured on so many draws, which give its gain to ±0.3 dB.
NUM_DRAWS = 256
#: The Doppler spectrum is measured on this many draws and steps, at this many steps a period.
SPECTRUM_DRAWS, SPECTRUM_STEPS, STEPS_PER_PERIOD = 16, 512, 16


class DelayProfile(NamedTuple):
    delays: np.ndarray  #: in seconds, rising
    shares: np.ndarray  #: of the power
    tail: float

    @classmethod
    def of(cls, delays: np.ndarray, powers: np.ndarray, tail: float) -> "DelayProfile":
        delays, powers = (x.ravel().astype(float) for x in np.broadcast_arrays(delays, powers))
        used = np.flatnonzero((delays >= 0) & (powers > 0))  # an unused path has a delay of −1
        if not len(used):
            return cls(np.zeros(1), np.ones(1), tail)
        used = used[np.argsort(delays[used])]
        return cls(delays[used], powers[used] / powers[used].sum(), tail)

    @classmethod
    def of_draws(cls, a: np.ndarray, tau: np.ndarray, whole: bool = False) -> "DelayProfile":
        """Each draw counts alike, whatever its path loss. If `whole`, there are no others."""
        powers = np.mean(np.abs(a.astype(complex)) ** 2, -1)
        powers = powers.sum((2, 4)) if tau.ndim == 4 else powers
        totals = powers.sum(tuple(range(1, powers.ndim)), keepdims=True)
        shares = powers / np.maximum(totals, 1e-300)
        if not whole:
            return cls.of(tau, shares, MEASURED_TAIL)
        # A path that is rare in the set would vanish in its mean, so each draw loses its own tail.
        delays = np.broadcast_to(tau, shares.shape).reshape(len(a), -1)
        order = np.argsort(-delays, 1)
        delays, shares = (
            np.take_along_axis(x.reshape(len(a), -1), order, 1) for x in (delays, shares)
        )
        return cls.of(delays, shares * (np.cumsum(shares, 1) > MEASURED_TAIL), 0.0)

    @property
    def max_delay(self) -> float:
        later = np.cumsum(self.shares[::-1])[::-1]
        return float(self.delays[later > self.tail][-1])

    def lost(self, l_max: int, sample_rate: float) -> float:
        """The share of the power that lies past the last tap."""
        return float(self.shares[np.round(self.delays * sample_rate) > l_max].sum())


def check_model(name: str, model: Any) -> ChannelModel:
    if isinstance(model, np.ndarray) or tf.is_tensor(model):
        raise ValueError(
            f"{name} is an array of shape {model.shape}, but it must be a Sionna ChannelModel: "
            "give paths as PathChannel(gains, delays, dopplers), or responses as a CIRDataset."
        )
    return checks.instance(name, model, ChannelModel)


def stated_profile(model: ChannelModel) -> DelayProfile | None:
    with tf.init_scope():
        delays = static(getattr(model, "delays", None))
        powers = static(getattr(model, "mean_powers", getattr(model, "powers", None)))
    if delays is None:
        return None
    known = powers is not None and powers.shape == delays.shape
    return DelayProfile.of(delays, np.asarray(powers if known else 1.0), STATED_TAIL)


def stated_doppler(model: ChannelModel) -> float | None:
    """The largest shift in Hz."""
    if isinstance(model, TDL):
        return largest_shift(model)
    if isinstance(model, CDL | SystemLevelChannel):
        velocities, wavelength = velocities_and_wavelength(model)
        if (known := static(velocities)) is None:
            return None
        return float(np.linalg.norm(known, axis=-1).max()) / wavelength
    return 0.0 if isinstance(model, RayleighBlockFading) else getattr(model, "max_doppler", None)


def _rms_shifts(a: np.ndarray, rate: float) -> np.ndarray:
    """Of each draw, in Hz."""
    a = a.reshape(len(a), -1, a.shape[-1]).astype(complex)
    change, power = (np.mean(np.abs(x) ** 2, (1, 2)) for x in (np.diff(a), a))
    return np.sqrt(change / np.maximum(power, 1e-300)) * rate / (2 * math.pi)


class Survey:
    """What is stated is read anew each time, since a model's settings may change."""

    def __init__(self, model: ChannelModel, sample_rate: float, pulse: Pulse | None = None) -> None:
        self.model, self.sample_rate, self.pulse = model, sample_rate, pulse or Pulse()
        self._gain: tuple[np.ndarray | None, float] | None = None

    @cached_property
    def _draws(self) -> tuple[np.ndarray, np.ndarray]:
        return sample_draws(self.model, NUM_DRAWS, 2, self.sample_rate)

    @property
    def profile(self) -> DelayProfile | None:
        return stated_profile(self.model) or (self._measured if can_draw(self.model) else None)

    @cached_property
    def _measured(self) -> DelayProfile:
        return DelayProfile.of_draws(*self._draws, whole=stored_responses(self.model) is not None)

    @property
    def max_delay(self) -> float | None:
        profile = self.profile
        late = self.pulse.lateness / self.sample_rate
        return None if profile is None else profile.max_delay + late

    @cached_property
    def _measured_doppler(self) -> tuple[float, bool]:
        """The largest shift, and whether the model may be sampled at any rate that covers it."""
        a = self._draws[0]
        shifts = _rms_shifts(a, self.sample_rate) if a.shape[-1] > 1 else np.zeros(1)
        rms = float(np.sqrt(np.mean(shifts**2)))
        guess = math.sqrt(2) * float(np.quantile(shifts, 0.95))  # exact for a classical spectrum
        if a.shape[-1] != 2:  # it has steps of its own
            return guess, False
        rate = STEPS_PER_PERIOD * max(rms, 1e-7 * self.sample_rate)
        while rate < self.sample_rate:
            a = sample_draws(self.model, SPECTRUM_DRAWS, SPECTRUM_STEPS, rate)[0]
            if not np.any(np.diff(a)):
                return 0.0, True
            power = np.abs(np.fft.fft(a * blackmanharris(SPECTRUM_STEPS))) ** 2
            bins = np.abs(np.fft.fftfreq(SPECTRUM_STEPS, 1 / SPECTRUM_STEPS)).astype(int)
            beyond = np.cumsum(np.bincount(bins, power.reshape(-1, SPECTRUM_STEPS).sum(0))[::-1])[
                ::-1
            ]
            edge = np.flatnonzero(beyond > STATED_TAIL * beyond[0])[-1]
            # A model that ignores the rate shows the same change a step at every rate.
            if np.sqrt(np.mean(_rms_shifts(a, rate) ** 2)) < rms / 3:
                break
            if edge < SPECTRUM_STEPS / 4:
                return edge * rate / SPECTRUM_STEPS, True
            rate *= 4
        return guess, False

    @property
    def max_doppler(self) -> float | None:
        stated = stated_doppler(self.model)
        return self._measured_doppler[0] if stated is None and can_draw(self.model) else stated

    @property
    def band_limit(self) -> float | None:
        """A shift that no draw passes, or `None` if the model must be asked for every sample."""
        stated = stated_doppler(self.model)
        if stated is not None or not can_draw(self.model):
            return stated
        shift, resamples = self._measured_doppler
        return 2 * shift if resamples else None  # later draws may be faster than those seen

    def antennas(self) -> tuple[int | None, int | None]:
        """At the receiver and at the transmitter."""
        if hasattr(self.model, "num_rx_ant") and hasattr(self.model, "num_tx_ant"):
            return self.model.num_rx_ant, self.model.num_tx_ant
        return self._draws[0].shape[2:5:2] if can_draw(self.model) else (None, None)

    def mean_gain(self) -> float:
        """The mean power between two antennas; 1 if the draws cannot tell it from that."""
        model, name = self.model, type(self.model).__name__
        if (stated := getattr(model, "mean_gain", 1.0 if isinstance(model, TDL) else None)) is None:
            if has_path_loss(model) and not can_draw(model):
                raise ValueError(
                    f"The {name} has a path loss, and no topology outside a graph on which to "
                    'measure its mean gain: give normalize_channel=True or snr_at="transmitter".'
                )
            stated = self._measured_gain() if can_draw(model) else 1.0
        stated = stated(self.sample_rate) if callable(stated) else stated
        if not 0 < stated < math.inf:
            raise ValueError(f"The {name} has a mean gain of {stated}: it must give a signal.")
        return stated

    def _measured_gain(self) -> float:
        """Once, or with a path loss once for each topology."""
        key = static(terminal_places(self.model)) if has_path_loss(self.model) else None
        if self._gain is None or not np.array_equal(self._gain[0], key):  # type: ignore[arg-type]
            mean, error = mean_gain(self.model, NUM_DRAWS, self.sample_rate)
            is_one = abs(mean - 1) <= min(3 * error, 0.5) + 1e-6
            self._gain = key, 1.0 if is_one else mean
        return self._gain[1]

    @property
    def has_own_taps(self) -> bool:
        return self.sionna_taps()[0] == 0

    def sionna_taps(self) -> tuple[int, int]:
        """`(l_min, l_max)`: the paths' own taps if they are stated to lie on samples, or else
        Sionna's default, lengthened to hold the last path."""
        profile, rate = self.profile, self.sample_rate
        is_exact = getattr(self.model, "exact_taps", False) or stored_responses(self.model)
        if profile and is_exact and not (self.pulse.lateness or self.pulse.is_filtered):
            taps = profile.delays * rate
            if np.allclose(taps, np.round(taps), rtol=2e-7, atol=1e-6):
                return 0, round(taps.max())
        last = math.ceil((self.max_delay or 0) * rate - 1e-4)
        tail = self.pulse.tail
        if self.pulse.rolloff and profile:
            return -tail, last + tail
        return -tail, max(math.ceil(DEFAULT_MAX_DELAY * rate) + tail, last)

    def fitted_taps(self, prefix: int | None = None) -> tuple[int, int]:
        """The taps that the real delays need. A short `prefix` may cut the last pulse's tail."""
        l_min, l_max = self.sionna_taps()
        if l_min == 0 or self.max_delay is None or self.pulse.rolloff:
            return l_min, l_max
        # Up to 1 MHz, Sionna's sixteen taps are few, and what its users expect.
        least = min(math.ceil(DEFAULT_MAX_DELAY * self.sample_rate), 3)
        needed = max(math.ceil(self.max_delay * self.sample_rate - 1e-4), least) - l_min
        return l_min, needed if prefix is None else min(needed, max(l_max, prefix + l_min))

    def check_last_tap(self, l_max: int, profile: DelayProfile | None) -> None:
        """Raises if paths would be dropped."""
        lost = 0 if profile is None else profile.lost(l_max, self.sample_rate)
        if profile is not None and lost > 2 * profile.tail:
            delay = profile.max_delay
            raise ValueError(
                f"l_max={l_max} cuts off {100 * lost:.2g} % of the channel's power, in paths as "
                f"late as {delay * 1e6:.3g} µs: it must be at least "
                f"{round(delay * self.sample_rate)}."
            )
