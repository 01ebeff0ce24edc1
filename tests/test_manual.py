"""The examples, and every Python snippet of the manual, run."""

import re
import runpy
import sys
from pathlib import Path

import drjit
import pytest

import otfs_sionna

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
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


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in otfs_sionna.__all__ if f"`{name}" not in reference] == []


def test_links_between_pages_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
