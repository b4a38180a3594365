"""Results go to standard output, and everything else to standard error."""

import json
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from priorzoo.alerts import Alert, audible, labelled, reworded
from priorzoo.errors import InputError, unknown
from priorzoo.messages import as_flag, worded


def check_format(format: str, tables: int = 1) -> None:
    """Refuse a bad format before the work, not after."""
    from priorzoo.reports.tables import FORMATS

    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    if format == "csv" and tables > 1:
        raise InputError("CSV holds one table, and several were asked for. Use --format json, or --out DIR.")


def note(lines: Iterable[str], prefix: str = "") -> None:
    """Print to standard error."""
    from priorzoo.reports.tables import one_line

    for line in worded(lines, as_flag):
        print(prefix + one_line(line), file=sys.stderr)


def warn(alerts: Iterable[Alert]) -> None:
    """Print those that are not silenced, with their codes."""
    note(map(labelled, audible(alerts)))


def terminal_width(format: str) -> int | None:
    """That of the terminal, if this output is for one. A file or a pipe gets whole lines, unless COLUMNS is set."""
    if format == "table" and (sys.stdout.isatty() or os.environ.get("COLUMNS")):
        return shutil.get_terminal_size().columns
    return None


def emit_ranking(
    format: str, tables: Mapping[str, Any], shown: Any, about: list[str], findings: list[str], **options: Any
) -> None:
    """`emit`, with the first table `shown` in the terminal's width. The `options` go to `emit`."""
    from priorzoo.reports import rankings

    if columns := terminal_width(format):
        shown, left_out = rankings.fit_to_width(shown, columns)
        if left_out:
            findings = [*findings, f"No room for {', '.join(left_out)}. --format csv has every column."]
        about, findings = (rankings.wrap_lines(worded(lines, as_flag), columns) for lines in (about, findings))
    emit(format, tables, about=about, findings=findings, shown={next(iter(tables)): shown}, **options)


def warnings_of(tables: Mapping[str, Any]) -> list[Alert]:
    """What the tables that answer questions have to say of themselves."""
    return list(dict.fromkeys(text for table in tables.values() for text in table.attrs.get("warnings", ())))


def emit(
    format: str,
    tables: Mapping[str, Any],
    *,
    about: Iterable[str] = (),
    findings: Iterable[str] = (),
    warnings: Iterable[Alert] = (),
    shown: Mapping[str, Any] | None = None,
    single: str | None = None,
    extra: Mapping[str, Any] | None = None,
) -> None:
    """Print tables. CSV holds one, the `single` or else the first. `shown` are their versions for the eye."""
    from priorzoo.reports.tables import json_records, one_line, render

    about, findings = worded(about, as_flag), worded(findings, as_flag)
    warnings = list(dict.fromkeys(reworded(warnings, as_flag)))
    if format != "table":
        note([*about, *findings])
    if format == "json":
        document = {**(extra or {}), **{name: json_records(table) for name, table in tables.items()}}
        document |= {"warnings": warnings, "checks": [alert.as_record() for alert in warnings]}
        print(json.dumps(document, indent=1, ensure_ascii=False))
    elif format == "csv":
        print(render(tables[single or next(iter(tables))], format), end="")
    else:
        parts = []
        for name, table in {**tables, **(shown or {})}.items():
            titled = format == "table" and len(tables) > 1
            title = f"{name.replace('_', ' ').capitalize()}\n" if titled else ""
            parts.append(title + render(table, format))
        if format == "table":
            head, tail = ("".join(f"{one_line(line)}\n" for line in lines) for lines in (about, findings))
            parts = [head, *parts, tail]
        print("\n".join(filter(None, parts)), end="")
    sys.stdout.flush()
    warn(warnings)
