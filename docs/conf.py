"""Sphinx settings: Markdown pages, and an API reference from the docstrings."""

import re
from typing import Any

import skmultiway

project = "skmultiway"
release = skmultiway.__version__
author = "The skmultiway developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,BaseCrossValidator,BaseException",
    "exclude-members": (
        "get_metadata_routing,set_output,set_fit_request,set_inverse_transform_request,"
        "set_split_request"
    ),
}
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px"}


def escape_fitted_names(*arguments: Any) -> None:
    """Keep a name such as ``core_`` in a field from being read as a link."""
    lines = arguments[-1]
    for i, line in enumerate(lines):
        if line.startswith(":") and "`" not in line:
            lines[i] = re.sub(r"(?<=[a-z])_\b", r"\\_", line)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", escape_fitted_names, priority=600)
