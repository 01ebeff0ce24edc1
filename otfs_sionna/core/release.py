"""What made a result: this very release, and the command."""

import hashlib
import sys
from functools import cache
from pathlib import Path

#: The command line that is running; `None` in a Python program.
command: str | None = None


@cache
def source_digest() -> str:
    """Two checkouts may differ under one version number."""
    root, digest = Path(__file__).parent.parent, hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def release() -> str:
    package = sys.modules[__name__.partition(".")[0]]
    return f"otfs-sionna {package.__version__} (source {source_digest()})"
