"""The --out folder. On Windows, a file that Excel has open cannot be replaced."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import typer

from priorzoo.cli import output
from priorzoo.errors import InputError
from priorzoo.files import FileInUseError, is_in_use, require_folder, write_text
from priorzoo.messages import as_flag

REPORT = "report.html"


def require_replaceable(folder: Path, patterns: Iterable[str]) -> None:
    """Refuse, before the work, a folder that cannot take the files which these glob patterns match."""
    require_folder(folder)
    nearest = next((one for one in (folder, *folder.parents) if one.exists()), None)
    if nearest is None or not os.access(nearest, os.W_OK):
        raise InputError(f"Nothing can be written to {folder}. Choose another --out.")
    for pattern in patterns:
        for file in folder.glob(pattern):
            if is_in_use(file):
                raise InputError(f"{file} is open in another program. Close it there, or choose another --out.")


class OutFolder:
    """Where a command writes its report, the `tables` as CSV, and any other `files`. Both may be glob patterns."""

    def __init__(self, path: Path, tables: Iterable[str], files: Iterable[str] = ()) -> None:
        require_replaceable(path, [*(f"{name}.csv" for name in tables), *files, REPORT])
        self._path, self._has_stale_files = path, False

    def save(self, name: str, write: Callable[[Path], object]) -> Path:
        """Write one file, and return where it went: beside the old one, if that was opened during the work."""
        try:
            write(self._path / name)
        except FileInUseError as error:
            output.note([str(error)], "Warning: ")
            self._has_stale_files = True
            return error.kept
        return self._path / name

    def finish(self, result: Any, found: Any = None, long_tables: Mapping[str, Any] | None = None) -> None:
        """Write the tables and the report, which leaves out the `long_tables`."""
        from priorzoo.reports.contents import contents
        from priorzoo.reports.html import page, safe_file_name
        from priorzoo.reports.tables import render

        found = (found or contents(result)).worded(as_flag)
        for name, table in {**(long_tables or {}), **found.tables}.items():
            self.save(f"{safe_file_name(name)}.csv", partial(write_text, text=render(table, "csv")))
        report = self.save(REPORT, partial(write_text, text=page(result, found)))
        output.note([f"Wrote the tables and {report.name} to {self._path}"])
        if self._has_stale_files:
            raise typer.Exit(1)  # A script must not go on to read an old table as the new one.
