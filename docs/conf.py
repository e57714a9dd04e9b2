"""Sphinx settings: Markdown guides that are run, a gallery, and a reference from the docstrings."""

import sys
from pathlib import Path

import skmultiway

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "skmultiway"
release = skmultiway.__version__
author = copyright = "The skmultiway developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "public_names",
    "run_pages",
]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
smartquotes = False  # Quoted options must stay as they are typed.

html_theme = "furo"
html_title = f"skmultiway {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False

autosummary_generate = False  # public_names writes the pages.
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,BaseCrossValidator,BaseException",
    "exclude-members": (
        "components_,get_metadata_routing,set_output,set_fit_request,set_inverse_transform_request,"
        "set_split_request,set_score_request,set_transform_request,set_predict_request"
    ),
}
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "ignore_pattern": r"quickstart\.py",
    "within_subsection_order": "FileNameSortKey",
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("skmultiway",),
    "reference_url": {"skmultiway": None},
    "reset_modules": ("matplotlib", "run_pages.forbid_warnings"),
    "thumbnail_size": (720, 280),
    "capture_repr": (),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "parallel": True,  # As many processes as sphinx-build has.
}
