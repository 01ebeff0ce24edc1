"""`otfs-sionna compare`."""

from typing import Any

from ..plots.studies import compare
from ..study.tuning import TUNED_FIELDS
from .common import default_folder, pop_scenario


def run(**options: Any) -> None:
    options["fixed"] = [name for name in TUNED_FIELDS if name in options]
    scenario = pop_scenario(options)
    free = "receiver_classes", "workers", "cluster"  # they change no number
    settings = sorted(item for item in options.items() if item[0] not in free)
    options.setdefault("out", default_folder("compare", scenario, settings))
    comparison = compare(scenario, **options)
    print(comparison.table(), end="\n\n")
    for flags in dict.fromkeys(entry.flags for entry in comparison.entries if entry.flags):
        print("otfs-sionna ber", flags)
    print(f"\nSaved in {options['out']}: compare.png, compare.csv, compare.json\n")
    print("\n".join(comparison.verdicts()))
