"""The site: the README, these pages, the executed notebooks and the API. `make docs` builds it."""

project = html_title = "jaxrx"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 4
nb_execution_mode = "off"  # they are stored with their outputs
default_role = "py:obj"
autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
