"""Numbers that take time to find, each saved as soon as it is found."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .files import write_text
from .scenario import Scenario
from .store import check_same


class Notebook:
    """A study that asks for the same things in the same order resumes from it. No path, no file."""

    def __init__(self, path: Path | None, settings: dict[str, Any]) -> None:
        self._path, settings = path, json.loads(json.dumps(settings))
        self._record: dict[str, Any] = {**settings, "measured": {}}
        if path and path.exists():
            try:
                self._record = dict(json.loads(path.read_bytes()))
                self._record["measured"] = dict(self._record["measured"])
            except (ValueError, KeyError, TypeError) as error:
                raise ValueError(
                    f"{path} is damaged: restore it, or choose another folder."
                ) from error
            # A field that came after the file was written had its default then.
            check_same(path.parent, dataclasses.asdict(Scenario()) | self._record, settings)

    def measured(self, name: str, measure: Callable[[], Any]) -> Any:
        if name not in self._record["measured"]:
            self.write({name: measure()})
        return self._record["measured"][name]

    def write(self, entries: dict[str, Any]) -> None:
        self._record["measured"] |= json.loads(json.dumps(entries))
        if self._path:
            write_text(self._path, json.dumps(self._record) + "\n")

    def entries(self) -> dict[str, Any]:
        return dict(self._record["measured"])
