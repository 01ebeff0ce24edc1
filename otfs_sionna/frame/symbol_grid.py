"""A frame whose symbols become samples by a unitary map, which is all that our receivers need."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.tensors import pad_to, shape_of
from .frame import Frame
from .pilots.base import Pilot, Placement
from .pilots.trainable import TrainablePilot

#: The most symbols in a frame. The receivers' constants and the working set grow with them.
MAX_FRAME_SIZE = 2**16


class SymbolGrid(Frame):
    """R rows of C symbols. A unitary map turns each row into C samples, and the rows take turns:
    sample c·R + r belongs to row r.

    In OTFS the rows are the delay bins and the map is the inverse DFT. AFDM has a single row.
    """

    pilot: Pilot | None

    @property
    def symbol_shape(self) -> tuple[int, ...]:
        """Of the grid as a user holds it: `(R, C)`, or `(C,)` for a single row."""
        raise NotImplementedError

    def to_samples(self, symbols: tf.Tensor) -> tf.Tensor:
        """The map, along the first axis of `[C, ...]`."""
        raise NotImplementedError

    @property
    def group_size(self) -> int:
        return self.num_columns

    @property
    def sample_bins(self) -> np.ndarray:
        return np.arange(self.size).reshape(self.num_rows, -1).T.ravel()

    @property
    def learned_pilot(self) -> TrainablePilot | None:
        return self.pilot if isinstance(self.pilot, TrainablePilot) else None

    @cached_property
    def _placement(self) -> Placement:
        raise NotImplementedError

    @property
    def num_columns(self) -> int:
        return self.symbol_shape[-1]

    @property
    def num_rows(self) -> int:
        return self.size // self.num_columns

    @property
    def is_data(self) -> np.ndarray:
        """`[R, C]`, true on the bins that carry data."""
        return self._placement.is_data.copy()

    @property
    def data_rows(self) -> np.ndarray:
        """The rows with any data."""
        return np.flatnonzero(self.is_data.any(1))

    @property
    def data_bins(self) -> np.ndarray:
        """Where each data symbol lies in the flattened grid."""
        return np.flatnonzero(self.is_data)

    @property
    def pilot_rows(self) -> range:
        """The rows from the first that holds a pilot or its empty bins to the last."""
        return range(self.num_rows)

    @property
    def pilot_symbols(self) -> np.ndarray:
        """`[streams, R, C]`, the frame without its data."""
        return self._placement.symbols

    @property
    def pilot_grid(self) -> np.ndarray:
        """`[R, C]`, the same of the first stream."""
        return self.pilot_symbols[0]

    @property
    def is_superimposed(self) -> bool:
        """Whether the pilot is added to data that fills every bin of its rows."""
        return bool(self.pilot_symbols.any() and self.is_data[self.pilot_rows].all())

    @property
    def has_partial_guard(self) -> bool:
        energy = np.sum(np.abs(self.pilot_symbols) ** 2, (0, 2))
        return bool(energy[self.data_rows].sum() > energy.sum() / 2 and not self.is_superimposed)

    def mapped(self, x: np.ndarray, inverse: bool = False) -> np.ndarray:
        """`to_samples` or its inverse on an array, for the constants of a receiver."""
        with tf.init_scope():
            x = tf.constant(x, tf.complex128)
            return (self.to_symbols if inverse else self.to_samples)(x).numpy()

    @cached_property
    def pilot_signals(self) -> np.ndarray:
        if self.learned_pilot:
            raise ValueError(
                "The grid has a TrainablePilot, which only the linear receiver and perfect CSI "
                "take: use one of those, or a grid with the pilot's freeze()."
            )
        return self._in_window(self.mapped(self.pilot_symbols.T))

    def _pilot_in_bins(self, dtype: tf.DType) -> tf.Tensor:
        if not self.learned_pilot:
            return tf.constant(self.pilot_symbols, dtype)
        values = tf.cast(self.learned_pilot.values(), dtype)[:, : self.num_rows]
        return tf.pad(values, [[0, 0], [0, self.num_rows - values.shape[1]], [0, 0]])

    def pilot_in_time(self, dtype: tf.DType) -> tf.Tensor:
        if not self.learned_pilot:
            return super().pilot_in_time(dtype)
        samples = self.to_samples(tf.transpose(self._pilot_in_bins(dtype)))
        return tf.pad(
            tf.reshape(samples, [self.size, -1]), [[0, self.window_size - self.size], [0, 0]]
        )

    @property
    def pilot_signal(self) -> np.ndarray:
        """`[T]`, the first stream's pilot in time."""
        return self.pilot_signals[:, 0].copy()

    @cached_property
    def data_power(self) -> np.ndarray:
        return self._in_window(np.tile(self.is_data.mean(1), (self.num_columns, 1)))

    def _in_window(self, columns: np.ndarray) -> np.ndarray:
        """`[C, R, ...]` to `[T, ...]`."""
        samples = np.zeros((self.window_size, *columns.shape[2:]), columns.dtype)
        samples[: self.size] = columns.reshape(self.size, *columns.shape[2:])
        samples.flags.writeable = False
        return samples

    def _checked_pilot(self) -> Pilot:
        if self.pilot is None:
            raise ValueError("The grid has pilot=None, but timing and estimation need a pilot.")
        return self.pilot

    def modulator(self, precision: str) -> Callable[[tf.Tensor], tf.Tensor]:
        return lambda data: self.modulated(self.filled(data))

    def filled(self, x: tf.Tensor) -> tf.Tensor:
        """The data `[..., num_data_symbols]` in their bins, and the pilot added."""
        streams = [self.num_streams] if self.num_streams > 1 else []
        checks.shape("x", x, [..., *streams, self.num_data_symbols], "the grid's data symbols")
        rank, bins = x.shape.rank, self.data_bins
        if bins[-1] - bins[0] < len(bins):  # one stretch, which needs no gather
            data = tf.pad(x, [[0, 0]] * (rank - 1) + [[bins[0], self.size - bins[-1] - 1]])
        else:
            index = np.full(self.size, len(bins))
            index[bins] = np.arange(len(bins))
            data = tf.gather(tf.pad(x, [[0, 0]] * (rank - 1) + [[0, 1]]), index, axis=-1)
        pilot = tf.reshape(self._pilot_in_bins(x.dtype), [*streams, *self.symbol_shape])
        data = tf.reshape(data, [*shape_of(x)[:-1], *self.symbol_shape])
        return data + pilot

    def modulated(self, x: tf.Tensor) -> tf.Tensor:
        """From `[..., *symbol_shape]` to `[..., num_time_samples]`."""
        checks.shape("x", x, [..., *self.symbol_shape], "the grid's symbols")
        batch = shape_of(x)[: -len(self.symbol_shape)]
        columns = tf.transpose(tf.reshape(x, [-1, self.num_rows, self.num_columns]), [2, 0, 1])
        samples = tf.reshape(tf.transpose(self.to_samples(columns), [1, 0, 2]), [*batch, self.size])
        layout = self.layout
        sent = layout.extend(pad_to(samples, self.window_size), layout.prefix, axis=-1)
        if (turns := self.prefix_turns(layout.prefix)) is None:
            return sent
        return sent * tf.constant(np.r_[turns, np.ones(self.size)], sent.dtype)

    def demodulated(self, y: tf.Tensor) -> tf.Tensor:
        """From `[..., ≥ num_time_samples]`, or a frame `[..., T]`, to `[..., *symbol_shape]`."""
        if checks.known_length("y", y) >= self.num_time_samples:
            y = self.layout.crop(y[..., : self.num_time_samples], self.layout.prefix, axis=-1)
        if y.shape[-1] != self.window_size:
            raise ValueError(
                f"y has {y.shape[-1]} samples, but the frame and its guard need "
                f"{self.num_time_samples}, or without the prefixes {self.window_size}."
            )
        return tf.reshape(self.bins_of(y), [*shape_of(y)[:-1], *self.symbol_shape])
