"""Keras configs for constructor arguments, Sionna's objects among them, which have none."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import dtypes
from sionna.phy.block import Object
from sionna.phy.channel import ChannelModel
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation, qam

from .constellation import TrainableConstellation
from .weights import weights_of


def serialize(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple) and any(isinstance(member, Object) for member in value):
        return [serialize(name, member) for member in value]
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        return {"sionna_class": "array", "real": value.real.tolist(), "imag": value.imag.tolist()}
    if isinstance(value, Constellation):
        trained = bool(weights_of(value))
        points = np.asarray(tf.convert_to_tensor(value.points) if trained else value())
        shaping = {"normalize": value.normalize, "center": value.center, "variable": True}
        return (shaping if trained else {}) | {
            "sionna_class": "TrainableConstellation"
            if isinstance(value, TrainableConstellation)
            else "Constellation",
            "num_bits_per_symbol": value.num_bits_per_symbol,
            "real": points.real.tolist(),
            "imag": points.imag.tolist(),
            "precision": value.precision,
        }
    if isinstance(value, LDPC5GEncoder):
        return {
            "sionna_class": "LDPC5GEncoder",
            "k": value.k,
            "n": value.n,
            "num_bits_per_symbol": value.num_bits_per_symbol,
            "bg": "bg1" if value.n_ldpc == 68 * value.z else "bg2",  # graph 1 has 68 columns
            "precision": value.precision,
        }
    if isinstance(value, Object) and not hasattr(value, "get_config"):
        fix = "make it inside a Keras layer of your own"
        if isinstance(value, ChannelModel):
            fix = "use StandardChannel or MultipathChannel, or give the class a get_config"
        raise ValueError(
            f"{name} is a {type(value).__name__}, which has no get_config and cannot be saved: "
            f"{fix}."
        )
    return keras.saving.serialize_keras_object(value)


def deserialize(config: Any) -> Any:
    if isinstance(config, list):
        return [deserialize(member) for member in config]
    if not (isinstance(config, dict) and "sionna_class" in config):
        return keras.saving.deserialize_keras_object(config)
    arguments = dict(config)
    kind = arguments.pop("sionna_class")
    if kind == "LDPC5GEncoder":
        return LDPC5GEncoder(**arguments)
    points = np.array(arguments.pop("real")) + 1j * np.array(arguments.pop("imag"))
    if kind == "array":
        return points
    if kind == "TrainableConstellation":
        shaping = {name: arguments[name] for name in ("normalize", "center", "precision")}
        return TrainableConstellation(points, **shaping)
    bits, precision = arguments["num_bits_per_symbol"], arguments["precision"]
    if "variable" not in arguments and bits % 2 == 0 and np.allclose(points, qam(bits), atol=1e-7):
        return Constellation("qam", bits, precision=precision)
    if arguments.pop("variable", False):
        points = tf.Variable(points, dtype=dtypes[precision]["tf"]["cdtype"])
    return Constellation("custom", points=points, **arguments)
