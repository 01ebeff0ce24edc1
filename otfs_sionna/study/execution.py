"""How a link is run: its batch size, its compilation and its devices."""

from collections.abc import Callable
from typing import Any

import psutil
import tensorflow as tf

from ..core import checks
from ..receiver.detection.chains import find_chains
from .scenario import Scenario

GRAPH_MODES = ("xla", "graph", "eager")
#: Larger batches than this many samples or frames are no faster on a CPU.
MAX_BATCH_SAMPLES, MAX_BATCH_FRAMES = 2**18, 250
#: A batch may take this much memory, or a quarter of the machine's.
MEMORY_BUDGET = 1.5e9


def frame_memory(scenario: Scenario) -> float:
    """A generous estimate of the bytes that one frame takes in the iterative link."""
    grid, taps = scenario.grid(), scenario.prior().num_taps
    width = find_chains(grid, taps).band_sources.shape[-1]
    floats = (
        100 + 50 * taps * scenario.num_rx_ant + 12 * width + 8 * 2**scenario.num_bits_per_symbol
    )
    floats += 150 * scenario.num_bits_per_symbol if scenario.coderate else 0
    return grid.size * floats * (8 if scenario.precision == "double" else 4)


def default_batch_size(scenario: Scenario) -> int:
    """A batch that fits in memory. It goes by the total, not what is free, so that runs repeat."""
    fitting = min(MEMORY_BUDGET, psutil.virtual_memory().total / 4) // frame_memory(scenario)
    return int(max(1, min(fitting, MAX_BATCH_SAMPLES // scenario.grid().size, MAX_BATCH_FRAMES)))


def resolve_strategy(distribute: Any) -> tf.distribute.Strategy | None:
    """From what `sim_ber` takes: `None`, a strategy, `"all"` GPUs, or a list of their indices."""
    if distribute is None or isinstance(distribute, tf.distribute.Strategy):
        return distribute
    gpus = tf.config.list_logical_devices("GPU")
    if isinstance(distribute, list | tuple):
        gpus = [gpus[checks.integer("distribute", i, 0, len(gpus) - 1)] for i in distribute]
    else:
        checks.choice("distribute", distribute, ("all",))
    return tf.distribute.MirroredStrategy([gpu.name for gpu in gpus]) if gpus else None


def compiled(function: Callable[..., Any], graph_mode: str) -> Callable[..., Any]:
    if checks.choice("graph_mode", graph_mode, GRAPH_MODES) == "eager":
        return function
    return tf.function(function, jit_compile=graph_mode == "xla", autograph=False)


def batch_runner(
    link: Callable[..., Any],
    batch_size: int,
    graph_mode: str,
    strategy: tf.distribute.Strategy | None,
) -> Callable[[tf.Tensor], Any]:
    """A function from `ebno_db` to the `(b, b_hat)` of one batch on each replica.

    `sim_ber` would ignore the strategy on a machine without a GPU, and hides the single frames.
    """
    run = compiled(lambda ebno_db: link(batch_size, ebno_db), graph_mode)
    if strategy is None:
        return run

    def on_replicas(ebno_db: tf.Tensor) -> Any:
        # Not `strategy.gather`: its collective ops clash between two strategies in one process.
        results = strategy.experimental_local_results(strategy.run(run, args=(ebno_db,)))
        return tuple(tf.concat(parts, 0) for parts in zip(*results, strict=True))

    return compiled(on_replicas, "eager" if graph_mode == "eager" else "graph")
