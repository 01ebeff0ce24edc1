import ast
from pathlib import Path

import otfs_sionna

ORDER = ["core", "waveform", "impairments", "channel", "receiver", "link", "study"]


def test_imports_point_up_the_list_and_the_receiver_never_sees_the_truth():
    root, edges = Path(otfs_sionna.__file__).parent, set()
    for path in root.glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                edges.add((path.parent.name, node.module.split(".")[0]))
    assert all(ORDER.index(used) < ORDER.index(user) for user, used in edges)
    assert {used for user, used in edges if user == "receiver"} == {"core", "waveform"}
