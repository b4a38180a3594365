"""Workbooks, Parquet files and frames."""

import datetime
import io
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from priorzoo.data import read_table, sheet_names
from priorzoo.errors import InputError
from priorzoo.formulas import Recipe, build_design

COLUMNS = {"g": ["b", "a", "b", None, "a"], "x": [1.234, 2.5, None, 4.0, 5.125], "y": [True, False] * 2 + [True]}
ROWS = [list(COLUMNS), *map(list, zip(*COLUMNS.values(), strict=True))]


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(sheet)
    book.save(file := io.BytesIO())
    return file


SOURCES = {
    "pandas": lambda: pd.DataFrame(COLUMNS),
    "pandas objects": lambda: pd.DataFrame(COLUMNS, dtype=object),
    "pandas nullable": lambda: pd.DataFrame(COLUMNS).convert_dtypes(),
    "pandas arrow": lambda: pd.DataFrame(COLUMNS).convert_dtypes(dtype_backend="pyarrow"),
    "odd index": lambda: pd.DataFrame(COLUMNS, index=[9, 9, 3, 2, 1]),
    "decimals": lambda: COLUMNS | {"x": [x and Decimal(str(x)) for x in COLUMNS["x"]]},
    "unusable extras": lambda: COLUMNS | {"lists": [[1]] * 5, "when": [datetime.date(2024, 1, 5)] * 5},
    "polars": lambda: pl.DataFrame(COLUMNS),
    "polars categorical": lambda: pl.DataFrame(COLUMNS).cast({"g": pl.Categorical}).lazy(),
    "parquet": lambda: io.BytesIO(pd.DataFrame(COLUMNS, index=list("vwxyz")).to_parquet()),
    "workbook": lambda: workbook(data=ROWS),
    "workbook with title": lambda: workbook(empty=[], notes=[["Read me"]], data=[["Title"], [], *ROWS]),
    "csv": lambda: io.BytesIO(pd.DataFrame(COLUMNS).to_csv().encode()),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_one_design(source):
    design = build_design(Recipe("y ~ g + x", "binary"), SOURCES[source]())
    assert (design.terms, design.success) == (("Intercept", "g[T.b]", "x"), "True")
    assert design.x.tolist() == [[1, 1, 1.234], [1, 0, 2.5], [1, 0, 5.125]]
    assert (design.y.tolist(), design.rows.tolist()) == ([1, 0, 1], [0, 1, 4])


def test_declared_orders_of_levels_are_kept():
    frame = pd.DataFrame({"g": pd.Categorical(["high", "low"], ["low", "mid", "high"])})
    enum = pl.DataFrame({"g": ["high", "low"]}, schema={"g": pl.Enum(["low", "mid", "high"])})
    for source in (frame, enum, io.BytesIO(frame.to_parquet())):
        assert read_table(source).column("g").cat.categories.tolist() == ["low", "high"]


def test_several_sheets_need_a_choice():
    file = workbook(Spring=ROWS, Autumn=ROWS[:3])
    assert sheet_names(file) == ["Spring", "Autumn"]
    assert [len(read_table(file, sheet=sheet)) for sheet in ("spring", "Autumn", 2, "1")] == [5, 2, 2, 5]
    with pytest.raises(InputError, match=r"Spring, Autumn.*sheet="):
        read_table(file)
    with pytest.raises(InputError, match="Did you mean 'Autumn'"):
        read_table(file, sheet="Autum")


def test_a_sheet_names_its_own_rows_and_spreads_merged_labels():
    rows = [[], [], [None, "g", "x"], [None, "a", 1], [None, None, 2], [None, "b", "oops"], [None, "b", 4]]
    table = read_table(workbook(lambda sheet: sheet.merge_cells("B4:B5"), data=rows))
    assert table.column("g").tolist() == ["a", "a", "b", "b"]
    with pytest.raises(InputError, match="row 6 has 'oops'"):
        table.column("x")


def test_a_far_off_value_is_refused_but_far_off_formatting_is_not():
    def bold(sheet):
        sheet["ZZ100000"].font = openpyxl.styles.Font(bold=True)

    assert len(read_table(workbook(bold, data=ROWS))) == 5
    with pytest.raises(InputError, match="ZZ100000"):
        read_table(workbook(lambda sheet: sheet.cell(100_000, 702, "stray"), data=ROWS))


def test_a_frame_names_rows_by_its_index():
    with pytest.raises(InputError, match="row bob has 'oops'"):
        read_table(pd.DataFrame({"x": [1, "oops", 3]}, index=["ann", "bob", "cy"])).column("x")


def test_a_design_does_not_follow_later_changes_to_its_frame():
    frame, recipe = pd.DataFrame({"x": [1.0, 2.0], "y": [0.0, 1.0]}), Recipe("y ~ x", "binary")
    before = build_design(recipe, frame)
    frame.loc[0, "x"] = 9.0
    assert (before.frame["x"][0], before.x[0, 1], build_design(recipe, frame).x[0, 1]) == (1, 1, 9)


@pytest.mark.parametrize(
    ("source", "message"), [(np.ones((2, 2)), "ndarray"), (None, "NoneType"), ({"a": [1], "b": [1, 2]}, "'a' has 1")]
)
def test_what_is_not_a_table_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source)
