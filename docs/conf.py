"""Sphinx's settings for the manual: `make manual`."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging

from bbgky_mpi import __version__

project = html_title = "bbgky_mpi"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "none"
default_role = "literal"
smartquotes = False  # It would turn the dashes of an option into one.
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = False
html_static_path = html_css_files = ["equations.css"]
html_math_renderer = "mathml"


def write_equation(writer: Any, node: nodes.Element) -> None:
    """As MathML, which a browser draws without fetching a script."""
    is_block = isinstance(node, nodes.math_block)
    latex = node.astext().replace("{aligned}", "{align*}")
    markup = convert(latex, display="block" if is_block else "inline")
    if "\\" in markup or "&<" in markup:
        logging.getLogger(__name__).warning("cannot draw the equation %s", latex, location=node)
    writer.body.append(f'<div class="math">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def escape_formulas(*event: Any) -> None:
    """In a docstring, * and | are arithmetic and not markup."""
    lines = event[-1]
    lines[:] = [re.sub(r"`[^`]*`|([*|])", lambda m: "\\" * bool(m[1]) + m[0], x) for x in lines]


def drop_types(*event: Any) -> None:
    """The docstrings give each array's shape, which says more than its annotation."""
    lines = event[-1]
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", escape_formulas, priority=100)
    app.connect("autodoc-process-docstring", drop_types, priority=900)
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
