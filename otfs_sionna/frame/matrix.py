"""A channel as the matrix between a frame's symbols: y = H·d + H_image·conj(d) + noise."""

from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
import tensorflow as tf
from scipy.sparse import block_array, bsr_array

from ..core import checks
from ..core.estimate import ChannelEstimate
from ..core.tensors import shape_of
from .frame import Frame

#: Making a matrix takes about so many times its own size.
WORKING_COPIES = 3


class _Blocks:
    """The waveform's map acts on groups of symbols, so the matrix is blocks from group to group.

    Only the pairs of groups that a tap joins have one.
    """

    def __init__(self, frame: Frame, num_taps: int) -> None:
        self.frame, self.size, self.count = frame, frame.group_size, frame.size // frame.group_size
        times = np.arange(frame.window_size)[:, None]
        sent = frame.layout.shift(times, -np.arange(num_taps))
        bins = frame.sample_bins[times % frame.size], frame.sample_bins[sent % frame.size]
        (to, row), (origin, column) = (np.divmod(x, self.size) for x in bins)
        self.pairs, block = np.unique(to * self.count + origin, return_inverse=True)
        entries = (row * self.size + column) * len(self.pairs) + block.reshape(sent.shape)
        self._entries = np.where(sent < frame.size, entries, -1)  # zeros may follow the frame

    def __call__(self, taps: tf.Tensor, is_image: bool) -> tf.Tensor:
        """`[size, size, pairs, ...]` from `[T, L, ...]`."""
        shape = [self.size, self.size, len(self.pairs)]
        in_time = tf.math.unsorted_segment_sum(taps, self._entries, np.prod(shape))
        swap = [1, 0, *range(2, taps.shape.rank + 1)]
        x = tf.transpose(
            self.frame.to_symbols(tf.reshape(in_time, shape + shape_of(taps)[2:])), swap
        )
        turn: Callable[[tf.Tensor], tf.Tensor] = tf.identity if is_image else tf.math.conj
        return tf.transpose(turn(self.frame.to_symbols(turn(x))), swap)

    def dense(self, h: tf.Tensor, is_image: bool) -> tf.Tensor:
        batch, _, antennas, _, streams = shape_of(h)[:5]
        blocks = self(tf.transpose(h[:, 0, :, 0], [3, 4, 0, 1, 2]), is_image)
        index = np.full(self.count**2, len(self.pairs))
        index[self.pairs] = np.arange(len(self.pairs))
        padded = tf.pad(blocks, [[0, 0], [0, 0], [0, 1]] + [[0, 0]] * 3)
        matrix = tf.gather(padded, index.reshape(self.count, -1), axis=2)
        shape = [batch, 1, antennas * self.frame.size, streams * self.frame.size]
        return tf.reshape(tf.transpose(matrix, [4, 5, 2, 0, 6, 3, 1]), shape)

    def sparse(self, h: tf.Tensor, is_image: bool) -> list[Any]:
        to, origin = np.divmod(self.pairs, self.count)
        structure = origin, np.searchsorted(to, np.arange(self.count + 1))

        def matrix(taps: tf.Tensor) -> Any:
            blocks = np.moveaxis(self(taps, is_image), 2, 0)
            return bsr_array((blocks, *structure), (self.frame.size,) * 2).tocsr()

        return [
            block_array([[matrix(taps) for taps in antenna] for antenna in one], format="csr")
            for one in h[:, 0, :, 0]
        ]


def _check_memory(h: tf.Tensor, entries: int, advice: str) -> None:
    size = 2 * (h.shape[0] or 1) * h.shape[2] * h.shape[4] * entries * h.dtype.size
    if WORKING_COPIES * size > psutil.virtual_memory().total:
        raise ValueError(
            f"The matrices of this estimate take {size / 1e9:.3g} GB, and making them "
            f"{WORKING_COPIES} times that, which is more than the memory: {advice}."
        )


def channel_matrix(grid: Frame, estimate: ChannelEstimate, sparse: bool = False) -> tuple[Any, Any]:
    """The matrices H and H_image, with which `received_grid` is H·d + H_image·conj(d) + noise.

    d holds all bins of each stream in row-major order, pilots included; the rows are those of each
    antenna in turn. H_image comes from IQ imbalance. The dense form is differentiable.

    Args:
        grid: The frame format; for OFDM, `link.frame`.
        estimate: A true or estimated `ChannelEstimate`.
        sparse: Give each as a list with a SciPy array for each frame.

    Returns:
        `(H, H_image)`, each `[batch, 1, num_rx_ant·bins, num_streams·bins]`.

    Example:
        >>> link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
        >>> bits, y, drawn = link.transmit(2, 0.01)
        >>> otfs.channel_matrix(link.grid, link.channel.truth(drawn))[0].shape
        TensorShape([2, 1, 64, 64])
    """
    checks.instance("grid", grid, Frame)
    h, image = map(tf.convert_to_tensor, checks.instance("estimate", estimate, ChannelEstimate)[:2])
    expected = ["batch", 1, "num_rx_ant", 1, grid.num_streams, grid.window_size, "L"]
    checks.shape("estimate.h", h, expected, "for OFDM, give link.frame as the grid")
    checks.shape("estimate.h_image", image, [n or "batch" for n in h.shape], "the shape of h")
    grid.check_prefix(0, h.shape[-1] - 1)
    blocks = _Blocks(grid, h.shape[-1])
    if checks.boolean("sparse", sparse):
        _check_memory(h, len(blocks.pairs) * blocks.size**2, "take fewer frames at a time")
    else:
        _check_memory(h, grid.size**2, "give sparse=True, or take fewer frames at a time")
    form = blocks.sparse if sparse else blocks.dense
    return form(h, False), form(tf.cast(image, h.dtype), True)


def received_grid(grid: Frame, frame: Any) -> tf.Tensor:
    """The demodulated frame as one vector, `[batch, 1, num_rx_ant·bins]`, for any waveform.

    Args:
        grid: As for `channel_matrix`.
        frame: `[batch, 1, num_rx_ant, T]`, as from `TimingSync`.
    """
    frame, size = tf.convert_to_tensor(frame), checks.instance("grid", grid, Frame).window_size
    checks.shape("frame", frame, ["batch", 1, "num_rx_ant", size], "the samples without prefixes")
    return tf.reshape(grid.bins_of(frame), [*shape_of(frame)[:2], frame.shape[2] * grid.size])
