"""From each released format of a record to the next."""

import dataclasses
from typing import Any

from ...scenario.scenario import Scenario
from ..statistics.crossing import Crossing
from .comparison import Entry
from .store import Record


def results_1_to_2(record: Record) -> Record:
    """Version 2 lets the scenario, the SNR and the efficiency be null, and adds the revision."""
    return record | {"revision": 1}


def results_2_to_3(record: Record) -> Record:
    """Version 3 adds unfinished points, varied fields and screening."""
    return record | {"tallies": {}, "settings": record["settings"] | {"screen": False}}


def nested(record: Record) -> Record:
    """A record of version 1 that had its scenario's fields and its settings at the top level."""
    names = {field.name for field in dataclasses.fields(Scenario)}
    own = {"format_version", "measured"}
    return {
        "scenario": {k: v for k, v in record.items() if k in names} or None,
        "settings": {k: v for k, v in record.items() if k not in names | own},
        "revision": 2,
        "versions": [],
        "tallies": {},
        "measured": dict(record["measured"]),
    }


def comparison_1_to_2(record: Record) -> Record:
    """Version 1 had the table's rows and every batch among its measured values."""
    record = nested(record)
    record["settings"] |= {"screen": False, "waveforms": ["otfs", "ofdm"]}
    rows = [row for name, row in record["measured"].items() if name.startswith("row ")]
    entries = [dataclasses.asdict(_entry(record, row)) for row in rows]
    return record | {"entries": entries, "leads": []}


def _entry(record: Record, row: list[Any]) -> Entry:
    waveform, name, target, level, low, high, efficiency, _, flags = row
    entry = Entry(waveform, name, Crossing(target, level, low, high), efficiency)
    if waveform == "limit":
        return entry
    scenario, measured = Scenario(**record["scenario"]), record["measured"]
    candidates = [
        dataclasses.replace(entry, scenario=scenario.replace(**changes))
        for changes in measured[f"{waveform} {name}: shortlist"]
    ]
    rank = [candidate.flags for candidate in candidates].index(flags)
    # A batch's name ended in its stream, its index and its level. The targets' streams began at 2.
    stream = 2 + record["settings"]["targets"].index(target)
    counts: dict[float, tuple[int, int]] = {}
    for batch, value in measured.items():
        if batch.startswith(f"{waveform} {name}, frame {rank + 1}: {stream} "):
            errors, frames = counts.get(at := float(batch.split()[-1]), (0, 0))
            counts[at] = errors + value[0], frames + value[1]
    points = tuple((at, *counts[at]) for at in sorted(counts))
    return dataclasses.replace(
        candidates[rank], crossing=Crossing(target, level, low, high, points)
    )
