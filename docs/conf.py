"""The site: the manual's pages, and a reference from the docstrings. It needs no network."""

import html
import os
import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
import otfs_sionna

project, release = "otfs_sionna", otfs_sionna.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "literal"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_inherit_docstrings, add_module_names, toc_object_entries_show_parents = False, False, "hide"
napoleon_use_ivar, napoleon_use_param = True, False
napoleon_custom_sections = [(name, "params_style") for name in ("Input", "Output")]
html_theme, html_math_renderer, html_show_copyright = "furo", "mathml", False

#: The reference's sections, and the folders whose public names each has.
SECTIONS = {
    "Frames and waveforms": ("frame", "waveforms"),
    "Impairments": ("impairments",),
    "Channels": ("channel",),
    "Receivers": ("receiver", "coding", "core"),
    "Links": ("link", "scenario"),
    "Studies": ("study",),
    "Radios": ("radio",),
    "Plots": ("plots",),
}
MARKER = "<!-- The site puts the public names here. -->"


def entry(name):
    if not isinstance(getattr(otfs_sionna, name), type):
        return f".. autofunction:: otfs_sionna.{name}\n"
    return f".. autoclass:: otfs_sionna.{name}\n   :members:\n   :inherited-members: {FOREIGN}\n"


#: The bases whose members are not ours to describe.
FOREIGN = "Layer, Model, ChannelModel, Constellation, Object, Value, tuple, object"


def fill_reference(app, page, source):
    parts = []
    for title, folders in SECTIONS.items():
        names = [name for name in sorted(otfs_sionna.__all__) if folder_of(name) in folders]
        parts.append(f"## {title}\n\n```{{eval-rst}}\n" + "\n".join(map(entry, names)) + "```\n")
    source[0] = source[0].replace(MARKER, "\n".join(parts))


def folder_of(name):
    return "link" if name.endswith("Link") else getattr(otfs_sionna, name).__module__.split(".")[1]


def to_rst(app, what, name, obj, options, lines):
    """Our docstrings have equations between $$, and bars that stand for a magnitude."""
    pieces = re.split(r"(\$\$.*?\$\$|`[^`]*`|>>> [^\n]*)", "\n".join(lines), flags=re.DOTALL)
    for i, piece in enumerate(pieces):
        if piece.startswith("$$"):
            pieces[i] = ".. math:: " + " ".join(piece.strip("$").split())
        elif i % 2 == 0:
            pieces[i] = piece.replace("|", r"\|")
    lines[:] = "".join(pieces).split("\n")


def is_foreign(app, what, name, obj, skip, options):
    module = getattr(getattr(obj, "fget", getattr(obj, "func", obj)), "__module__", None) or ""
    return skip or not module.startswith("otfs_sionna.")


def math_visitor(is_block):
    """MathML, which browsers draw by themselves."""

    def visit(self, node):
        math = tex2mathml(node.astext(), as_block=is_block)
        title = html.escape(node.astext())
        wrapped = f'<div class="math-wrapper" title="{title}">{math}</div>'
        self.body.append(wrapped if is_block else math)
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", math_visitor(False), math_visitor(True))
    app.connect("source-read", fill_reference)
    app.connect("autodoc-process-docstring", to_rst, priority=400)
    app.connect("autodoc-skip-member", is_foreign)
