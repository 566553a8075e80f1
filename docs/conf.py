"""The manual as a site: `pip install -e ".[docs]" && sphinx-build docs build/site`. It needs no network."""

project = html_title = "sqpdust"
html_theme = "furo"
html_show_copyright = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3  # So that links to sections work as they do in plain Markdown.
default_role = "code"
autodoc_typehints = "none"  # The docstrings give the types.
napoleon_use_param = napoleon_use_rtype = False
