"""`otfs-sionna transmit`."""

from typing import Any

from ..radio.transmit import DEFAULT_SCENARIO, transmit
from .common import pop_scenario


def run(**options: Any) -> None:
    defaults = {name: getattr(DEFAULT_SCENARIO, name) for name in ("coderate", "pilot_power_db")}
    scenario = pop_scenario(options, **defaults)
    burst = transmit(scenario=scenario, **options)
    print(f"{burst}\n\nSaved as {burst.metadata.with_suffix('.sigmf-data')} and {burst.metadata}")
