"""The site: the manual's pages, and a reference from the docstrings. It needs no network."""

import html
import os
import re

from docutils import nodes
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath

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
html_theme, html_math_renderer, html_show_copyright = "furo", "svg", False

#: The reference's sections, and the folders whose public names each has.
SECTIONS = {
    "Frames and waveforms": ("frame", "waveforms"),
    "Impairments": ("impairments",),
    "Channels": ("channel", "path"),
    "Receivers": ("receiver", "coding", "core"),
    "Links": ("link", "scenario"),
    "Sensing": ("sensing",),
    "Studies": ("study",),
    "Radios": ("radio",),
    "Plots": ("plots",),
}
BLOCK = '<p style="text-align: center; margin: 1em 0">{}</p>'
#: The members through which the package's own parts talk to each other.
INTERNAL = re.compile(
    r"check_|as_|place|to_s|draw_|(de)?modulat(ed|or)|filled|mapped|\w+_turns|beyond_prefix|has_blocks|"
    r"window_start|layout|block_period|bins_per_tap|arguments|facts|fit$|propagate|using|through|"
    r"[gs]et_config|from_config|compute_output|load_own|attempt|listed|leak|"
    r"send|carry|simulate|with_|driven|is_|responses?$|echoes|region|digitize|undo_|stage|transmitted|"
    r"bins_of|sample_bins|group_size|pilot_in_time|learned_pilot|apart_from|[a-z]+_step|words|corners|bands"
)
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
    return skip or not module.startswith("otfs_sionna.") or bool(INTERNAL.match(name))


def outline(tex):
    """The equation as SVG, set by Matplotlib, so that a browser needs no script and no font."""
    tex = " ".join(tex.replace(r"\frac", r"\dfrac").split())
    # Matplotlib leaves no room after a sum, so that a magnitude's bar would vanish in it.
    tex = re.sub(r"\\sum(?:[_^](?:\{[^{}]*\}|\\?\w))*(?![\w_^])", r"\g<0>\\;", tex)
    path = TextPath((0, 0), f"${tex}$", 18, FontProperties(math_fontfamily="stix"))
    letters = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
    steps = (
        letters[code] + " ".join(f"{x:.2f}" for x in points) if code in letters else "Z"
        for points, code in path.iter_segments(simplify=False)
    )
    left, bottom, width, height = path.get_extents().padded(1).bounds
    return (
        f'<svg role="img" aria-label="{html.escape(tex)}" width="{width:.1f}" '
        f'viewBox="{left:.1f} {-bottom - height:.1f} {width:.1f} {height:.1f}" '
        f'style="vertical-align: {bottom:.1f}px; max-width: 100%">'
        f'<path transform="scale(1 -1)" fill="currentColor" d="{"".join(steps)}"/></svg>'
    )


def math_visitor(template):
    def visit(self, node):
        self.body.append(template.format(outline(node.astext())))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("svg", math_visitor("{}"), math_visitor(BLOCK))
    app.connect("source-read", fill_reference)
    app.connect("autodoc-process-docstring", to_rst, priority=400)
    app.connect("autodoc-skip-member", is_foreign)
