"""A result folder: `results.json` is the record, and `results.csv` its points as a table."""

import dataclasses
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from ..core import checks
from .files import write_table, write_text
from .identity import first_difference
from .results import Point, Results
from .revisions import REVISION, changed_since
from .scenario import Scenario

#: Version 2 lets the scenario, the SNR and the efficiency be null, and adds identities and the
#: revision.
FORMAT_VERSION = 2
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
    rows = [
        [
            *(getattr(p, name) for name in COLUMNS[:10]),
            *p.ber_interval,
            *p.bler_interval,
            p.spectral_efficiency,
        ]
        for points in results.curves().values()
        for p in points
    ]
    write_table(folder / TABLE, [COLUMNS, *rows])


def _damaged(path: Path, reason: Any, fix: str) -> ValueError:
    return ValueError(f"{path} is damaged ({reason}): {fix}.")


def _point(fields: dict[str, Any]) -> Point:
    point = Point(**fields)
    checks.integer("bit_errors", point.bit_errors, 0, checks.integer("num_bits", point.num_bits, 1))
    checks.integer(
        "block_errors", point.block_errors, 0, checks.integer("num_blocks", point.num_blocks, 1)
    )
    checks.integer("bit_errors_squared", point.bit_errors_squared, point.bit_errors)
    known = [x for x in (point.snr_db, point.spectral_efficiency) if x is not None]
    checks.reals("snr_db, ebno_db or efficiency", [point.ebno_db, *known])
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
                None if record["scenario"] is None else Scenario(**record["scenario"]),
                {name: record["settings"][name] for name in SETTINGS},
                [_point(fields) for fields in record["points"]],
                dict(record["links"]),
                list(record["versions"]),
                checks.integer("revision", record["revision"] if version > 1 else 1, 1),
            )
    except (ValueError, KeyError, TypeError, OSError) as error:
        reason = f"no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise _damaged(path, reason, "restore it, or choose another folder") from error
    raise ValueError(
        f"{path} has format_version={version}, and this release reads up to {FORMAT_VERSION}: "
        "upgrade otfs-sionna."
    )


def check_same(folder: Path, stored: dict[str, Any], asked: dict[str, Any]) -> None:
    for name, value in asked.items():
        if stored.get(name) != value:
            raise ValueError(
                f"{folder} holds results for {name}={stored.get(name)}, not {name}={value}: "
                "choose another folder, or delete this one."
            )


def resume(folder: Path, scenario: Scenario | None, settings: dict[str, Any]) -> Results | None:
    """What the folder already holds of this sweep. A setting of `None` accepts the stored one."""
    if not (folder / RECORD).exists():
        if (folder / TABLE).exists():
            raise _damaged(
                folder / TABLE, f"there is no {RECORD} beside it", "choose another folder"
            )
        return None
    results = load_results(folder)
    if results.scenario and scenario:
        check_same(folder, dataclasses.asdict(results.scenario), dataclasses.asdict(scenario))
    results.scenario = results.scenario or scenario
    check_same(folder, results.settings, {k: v for k, v in settings.items() if v is not None})
    return results


def admit(
    folder: Path | None,
    results: Results,
    curve: tuple[str, str],
    facts: dict[str, Any],
    is_own: bool,
) -> None:
    """Records a curve's link, unless the folder has points of another link under that label."""
    facts = json.loads(json.dumps(facts, default=lambda _: "an array")) | {"own": is_own}
    for stored in results.curves():
        old = results.links.get(" ".join(stored), {})
        if stored == curve or (stored[1] == curve[1] and (is_own or old.get("own"))):
            same_kind = (stored, old.get("own", False)) == (curve, is_own)
            same_kind &= bool(old.get("identity", True)) == bool(facts["identity"])
            change = first_difference(old, facts) if same_kind else "another kind of link"
            if change:
                raise ValueError(
                    f"{folder} holds the curve {curve[1]!r} with {change}: use another label or "
                    "folder, or delete this one."
                )
    results.links[" ".join(curve)] = facts


def begin(folder: Path | None, results: Results) -> None:
    """To call before points are added."""
    if reason := results.scenario and changed_since(results.revision, results.scenario):
        raise ValueError(
            f"{folder} holds curves of an earlier release, and {reason}: they can be read but not "
            "extended, so choose another folder."
        )
    results.revision = REVISION
    if library_versions() not in results.versions:
        results.versions.append(library_versions())
