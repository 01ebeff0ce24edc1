"""All that the package uses of TensorFlow, Keras and Sionna beyond their public interfaces.

`pyproject.toml` admits only the releases that this has been tried with.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any
from unittest import mock

import keras
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import CIRDataset
from sionna.phy.channel.tr38901 import CDL, TDL, SystemLevelChannel
from sionna.phy.fec.ldpc import LDPC5GEncoder
from tensorflow.compiler.tf2xla.python import xla
from tensorflow.python.client import device_lib
from tensorflow.python.eager import context, record
from tensorflow.python.framework import ops

# TensorFlow

#: The attribute that sends a call through XLA.
MUST_COMPILE = "_XlaMustCompile"
#: A variable of this name belongs to one run of the graph alone.
ANONYMOUS_VARIABLE = "cd2c89b7-88b7-44c8-ad83-06c2a9158347"
#: A node's attributes that hold a name or a serial number, and mean nothing to XLA.
PASSING_ATTRIBUTES = "_gradient_op_type", "_user_specified_name", "_class", "_output_shapes"


def under_xla() -> bool:
    return not tf.executing_eagerly() and tf.__internal__.get_enclosing_xla_context() is not None


def is_taped() -> bool:
    """Whether a `GradientTape` may be recording."""
    return record.could_possibly_record()


@cache
def gpu_memory() -> float:
    """The bytes that TensorFlow may use on its smallest GPU."""
    devices = device_lib.list_local_devices(context.context().config)
    return min(x.memory_limit for x in devices if x.device_type == "GPU")


def session_options() -> Any:
    """Those of the running process, so that a session sees the same devices."""
    return context.context().config


def optimization_barrier(x: tf.Tensor) -> tf.Tensor:
    result = xla.optimization_barrier(x)[0]
    result.set_shape(x.shape)
    return result


# Not `tf.custom_gradient`, which is slow to trace.
with contextlib.suppress(KeyError):  # TensorFlow may come to have one
    tf.RegisterGradient("XlaOptimizationBarrier")(lambda _, *upstream: upstream)


def output_size(node: Any) -> int:
    """The elements that a node of a `GraphDef` with shapes puts out."""
    shapes = node.attr["_output_shapes"].list.shape if "_output_shapes" in node.attr else ()
    return math.prod(dimension.size for shape in shapes for dimension in shape.dim)


def function_options(function: Any) -> dict[str, Any]:
    """The arguments that `tf.function` was given."""
    return {"jit_compile": function._jit_compile, "autograph": function._autograph}


@contextlib.contextmanager
def without_grappler() -> Iterator[None]:
    """It takes seconds and gains our graphs nothing, and adds large tensors in a variable that all
    threads would share.
    """
    runtime = context.context()
    usual, proto = runtime.function_call_options, runtime.config
    rewrites, proto.allow_soft_placement = proto.graph_options.rewrite_options, True
    rewrites.disable_meta_optimizer = True
    runtime.function_call_options = context.FunctionCallOptions(config_proto=proto)  # this thread's
    try:
        yield
    finally:
        runtime.function_call_options = usual


@contextlib.contextmanager
def lean_tracing() -> Iterator[None]:
    """Records no Python stack for an operation, and makes one node of equal shapes or axes.

    Real constants are not shared, since a tape could be watching one of them.
    """
    create, known = ops._create_graph_constant, dict[Any, tf.Tensor]()

    def shared(value: Any, dtype: Any, shape: Any, *more: Any, **named: Any) -> tf.Tensor:
        entries = value if type(value) in (list, tuple) else [value]
        if shape is not None or any(type(x) is not int for x in entries):
            return create(value, dtype, shape, *more, **named)
        key = ops.get_default_graph(), dtype, repr(value)
        if key not in known or not known[key].dtype.is_integer:
            known[key] = create(value, dtype, shape, *more, **named)
        return known[key]

    bare = partial(ops._create_c_op, extract_traceback=False)
    with mock.patch.multiple(ops, _create_graph_constant=shared, _create_c_op=bare):
        yield


# Keras


def take_inputs_as_given(layer: keras.Layer) -> None:
    """Keras would refuse `layer(frame, 0.1)`, and round NumPy inputs on its own terms."""
    layer._allow_non_tensor_positional_args = True
    layer._convert_input_args = False


def layers_within(layer: keras.Layer) -> list[keras.Layer]:
    return layer._flatten_layers()


def is_tracked_container(x: Any) -> bool:
    return type(x).__module__ == "keras.src.utils.tracking" and isinstance(x, list | dict | set)


# Sionna


@contextlib.contextmanager
def as_sionnas_generator(generator: tf.random.Generator) -> Iterator[None]:
    shared, config._tf_rng = config.tf_rng, generator
    try:
        yield
    finally:
        config._tf_rng = shared


def redirect_sionnas_generator(own: Callable[[], tf.random.Generator | None]) -> None:
    """From now on `config.tf_rng` is `own()`, where that gives a generator."""
    shared = type(config).tf_rng
    type(config).tf_rng = property(lambda self: own() or shared.fget(self), doc=shared.__doc__)


def largest_shift(model: TDL) -> float:
    """In Hz."""
    return abs(float(model._max_doppler)) / (2 * math.pi)


def velocities_and_wavelength(model: CDL | SystemLevelChannel) -> tuple[Any, float]:
    """The terminals' velocities, with their components on the last axis, or a CDL's top speed."""
    velocities = [model._max_speed] if isinstance(model, CDL) else model._scenario.ut_velocities
    return velocities, float(model._cir_sampler._lambda_0)


def terminal_places(model: SystemLevelChannel) -> tf.Tensor | None:
    return model._scenario.ut_loc


def has_path_loss(model: Any) -> bool:
    scenario = model._scenario if isinstance(model, SystemLevelChannel) else None
    return bool(scenario and (scenario.pathloss_enabled or scenario.shadow_fading_enabled))


@contextlib.contextmanager
def doppler_at_the_terminal(model: Any) -> Iterator[None]:
    """Sionna takes the Doppler from the angles of arrival, also where the transmitter moves."""
    sampler: Any = getattr(model, "_cir_sampler", None)
    if not isinstance(model, CDL | SystemLevelChannel) or isinstance(sampler, partial):
        yield
        return
    kind: Any = type(sampler)
    leaving: list[Any] = []

    def scattered(phi: Any, topology: Any, rays: Any, t: Any) -> Any:
        leaving[:] = rays.aod, rays.zod
        return kind._step_11_nlos(sampler, phi, topology, rays, t)

    def direct(topology: Any, t: Any) -> Any:
        leaving[:] = (x[:, :, :, None, None] for x in (topology.los_aod, topology.los_zod))
        return kind._step_11_los(sampler, topology, t)

    def shifts(topology: Any, azimuth: Any, zenith: Any, t: Any) -> Any:
        angles = leaving if topology.moving_end == "tx" else (azimuth, zenith)
        return kind._step_11_doppler_matrix(sampler, topology, *angles, t)

    steps = {"_step_11_nlos": scattered, "_step_11_los": direct, "_step_11_doppler_matrix": shifts}
    vars(sampler).update(steps)
    try:
        yield
    finally:
        for name in steps:
            vars(sampler).pop(name, None)


def wrap_sampler(model: CDL, wrapper: Callable[..., Any]) -> None:
    """`wrapper(sampler, *arguments)` then makes the coefficients; the last is the topology."""
    model._cir_sampler = partial(wrapper, model._cir_sampler)


def mother_codewords(encoder: LDPC5GEncoder, bits: tf.Tensor) -> tf.Tensor:
    """`[words, n_ldpc]` from `[words, k]`: with the filler bits, and before any rate matching."""
    filled = tf.pad(bits, [[0, 0], [0, encoder.k_ldpc - encoder.k]])
    return tf.reshape(encoder._encode_fast(filled), [-1, encoder.n_ldpc])


def entries_of(data_set: CIRDataset) -> Iterator[Any]:
    return data_set._cir_generator()


def bare_state(data_set: CIRDataset) -> dict[str, Any]:
    """Its attributes but for the generator and the iterators, which cannot be pickled."""
    return {name: vars(data_set)[name] for name in ("_precision", "_batch_size")}
