"""What the commands do, once their flags are parsed. A flag that was not given is absent."""

import dataclasses
import warnings
import zlib
from pathlib import Path
from typing import Any

import matplotlib
import tensorflow as tf

from ..core import checks
from ..study import store
from ..study.scenario import Scenario
from ..study.sweep import sweep
from .bench import run_benchmark
from .paper import draw_paper_figures

DEFAULT_SNR_DB = (0, 5, 10, 15, 20, 25, 30)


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


def _default_receivers(scenario: Scenario, compared: bool) -> tuple[str, ...]:
    if compared:
        return ("iterative",)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            scenario.link("paper")
    except (ValueError, RuntimeWarning):
        # The paper's receiver does not suit this scenario. The others say if they do not either.
        return ("linear", "iterative", "perfect")
    return ("paper", "linear", "iterative", "perfect")


def ber(devices: int = 1, **options: Any) -> None:
    fields = [field.name for field in dataclasses.fields(Scenario)]
    scenario = Scenario(**{name: options.pop(name) for name in fields if name in options})
    if "out" not in options:
        settings = sorted(
            (name, value) for name, value in options.items() if name in store.SETTINGS
        )
        options["out"] = (
            f"results/ber-{zlib.crc32(repr((scenario, settings, devices)).encode()):08x}"
        )
    if "ebno_db" not in options:
        options.setdefault("snr_db", DEFAULT_SNR_DB)
    if "receivers" not in options:
        options["receivers"] = _default_receivers(scenario, "ofdm" in options.get("waveforms", ()))
    if devices > 1:
        found = tf.config.list_logical_devices("GPU") or tf.config.list_logical_devices("CPU")
        options["distribute"] = tf.distribute.MirroredStrategy([d.name for d in found[:devices]])
    print(sweep(scenario, **options).table())
    print(f"\nSaved in {Path(options['out'])}: {store.PLOT}, {store.TABLE}, {store.RECORD}")


def paper(out: str = "results/paper", **options: Any) -> None:
    draw_paper_figures(out, **options)
    print(f"\nSaved in {out}")


def bench(**options: Any) -> None:
    run_benchmark(**options)
