"""The calls into calamine and ReadStat, run as a script by `ReaderProcess`.

It imports nothing of priorzoo, so that it starts in a few hundredths of a second.
"""

import io
import os
import pickle
import sys
from typing import Any


class Workbook:
    """An Excel or OpenDocument workbook."""

    def __init__(self, content: bytes) -> None:
        from python_calamine import CalamineWorkbook

        self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self._loaded: Any = None

    def sheets(self) -> dict[str, bool]:
        """Each worksheet's name, and whether it is visible."""
        from python_calamine import SheetTypeEnum, SheetVisibleEnum

        worksheets = (sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet)
        return {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in worksheets}

    def extent(self, title: str) -> tuple[int, int, int, int]:
        """The empty rows above a sheet's cells and the empty columns to their left, then their height and width."""
        sheet = self._sheet(title)
        top, left = sheet.start or (0, 0)
        return top, left, sheet.height, sheet.width

    def merged(self, title: str) -> list[Any]:
        """The first and last cell of each merged range."""
        return self._sheet(title).merged_cell_ranges or []

    def rows(self, title: str) -> list[list[Any]] | None:
        """A sheet's cells, or None if one is a duration or date past what Python can hold."""
        try:
            return self._sheet(title).to_python()
        except BaseException as error:
            # A panic in the reader's Rust is no Exception, and has no class to import.
            if isinstance(error, OverflowError) or type(error).__name__ == "PanicException":
                return None
            raise
        finally:
            self._loaded = None

    def _sheet(self, title: str) -> Any:
        if self._loaded is None or self._loaded.name != title:
            self._loaded = None  # Two sheets need not be in memory at once.
            self._loaded = self._book.get_sheet_by_name(title)
        return self._loaded


class Labelled:
    """A file from `program`, 'Stata' or 'SPSS'."""

    def __init__(self, content: bytes, program: str, encoding: str | None) -> None:
        import pyreadstat

        reader: Any = pyreadstat.read_dta if program == "Stata" else pyreadstat.read_sav
        self._read = lambda **options: reader(io.BytesIO(content), encoding=encoding, **options)

    def declared(self) -> tuple[int, list[int]]:
        """The rows that the header declares, or 0, and the bytes that each column takes in one."""
        _, metadata = self._read(metadataonly=True)
        widths = [metadata.variable_storage_width.get(name, 1) for name in metadata.column_names]
        return metadata.number_rows or 0, widths

    def table(self, max_rows: int) -> tuple[Any, Any]:
        """The frame, and each column's value labels."""
        frame, metadata = self._read(row_limit=max_rows)
        return frame, metadata.variable_value_labels


def _serve() -> None:
    """Open what the first request names, and call its methods for the others, until the requests end."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a library prints must not pass for a reply.
    opened = None
    while True:
        try:
            call, arguments = pickle.load(requests)
        except EOFError:
            return
        result, failure = None, None
        try:
            if opened is None:
                opened = {"Workbook": Workbook, "Labelled": Labelled}[call](*arguments)
            else:
                result = getattr(opened, call)(*arguments)
        except BaseException as error:
            failure = str(error) or type(error).__name__
        pickler = pickle.Pickler(replies, pickle.HIGHEST_PROTOCOL)
        pickler.fast = call == "rows"  # Remembering each of a sheet's cells would double the time.
        pickler.dump((result, failure))
        replies.flush()


if __name__ == "__main__":
    _serve()
