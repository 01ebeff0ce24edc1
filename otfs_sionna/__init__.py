"""OTFS with RF impairments, as Keras layers for Sionna."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

__version__ = "0.2.0"


def _started_as_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    return Path(program).stem == "otfs-sionna" or (program == "-m" and __name__ in sys.orig_argv)


# Importing the package must register its layers, so that Keras can load a saved model. Only the
# command puts that off: `--help` must not wait for TensorFlow, nor a run show its start-up log.
if TYPE_CHECKING or not _started_as_command():
    from ._api import *  # noqa: F403
    from ._api import __all__ as __all__
