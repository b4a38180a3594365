"""A table as text, CSV, JSON, Markdown or LaTeX. The user's own words stay words in each."""

import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from priorzoo.analysis.prior_label import PRIOR_ONLY
from priorzoo.errors import unknown

FORMATS = ("table", "csv", "json", "markdown", "latex")
type Table = pd.DataFrame | pd.Series
_CSV_ROWS = 50_000
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FORMULA = re.compile(r"[\t\r]|\s*(?!-\d+(\.\d+)?$)[=+\-@]")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_PLAIN = r'(?:[A-Za-z0-9][^",\r\n]*|-[0-9]+(?:\.[0-9]+)?)'
"""Text that is surely no formula, and needs no quotes."""
_MARKUP = re.compile(
    r"""
    [\\`*\[\]<>|$~&\#!:@]
    | (?<![^\W_])_ | _(?![^\W_])  # Emphasis, which an underscore inside a word is not.
    | (?<=www)\.
    | ^[-+](?![\d.]) | ^=  # A bullet, a rule or an underline. A signed number is none.
    """,
    re.VERBOSE,
)
_NUMBERED = re.compile(r"^(\d+)([.)])(?=\s|$)")
_LIGATURES = re.compile(r"(?<=[-<>~])(?=[-=>])")
"""Where the page would draw `--`, `->`, `>=` and the like as one symbol."""
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
}


def with_index_as_columns(table: Table) -> pd.DataFrame:
    """The table with its named index as ordinary columns."""
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    if frame.columns.name == PRIOR_ONLY:  # No format but pandas's own would show that name.
        frame = frame.rename_axis(columns=None).assign(prior_only=True)
    return frame.reset_index(allow_duplicates=True, drop=all(name is None for name in frame.index.names))


def json_records(table: Table) -> list[dict[str, Any]]:
    """JSON-ready rows: null stands for a figure that is missing or infinite."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if pd.isna(value) is True or (isinstance(value, float) and math.isinf(value)):
            return None
        return value if isinstance(value, str | int | float) else str(value)

    frame = with_index_as_columns(table)
    return [dict(zip(map(str, frame.columns), map(plain, row), strict=True)) for row in frame.itertuples(index=False)]


def one_line(text: object) -> str:
    """Text with no control character, which could move a terminal's cursor or break a row."""
    return _CONTROL.sub(" ", str(text))


def markdown_text(text: object) -> str:
    """Text that Markdown shows as it is."""
    return _NUMBERED.sub(r"\1\\\2", _MARKUP.sub(r"\\\g<0>", one_line(text).lstrip()))


def page_text(text: object) -> str:
    """Text that Streamlit shows as it is. Its typographer works on text that is already unescaped."""
    return markdown_text(_LIGATURES.sub("\u2060", str(text)))


def format_cell(value: Any, column: object = "") -> str:
    """A value for the eye: four significant digits, and nothing where it is missing."""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if not isinstance(value, float | np.floating):
        return one_line(value)
    value = float(value)
    if column in ("r_hat", "gelman_rubin", "gelman_rubin_upper"):
        return f"{value:.3f}"
    if str(column).startswith("ess") or (abs(value) < 1e12 and value == round(value)):
        return f"{value:.0f}"
    return f"{value:.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _format_column(values: pd.Series, name: object) -> list[str]:
    """`format_cell` of each value. A long list's are mostly small numbers, which need none of its tests."""
    if values.dtype == np.int64:
        return list(map(str, values.tolist()))
    if values.dtype != np.float64 or format_cell(0.5, name) != "0.5":  # Some columns have a format of their own.
        return [format_cell(value, name) for value in values]
    return [f"{value:.4g}" if abs(value) < 1e3 else format_cell(value, name) for value in values.tolist()]


def format_cells(table: Table) -> tuple[list[str], list[list[str]], list[bool]]:
    """Headers, cells, and which columns are numbers. Each figure is joined to its Monte Carlo error."""
    frame = with_index_as_columns(table)
    headers, columns, numeric = [], [], []
    for name, values in frame.items():
        if values.isna().all() or (str(name).endswith("_mcse") and str(name)[:-5] in frame):
            continue
        errors = frame.get(f"{name}_mcse")
        headers.append(one_line(name))
        cells = _format_column(values, name) if errors is None else map(_with_mcse, values, errors)
        columns.append(list(cells))
        numeric.append(pd.api.types.is_numeric_dtype(values) or name in table.attrs.get("figures", ()))
    return headers, list(map(list, zip(*columns, strict=True))), numeric


