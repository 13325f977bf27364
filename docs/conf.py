"""Sphinx settings for the manual, which `make docs` builds."""

project = "due-sweep"
html_title = "due-sweep"
html_theme = "furo"
html_show_copyright = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the repository's root. The README and the examples are then pages too, and
# the same relative links work here and when the repository is browsed.
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "examples/*/README.md"]
exclude_patterns = [".*", "build", "outputs", "tests"]  # so that Sphinx does not search them

# Links such as inputs.md#times lead to headings down to this level.
myst_heading_anchors = 4

# Docstrings put names in single backticks.
default_role = "py:obj"
autodoc_member_order = "bysource"
# As separate entries, a class's "Attributes" would repeat its dataclass fields.
napoleon_use_ivar = True
