"""How a link is run: its batch size, its compilation and its devices."""

from collections.abc import Callable, Collection
from typing import Any

import keras
import psutil
import tensorflow as tf
from sionna.phy import config

from ..channel.draws import own_batch_size
from ..core import checks
from ..core.random import replica_rng
from ..core.tensors import power_of_two
from ..link.base import Link
from ..receiver.detection.chains import find_chains
from ..receiver.model.channel import is_long
from .progress import notify
from .scenario import Scenario

GRAPH_MODES = ("xla", "graph", "eager")
#: Larger batches than this many samples or frames are no faster on a CPU.
MAX_BATCH_SAMPLES, MAX_BATCH_FRAMES = 2**18, 250
#: A batch may take this much memory, or a quarter of the machine's.
MEMORY_BUDGET = 1.5e9


#: The batch of a link that does not tell its size.
OWN_BATCH_FRAMES = 100


def _as_link(subject: Any) -> Any:
    return subject.link("perfect-mmse") if isinstance(subject, Scenario) else subject


def frame_memory(subject: Scenario | Link) -> float:
    """A generous estimate of the bytes that one frame takes in the iterative link."""
    link = _as_link(subject)
    grid, taps = link.grid, link.channel.l_max - link.channel.l_min + 1
    bits, streams, antennas = link.num_bits_per_symbol, grid.num_streams, link.num_rx_ant or 1
    floats = 100 + 8 * 2**bits * streams
    if is_long(grid, taps, given=True):  # the perfect-CSI reference holds every tap at every sample
        floats += (200 + 12 * taps) * antennas * streams
    else:
        floats += (
            50 * taps * antennas * streams
            + 12 * streams * find_chains(grid, taps).band_sources.shape[-1]
        )
    floats += 150 * bits * streams if link.code.encoder else 0
    return grid.size * floats * link.rdtype.size


def default_batch_size(subject: Any) -> int:
    """A batch that fits in memory. It goes by the total, not what is free, so that runs repeat."""
    link = _as_link(subject)
    if not isinstance(link, Link):
        return OWN_BATCH_FRAMES
    fitting = min(MEMORY_BUDGET, psutil.virtual_memory().total / 4) // frame_memory(link)
    most = min(fitting, MAX_BATCH_SAMPLES // link.grid.size, MAX_BATCH_FRAMES)
    long = is_long(link.grid, link.channel.l_max - link.channel.l_min + 1)
    return power_of_two(most) if long else int(max(1, most))


def shared_batch_size(links: Collection[Any], max_frames: int) -> int:
    """One for all links: that of a channel model with its own, or else the smallest default."""
    own = [own_batch_size(link.channel_model) for link in links if isinstance(link, Link)]
    return next(filter(None, own), None) or min(max_frames, *map(default_batch_size, links))


def resolve_strategy(distribute: Any) -> tf.distribute.Strategy | None:
    """From what `sim_ber` takes: `None`, a strategy, `"all"` GPUs, or a list of their indices."""
    if distribute is None or isinstance(distribute, tf.distribute.Strategy):
        return distribute
    gpus = tf.config.list_logical_devices("GPU")
    if isinstance(distribute, list | tuple):
        # As `sim_ber`, which passes over the GPUs that a machine lacks.
        gpus = [gpus[i] for i in distribute if checks.integer("distribute", i, 0) < len(gpus)]
    else:
        checks.choice("distribute", distribute, ("all",))
    return tf.distribute.MirroredStrategy([gpu.name for gpu in gpus]) if gpus else None


def compiled(
    function: Callable[..., Any], graph_mode: str, autograph: bool = False
) -> Callable[..., Any]:
    if checks.choice("graph_mode", graph_mode, GRAPH_MODES) == "eager":
        return function
    return tf.function(function, jit_compile=graph_mode == "xla", autograph=autograph)


class BatchRunner:
    """Gives the `(b, b_hat)` of one batch on each replica.

    `sim_ber` would ignore the strategy on a machine without a GPU, and hides the single frames.
    """

    def __init__(
        self, label: str, link: Any, graph_mode: str, strategy: tf.distribute.Strategy | None = None
    ) -> None:
        self.label, self.link, self._mode, self._strategy = label, link, graph_mode, strategy
        self._runs: dict[int, Callable[[tf.Tensor], Any]] = {}
        if isinstance(link, keras.Layer) and not link.built:
            link(tf.constant(1), tf.constant(10.0))  # its weights are a part of its identity

    @property
    def will_compile(self) -> bool:
        return not self._runs and self._mode != "eager"

    def __call__(self, batch_size: int, ebno_db: float) -> Any:
        level = tf.constant(ebno_db, getattr(self.link, "rdtype", config.tf_rdtype))
        if batch_size in self._runs:
            return self._runs[batch_size](level)
        self._runs[batch_size] = self._compile(batch_size)
        try:
            return self._runs[batch_size](level)
        except tf.errors.InvalidArgumentError as error:
            if self._mode != "xla" or "unsupported operations" not in error.message:
                raise
        notify(f"{self.label}: XLA lacks one of its operations, so it runs in graph mode.")
        self._mode, self._runs = "graph", {}
        return self(batch_size, ebno_db)

    def _compile(self, batch_size: int) -> Callable[[tf.Tensor], Any]:
        def one_batch(ebno_db: tf.Tensor) -> Any:
            with replica_rng():
                result = self.link(tf.constant(batch_size), ebno_db)
            if isinstance(self.link, Link):  # a block is a frame, with all of its streams
                return tuple(tf.reshape(bits, [batch_size, -1]) for bits in result)
            return result

        # As in `sim_ber`, the `if` and `for` of a user's link may act on tensors.
        run = compiled(one_batch, self._mode, autograph=not isinstance(self.link, Link))
        strategy = self._strategy
        if strategy is None:
            return run

        def on_replicas(ebno_db: tf.Tensor) -> Any:
            # Not `strategy.gather`: its collective ops clash between two strategies in one process.
            results = strategy.experimental_local_results(strategy.run(run, args=(ebno_db,)))
            return tuple(tf.concat(parts, 0) for parts in zip(*results, strict=True))

        return compiled(on_replicas, "eager" if self._mode == "eager" else "graph")
