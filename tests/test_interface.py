"""What has been released is still there: names, methods, arguments, flags and their choices.

`python tests/test_interface.py` prints today's interface, which replaces the stored one at a
release.
"""

import argparse
import inspect
from pathlib import Path

import otfs_sionna as otfs
from otfs_sionna import cli

RELEASED = Path(__file__).parent / "released_interface.txt"


def arguments(function):
    """In order, with a `*` before those that take only a keyword."""
    if not callable(function):
        return []
    found = inspect.signature(function).parameters.values()
    return [
        *(p.name for p in found if p.kind is p.POSITIONAL_OR_KEYWORD and p.name != "self"),
        *(f"*{p.name}" for p in found if p.kind is p.KEYWORD_ONLY),
    ]


def interface():
    found = {}
    for name in otfs.__all__:
        value = getattr(otfs, name)
        found[name] = arguments(value)
        ours = [c for c in getattr(value, "__mro__", ()) if c.__module__.startswith("otfs_sionna")]
        for member in sorted({m for c in ours for m in vars(c) if not m.startswith("_")}):
            found[f"{name}.{member}"] = arguments(getattr(value, member, None))
    actions = cli.build_parser()._actions
    (commands,) = (a.choices for a in actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.items():
        for action in parser._actions:
            for flag in action.option_strings:
                found[command + flag] = [f"*{choice}" for choice in action.choices or ()]
    return found


def keeps(name, released, today):
    if "--" in name and not today:  # a flag without choices takes any
        return True
    ordered = [word for word in released if not word.startswith("*")]
    lost = {word.lstrip("*") for word in released} - {word.lstrip("*") for word in today}
    return today[: len(ordered)] == ordered and not lost


def test_the_released_interface_is_kept():
    today = interface()
    released = {name: words for name, *words in map(str.split, RELEASED.read_text().splitlines())}
    assert not [name for name in released if name not in today]
    assert not [name for name, words in released.items() if not keeps(name, words, today[name])]


if __name__ == "__main__":
    for name, words in interface().items():
        print(name, *words)
