"""Showing text, tables and plots. Streamlit reads Markdown nearly everywhere, so the user's words are escaped."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
import streamlit as st

from priorzoo.alerts import NOTE, Alert
from priorzoo.app.jobs import UnfinishedError
from priorzoo.app.wording import as_control
from priorzoo.errors import InputError, message_of
from priorzoo.messages import worded
from priorzoo.reports.html import safe_file_name
from priorzoo.reports.plots.canvas import MOST_PANELS, png
from priorzoo.reports.plots.registry import plot
from priorzoo.reports.tables import Table, format_cells, page_text, render

_MOST_STATIC_ROWS = 60


@contextmanager
def showing_errors(place: Any = st) -> Iterator[None]:
    """Show bad input as a message, in place of the rest of the block."""
    try:
        yield
    except InputError as error:
        place.error(page_text(message_of(error).worded(as_control)))
    except UnfinishedError:
        pass


def show_lines(lines: Iterable[str], show: Any = st.markdown) -> None:
    """Lines of plain text, each in its own `st.info`, `st.warning` or the like."""
    for line in worded(lines, as_control):
        show(page_text(line))


def as_lines(lines: Iterable[str]) -> str:
    """Plain text as one block of Markdown, a line each."""
    return "  \n".join(map(page_text, worded(lines, as_control)))


def show_alerts(alerts: Iterable[Alert]) -> None:
    """Each warning in a box of its own, and then the mere notes in small print."""
    alerts = list(alerts)
    notes = [alert for alert in alerts if alert.severity == NOTE]
    show_lines((alert for alert in alerts if alert.severity != NOTE), st.warning)
    if notes:
        st.caption(as_lines(notes))


def tabs(name: str, labels: Iterable[str]) -> str:
    """The one that is chosen. Streamlit's own tabs would compute them all."""
    labels = list(labels)
    st.session_state.setdefault(key := _tabs_key(name, labels), labels[0])
    return str(st.segmented_control(name, labels, required=True, key=key, label_visibility="collapsed"))


def open_tab(name: str, labels: Iterable[str], label: str) -> None:
    """From a button's callback, choose one of the `tabs`."""
    st.session_state[_tabs_key(name, labels)] = label


def _tabs_key(name: str, labels: Iterable[str]) -> str:
    return f"tabs {name} {list(labels)}"


def show_table(values: Table) -> None:
    """A table, rounded for reading."""
    headers, rows, _ = format_cells(values)
    frame = pd.DataFrame(rows, columns=[header.replace("_", " ") for header in headers])
    if len(rows) > _MOST_STATIC_ROWS:
        st.dataframe(frame, hide_index=True)
    else:
        st.table(frame.map(page_text).rename(columns=page_text), hide_index=True, border="horizontal")


def as_csv(values: Table) -> bytes:
    """A table to download. The byte-order mark tells Excel that it is UTF-8."""
    return render(values, "csv").encode("utf-8-sig")


def as_zip(tables: Mapping[str, Table]) -> bytes:
    """Tables to download, a CSV file each."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for name, table in tables.items():
            files.writestr(f"{safe_file_name(name)}.csv", as_csv(table))
    return archive.getvalue()


def choose_terms(names: list[str]) -> list[str]:
    """A menu of the terms to plot, with the first few chosen."""
    return st.multiselect(f"Terms to plot, of {len(names):,}", names, names[:6], max_selections=MOST_PANELS)


def show_plot(result: Any, kind: str | None = None, **options: Any) -> None:
    """A plot."""
    st.image(png(plot(result, kind, **options)))


def cached_in_tab[T](name: str, key: object, make: Callable[[], T]) -> T:
    """The last value made under `name`, unless `key` has changed. It lives and dies with the browser tab."""
    slot = f"remembered {name}"
    if slot not in st.session_state or st.session_state[slot][0] != key:
        st.session_state[slot] = key, make()
    return st.session_state[slot][1]
