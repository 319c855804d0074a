"""Sphinx's settings. From the project's root: sphinx-build -W docs docs/_build"""

import re

from sphinx.application import Sphinx

import skconserve

project = html_title = "skconserve"
release = skconserve.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.mathjax"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False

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


def _escape_fitted_names(*arguments: object) -> None:
    """In a shape such as (n_laws_,), reStructuredText would read the underscore as a link."""
    lines = arguments[-1]
    lines[:] = (
        re.sub(r"(?<=[a-z])_(?=[,)]|$)", r"\\_", x) if "shape" in x or "length" in x else x
        for x in lines
    )
