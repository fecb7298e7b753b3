"""Sphinx's settings. The source folder is the repository's top, so that links work as in plain Markdown."""

from harness import parallel

parallel.start(firedrake=True)  # Otherwise PETSc would take Sphinx's flags for its own.

project = "normalbench"
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "docs/reference/*.rst"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_title = "normalbench"
html_show_copyright = False
