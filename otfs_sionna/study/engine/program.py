"""A traced function as a program that owns its XLA code.

TensorFlow keeps what XLA compiles for a `tf.function` until the process ends, about 100 MB a link.
A session has a cache of its own, which goes with it. The program's names are also made canonical,
so that the same link gives the same code in any process, and is found in the cache on disk.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import tensorflow as tf

from ...core.device import has_gpu
from ...core.internals import ANONYMOUS_VARIABLE, MUST_COMPILE, PASSING_ATTRIBUTES, session_options

v1 = tf.compat.v1


def _rename_nodes(function: Any) -> None:
    signature = function.signature
    parts = (*signature.input_arg, *function.node_def)
    names = {part.name: f"n{i}" for i, part in enumerate(parts)}

    def renamed(reference: str) -> str:
        name, colon, output = reference.removeprefix("^").partition(":")
        return "^" * reference.startswith("^") + names[name] + colon + output

    for part in parts:
        part.name = names[part.name]
    for node in function.node_def:
        inputs = list(map(renamed, node.input))
        node.input[:] = [x for x in inputs if x[0] != "^"] + sorted(
            x for x in inputs if x[0] == "^"
        )
        node.ClearField("experimental_debug_info")
    for attributes in (x.attr for x in (*function.node_def, *function.arg_attr.values())):
        for name in (*PASSING_ATTRIBUTES, "shared_name"):
            attributes.pop(name, None)
    returned = [renamed(function.ret[output.name]) for output in signature.output_arg]
    effects = sorted(map(renamed, function.control_ret.values()))
    function.ClearField("ret")
    function.ClearField("control_ret")
    for i, (output, value) in enumerate(zip(signature.output_arg, returned, strict=True)):
        output.name = f"r{i}"
        function.ret[output.name] = value
    signature.control_output[:] = effects
    function.control_ret.update({name: name for name in effects})


def _canonical_library(main: Any, others: Iterable[Any]) -> list[Any]:
    """`main` and the functions that it calls, numbered as they are met."""
    known, found = {f.signature.name: f for f in others}, [main]
    names: dict[str, str] = {}

    def renamed(name: str) -> str:
        if name not in names:
            names[name] = f"batch{len(found)}"
            found.append(known[name])
        return names[name]

    for i, function in enumerate(found):  # it grows meanwhile
        function.signature.name = f"batch{i}"
        _rename_nodes(function)
        for node in function.node_def:
            for _, value in sorted(node.attr.items()):
                for called in [value.func] if value.HasField("func") else value.list.func:
                    called.name = renamed(called.name)
            if node.op in known:
                node.op = renamed(node.op)
    return found


def can_be_program(traced: Any) -> bool:
    """It must hold nothing but constants and variables."""
    variables = {id(v.handle) for v in traced.variables}
    plain = (
        x.dtype not in (tf.resource, tf.variant) or id(x) in variables
        for x in traced.captured_inputs
    )
    return all(plain)


class Program:
    """For a function `(state, start, *inputs)` whose first argument is an int64 variable.

    The variables that it has captured keep the values that they have now. Call it with `start` and
    the inputs, from any thread.
    """

    def __init__(self, traced: Any, library: Iterable[Any]) -> None:
        self._structure = traced.structured_outputs
        main = type(traced.function_def)()
        main.CopyFrom(traced.function_def)
        definition = v1.GraphDef(versions=traced.graph.graph_def_versions)
        definition.library.function.extend(_canonical_library(main, library))
        values = {id(v.handle): v for v in traced.variables}
        captured = [(id(x) in values, values.get(id(x), x).numpy()) for x in traced.captured_inputs]
        with tf.Graph().as_default() as graph:
            given = traced.inputs[1 : len(traced.inputs) - len(captured)]
            feeds = [v1.placeholder(x.dtype, x.shape) for x in given]
            constants = [
                _variable(tf.constant(value)) if is_variable else tf.constant(value)
                for is_variable, value in captured
            ]
            arguments = [_variable(feeds[0]), *feeds, *constants]
        definition.node.extend(graph.as_graph_def().node)
        definition.node.append(_call(arguments, [x.dtype for x in traced.outputs]))
        with tf.Graph().as_default() as graph:
            tf.import_graph_def(definition, name="")
        options = session_options() if has_gpu() else v1.ConfigProto()
        options.allow_soft_placement = True
        options.inter_op_parallelism_threads = -1  # it runs in the calling thread
        options.graph_options.rewrite_options.disable_meta_optimizer = True
        options.graph_options.optimizer_options.opt_level = v1.OptimizerOptions.L0
        self._session = v1.Session(graph=graph, config=options)
        outputs = graph.get_operation_by_name("call").outputs
        self._run = self._session.make_callable(outputs, [x.name for x in feeds])

    def __call__(self, *inputs: Any) -> Any:
        outputs = iter(self._run(*map(np.asarray, inputs)))
        return tf.nest.map_structure(lambda x: x if x is None else next(outputs), self._structure)


def _variable(value: tf.Tensor) -> tf.Tensor:
    handle = tf.raw_ops.VarHandleOp(
        dtype=value.dtype, shape=value.shape, shared_name=ANONYMOUS_VARIABLE
    )
    with tf.control_dependencies([tf.raw_ops.AssignVariableOp(resource=handle, value=value)]):
        return tf.raw_ops.Identity(input=handle)


def _call(arguments: list[tf.Tensor], results: list[tf.DType]) -> Any:
    node = v1.NodeDef(name="call", op="StatefulPartitionedCall", input=[x.name for x in arguments])
    node.attr["Tin"].list.type.extend(x.dtype.as_datatype_enum for x in arguments)
    node.attr["Tout"].list.type.extend(dtype.as_datatype_enum for dtype in results)
    node.attr["f"].func.name = "batch0"
    node.attr[MUST_COMPILE].b = True
    return node
