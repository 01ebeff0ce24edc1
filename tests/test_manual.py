"""The examples, and every Python snippet of the manual, run."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import drjit
import matplotlib.pyplot as plt
import pytest
from support import unoptimized

from otfs_sionna import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
@unoptimized()
def test_example_runs_and_writes_its_results(example, tmp_path, monkeypatch, capsys):
    if example.stem == "ray_tracing" and not (
        drjit.has_backend(drjit.JitBackend.LLVM) or drjit.has_backend(drjit.JitBackend.CUDA)
    ):
        pytest.skip("Sionna RT needs LLVM or CUDA")
    monkeypatch.setattr(sys, "argv", [str(example), "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(example), run_name="__main__")
    assert list(tmp_path.rglob("*.png"))
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_snippets_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for snippet in snippets(page):
        exec(compile(snippet, str(page), "exec"), names)
    if page.name == "README.md":
        assert names["ber"] < 0.02


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda p: p.name)
@unoptimized()
def test_notebook_runs_small_and_keeps_its_plots(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    code = "\n".join("".join(cell["source"]) for cell in cells)
    assert code.count("QUICK = False") == 1
    exec(compile(code.replace("QUICK = False", "QUICK = True"), str(path), "exec"), {})
    assert plt.get_fignums()
    assert any("image/png" in x.get("data", ()) for cell in cells for x in cell["outputs"])
    assert path.stat().st_size < 300_000


def test_the_commands_of_the_manual_have_flags_that_exist():
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", "")
    for name, value in re.findall(r'^(\w+)="(.*)"', text, re.MULTILINE):
        text = text.replace(f"${name}", value)
    commands = re.findall(r"(?:^|`)otfs-sionna (\w+ [^`#\n]*)", text, re.MULTILINE)
    assert len(commands) > 15
    for command in commands:
        cli.build_parser().parse_args(shlex.split(command.replace("--help", "")))


def test_links_between_pages_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
