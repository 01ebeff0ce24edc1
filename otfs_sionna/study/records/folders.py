"""The files of each kind of study, and reading them back."""

import dataclasses
from pathlib import Path
from typing import Any

from ...core import checks
from ...core.stored import StoredPart
from ...scenario.scenario import Scenario
from ..statistics.crossing import Crossing
from ..statistics.pairs import Lead
from . import comparison
from . import migrations as m
from .comparison import Comparison, Entry
from .files import write_table
from .results import Point, Results
from .revisions import scenario_of, search_changed_since, tuning_changed_since
from .store import Format, Record, read_record, reading

RESULTS = Format("results.json", (m.results_1_to_2, m.results_2_to_3, m.results_3_to_4))
COMPARISON = Format(
    "compare.json", (m.comparison_1_to_2, m.comparison_2_to_3), tuning_changed_since
)
CROSSING = Format("crossing.json", (m.crossing_1_to_2,), search_changed_since)
ESTIMATION = Format("estimation.json", (m.estimation_1_to_2,))
PAPER = Format("paper.json", (m.nested, m.paper_2_to_3))

SETTINGS = (
    "seed",
    "batch_size",
    "target_bit_errors",
    "target_block_errors",
    "max_frames",
    "graph_mode",
    "replicas",
    "screen",
)
COUNTS = ("bit_errors", "num_bits", "block_errors", "num_blocks")
MEASURED = ("waveform", "receiver", "snr_db", "ebno_db", "ber", "bler", *COUNTS)
INTERVALS = ("ber_low", "ber_high", "bler_low", "bler_high")
FURTHER = ("spectral_efficiency", "weighted", "few_bad_frames")


def _point(fields: dict[str, Any]) -> Point:
    point = Point(**fields)
    checks.integer("bit_errors", point.bit_errors, 0, checks.integer("num_bits", point.num_bits, 1))
    checks.integer(
        "block_errors", point.block_errors, 0, checks.integer("num_blocks", point.num_blocks, 1)
    )
    checks.integer("bit_errors_squared", point.bit_errors_squared, point.bit_errors)
    known = [x for x in (point.snr_db, point.spectral_efficiency) if x is not None]
    checks.reals("snr_db, ebno_db or efficiency", [point.ebno_db, *known])
    checks.reals("weights", list((point.weights or {}).values()), 0)
    return point


def results_of(record: Record, path: Path | None) -> Results:
    with reading(path):
        return Results(
            scenario_of(record["scenario"]),
            {name: record["settings"][name] for name in SETTINGS},
            [_point(fields) for fields in record["points"]],
            dict(record["links"]),
            record["versions"],
            record["revision"],
            record["calls"],
            dict(record["parts"]),
        )


def read_results(out: str | Path) -> Results:
    """With stand-ins for the scenario's objects, so that it needs no TensorFlow."""
    return results_of(read_record(RESULTS, out), Path(out) / RESULTS.file)


def load_results(out: str | Path) -> Results:
    """Reads the finished points of a sweep.

    Args:
        out: The folder that `sweep` wrote.
    """
    results = read_results(out)
    return dataclasses.replace(results, scenario=results.scenario and results.scenario.restored())


def write_results_table(results: Results, path: Path) -> None:
    varied = results.varied
    rows = [
        [
            *(getattr(p, name) for name in MEASURED),
            *p.ber_interval,
            *p.bler_interval,
            *(getattr(p, name) for name in FURTHER),
            *(p.varied.get(name) for name in varied),
            results.links.get(" ".join(p.curve), {}).get("in_words"),
        ]
        for points in results.curves().values()
        for p in points
    ]
    write_table(path, (*MEASURED, *INTERVALS, *FURTHER, *varied, "frame"), rows, INTERVALS)


def comparison_of(record: Record, path: Path | None, given: Scenario | None = None) -> Comparison:
    """Its scenarios have the objects of `given`, or else those that the record can make."""

    def scenario(fields: Any) -> Any:
        if (found := scenario_of(fields)) is None:
            return None
        parts = [k for k, v in vars(found).items() if isinstance(v, StoredPart)]
        return found.replace(**{k: getattr(given, k) for k in parts}) if given else found.restored()

    def entry(crossing: dict[str, Any], **others: Any) -> Entry:
        others["scenario"] = scenario(others["scenario"])
        return Entry(crossing=Crossing(**crossing), **others)

    with reading(path):
        return Comparison(
            scenario(record["scenario"]),
            record["settings"]["efficiency"],
            [entry(**fields) for fields in record["entries"]],
            {tuple(row[:-2]): Lead(*row[-2:]) for row in record["leads"]},
            dict(record.get("raced", {})),
        )


def comparison_entries(result: Comparison) -> dict[str, Any]:
    """What `comparison_of` reads."""
    return {
        "entries": [entry.as_record() for entry in result.entries],
        "leads": [[*key, *lead] for key, lead in result.leads.items()],
        "raced": result.raced,
    }


def load_comparison(out: str | Path) -> Comparison:
    """Reads every finished class of receivers of a comparison.

    Args:
        out: The folder that `compare` wrote.
    """
    return comparison_of(read_record(COMPARISON, out), Path(out) / COMPARISON.file)


def write_comparison_table(result: Comparison, path: Path) -> None:
    write_table(path, comparison.COLUMNS, result.rows(), derived=["flags"])


def write_races_table(result: Comparison, path: Path) -> None:
    columns = "frame", "ebno_db", "bler", "num_blocks", "block_errors"
    rows = [
        [*label.split(), *map(x.get, columns)]
        for label, raced in result.raced.items()
        for x in raced
    ]
    write_table(path, ("waveform", "receiver_class", *columns), rows)
