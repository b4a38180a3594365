"""Reading an uploaded file."""

import hashlib
from typing import Any

import streamlit as st

from priorzoo.app.choices import LoadedTable
from priorzoo.app.widgets import cached_in_tab
from priorzoo.app.wording import ALL_SHEETS, CONTROLS
from priorzoo.data import read_table, sheet_names
from priorzoo.errors import listing

FORMATS = "Text, a workbook, Parquet, Stata or SPSS, as it was saved. It stays on this machine."


def _digests(uploads: list[Any]) -> tuple[tuple[str, str], ...]:
    """What tells files apart. An upload's own id would not find a job again after a reload."""
    return tuple((upload.name, hashlib.sha256(upload.getvalue()).hexdigest()) for upload in uploads)


def read(uploads: list[Any], role: str) -> LoadedTable:
    """The files' table, with menus for a sheet and for what cannot be found from them."""
    options: dict[str, Any] = {}
    files = cached_in_tab(f"{role} digests", [upload.file_id for upload in uploads], lambda: _digests(uploads))
    sheets = cached_in_tab(f"{role} sheets", files, lambda: sheet_names(uploads[0]))
    if len(sheets) > 1:
        labels = {name: name for name in sheets} | {"*": ALL_SHEETS}
        options["sheet"] = st.selectbox(CONTROLS["sheet"], [*sheets, "*"], 0, labels.__getitem__, f"{role} sheet")
    with st.expander("Reading options"):
        found: dict[str, Any] = {"placeholder": "Found from the file"}
        options["decimal"] = st.selectbox(CONTROLS["decimal"], [".", ","], None, key=f"{role} decimal", **found)
        for name in ("separator", "encoding"):
            options[name] = st.text_input(CONTROLS[name], key=f"{role} {name}", **found)
    options = {name: value for name, value in options.items() if value}
    identity, names = (files, tuple(options.items())), [upload.name for upload in uploads]
    source, named = (uploads, names) if len(uploads) > 1 else (uploads[0], names[0])
    arguments = ", ".join([repr(named), *(f"{name}={value!r}" for name, value in options.items())])
    table = cached_in_tab(f"{role} table", identity, lambda: read_table(source, **options))
    return LoadedTable(table, f"pz.read_table({arguments})", identity, listing(names, 2))
