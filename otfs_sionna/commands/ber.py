"""`otfs-sionna ber`."""

import warnings
from pathlib import Path
from typing import Any

from ..core.names import WAVEFORMS
from ..plots.studies import sweep
from ..scenario.scenario import Scenario
from ..study.curves import asked_waveforms
from ..study.records.folders import RESULTS, SETTINGS
from .common import default_folder, pop_scenario, strategy_for, with_defaults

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
    if "out" not in options:
        given = with_defaults(sweep, options) | {"replicas": devices}
        settings, varied = {name: given[name] for name in SETTINGS}, options.get("vary", ())
        options["out"] = default_folder("ber", RESULTS, scenario, settings, varied)
    if "ebno_db" not in options:
        options.setdefault("snr_db", DEFAULT_SNR_DB)
    names = {"ofdm_receiver": options.get("ofdm_receivers")}
    waveforms = asked_waveforms(options.get("waveforms"), names)
    if "receivers" not in options and any(WAVEFORMS[name].role == "receiver" for name in waveforms):
        has_others = waveforms != ["otfs"] or "vary" in options
        options["receivers"] = _default_receivers(scenario, has_others)
    options["distribute"] = strategy_for(devices)
    results = sweep(scenario, **options)
    frames = (f"{name}: {x['in_words']}" for name, x in results.links.items() if "in_words" in x)
    print(results.table(), "", *frames, sep="\n")
    print(f"\nSaved in {Path(options['out'])}: results.png, results.csv, results.json")
