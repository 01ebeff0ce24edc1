"""Keras configs for constructor arguments, Sionna's objects among them, which have none."""

from typing import Any

import keras
import numpy as np
from sionna.phy.block import Object
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation


def serialize(name: str, value: Any) -> Any:
    if isinstance(value, Constellation):
        points = np.asarray(value())
        return {
            "sionna_class": "Constellation",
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
        raise ValueError(
            f"{name} is a {type(value).__name__}, which has no get_config and cannot be saved: "
            "use StandardChannel or MultipathChannel, or give the class a get_config."
        )
    return keras.saving.serialize_keras_object(value)


def deserialize(config: Any) -> Any:
    if not (isinstance(config, dict) and "sionna_class" in config):
        return keras.saving.deserialize_keras_object(config)
    arguments = dict(config)
    if arguments.pop("sionna_class") == "LDPC5GEncoder":
        return LDPC5GEncoder(**arguments)
    points = np.array(arguments.pop("real")) + 1j * np.array(arguments.pop("imag"))
    return Constellation("custom", points=points, **arguments)
