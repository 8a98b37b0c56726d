"""The site: the README, these pages, the executed notebooks and the API. `make docs` builds it."""

import re
from typing import Any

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


def _escape(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """In docstrings, |x| is a magnitude and *batch a shape: neither is markup."""
    is_example = False
    for number, line in enumerate(lines):
        is_example = bool(line.strip()) and (is_example or line.lstrip().startswith(">>>"))
        if not is_example:
            pattern = r"(`+[^`]*`+)|(\||(?:(?<=['\"\[])|(?<=, ))\*(?=[#a-z]))"
            lines[number] = re.sub(pattern, lambda found: found[1] or f"\\{found[2]}", line)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _escape, priority=900)  # after napoleon
