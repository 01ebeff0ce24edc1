"""What channels and receivers ask of a frame, whatever its waveform."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import tensorflow as tf

from ..core.tensors import abs2, constant, pad_to, shape_of
from ..core.value import Value
from .layout import Layout

MAX_STREAMS = 4


def fold(frame: tf.Tensor, size: int) -> tf.Tensor:
    """The first `size` samples of `[..., T]`, with any others added to their start."""
    if frame.shape[-1] == size:
        return frame
    return frame[..., :size] + pad_to(frame[..., size:], size)


class Frame(Value):
    """A signal of `num_blocks` blocks of `block_length` samples, for each stream."""

    public_kinds: ClassVar[str] = "DelayDopplerGrid, AFDMGrid or UnitaryGrid"
    waveform: str
    sample_rate: float
    cyclic_prefix_length: int
    num_streams: int
    #: Whether its detector needs the channel's spectra, however short the channel is.
    detected_by_subcarrier: ClassVar[bool] = False
    #: Whether the same samples carry pilot and data, which only the waveform's map tells apart.
    data_covers_pilot: ClassVar[bool] = False

    @property
    def block_length(self) -> int:
        raise NotImplementedError

    @property
    def num_blocks(self) -> int:
        raise NotImplementedError

    @property
    def block_period(self) -> int:
        """The samples from one block to the next, as sent."""
        raise NotImplementedError

    @property
    def layout(self) -> Layout:
        raise NotImplementedError

    @property
    def pilot_signals(self) -> np.ndarray:
        """`[T, streams]`, the signal without its data."""
        raise NotImplementedError

    @property
    def data_power(self) -> np.ndarray:
        """`[T]`, the mean power of a stream's unit-energy data in each sample."""
        raise NotImplementedError

    @property
    def data_bins(self) -> np.ndarray:
        """Where each data symbol lies among all of the frame's symbols."""
        raise NotImplementedError

    @property
    def group_size(self) -> int:
        """The waveform's map turns so many neighbouring symbols into as many samples."""
        raise NotImplementedError

    @property
    def sample_bins(self) -> np.ndarray:
        """`[size]`, for each sample its group times `group_size`, plus its place in the group."""
        raise NotImplementedError

    def to_symbols(self, samples: tf.Tensor) -> tf.Tensor:
        """The inverse of that map, along the first axis of `[group_size, ...]`."""
        raise NotImplementedError

    def bins_of(self, window: tf.Tensor) -> tf.Tensor:
        """A frame `[..., T]`, demodulated to `[..., size]`."""
        window = fold(window, self.size)
        order = np.argsort(self.sample_bins).reshape(-1, self.group_size).T
        groups = tf.gather(tf.transpose(tf.reshape(window, [-1, self.size])), order)
        return tf.reshape(tf.transpose(self.to_symbols(groups)), shape_of(window))

    def pilot_in_time(self, dtype: tf.DType) -> tf.Tensor:
        """`pilot_signals` as a tensor, which follows the weights of a pilot that has any."""
        return constant(self.pilot_signals, dtype)

    @property
    def words(self) -> str:
        """For a table."""
        pilot = getattr(self, "pilot", None)
        kind = str(pilot) if len(str(pilot)) < 80 else type(pilot).__name__
        guard = f"{getattr(self, 'guard', 'prefix')} {self.cyclic_prefix_length}"
        return f"{self.block_length} × {self.num_blocks}, {guard}, {kind if pilot else 'no pilot'}"

    @property
    def learned_pilot(self) -> Any:
        """The frame's `TrainablePilot`, if it has one."""
        return None

    def modulator(self, precision: str) -> Callable[[tf.Tensor], tf.Tensor]:
        """From data symbols `[batch, 1, streams, num_data_symbols]` to the samples sent."""
        raise NotImplementedError

    def check_resolves(self, unknowns: int) -> None:
        """Raises unless the pilot tells this many directions in delay apart, for each stream."""
        raise NotImplementedError

    @property
    def num_data_symbols(self) -> int:
        """Of each stream."""
        return len(self.data_bins)

    @property
    def window_start(self) -> int:
        """The samples from the frame's start to that of its layout."""
        return 0

    @property
    def has_partial_guard(self) -> bool:
        """Whether empty bins part the pilot from the data, though the two share their samples."""
        return False

    @property
    def has_blocks(self) -> bool:
        """Whether a long channel may be taken block by block, with FFTs."""
        return True

    def prefix_turns(self, length: int) -> np.ndarray | None:
        """What the last `length` samples of the prefix are multiplied by; `None` if cyclic."""
        return None

    def tap_turns(self, num_taps: int) -> np.ndarray | None:
        """`[T, L]`, the same for each tap: with it in the taps, the channel is cyclic again."""
        if (turns := self.prefix_turns(num_taps)) is None:
            return None
        sent = np.arange(self.window_size)[:, None] - np.arange(num_taps)
        return np.where(sent < 0, turns[np.minimum(sent, -1)], 1)

    def beyond_prefix(self, num_taps: int) -> np.ndarray | None:
        """`[T, L]`, true where a tap brings another block's signal; `None` if none does."""
        return None

    @cached_property
    def size(self) -> int:
        """M·N."""
        return self.block_length * self.num_blocks

    @property
    def sent_samples(self) -> np.ndarray:
        """Which sample of the signal is sent at each time, without any zeros after the frame."""
        sources = self.layout.sources(self.layout.prefix)
        return sources[sources < self.size]

    @property
    def window_size(self) -> int:
        """T, the samples that a receiver keeps: M·N, and any zeros that follow the frame."""
        return self.layout.size

    @property
    def num_time_samples(self) -> int:
        """M·N and the guards."""
        return self.layout.num_time_samples

    @property
    def duration(self) -> int:
        """N block periods, in samples. A shift of one Doppler bin turns once in this time."""
        return self.num_blocks * self.block_period

    @property
    def doppler_resolution(self) -> float:
        """One Doppler bin, in Hz."""
        return self.sample_rate / self.duration

    @property
    def data_mask(self) -> np.ndarray:
        """`[T]`, true on the samples that carry data."""
        return self.data_power > 0

    def frame_energy(self, symbol_energy: Any = 1.0) -> Any:
        """The mean energy of all streams, pilots and prefixes included, for data of this energy."""
        sent = self.layout.sources(self.layout.prefix)
        if self.learned_pilot is None:
            pilot = float(np.sum(np.abs(self.pilot_signals[sent]) ** 2))
        else:
            pilot = tf.reduce_sum(abs2(tf.gather(self.pilot_in_time(tf.complex128), sent)))
            pilot = tf.cast(pilot, getattr(symbol_energy, "dtype", tf.float64))
        return pilot + symbol_energy * self.num_streams * float(self.data_power[sent].sum())

    @property
    def energy(self) -> float:
        """The mean transmitted energy with unit-energy data."""
        return float(self.frame_energy())

    def check_prefix(self, l_min: int, l_max: int) -> None:
        """Raises unless the guard makes a channel with these taps act cyclically."""
        if l_max - l_min >= self.layout.period:
            raise ValueError(
                f"A channel with taps {l_min} to {l_max} is longer than the {self.layout.period} "
                f"samples between two guards: there must be at least {l_max - l_min + 1}."
            )
        if l_max - l_min > self.cyclic_prefix_length:
            raise ValueError(
                f"cyclic_prefix_length={self.cyclic_prefix_length} does not cover a channel with "
                f"taps {l_min} to {l_max}: it must be at least {l_max - l_min}."
            )


def check_antennas(frame: Frame, num_rx_ant: int) -> None:
    if frame.num_streams > num_rx_ant:
        raise ValueError(
            f"num_streams={frame.num_streams} cannot be told apart on num_rx_ant={num_rx_ant}: "
            f"use at least {frame.num_streams} receive antennas."
        )


def check_published(frame: Frame, what: str) -> None:
    """For a method from the literature, which knows OTFS with one stream."""
    if frame.waveform != "otfs":
        raise ValueError(
            f"{what} is published for OTFS, and the grid's waveform is {frame.waveform!r}: use the "
            "linear or iterative receiver with MMSE or EP."
        )
    if frame.num_streams > 1:
        raise ValueError(
            f"{what} is published for one stream, and the grid has "
            f"num_streams={frame.num_streams}: "
            "use one stream, or the linear or iterative receiver with MMSE or EP."
        )
