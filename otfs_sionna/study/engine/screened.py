"""Counting rare errors on the bad channels of a large pool; `statistics/screening.py` says how."""

import inspect
import math
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ...channel.draws import own_batch_size
from ...channel.quality import channel_quality
from ...core.progress import notify
from ...core.random import cached_property, reseed, restoring_rng
from ...link.link import Link
from ...path.propagation import ChannelStage
from ...path.realization import Realization
from ..statistics.screening import choose, count_weighted, strata
from ..statistics.tally import Tally, count_errors
from .compiling import BatchFunction
from .job import ErrorCount, Recipe, bit_errors

#: A pool has this many channels for each frame of its batch, as far as these bytes hold them.
POOL_FACTOR, POOL_BYTES = 200, 2**28
#: It is drawn in chunks of at most this many channels, and of about this many taps in all.
CHUNK_CHANNELS, CHUNK_TAPS = 2048, 2**16
#: The chosen channels are kept for the curve's other points, up to this many bytes.
KEPT_BYTES = 2**28
#: Channels whose scores spread by less than this, about 0.1 dB, are all alike.
LEAST_SPREAD, NUM_SAMPLES = 0.02, 32
#: It stands behind a batch's entropy, to give the pool random numbers of its own.
POOL_STREAM = 2**20


class _Chosen(NamedTuple):
    drawn: list[np.ndarray]  #: the parameters of the `ChannelStage`
    places: np.ndarray  #: in the pool


def error_count(
    label: str, recipe: Recipe, graph_mode: str, screen: bool, strategy: Any = None
) -> ErrorCount:
    return (ScreenedErrorCount if screen else ErrorCount)(label, recipe, graph_mode, strategy)


class ScreenedErrorCount(ErrorCount):
    """Where screening cannot help, it counts plainly, and says so unless it `is_quiet`."""

    pool_factor, is_quiet = POOL_FACTOR, False

    def __getstate__(self) -> dict[str, Any]:
        _ = self._layout  # so that the message is shown here, and not on a worker
        return {k: v for k, v in super().__getstate__().items() if k not in ("_kept", "_draw")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._kept: dict[tuple[int, ...], Future[_Chosen]] = {}
        self._draw: BatchFunction | None = None

    @property
    def memory(self) -> float:
        return super().memory + 2 * POOL_BYTES

    def release(self) -> None:
        super().release()
        self._kept, self._draw = {}, None

    def _scored(self, count: int) -> tuple[tf.Tensor, ...]:
        link = self._link
        drawn = link.channel.draw_channel(count)
        bits = link.num_bits_per_symbol * link.code.num_info_bits / link.code.num_bits
        return channel_quality(drawn.nodes, bits), *(
            drawn.values[k] for k in ChannelStage.parameters
        )

    @cached_property
    def _layout(self) -> tuple[int, int] | None:
        """A pool's chunks, and the channels in each; `None` for no screening."""
        link, reason = self.link, None
        if not isinstance(link, Link) or "drawn" not in inspect.signature(link.call).parameters:
            reason = "its channel is not drawn by this package"
        elif self._strategy is not None:
            reason = "it runs on several devices"
        else:
            own = own_batch_size(link.channel_model)
            with restoring_rng():
                reseed(0)
                calls = math.ceil(NUM_SAMPLES / (own or NUM_SAMPLES))
                draws = [self._scored(own or NUM_SAMPLES) for _ in range(calls)]
            if np.std(np.concatenate([scores for scores, *_ in draws])) < LEAST_SPREAD:
                reason = "its channel does not fade"
        if reason:
            if not self.is_quiet:
                notify(f"{self.label} is simulated without screening, since {reason}.")
            return None
        one = np.asarray(draws[0][1][0])
        most = max(POOL_BYTES // one.nbytes, self.batch_size)
        wanted = min(self.pool_factor * self.batch_size, most)
        chunk = own or int(
            np.clip(CHUNK_TAPS // one.size, 16, min(CHUNK_CHANNELS, max(wanted, 16)))
        )
        return math.ceil(wanted / chunk), chunk

    def _choose(self, entropy: Sequence[int], chunks: int, size: int) -> _Chosen:
        with self._lock:
            if self._draw is None:
                scored = self._scored
                self._draw = BatchFunction(self.label, lambda: scored(size), self.graph_mode)
            draw = self._draw
        drawn = [draw((*entropy, POOL_STREAM, 1 + i)) for i in range(chunks)]
        scores, *pool = (np.concatenate(parts) for parts in zip(*drawn, strict=True))
        places = choose(scores, self.batch_size, np.random.default_rng([*entropy, POOL_STREAM]))
        return _Chosen([x[places] for x in pool], places)

    def _chosen(self, entropy: tuple[int, ...], chunks: int, size: int) -> _Chosen:
        """The score does not depend on the level, so all points share a batch's channels."""
        mine: Future[_Chosen] = Future()
        kept = self._kept.setdefault(entropy, mine)
        if kept is mine:
            try:
                mine.set_result(chosen := self._choose(entropy, chunks, size))
            except BaseException as error:
                mine.set_exception(error)
                raise
            if len(self._kept) * sum(x.nbytes for x in chosen.drawn) > KEPT_BYTES:
                self._kept.pop(entropy, None)
        return kept.result()

    def run(self, level: float, entropy: Sequence[int]) -> Tally:
        with self._lock:
            layout, _ = self._layout, self.link
        if layout is None:
            return super().run(level, entropy)
        chunks, size = layout
        drawn, places = self._chosen(tuple(entropy), chunks, size)
        errors, bits = bit_errors(self.label, self._call(level, entropy, *map(tf.constant, drawn)))
        tally = count_errors(errors, bits) + count_weighted(errors, bits, chunks * size)
        if self.lists_bad_frames:
            frames = np.c_[
                np.full(len(places), entropy[-1]), places, strata(chunks * size, len(places))
            ]
            tally["bad_frames"] = frames[errors > 0].tolist()
        return tally

    def _simulate(self, level: tf.Tensor, *inputs: tf.Tensor) -> Any:
        if self._layout is None:
            return super()._simulate(level)
        drawn = Realization(dict(zip(ChannelStage.parameters, inputs, strict=True)))
        return self.call_link(self.batch_size, level, drawn=drawn)
