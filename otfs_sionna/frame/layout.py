"""How a frame's signal lies in the samples that are sent."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..core.tensors import shape_of


class Layout(NamedTuple):
    """The signal is cut into periods, and each is sent behind its own cyclic prefix.

    The channel then acts cyclically within each period. Zeros at a period's end do as a prefix
    would. The receiver's window is the periods without their prefixes.
    """

    num_periods: int
    period: int
    prefix: int
    #: So many further samples are sent ahead of the second half of the periods.
    pause: int = 0

    @property
    def size(self) -> int:
        """T, the samples of the signal and of the window."""
        return self.num_periods * self.period

    @property
    def num_time_samples(self) -> int:
        return self.num_periods * (self.period + self.prefix) + self.pause

    def times(self, lead: int = 0) -> np.ndarray:
        """When each sample of the window is sent, with `lead` of each prefix before them."""
        starts = np.arange(self.num_periods) * (self.period + self.prefix) + self.prefix
        starts[self.num_periods // 2 :] += self.pause
        return (starts[:, None] + np.arange(-lead, self.period)).ravel()

    def sources(self, lead: int = 0) -> np.ndarray:
        """Which sample of the signal each of those is."""
        starts = np.arange(self.num_periods) * self.period
        return (starts[:, None] + np.arange(-lead, self.period) % self.period).ravel()

    def shift(self, index: np.ndarray, lag: np.ndarray | int) -> np.ndarray:
        """The sample `lag` after each, around its own period."""
        return index - index % self.period + (index + lag) % self.period

    def extend(self, x: tf.Tensor, lead: int, axis: int = 0) -> tf.Tensor:
        """Puts the last `lead` samples of each period before it."""
        periods, before = self._split(x, axis)
        tail = periods[(*before, slice(self.period - lead, None))]
        return self._join(tf.concat([tail, periods], len(before)), len(before))

    def crop(self, x: tf.Tensor, start: int, length: int | None = None, axis: int = 0) -> tf.Tensor:
        """Of each period of an extended signal, `length` samples: by default a period's worth."""
        periods, before = self._split(x, axis)
        kept = slice(start, start + (self.period if length is None else length))
        return self._join(periods[(*before, kept)], len(before))

    def unpaused(self, sent: tf.Tensor, axis: int = -1) -> tf.Tensor:
        """`num_time_samples` samples, without the pause."""
        if not self.pause:
            return sent
        half = self.num_periods // 2 * (self.period + self.prefix)
        first, _, second = tf.split(sent, [half, self.pause, -1], axis)
        return tf.concat([first, second], axis)

    def window(self, sent: tf.Tensor, lead: int = 0, axis: int = -1) -> tf.Tensor:
        """Of those samples, the ones at `times(lead)`."""
        return self.crop(self.unpaused(sent, axis), self.prefix - lead, lead + self.period, axis)

    def _split(self, x: tf.Tensor, axis: int) -> tuple[tf.Tensor, list[slice]]:
        shape, axis = shape_of(x), axis % x.shape.rank
        shape[axis : axis + 1] = self.num_periods, shape[axis] // self.num_periods
        return tf.reshape(x, shape), [slice(None)] * (axis + 1)

    def _join(self, x: tf.Tensor, inner: int) -> tf.Tensor:
        shape = shape_of(x)
        shape[inner - 1 : inner + 1] = [self.num_periods * shape[inner]]
        return tf.reshape(x, shape)
