"""What the commands share."""

import contextlib
import inspect
import json
import zlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import matplotlib
import tensorflow as tf

from ..core import checks
from ..scenario.scenario import Scenario
from ..study.records.store import Format, mismatch, read_record

RESULTS = Path("results")


def prepare_tensorflow(devices: int) -> None:
    """Must run before the first op: without GPUs, the CPU is split into `devices`."""
    matplotlib.use("Agg")
    tf.get_logger().setLevel("ERROR")
    tf.debugging.disable_traceback_filtering()
    gpus = tf.config.list_physical_devices("GPU")
    if checks.integer("devices", devices, 1, len(gpus) or None) > 1 and not gpus:
        cpu = tf.config.list_physical_devices("CPU")[0]
        tf.config.set_logical_device_configuration(
            cpu, [tf.config.LogicalDeviceConfiguration()] * devices
        )
    tf.config.list_logical_devices()


def strategy_for(devices: int) -> tf.distribute.Strategy | None:
    found = tf.config.list_logical_devices("GPU") or tf.config.list_logical_devices("CPU")
    return (
        tf.distribute.MirroredStrategy([d.name for d in found[:devices]]) if devices > 1 else None
    )


def pop_scenario(options: dict[str, Any], **defaults: Any) -> Scenario:
    given = {name: options.pop(name) for name in Scenario.fields() if name in options}
    return Scenario(**defaults | given)


def with_defaults(study: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    return {k: p.default for k, p in inspect.signature(study).parameters.items()} | options


def default_folder(
    command: str, kind: Format, scenario: Scenario, settings: Any, varied: Collection[str] = ()
) -> str:
    """The one under `results` whose record is of this study, or else a new name."""
    study = scenario.labels(), settings, sorted(varied)
    name = f"{command}-{zlib.crc32(json.dumps(study, sort_keys=True).encode()):08x}"
    for folder in (RESULTS / name, *sorted(RESULTS.glob(f"{command}-{'[0-9a-f]' * 8}"))):
        with contextlib.suppress(ValueError):  # it has no record that can be read
            record = read_record(kind, folder)
            names = {name for point in record.get("points", ()) for name in point.get("varied", ())}
            is_alike = names == set(varied) or not record.get("points")
            if is_alike and not mismatch(record, scenario, settings):
                return str(folder)
    return str(RESULTS / name)


def run_measuring(
    command: str,
    study: Callable[..., Any],
    kind: Format,
    settings: Collection[str],
    scenario: Scenario,
    options: dict[str, Any],
) -> None:
    """`settings` names the arguments that tell the study's folder from another's."""
    if "out" not in options:
        given = with_defaults(study, options)
        options["out"] = default_folder(command, kind, scenario, {x: given[x] for x in settings})
    print(study(scenario, **options).table())
    stem = Path(kind.file).stem
    print(f"\nSaved in {Path(options['out'])}: {stem}.png, {stem}.csv, {stem}.json")
