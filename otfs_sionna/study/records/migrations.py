"""From each released format of a record to the next."""

import dataclasses
import re
from collections import defaultdict
from typing import Any

from ...core.names import FIGURES, RECEIVER_CLASSES
from ...scenario.scenario import Scenario
from ..statistics.crossing import Crossing
from .comparison import Entry
from .results import curve_name
from .revisions import ABSENT_FIELDS
from .store import Record


def results_1_to_2(record: Record) -> Record:
    """Version 2 lets the scenario, the SNR and the efficiency be null, and adds the revision."""
    return record | {"revision": 1}


def results_2_to_3(record: Record) -> Record:
    """Version 3 adds unfinished points, varied fields and screening."""
    return record | {"tallies": {}, "settings": record["settings"] | {"screen": False}}


def _with_calls(record: Record, *arguments: dict[str, Any]) -> Record:
    """The calls that would have made a record which did not list them."""
    calls = [{"command": None, "release": None, "arguments": x} for x in arguments]
    return record | {"calls": calls}


def _draws_todays_frames(record: Record) -> bool:
    return {versions["otfs-sionna"] for versions in record["versions"]} == {"0.3.0"}


def results_3_to_4(record: Record) -> Record:
    """Version 4 adds the calls, a probe of each link, and objects in the scenario."""
    points, links = record["points"], record["links"]
    # Only the axis on which the points were asked for has round values.
    snrs = [point["snr_db"] for point in points]
    on_snr = all(x is not None and abs(x - round(x, 3)) < 1e-9 for x in snrs)
    axis, curves, levels = "snr_db" if on_snr else "ebno_db", {}, defaultdict(list)
    for p in points:
        label = f"{p['waveform']} {curve_name(p['receiver'], p.get('varied', {}))}"
        waveform = None if links.get(label, {}).get("own") else p["waveform"]
        curves[label] = [waveform, p["receiver"], p.get("varied", {})]
        levels[label].append(p[axis])
    groups = defaultdict(list)
    for label, curve in curves.items():
        groups[tuple(sorted(levels[label]))].append(curve)
    calls = (
        {"curves": group, "axis": axis, "levels": list(at), "stop_below": None, "stop_metric": None}
        for at, group in groups.items()
    )
    links = {k: facts | {"same_frames": _draws_todays_frames(record)} for k, facts in links.items()}
    return _with_calls(record, *calls) | {"links": links, "parts": {}}


def comparison_2_to_3(record: Record) -> Record:
    """Like the next ones, it adds the calls."""
    begun = " ".join(
        [*record.get("measured", ()), *(e["receiver_class"] for e in record["entries"])]
    )
    return _with_calls(record, {"receiver_classes": [x for x in RECEIVER_CLASSES if x in begun]})


def crossing_1_to_2(record: Record) -> Record:
    link = {"identity": record.pop("identity", {}), "same_frames": _draws_todays_frames(record)}
    return _with_calls(record, {}) | {"links": {"link": link}}


def estimation_1_to_2(record: Record) -> Record:
    series = (re.split(" at | dB", name) for name in record["tallies"])
    return _with_calls(record, *({"method": x[0], "snr_db": [float(x[1])]} for x in series))


def paper_2_to_3(record: Record) -> Record:
    return _with_calls(record, {"figures": list(FIGURES)})


def nested(record: Record) -> Record:
    """A record of version 1 that had its scenario's fields and its settings at the top level."""
    names = set(Scenario.fields())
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
    entries = [_entry(record, row).as_record() for row in rows]
    return record | {"entries": entries, "leads": []}


def _entry(record: Record, row: list[Any]) -> Entry:
    waveform, name, target, level, low, high, efficiency, _, flags = row
    entry = Entry(waveform, name, Crossing(target, level, low, high), efficiency)
    if waveform == "limit":
        return entry
    scenario, measured = Scenario(**ABSENT_FIELDS | record["scenario"]), record["measured"]
    candidates = [
        dataclasses.replace(entry, scenario=scenario.replace(**changes))
        for changes in measured[f"{waveform} {name}: shortlist"]
    ]
    # The flags stood for the chosen one, in that release's order and beside its defaults.
    apart = [set(x.flags.split(" --")) ^ set(flags.split(" --")) for x in candidates]
    rank = min(range(len(candidates)), key=lambda i: len(apart[i]))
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
