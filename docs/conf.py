"""Sphinx's settings for the manual. `make docs` builds and serves it."""

import inspect
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import priorzoo

DOCS = Path(__file__).parent
PROMISED = set((DOCS.parent / "tests" / "fixtures" / "interface.txt").read_text(encoding="utf-8").splitlines())

project = "priorzoo"
release = priorzoo.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # Serves MathJax with the site, in place of a CDN.
]

html_theme = "furo"
html_title = f"priorzoo {release}"
html_show_copyright = False
html_copy_source = False

# Anchors and dollar signs are read as GitHub reads them, so "$5 or $6" is no equation.
myst_heading_anchors = 6
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
smartquotes = False  # It would turn the hyphens of a --flag into a dash.

default_role = "literal"  # Docstrings put code in single backticks.
autodoc_typehints = "none"  # They give the types in words.
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
numpydoc_show_class_members = False  # autodoc lists them.
toc_object_entries_show_parents = "hide"


def link_notebook(app: Sphinx, page: str, source: list[str]) -> None:
    """Under a tutorial's title, offer the notebook that lies beside it."""
    notebook = DOCS / f"{page}.ipynb"
    if notebook.exists():
        title, _, rest = source[0].partition("\n")
        source[0] = f"{title}\n\n[Download this tutorial as a notebook]({notebook.name})\n{rest}"


def skip_unpromised(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leave out what is no part of the interface, such as the methods that a prior has for the samplers."""
    owner = app.env.current_document.autodoc_class
    return skip or f"{owner}.{name}" not in PROMISED


def hide_constructor(
    app: Sphinx, what: str, name: str, member: Any, options: Any, signature: str | None, returns: str | None
) -> tuple[str, None] | None:
    """Users construct priors, but only receive results."""
    if signature and inspect.isclass(member) and not issubclass(member, priorzoo.Prior):
        return "", None
    return None


def setup(app: Sphinx) -> None:
    app.connect("source-read", link_notebook)
    app.connect("autodoc-skip-member", skip_unpromised)
    app.connect("autodoc-process-signature", hide_constructor)
