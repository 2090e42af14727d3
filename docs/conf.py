"""Sphinx's settings. `make docs` builds the site, which loads nothing from any other host."""

import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

sys.path.insert(0, str(Path(__file__).parents[1]))

from docs.generator import filled
from emg import __version__

project, release = "emg-tune", __version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # the same as GitHub's, so that a link works in both places
exclude_patterns = ["generated"]  # the site fills the pages in by itself
nitpicky = True
smartquotes = False  # they would spoil the quotes in a flag's help

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"  # which browsers draw themselves. The default fetches MathJax
html_show_search_summary = False  # a page that is opened as a file may not fetch the others
html_show_copyright = html_copy_source = False


def _write_mathml(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    is_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), as_block=is_block)
    writer.body.append(f'<div style="overflow-x: auto; padding: 0.5em 0">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def _fill_in(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = filled(source[0])


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _fill_in)
