"""Taking a large batch a few frames at a time."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from ...core.device import chunk_factor, has_gpu
from ...core.layer import Layer
from ...core.tensors import in_chunks, power_of_two
from ...frame.frame import Frame
from .prior import Window
from .shapes import noise_by_frame

#: With many taps a batch's working set is hundreds of megabytes, which the system must map anew for
#: each call. Chunks of about this many samples reuse one small buffer.
MIN_TAPS_TO_CHUNK, CHUNK_SAMPLES = 8, 2**16
#: A chunk must also be wide enough to fill the vector units: on a long channel, and on a short one.
MIN_LONG_FRAMES, MIN_EXACT_FRAMES = 4, 32
#: The frames that need more work are taken this many samples at a time, within a least and a most
#: in number. Fewer would not fill the vector units; more would be mostly padding.
HARD_SAMPLES, MIN_HARD_FRAMES, MAX_HARD_FRAMES = 2**13, 2, 16


def hard_frames_at_a_time(grid: Frame) -> int:
    frames = power_of_two(HARD_SAMPLES / grid.size)
    return min(max(frames, MIN_HARD_FRAMES), MAX_HARD_FRAMES) * chunk_factor()


def in_small_batches(receiver: Layer, receive: Callable[..., Any], y: Any, no: Any) -> tf.Tensor:
    """`receive(y, no)`, for a receiver that has a `grid` and a `prior`."""
    y, grid = receiver.as_complex(y), receiver.grid
    no = noise_by_frame(receiver, no, y)
    if receiver.prior.num_taps * grid.num_streams < MIN_TAPS_TO_CHUNK or has_gpu():
        return receive(y, no)
    long = Window.of(grid, receiver.prior).is_long
    frames = (
        max(power_of_two(CHUNK_SAMPLES / (grid.size * y.shape[2])), MIN_LONG_FRAMES)
        if long
        else MIN_EXACT_FRAMES * chunk_factor()
    )
    return in_chunks(receive, (y, no), frames)
