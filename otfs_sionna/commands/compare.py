"""`otfs-sionna compare`."""

from typing import Any

from ..plots.studies import compare
from ..study.compare import comparison_settings
from ..study.records.folders import COMPARISON
from ..study.tuning import TUNED_FIELDS
from .common import default_folder, pop_scenario, with_defaults


def run(**options: Any) -> None:
    options["fixed"] = [name for name in TUNED_FIELDS if name in options]
    scenario = pop_scenario(options)
    if "out" not in options:
        settings = comparison_settings(scenario, with_defaults(compare, options))
        options["out"] = default_folder("compare", COMPARISON, scenario, settings)
    comparison = compare(scenario, **options)
    print(comparison.table(), end="\n\n")
    for flags in dict.fromkeys(entry.flags for entry in comparison.entries if entry.flags):
        print("otfs-sionna ber", flags)
    print(f"\nSaved in {options['out']}: compare.png, compare.csv, compare.json\n")
    print("\n".join(comparison.verdicts()))