def _with_mcse(value: float, error: float) -> str:
    if not 0 < error < math.inf:
        return format_cell(value)
    digits = max(1 - math.floor(math.log10(error)), 0)
    if digits < 9 and abs(value) < 1e9:
        return f"{value:.{digits}f} ± {error:.{digits}f}"
    return f"{value:.3g} ± {error:.2g}"


def render(table: Table, format: str) -> str:
    """The table in one of `FORMATS`, with a closing newline. CSV and JSON keep every digit and column."""
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    if format == "json":
        return json.dumps(json_records(table), indent=1, ensure_ascii=False) + "\n"
    if format == "csv":
        frame = with_index_as_columns(table).rename(columns=_escape_formula)
        # As Python's objects, a long list's cells would take gigabytes at once.
        blocks = (_as_csv(frame.iloc[k : k + _CSV_ROWS]) for k in range(0, len(frame), _CSV_ROWS))
        return "".join([frame.iloc[:0].to_csv(index=False, lineterminator="\n"), *blocks])
    headers, rows, numeric = format_cells(table)
    if format == "markdown":
        lines = [[markdown_text(text) for text in row] for row in (headers, *rows)]
        lines.insert(1, ["---:" if right else "---" for right in numeric])
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)
    if format == "latex":
        escapes = str.maketrans(_LATEX)
        head, *body = (" & ".join(text.translate(escapes) for text in row) + r" \\" for row in (headers, *rows))
        opening = r"\begin{tabular}{" + "".join("r" if right else "l" for right in numeric) + "}"
        return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
    widths = [max(map(len, column)) for column in zip(headers, *rows, strict=True)]
    row_format = "  ".join(f"{{:{'>' if right else '<'}{width}}}" for width, right in zip(widths, numeric, strict=True))
    return "".join(row_format.format(*row).rstrip() + "\n" for row in (headers, *rows))


def text_width(table: Table) -> int:
    """The characters in the longest line of a table as text."""
    return max(map(len, render(table, "table").splitlines()))


def split_to_width(table: pd.DataFrame, width: int) -> list[pd.DataFrame]:
    """A table as several that each fit this many characters, with its index in all."""
    parts: list[list[str]] = [[]]
    for name in table:
        if parts[-1] and text_width(table[[*parts[-1], name]]) > width:
            parts.append([])
        parts[-1].append(str(name))
    return [table[names] for names in parts]


def _as_csv(frame: pd.DataFrame) -> str:
    """The rows as pandas writes them, which takes it several times as long."""
    lines = map(",".join, zip(*(_csv_cells(column) for _, column in frame.items()), strict=True))
    return "".join([(line or '""') + "\n" for line in lines])


def _csv_cells(column: pd.Series) -> list[str]:
    if column.dtype == np.float64:
        return _float_texts(column.to_numpy()).tolist()
    if column.dtype in ("int64", "Int64"):
        return pa.array(column).cast(pa.string()).fill_null("").to_pylist()
    if not isinstance(column.dtype, pd.StringDtype):
        inert = column.astype(object).map(_escape_formula)
        return list(map(_quoted, inert.astype(str).mask(inert.isna(), "")))
    # Only the cells that may need it pass through Python.
    cells, doubtful = column.to_numpy(object, True, ""), ~column.str.fullmatch(_PLAIN, na=True).to_numpy(bool)
    cells[doubtful] = [_quoted(_escape_formula(text)) for text in cells[doubtful]]
    return cells.tolist()


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _float_texts(values: np.ndarray) -> np.ndarray:
    """Each number as Python writes it, and nothing for NaN. Arrow writes most alike, and far faster."""
    texts = pa.array(values).cast(pa.string()).to_numpy(zero_copy_only=False)
    is_ordinary = (np.abs(values) >= 1e-4) & (np.abs(values) < 1e9) & (values != np.floor(values))
    texts[~is_ordinary] = ["" if math.isnan(value) else repr(value) for value in values[~is_ordinary].tolist()]
    return texts


def _escape_formula(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
