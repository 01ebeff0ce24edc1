"""Settings that are declared once: a field's check, its flag and its help all follow from that.

Nothing here imports TensorFlow.
"""

import dataclasses
import textwrap
import typing
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

from . import checks

CHECKS: dict[type, Callable[..., Any]] = {int: checks.integer, float: checks.real}


class Unset(float):
    """A default that can be told from the same number when it is given."""


class Declaration(NamedTuple):
    """What is known of a field beside its type and its default."""

    help: str
    unit: str = ""
    low: float | None = 0
    high: float | None = None
    #: The names that it takes.
    choices: Collection[str] = ()
    #: `(name, value) -> value`, in place of the check that its type, range and choices give.
    check: Callable[[str, Any], Any] | None = None
    #: If it is not the field's name, with dashes.
    flag: str = ""
    #: What the command takes for values that are no numbers.
    words: Mapping[str, Any] = {}


def setting(default: Any, help: str, **more: Any) -> Any:
    """A dataclass field, with the entries of a `Declaration`."""
    return dataclasses.field(default=default, metadata={"declared": Declaration(help, **more)})


def declared(field: "dataclasses.Field[Any]") -> Declaration:
    return field.metadata["declared"]


def types_of(field: "dataclasses.Field[Any]") -> list[Any]:
    """The members of its union, the main one first. Of one in quotes, only that is told."""
    if isinstance(field.type, str):
        return [type(field.default)]
    union = typing.get_args(field.type) or [field.type]
    return [typing.get_origin(member) or member for member in union]


def flag_of(field: "dataclasses.Field[Any]") -> str:
    return "--" + (declared(field).flag or field.name.replace("_", "-"))


def described(field: "dataclasses.Field[Any]") -> str:
    """Its help, with its unit."""
    text, unit = declared(field)[:2]
    return f"{text} In {unit}." if unit else text


def _checked(field: "dataclasses.Field[Any]", value: Any) -> Any:
    """As a plain Python value, which can be written as JSON and compared."""
    rule, kinds = declared(field), types_of(field)
    if value is None and type(None) in kinds:
        return None
    if rule.check:
        return rule.check(field.name, value)
    if rule.choices:
        return checks.choice(field.name, value, rule.choices)
    if kinds[0] is bool:
        return checks.boolean(field.name, value)
    check = partial(CHECKS[kinds[0]], low=rule.low, high=rule.high)
    return (partial(checks.parameter, check=check) if tuple in kinds else check)(field.name, value)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Base of the frozen dataclasses whose fields are each a `setting`."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _checked(field, getattr(self, field.name)))

    @classmethod
    def fields(cls) -> dict[str, "dataclasses.Field[Any]"]:
        """By their names, with those of the bases."""
        return {field.name: field for field in dataclasses.fields(cls)}

    def replace(self, **changes: Any) -> Self:
        """A copy with other values in these fields."""
        for name in changes:
            checks.choice("field", name, self.fields())
        return dataclasses.replace(self, **changes)


def document(cls: type[Settings]) -> None:
    """Ends the class's docstring with its fields."""
    entries = (f"{name}: {described(field)}" for name, field in cls.fields().items())
    indents = {"initial_indent": " " * 8, "subsequent_indent": " " * 12}
    lines = (textwrap.fill(entry, 100, **indents) for entry in entries)  # type: ignore[arg-type]
    cls.__doc__ = f"{cls.__doc__}\n    Attributes:\n" + "\n".join(lines) + "\n"
