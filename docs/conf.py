"""Sphinx settings: Markdown pages, and an API reference from the docstrings."""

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
    "inherited-members": "BaseEstimator,TransformerMixin,BaseCrossValidator,BaseException,tuple",
    "exclude-members": "set_fit_request,set_inverse_transform_request,set_split_request",
}
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px"}
