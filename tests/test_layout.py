import ast
from pathlib import Path

import otfs_sionna

ROOT = Path(otfs_sionna.__file__).parent
#: A folder imports only from the groups before its own.
ORDER = [
    *(["core"], ["numerics"], ["coding"], ["waveform/pilots"], ["waveform"], ["impairments"]),
    *(["channel"], ["receiver/model"]),
    ["receiver/sync", "receiver/estimation", "receiver/detection"],
    *(["receiver/iteration"], ["receiver"], ["ofdm"], ["link"], ["scenario"]),
    *(["study/statistics"], ["study/records"], ["study/engine"], ["study"]),
    *(["radio"], ["plots"], ["commands"]),
]
RANK = {folder: rank for rank, group in enumerate(ORDER) for folder in group}


def imports():
    """Pairs of folders: the one that imports, and the one that it imports from."""
    for path in ROOT.glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                used = target if target.is_dir() else target.parent
                if used != path.parent:
                    yield tuple(p.relative_to(ROOT).as_posix() for p in (path.parent, used))
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "otfs_sionna" not in ast.unparse(node), f"{path} must import relatively"


def test_imports_point_up_the_list():
    assert {p.parent.relative_to(ROOT).as_posix() for p in ROOT.glob("*/**/*.py")} == set(RANK)
    assert {(user, used) for user, used in imports() if RANK[used] >= RANK[user]} == set()


def test_the_receiver_never_sees_the_truth():
    used = {used.split("/")[0] for user, used in imports() if user.startswith("receiver")}
    assert used == {"core", "numerics", "coding", "waveform", "receiver"}
