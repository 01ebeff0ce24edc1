"""Each public name describes itself, and its example runs."""

import doctest
import inspect
import re

import keras
import numpy as np
import pytest

import otfs_sionna as otfs

LAYERS = [n for n in otfs.__all__ if keras.Layer in getattr(getattr(otfs, n), "__mro__", ())]


def doc_of(name):
    """`OTFSLink` is `Link` with a default, and refers to it."""
    return inspect.getdoc(getattr(otfs, name)) + (
        f"\n{doc_of('Link')}" if name == "OTFSLink" else ""
    )


def described(doc, *sections):
    bodies = re.findall(rf"^(?:{'|'.join(sections)}):\n((?:    .*\n?)+)", doc, re.MULTILINE)
    entries = re.findall(r"^    ((?:\w+,\s+)*\w+):", "".join(bodies), re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(entries)))


def arguments(function):
    public = inspect.signature(function).parameters.values()
    return {p.name for p in public if p.name not in ("self", "kwargs")}


@pytest.mark.parametrize("name", otfs.__all__)
def test_every_argument_is_described(name):
    wanted = arguments(getattr(otfs, name))
    if "ends in `_low` or `_high`" in doc_of(name):
        wanted = {re.sub("_(low|high)$", "", x) for x in wanted}
    assert wanted == described(doc_of(name), "Args", "Attributes")


@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_has_its_equation_its_shapes_and_an_example_that_runs(name):
    doc, layer = doc_of(name), getattr(otfs, name)
    assert "$$" in doc
    assert described(doc, "Input") == arguments(layer.call)
    assert re.search(r"^Output:\n(    .*\n)*?    .*`\[", doc, re.MULTILINE)
    assert "precision" in arguments(layer.__init__)
    names = {"np": np, "otfs": otfs}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(layer), names, name, None, 0)
    failed, tried = doctest.DocTestRunner(verbose=False).run(test)
    assert (failed, tried > 0) == (0, True)
