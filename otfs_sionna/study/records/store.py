"""The one store: a study's record, as a JSON file in its folder.

Every record has `format_version`, `scenario`, `settings`, `revision`, `versions`, and the `tallies`
of the series of batches that may have to go on. Each kind of study adds its own entries.
"""

import dataclasses
import json
import platform
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from ...core import checks
from ...scenario.scenario import Scenario
from ..statistics.tally import Tally
from .files import writable_folder, write_text
from .revisions import REVISION, changed_since

Record = dict[str, Any]


class Format(NamedTuple):
    """The record of one kind of study."""

    file: str
    #: Each turns a record of version 1, 2, ... into one of the next.
    migrations: tuple[Callable[[Record], Record], ...] = ()
    #: Why a record of that revision cannot take further numbers, if it cannot.
    changed_since: Callable[[int, Scenario | None, Collection[str]], str | None] = changed_since

    @property
    def version(self) -> int:
        return len(self.migrations) + 1


def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("otfs-sionna", "sionna", "tensorflow", "keras", "numpy", "scipy"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # run from a checkout, or under another name
            versions[name] = "unknown"
    return versions


def as_json(value: Any) -> Any:
    """As it would come back from a file."""
    return json.loads(json.dumps(value, default=lambda _: "an array"))


def scenario_of(fields: dict[str, Any] | None) -> Scenario | None:
    """A field that came after the file was written had its default then."""
    return None if fields is None else Scenario(**fields)


@contextmanager
def reading(path: Path | None) -> Iterator[None]:
    """Turns whatever goes wrong with a record's contents into an error that names its file."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, OSError) as error:
        reason = f"no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} is damaged ({reason}): restore it, or choose another folder."
        ) from error


def read_record(kind: Format, folder: str | Path) -> Record:
    """In the latest format."""
    path = Path(folder) / kind.file
    if not path.is_file():
        raise ValueError(f"{path} does not exist: give the folder that the study wrote.")
    with reading(path):
        record = json.loads(path.read_bytes())
        version = checks.integer("format_version", record["format_version"], 1)
        if version <= kind.version:
            for migrate in kind.migrations[version - 1 :]:
                record = migrate(record)
            scenario_of(record["scenario"])
            return record | {
                "format_version": kind.version,
                "settings": dict(record["settings"]),
                "revision": checks.integer("revision", record["revision"], 1),
                "versions": list(record["versions"]),
                "tallies": {name: _tally(x) for name, x in record["tallies"].items()},
            }
    raise ValueError(
        f"{path} has format_version={version}, and this release reads up to {kind.version}: "
        "upgrade otfs-sionna."
    )


def _tally(counts: dict[str, Any]) -> Tally:
    checks.integer("batches", counts["batches"], 1)
    for name, value in counts.items():
        if not isinstance(value, list):
            checks.real(name, value, 0)
    return Tally(counts)


def _check_same(folder: Path | None, stored: dict[str, Any], asked: dict[str, Any]) -> None:
    for name, value in asked.items():
        if stored.get(name) != value:
            raise ValueError(
                f"{folder} holds results for {name}={stored.get(name)}, not {name}={value}: "
                "choose another folder, or delete this one."
            )


class Store:
    """Opens what `out` holds of this very study, or starts it. Without `out` there is no file.

    Nothing is written before `begin`. Any thread may use it. A setting of `None` accepts the stored
    one.
    """

    def __init__(
        self,
        kind: Format,
        out: str | Path | None,
        scenario: Scenario | None,
        settings: dict[str, Any],
    ) -> None:
        self._kind, self._lock = kind, threading.RLock()
        self._has_begun = self._has_changed = False
        #: Is called ahead of each save, to bring the record up to date.
        self.before_saving: Callable[[], None] = lambda: None
        self.folder = None if out is None else Path(out)
        self.path = self.folder and self.folder / kind.file
        fields, settings = scenario and dataclasses.asdict(scenario), as_json(settings)
        self.record: Record = {
            "format_version": kind.version,
            "scenario": fields,
            "settings": settings,
            "revision": REVISION,
            "versions": [],
            "tallies": {},
        }
        if self.path and self.path.exists():
            self.record = read_record(kind, self.path.parent)
            if (stored := scenario_of(self.record["scenario"])) and fields:
                _check_same(self.folder, dataclasses.asdict(stored), fields)
            self.record["scenario"] = self.record["scenario"] or fields
            asked = {name: value for name, value in settings.items() if value is not None}
            _check_same(self.folder, self.record["settings"], asked)
        elif self.path and (table := self.path.with_suffix(".csv")).exists():
            raise ValueError(
                f"{table} is damaged (there is no {kind.file} beside it): choose another folder."
            )

    def check_revision(self) -> None:
        """Refuses a record that today's numbers would not fit."""
        revision = self.record["revision"]
        if revision > REVISION:
            raise ValueError(
                f"{self.folder} holds results of a later release (revision={revision}): upgrade "
                "otfs-sionna, or choose another folder."
            )
        scenario, curves = scenario_of(self.record["scenario"]), self.record.get("links", ())
        if reason := self._kind.changed_since(revision, scenario, curves):
            raise ValueError(
                f"{self.folder} holds results of an earlier release, and {reason}: they can be "
                "read but not extended, so choose another folder."
            )

    def begin(self) -> None:
        """To call before numbers are added."""
        with self._lock:
            if self._has_begun:
                return
            self.check_revision()
            if self.folder:
                writable_folder(self.folder)
                if library_versions() not in self.record["versions"]:
                    self.record["versions"].append(library_versions())
            self.record["revision"], self._has_begun = REVISION, True

    def tally(self, name: str) -> Tally:
        return self.record["tallies"].get(name, Tally())

    def keep(self, name: str, tally: Tally) -> None:
        with self._lock:
            self.record["tallies"][name], self._has_changed = tally, True

    def forget(self, is_settled: Callable[[str], bool]) -> None:
        """Drops the tallies with such a name, whose outcome the record now holds."""
        with self._lock:
            tallies = self.record["tallies"]
            self.record["tallies"] = {k: v for k, v in tallies.items() if not is_settled(k)}

    def measured(self, name: str, measure: Callable[[], Any]) -> Any:
        """A value that takes time to find: the stored one, or else `measure()`, which is saved."""
        if name not in self.record.get("measured", {}):
            self.begin()
            value = as_json(measure())
            with self._lock:
                self.write(measured=self.record.get("measured", {}) | {name: value})
        return self.record["measured"][name]

    def write(self, **entries: Any) -> None:
        """Sets entries of the record, and saves it."""
        with self._lock:
            self.record |= entries
            self._has_changed = True
            self.save_changes()

    def save_changes(self) -> None:
        with self._lock:
            if self.path and self._has_begun and self._has_changed:
                self.before_saving()
                write_text(self.path, json.dumps(self.record, indent=1) + "\n")
            self._has_changed = False

    def __enter__(self) -> None:
        """Holds off other threads, for a change in several steps."""
        self._lock.acquire()

    def __exit__(self, *_: Any) -> None:
        self._lock.release()
