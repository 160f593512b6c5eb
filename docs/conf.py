"""Sphinx's settings for `make site`.

The site's root is the repository's, so that links work the same in both.
"""

from importlib.metadata import version as installed

project = "volbreak"
release = installed(project)
root_doc = "docs/index"
include_patterns = ["*.md", "docs/**.md"]
exclude_patterns = [".*", "build", "data"]
extensions = ["myst_parser"]
myst_heading_anchors = 3
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
