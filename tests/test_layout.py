import ast
import graphlib
import re
from pathlib import Path

import otfs_sionna

ROOT = Path(otfs_sionna.__file__).parent
#: A folder imports only from the groups before its own.
ORDER = [
    *(["core"], ["numerics"], ["coding"], ["frame/pilots"], ["frame"], ["impairments"]),
    *(["channel"], ["path"], ["receiver/model"]),
    ["receiver/sync", "receiver/estimation", "receiver/detection"],
    *(["receiver/iteration"], ["receiver"], ["sensing"], ["link"], ["waveforms"]),
    *(["waveforms/otfs", "waveforms/ofdm", "waveforms/afdm", "waveforms/otsm"], ["scenario"]),
    *(["study/statistics"], ["study/records"], ["study/engine"], ["study"], ["study/harq"]),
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


def test_the_receiver_sees_neither_the_truth_nor_a_waveform():
    used = {used.split("/")[0] for user, used in imports() if user.startswith("receiver")}
    assert used == {"core", "numerics", "coding", "frame", "receiver"}


def test_links_and_studies_name_no_waveform():
    users = {user for user, used in imports() if used.startswith("waveforms/")}
    assert {user.split("/")[0] for user in users} == {"scenario", "commands"}


def test_no_module_is_part_of_an_import_cycle():
    """Late imports and those for type checking count too."""
    graph = {}
    for path in ROOT.glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                used = [target / x.name for x in node.names] if target.is_dir() else [target]
                graph.setdefault(path.with_suffix(""), set()).update(used)
    assert len(graph) > 150
    graphlib.TopologicalSorter(graph).prepare()


def test_one_module_holds_the_private_parts_of_other_libraries():
    ours = r"self|cls|super\(\)|layer|variable|other"
    of_named_tuples = r"replace|fields|asdict"
    private = re.compile(rf"(\w+|\))\._(?!_|(?:{of_named_tuples})\b)[a-z]\w*")
    for path in set(ROOT.glob("*/**/*.py")) - {ROOT / "core" / "internals.py"}:
        text = re.sub(rf"\b({ours})\._", "", path.read_text())
        text = text.replace("os._exit(", "")  # it is public
        assert not private.search(text), path
        assert not re.search(r"tensorflow\.(python|compiler)|keras\.src|__internal__", text), path
