"""A result folder: `results.json` is the record, and `results.csv` its points as a table."""

import csv
import dataclasses
import io
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from ..core import checks
from .files import write_text
from .results import Point, Results
from .scenario import Scenario

FORMAT_VERSION = 1
RECORD, TABLE, PLOT = "results.json", "results.csv", "results.png"
SETTINGS = (
    "seed",
    "batch_size",
    "target_bit_errors",
    "target_block_errors",
    "max_frames",
    "graph_mode",
    "replicas",
)
COUNTS = ("bit_errors", "num_bits", "block_errors", "num_blocks")
COLUMNS = (
    *("waveform", "receiver", "snr_db", "ebno_db", "ber", "bler", *COUNTS),
    *("ber_low", "ber_high", "bler_low", "bler_high", "spectral_efficiency"),
)


def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("otfs-sionna", "sionna", "tensorflow", "keras", "numpy", "scipy"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # run from a checkout, or under another name
            versions[name] = "unknown"
    return versions


def save_results(results: Results, folder: Path) -> None:
    # The record goes first: a table that lags behind it is made again, so no point is lost.
    record = {"format_version": FORMAT_VERSION, **dataclasses.asdict(results)}
    write_text(folder / RECORD, json.dumps(record, indent=1) + "\n")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for points in results.curves().values():
        for p in points:
            intervals = (*p.ber_interval, *p.bler_interval)
            writer.writerow(
                [*(getattr(p, name) for name in COLUMNS[:10]), *intervals, p.spectral_efficiency]
            )
    write_text(folder / TABLE, text.getvalue())


def _damaged(path: Path, reason: Any, fix: str) -> ValueError:
    return ValueError(f"{path} is damaged ({reason}): {fix}.")


def _point(fields: dict[str, Any]) -> Point:
    point = Point(**fields)
    checks.integer("bit_errors", point.bit_errors, 0, checks.integer("num_bits", point.num_bits, 1))
    checks.integer(
        "block_errors", point.block_errors, 0, checks.integer("num_blocks", point.num_blocks, 1)
    )
    checks.integer("bit_errors_squared", point.bit_errors_squared, point.bit_errors)
    checks.reals(
        "snr_db, ebno_db or efficiency", [point.snr_db, point.ebno_db, point.spectral_efficiency]
    )
    return point


def load_results(out: str | Path) -> Results:
    """Reads the folder that a sweep wrote."""
    path = Path(out) / RECORD
    if not path.is_file():
        raise ValueError(f"{path} does not exist: give the folder that a sweep wrote.")
    try:
        record = json.loads(path.read_bytes())
        version = checks.integer("format_version", record["format_version"], 1)
        if version <= FORMAT_VERSION:
            return Results(
                Scenario(**record["scenario"]),
                {name: record["settings"][name] for name in SETTINGS},
                [_point(fields) for fields in record["points"]],
                dict(record["links"]),
                list(record["versions"]),
            )
    except (ValueError, KeyError, TypeError, OSError) as error:
        reason = f"no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise _damaged(path, reason, "restore it, or choose another folder") from error
    raise ValueError(
        f"{path} has format_version={version}, and this release reads up to {FORMAT_VERSION}: "
        "upgrade otfs-sionna."
    )


def _check_table(path: Path, results: Results) -> None:
    """A table that says anything which the record does not is never overwritten."""
    known = {
        (p.waveform, p.receiver, *(str(getattr(p, name)) for name in COUNTS))
        for p in results.points
    }
    fix = f"delete it, and it is made again from {RECORD}"
    try:
        header, *rows = [row for row in csv.reader(io.StringIO(path.read_text("utf-8-sig"))) if row]
    except (ValueError, csv.Error, OSError) as error:
        raise _damaged(path, "it is not a table", fix) from error
    if tuple(header) != COLUMNS:
        raise _damaged(path, "its header has changed", fix)
    for number, row in enumerate(rows, 2):
        if len(row) != len(COLUMNS) or (*row[:2], *row[6:10]) not in known:
            raise _damaged(path, f"row {number} is not in the record", fix)


def check_same(folder: Path, stored: dict[str, Any], asked: dict[str, Any]) -> None:
    for name, value in asked.items():
        if stored.get(name) != value:
            raise ValueError(
                f"{folder} holds results for {name}={stored.get(name)}, not {name}={value}: "
                "choose another folder, or delete this one."
            )


def resume(folder: Path, scenario: Scenario, settings: dict[str, Any]) -> Results | None:
    """What the folder already holds of this sweep. A setting of `None` accepts the stored one."""
    if not (folder / RECORD).exists():
        if (folder / TABLE).exists():
            raise _damaged(
                folder / TABLE, f"there is no {RECORD} beside it", "choose another folder"
            )
        return None
    results = load_results(folder)
    if (folder / TABLE).exists():
        _check_table(folder / TABLE, results)
    check_same(folder, dataclasses.asdict(results.scenario), dataclasses.asdict(scenario))
    check_same(folder, results.settings, {k: v for k, v in settings.items() if v is not None})
    return results
