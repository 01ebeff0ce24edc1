"""`otfs-sionna throughput`."""

from typing import Any

from ..plots.studies import throughput
from ..study.harq.episodes import ADAPTIVE, BEST_FIXED
from ..study.records.measurements import THROUGHPUT
from .common import pop_scenario, run_measuring

DEFAULT_SNR_DB = (0, 4, 8, 12, 16, 20, 24, 28)
SETTINGS = (
    *("mcs_table", "max_transmissions", "combining", "round_trip", "target_bler", "accuracy"),
    *("max_frames", "seed", "graph_mode"),
)


def run(**options: Any) -> None:
    scenario = pop_scenario(options, pilot_power_db=None)
    options = {"snr_db": DEFAULT_SNR_DB, "mcs": (ADAPTIVE, BEST_FIXED)} | options
    run_measuring("throughput", throughput, THROUGHPUT, SETTINGS, scenario, options)
