"""One batch as a function of its level and its seed, compiled once and safe in any thread."""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import tensorflow as tf

from ...core import cache, checks
from ...core.device import has_gpu
from ...core.internals import lean_tracing, output_size, without_grappler
from ...core.names import GRAPH_MODES
from ...core.progress import notify
from ...core.random import (
    drawing_as_xla,
    generator_state,
    replica_rng,
    reseed,
    restoring_rng,
    study_batch,
)
from ...numerics.fft import MAX_PIECE
from .program import Program, can_be_program

#: Operations whose result depends on something that threads would share, and what each is.
SHARED_STATE = {
    "PyFunc": "calls Python",
    "EagerPyFunc": "calls Python",
    "IteratorGetNext": "reads a data set in order",
    "AssignAddVariableOp": "changes a variable",
    "AssignSubVariableOp": "changes a variable",
    **dict.fromkeys(
        ("RandomUniform", "RandomUniformInt", "RandomStandardNormal"),
        "draws from tf.random, which no seed of a study reaches: use Sionna's config.tf_rng",
    ),
}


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


class _States(threading.local):
    """Each thread's own generator state."""

    def __init__(self) -> None:
        self.variable: tf.Variable | None = None

    def get(self) -> tf.Variable:
        if self.variable is None:
            self.variable = tf.Variable(np.zeros(3, np.int64), trainable=False)
        return self.variable


_states = _States()


def _why_not_in_threads(traced: Any, graph: Any, can_hang: bool) -> str | None:
    """What a traced function does that cannot run beside another batch, if anything."""
    # Its `variables` also has those that were only read eagerly, while it was traced.
    held = [v for v in traced.variables if any(v.handle is x for x in traced.captured_inputs)]
    if any(v.dtype == tf.int64 and v.shape in ([2], [3]) for v in held):
        return "holds a random generator, as a tf.function of its own does"
    for node in (*graph.node, *(node for f in graph.library.function for node in f.node_def)):
        if node.op in SHARED_STATE:
            return SHARED_STATE[node.op]
        if node.op == "AssignVariableOp" and node.attr["dtype"].type != tf.int64.as_datatype_enum:
            return SHARED_STATE["AssignAddVariableOp"]
        if can_hang and "FFT" in node.op and output_size(node) > MAX_PIECE:
            return "has a large FFT, and under XLA two of those can wait for each other"
    return None


class BatchFunction:
    """Calls `function(*inputs)` with the random numbers that belong to a seed.

    A traced function gets its generator's state as an argument, so threads can share it. One that
    runs eagerly or on several devices, or that has state of its own, borrows Sionna's global
    generators instead, and so runs one batch at a time.

    Args:
        label: Names the function in messages.
        function: From tensors to a tuple of tensors, each with the batch as its first axis.
        graph_mode: `"xla"`, `"graph"` or `"eager"`.
        autograph: Convert the `if` and `for` of a user's code, as `sim_ber` does.
        strategy: Runs a batch on each of its replicas, and joins their results.
    """

    def __init__(
        self,
        label: str,
        function: Callable[..., Any],
        graph_mode: str,
        autograph: bool = False,
        strategy: tf.distribute.Strategy | None = None,
    ) -> None:
        self._label, self._function, self._autograph = label, function, autograph
        self._mode, self._strategy = graph_mode, strategy
        self._drawing: Callable[[], Any] = nullcontext
        self._first_call, self._owns_code = threading.Lock(), True
        self._run: Callable[..., Any] | None = None
        self.is_serial = graph_mode == "eager" or strategy is not None

    def __call__(self, entropy: Sequence[int], *inputs: tf.Tensor) -> Any:
        try:
            if self._run is None:
                with self._first_call:
                    if self._run is None:
                        return self._first(entropy, inputs)
            return self._run(entropy, *inputs)
        except tf.errors.ResourceExhaustedError as error:
            raise ValueError(
                f"{self._label} has run out of the {'GPU' if has_gpu() else 'machine'}'s memory: "
                "use workers=1, a smaller batch_size or a smaller frame, or end other programs."
            ) from error

    def _first(
        self, entropy: Sequence[int], inputs: Sequence[tf.Tensor], retry: bool = True
    ) -> Any:
        run = self._on_global_generators() if self.is_serial else self._on_own_generator(inputs)
        try:
            result = run(entropy, *inputs)
        except tf.errors.OpError as error:
            if self._mode != "xla" or isinstance(error, tf.errors.ResourceExhaustedError):
                raise
            if "unsupported operations" in error.message:
                notify(f"{self._label}: XLA lacks one of its operations, so it runs in graph mode.")
                self._mode, self._drawing = "graph", drawing_as_xla
            elif not (retry and (cache.clear() or has_gpu())):  # an entry may be damaged
                raise
            self._owns_code = not has_gpu()  # or there, the session may be at fault
            return self._first(entropy, inputs, retry=False)
        cache.seal_and_trim()
        self._run = run
        return result

    def _on_own_generator(self, inputs: Sequence[tf.Tensor]) -> Callable[..., Any]:
        function = self._function

        def one_batch(state: tf.Variable, start: tf.Tensor, *inputs: tf.Tensor) -> Any:
            state.assign(start)
            with study_batch(state), self._drawing():
                return function(*inputs)

        run: Any = compiled(one_batch, self._mode, self._autograph)
        # One trace at a time, too: Sionna's blocks change as they are traced.
        with restoring_rng(), lean_tracing():
            traced = run.get_concrete_function(_states.get(), tf.zeros(3, tf.int64), *inputs)
        can_hang = self._mode == "xla" and not has_gpu()
        graph = traced.graph.as_graph_def(add_shapes=can_hang)
        if reason := _why_not_in_threads(traced, graph, can_hang):
            notify(f"{self._label} runs on one worker, since it {reason}.")
            self.is_serial = True
            return self._on_global_generators()
        if self._mode == "xla" and self._owns_code and can_be_program(traced):
            program = Program(traced, graph.library.function)
            return lambda entropy, *x: program(generator_state(entropy), *x)

        def in_any_thread(entropy: Sequence[int], *inputs: tf.Tensor) -> Any:
            with without_grappler():
                return traced(_states.get(), tf.constant(generator_state(entropy)), *inputs)

        return in_any_thread

    def _on_global_generators(self) -> Callable[..., Any]:
        function, strategy = self._function, self._strategy

        def one_batch(*inputs: tf.Tensor) -> Any:
            with replica_rng(), study_batch(), self._drawing():
                return function(*inputs)

        run = on_one = compiled(one_batch, self._mode, self._autograph)
        if strategy is not None:

            def on_replicas(*inputs: tf.Tensor) -> Any:
                # Not `strategy.gather`: its collective ops clash between two strategies.
                results = strategy.experimental_local_results(strategy.run(on_one, args=inputs))
                return tuple(tf.concat(parts, 0) for parts in zip(*results, strict=True))

            run = compiled(on_replicas, "eager" if self._mode == "eager" else "graph")

        def seeded(entropy: Sequence[int], *inputs: tf.Tensor) -> Any:
            with restoring_rng():
                reseed(*entropy)
                return run(*inputs)

        return seeded
