"""`otfs-sionna ber`."""

import warnings
from pathlib import Path
from typing import Any

import tensorflow as tf

from ..plots.studies import sweep
from ..scenario.scenario import Scenario
from ..study.curves import asked_waveforms
from ..study.records.folders import SETTINGS
from .common import default_folder, pop_scenario

DEFAULT_SNR_DB = (0, 5, 10, 15, 20, 25, 30)


def _default_receivers(scenario: Scenario, has_others: bool) -> tuple[str, ...]:
    if has_others:
        return ("iterative",)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            scenario.link("paper")
    except (ValueError, RuntimeWarning):
        # The paper's receiver does not suit this scenario. The others say if they do not either.
        return ("linear", "iterative", "perfect")
    return ("paper", "linear", "iterative", "perfect")


def run(devices: int = 1, **options: Any) -> None:
    scenario = pop_scenario(options)
    settings = sorted((name, value) for name, value in options.items() if name in SETTINGS)
    settings += [("vary", list(options["vary"]))] if "vary" in options else []
    options.setdefault("out", default_folder("ber", scenario, settings, devices))
    if "ebno_db" not in options:
        options.setdefault("snr_db", DEFAULT_SNR_DB)
    waveforms = asked_waveforms(None, options.get("waveforms"), options.get("ofdm_receivers"))
    if "receivers" not in options and waveforms != ["ofdm"]:
        has_others = waveforms != ["otfs"] or "vary" in options
        options["receivers"] = _default_receivers(scenario, has_others)
    if devices > 1:
        found = tf.config.list_logical_devices("GPU") or tf.config.list_logical_devices("CPU")
        options["distribute"] = tf.distribute.MirroredStrategy([d.name for d in found[:devices]])
    print(sweep(scenario, **options).table())
    print(f"\nSaved in {Path(options['out'])}: results.png, results.csv, results.json")
