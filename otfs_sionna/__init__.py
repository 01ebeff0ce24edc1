"""OTFS with RF impairments, as Keras layers for Sionna."""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .core import cache as _cache

__version__ = "0.4.0"


def _started_as_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module, whose name precedes its flags
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == __name__
    return Path(program).name in ("otfs-sionna", "otfs-sionna.exe")


# Importing the package must register its layers, so that Keras can load a saved model. Only the
# command puts that off: `--help` must not wait for TensorFlow, nor a run show its start-up log.
if TYPE_CHECKING or not _started_as_command():
    _cache.choose()
    with _cache.loading_tensorflow():
        from ._api import *  # noqa: F403
        from ._api import __all__ as __all__
else:

    def __getattr__(name: str) -> Any:
        """For a program that only has the command's name."""
        if name != "__all__" and name.startswith("_"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module("._api", __name__), name)
