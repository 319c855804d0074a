"""Sphinx's settings. From the project's root: sphinx-build -W docs docs/_build"""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import skconserve

project = html_title = "skconserve"
release = skconserve.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"
smartquotes = False  # so that "auto" can be copied into a program

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # so that a link to a heading works here and in a repository browser

default_role = "code"
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
numpydoc_show_class_members = False
autodoc_default_options = {
    "members": True,
    # Methods from scikit-learn's base classes are in its own manual.
    "inherited-members": "BaseEstimator,TransformerMixin,RegressorMixin,BaseException",
    "exclude-members": "get_metadata_routing,set_output,set_score_request",
}


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _escape_fitted_names, priority=600)  # after numpydoc
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))


def _typeset(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write an equation as MathML, so that the pages need no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def _escape_fitted_names(*arguments: object) -> None:
    """In a shape such as (n_laws_,), reStructuredText would read the underscore as a link."""
    lines = arguments[-1]
    lines[:] = (
        re.sub(r"(?<=[a-z])_(?=[,)]|$)", r"\\_", x) if "shape" in x or "length" in x else x
        for x in lines
    )
