"""`otfs-sionna sense`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ..path.radar import Target
from ..plots.studies import sense
from ..study.records.measurements import SENSING
from .common import pop_scenario, run_measuring

DEFAULT_SNR_DB = (-20, -15, -10, 0, 10, 20)
SETTINGS = "false_alarm_rate", "max_range", "max_velocity", "num_frames", "seed", "graph_mode"


def run(
    targets: Sequence[Sequence[float]] = (),
    clutter: Sequence[Sequence[float]] = (),
    fluctuating: bool = False,
    **options: Any,
) -> None:
    for numbers in (numbers for numbers in targets if not 2 <= len(numbers) <= 4):
        raise ValueError(f"--target {numbers} needs a range and a velocity, and at most two more.")
    names = "range", "velocity", "gain_db", "angle_deg"
    fields: list[Any] = [dict(zip(names, numbers, strict=False)) for numbers in targets]
    scene = [Target(**given, fluctuating=fluctuating) for given in fields]
    scene += [Target(distance, 0, gain_db, clutter=True) for distance, gain_db in clutter]
    options = {"snr_db": DEFAULT_SNR_DB, "targets": [*map(dataclasses.astuple, scene)]} | options
    run_measuring("sense", sense, SENSING, ("targets", *SETTINGS), pop_scenario(options), options)
