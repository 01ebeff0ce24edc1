"""Our receivers on a recording's frames, in batches: the linear one first, then a better one."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from joblib import cpu_count

from ..core.demapping import demap, points_of
from ..core.tensors import power_of_two
from ..link.link import Link
from ..study.engine.compiling import compiled
from .burst import BurstFormat
from .framing import Frames
from .gain_steps import levelled

#: A batch has about so many samples, and at least so many frames. Larger ones outgrow the CPU's
#: cache, and smaller ones spend their time in Python.
BATCH_SAMPLES, MIN_FRAMES = 2**15, 4
#: From so many samples on, XLA repays its compilation.
XLA_SAMPLES = 3e6


class Decoded(NamedTuple):
    frames: Frames
    indices: np.ndarray  #: `[frames]`, −1 where the CRC fails
    data: np.ndarray  #: `[frames, bytes]`
    x_hat: np.ndarray | None  #: `[frames, symbols]`, from the linear receiver


def _linear(link: Link, y: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    x_hat, no_eff = link.equalize(y, no)
    return link.code.decode(demap(points_of(link.constellation, link.cdtype), x_hat, no_eff)), x_hat


def _better(link: Link, y: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, None]:
    return link.receive(y, no), None


@functools.lru_cache(maxsize=4)
def _function(link: Link, is_linear: bool, graph_mode: str) -> Callable[..., Any]:
    receive = _linear if is_linear else _better
    return compiled(lambda y, no: receive(link, y, no), graph_mode)


def _join(parts: list[Frames]) -> Frames:
    return Frames(*map(np.concatenate, zip(*parts, strict=True)))


class _Stage:
    """One receiver, and the frames that wait for its batch to fill."""

    def __init__(
        self, burst: BurstFormat, receiver: str, graph_mode: str | None, expected: float
    ) -> None:
        self._burst, self._receiver, self._mode = burst, receiver, graph_mode
        self._size = max(power_of_two(BATCH_SAMPLES / burst.link().grid.size), MIN_FRAMES)
        self._waiting: list[Frames] = []
        self._samples, self._expected = 0, expected

    def _run(self, function: Callable[..., Any], frames: Frames) -> Decoded:
        count = len(frames.start)
        padded = frames.select(np.minimum(np.arange(self._size), count - 1))
        bits, x_hat = function(tf.constant(padded.samples[:, None, None]), tf.constant(padded.no))
        index, data = self._burst.packets.unpack(bits.numpy()[:, 0, 0])
        index = np.where(index < self._burst.num_frames, index, -1)
        x_hat = None if x_hat is None else x_hat.numpy()[:count, 0, 0]
        return Decoded(frames, index[:count], data[:count], x_hat)

    def _run_all(self, batches: list[Frames]) -> Iterator[Decoded]:
        self._samples += sum(batch.samples.size for batch in batches)
        is_long = max(self._samples, self._expected) > XLA_SAMPLES
        mode = self._mode or ("xla" if is_long else "graph")
        function = _function(self._burst.link(self._receiver), self._receiver == "linear", mode)
        run = functools.partial(self._run, function)
        yield from map(run, batches[:1])  # alone, since it may have to be compiled
        threads = ThreadPoolExecutor(cpu_count() if mode == "xla" else 1)
        try:
            yield from threads.map(run, batches[1:])
        finally:
            threads.shutdown(cancel_futures=True)

    def __call__(self, frames: Frames | None) -> Iterator[Decoded]:
        """`None` ends the recording."""
        self._waiting += [frames] if frames else []
        if not self._waiting:
            return
        waiting, self._waiting = _join(self._waiting), []
        firsts = range(0, len(waiting.start), self._size)
        batches = [waiting.select(slice(first, first + self._size)) for first in firsts]
        if frames and batches and len(batches[-1].start) < self._size:
            self._waiting = [batches.pop()]
        if batches:
            yield from self._run_all(batches)


class Decoder:
    """`expected` is the recording's length in symbols.

    A frame that fails comes out again: from the better receiver, and without a step of the gain
    that it seems to hold.
    """

    def __init__(
        self, burst: BurstFormat, receiver: str, graph_mode: str | None, expected: float
    ) -> None:
        self._burst, self._first = burst, _Stage(burst, "linear", graph_mode, expected)
        self._second = _Stage(burst, receiver, graph_mode, 0)
        self._is_better = receiver != "linear"

    def __call__(self, frames: Frames | None) -> Iterator[Decoded]:
        """`None` takes the linear receiver's last, partial batch."""
        slot = self._burst.slot
        part = slice(slot.frame.start - slot.window.start, slot.frame.stop - slot.window.start)
        for decoded in self._first(frames):
            yield decoded
            if not len((failed := decoded.frames.select(decoded.indices < 0)).start):
                continue
            again = [levelled(failed, part, self._burst.envelope), *[failed] * self._is_better]
            if len((joined := _join(again)).start):
                yield from self._second(joined)

    def finish(self) -> Iterator[Decoded]:
        """The second attempts' last batch, which a whole payload can do without."""
        return self._second(None)
