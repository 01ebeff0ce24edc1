"""What the commands share."""

import dataclasses
import zlib
from typing import Any

import matplotlib
import tensorflow as tf

from ..core import checks
from ..scenario.scenario import Scenario


def prepare_tensorflow(devices: int) -> None:
    """Must run before the first op: without GPUs, the CPU is split into `devices`."""
    matplotlib.use("Agg")
    tf.get_logger().setLevel("ERROR")
    gpus = tf.config.list_physical_devices("GPU")
    if checks.integer("devices", devices, 1, len(gpus) or None) > 1 and not gpus:
        cpu = tf.config.list_physical_devices("CPU")[0]
        tf.config.set_logical_device_configuration(
            cpu, [tf.config.LogicalDeviceConfiguration()] * devices
        )
    tf.config.list_logical_devices()


def pop_scenario(options: dict[str, Any], **defaults: Any) -> Scenario:
    fields = [field.name for field in dataclasses.fields(Scenario)]
    return Scenario(**defaults | {name: options.pop(name) for name in fields if name in options})


def default_folder(command: str, scenario: Scenario, *settings: Any) -> str:
    """A name that only this scenario and these settings have.

    Fields added since release 0.1 count only when they are set, so that its folders are found.
    """
    fields = dataclasses.fields(scenario)
    first_added = [field.name for field in fields].index("constellation")
    values = [
        f"{field.name}={getattr(scenario, field.name)!r}"
        for i, field in enumerate(fields)
        if i < first_added or getattr(scenario, field.name) != field.default
    ]
    text = f"(Scenario({', '.join(values)}), {', '.join(map(repr, settings))})"
    return f"results/{command}-{zlib.crc32(text.encode()):08x}"
