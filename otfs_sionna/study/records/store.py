"""The one store: a study's record, as a JSON file in its folder.

Every record has `format_version`, `scenario`, `settings`, `revision`, `versions`, the `calls` that
have added to it, and the `tallies` of the series of batches that may have to go on. Each kind of
study adds its own entries.
"""

import json
import platform
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from ...core import checks, release
from ...core.progress import notify
from ...scenario.scenario import Scenario
from ..statistics.tally import Tally
from .files import writable_folder, write_text
from .revisions import REVISION, changed_since, scenario_of

Record = dict[str, Any]

#: Saving takes at most so many seconds, plus this share of a study's time. A large record is
#: therefore saved less often.
SAVING_SECONDS, SAVING_SHARE = 0.05, 0.05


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
            scenario = scenario_of(record["scenario"])
            return record | {
                "format_version": kind.version,
                "scenario": scenario and scenario.as_record(),
                "settings": dict(record["settings"]),
                "revision": checks.integer("revision", record["revision"], 1),
                "versions": list(record["versions"]),
                "calls": [dict(call) for call in record["calls"]],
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


def mismatch(record: Record, scenario: Scenario | None, settings: dict[str, Any]) -> str | None:
    """In words, how the record is of another study. A setting of `None` accepts the stored one."""
    asked = {name: value for name, value in as_json(settings).items() if value is not None}
    pairs = [(record["settings"], asked)]
    if scenario and (stored := scenario_of(record["scenario"])):
        pairs.insert(0, (stored.labels(), scenario.labels()))
    changed = ((k, old.get(k), v) for old, new in pairs for k, v in new.items() if old.get(k) != v)
    return next((f"{name}={old}, not {name}={new}" for name, old, new in changed), None)


class Store:
    """Opens what `out` holds of this very study, or starts it. Without `out` there is no file.

    Nothing is written before `begin`, and from then on until `close` no other process may write.
    Any thread may use it. `call` holds the arguments that `rerun` needs beside the settings.
    """

    def __init__(
        self,
        kind: Format,
        out: str | Path | None,
        scenario: Scenario | None,
        settings: dict[str, Any],
        call: dict[str, Any] | None = None,
    ) -> None:
        self._kind, self._lock = kind, threading.RLock()
        self.scenario, self.asked, self.call = scenario, settings, call or {}
        self._has_begun = self._has_changed = False
        self._created, self._saving_time, self._failed = time.monotonic(), 0.0, False
        self._folder_lock: filelock.BaseFileLock | None = None
        #: They bring the record up to date: ahead of each save, and of the last one.
        self.before_saving: Callable[[], None] = lambda: None
        self.at_close: list[Callable[[], None]] = []
        self.folder = None if out is None else Path(out)
        self.path = self.folder and self.folder / kind.file
        self._read = self._contents()
        self.is_new = self._read is None
        self.record: Record = {
            "format_version": kind.version,
            "scenario": None,
            "settings": as_json(settings),
            "revision": REVISION,
            "versions": [],
            "calls": [],
            "tallies": {},
        }
        if self.folder and not self.is_new:
            self.record = read_record(kind, self.folder)
            if change := mismatch(self.record, scenario, settings):
                raise ValueError(
                    f"{self.folder} holds results for {change}: choose another folder, or delete "
                    "this one."
                )
        elif self.path and (table := self.path.with_suffix(".csv")).exists():
            raise ValueError(
                f"{table} is damaged (there is no {kind.file} beside it): choose another folder."
            )
        self.record["scenario"] = self.record["scenario"] or (scenario and scenario.as_record())

    def _contents(self) -> bytes | None:
        return self.path.read_bytes() if self.path and self.path.is_file() else None

    def check_revision(self) -> None:
        """Refuses a record that today's numbers would not fit."""
        revision = self.record["revision"]
        if revision > REVISION:
            raise ValueError(
                f"{self.folder} holds results of a later release (revision={revision}): upgrade "
                "otfs-sionna, or choose another folder."
            )
        scenario = scenario_of(self.record["scenario"])
        curves = self.record.get("rows") or self.record.get("links", ())
        if reason := self._kind.changed_since(revision, scenario, curves):
            raise ValueError(
                f"{self.folder} holds results of an earlier release, and {reason}: they can be "
                f"read but not extended. `otfs-sionna rerun {self.folder} --out NEW` simulates "
                "them anew."
            )

    def begin(self) -> None:
        """To call before numbers are added."""
        with self._lock:
            if self._has_begun:
                return
            self.check_revision()
            if self.folder:
                self._take_folder(writable_folder(self.folder))
            call = {
                "command": release.command,
                "release": release.release(),
                "arguments": self.call,
            }
            for name, entry in (("versions", library_versions()), ("calls", as_json(call))):
                self.record[name] += [entry] * (entry not in self.record[name])
            self.record["revision"], self._has_begun = REVISION, True

    def _take_folder(self, folder: Path) -> None:
        lock = filelock.FileLock(folder / f".{self._kind.file}.lock", 0, thread_local=False)
        try:
            lock.acquire()
            if self._contents() != self._read:
                lock.release()
                raise filelock.Timeout(lock.lock_file)
        except filelock.Timeout:
            raise ValueError(
                f"Another study is at work in {folder}: run this one again once that has ended, or "
                "choose another folder."
            ) from None
        self._folder_lock = lock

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
            with self.changing():
                self.record.setdefault("measured", {})[name] = value
        return self.record["measured"][name]

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Holds off other threads while the record is changed, and then saves it."""
        with self._lock:
            self.begin()
            yield
            self._has_changed = True
            self.save_if_due()

    def save_if_due(self) -> None:
        """A failure does not end the study, as a program may hold the file only for a moment."""
        with self._lock:
            allowed = SAVING_SECONDS + SAVING_SHARE * (time.monotonic() - self._created)
            try:
                if self._saving_time < allowed:
                    self._save()
            except PermissionError as error:
                if not self._failed:
                    notify(f"{self.path} cannot be saved at present ({error.strerror}).")
                self._failed = True

    def _save(self) -> None:
        if self.path and self._has_begun and self._has_changed:
            start = time.monotonic()
            self.before_saving()
            write_text(self.path, json.dumps(self.record, indent=1) + "\n")
            self._has_changed = False
            self._saving_time += time.monotonic() - start

    def close(self) -> None:
        with self._lock:
            try:
                for update in self.at_close if self.path and self._has_begun else ():
                    update()
                self._has_changed |= bool(self.path and self.path.exists())
                self._save()
            finally:
                if self._folder_lock:
                    self._folder_lock.release()

    def derive(self, suffix: str, write: Callable[[Path], None]) -> None:
        """Makes a table or a plot beside the record. No result is lost if that cannot be done."""
        if self.path:
            try:
                write(path := self.path.with_suffix(suffix))
            except OSError as error:
                if self._has_begun:
                    notify(
                        f"{path} cannot be written ({error.strerror}), perhaps as it is open. The "
                        f"results are in {self.path.name}, and the same call makes it from those."
                    )
