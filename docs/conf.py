"""Configures the manual. Build it with `sphinx-build -W docs build/html`."""

import sys
import warnings
from pathlib import Path

import hkfast

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "hkfast"
author = copyright = "The hkfast developers"
release = hkfast.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "command_reference",
    "links",
    "mathml",
]
exclude_patterns = ["_templates", "gallery"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # readers copy strings such as "euler" from the docstrings

# In a docstring, `name` links to that public name if there is one, and is plain code otherwise.
default_role = "py:obj"
autodoc_typehints = "none"
autosummary_context = {
    "public_members": {
        "Agents": "advance, x, t, model, seed, radii",
        "Kernel": "power, gaussian, steps, from_influence, from_force",
        "Radicals": "at, mass",
    }
}
numpydoc_show_class_members = False
numpydoc_validation_checks = {
    "all",
    "ES01",  # a summary line is enough for a simple function
    "GL01",  # the summary begins on the line of the opening quotes
}
# An attribute has a docstring of one line.
numpydoc_validation_exclude = {r"\.Agents\.(model|radii|seed|t|x)$", r"\.Radicals\.(at|mass)$"}
# Each of these patterns matches the text of the docstrings that are excused from that check.
numpydoc_validation_overrides = {
    "PR01": ["^How strongly a neighbour attracts"],  # Kernel is made only by its class methods
    "SA01": ["^Create a kernel", "^Take a number of time steps"],  # shown on their class's page
}

# A gallery script that hkfast warns about is a bad example, so it fails the build.
warnings.simplefilter("error", hkfast.HkfastWarning)
sphinx_gallery_conf = {
    "examples_dirs": "gallery",
    "gallery_dirs": "auto_gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "backreferences_dir": "reference/generated/backreferences",
    "doc_module": ("hkfast",),
    "download_all_examples": False,
    "min_reported_time": float("inf"),
    "write_computation_times": False,
    "show_signature": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"hkfast {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_sidebars = {page: [] for page in ("index", "tutorial", "paper", "architecture")}
html_theme_options = {
    "header_links_before_dropdown": 6,
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
}
