"""Exports and column types that were misread or refused."""

import datetime
import io
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import FITS

import priorzoo as pz
from priorzoo.data import read_table
from priorzoo.errors import InputError
from priorzoo.formulas import Recipe, build_design


def text(content):
    return io.BytesIO(content.encode())


def sheet(rows, formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, code in (formats or {}).items():
        book.active[cell].number_format = code
    book.save(file := io.BytesIO())
    return file


def as_sheet(content):
    """The same lines, as a spreadsheet program would open them."""
    return sheet(
        [int(cell) if cell.isdigit() else cell or None for cell in line.split(",")] for line in content.split("\n")
    )


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file


def contents(table):
    return {name: table.column(name).tolist() for name in table.columns}


def test_series_in_a_dictionary_are_aligned_as_pandas_aligns_them():
    given = {"x": pd.Series([1, 2, 3], list("cab")), "y": pd.Series([20, 30, 10, 40], list("abcd")), "k": [5, 6, 7, 8]}
    table, frame = read_table(given), pd.DataFrame(given)
    assert table.index.equals(frame.index)
    for name in given:
        np.testing.assert_array_equal(table.column(name), frame[name])
    assert contents(read_table({"x": {"b": 1, "a": 2}, "y": {"a": 20, "b": 10}})) == {"x": [1, 2], "y": [10, 20]}


def test_series_that_cannot_be_aligned_are_refused_until_paired_by_position():
    x, y = pd.Series([1, 2, 3], [0, 0, 1]), pd.Series([4, 5, 6], [0, 1, 1])
    with pytest.raises(InputError, match="to_numpy"):
        read_table({"x": x, "y": y})
    assert contents(read_table({"x": x.to_numpy(), "y": y.to_numpy()})) == {"x": [1, 2, 3], "y": [4, 5, 6]}


SPANS = [datetime.timedelta(hours=hours) for hours in (1.5, 36, 240, 1.5, 36, 240)]
Y = [0, 1, 1, 1, 0, 0]
DURATIONS = {
    "pandas": lambda: pd.DataFrame({"d": SPANS, "y": Y}),
    "whole days": lambda: pd.DataFrame({"d": pd.to_timedelta([1, 2, 3] * 2, "D"), "y": Y}),
    "negative": lambda: pd.DataFrame({"d": [-span for span in SPANS], "y": Y}),
    "objects": lambda: pd.DataFrame({"d": SPANS, "y": Y}, dtype=object),
    "numpy": lambda: {"d": np.array([1, 2, 3] * 2, "timedelta64[D]"), "y": Y},
    "polars": lambda: pl.DataFrame({"d": SPANS, "y": Y}),
    "parquet": lambda: parquet(d=SPANS, y=Y),
    "nanosecond times": lambda: parquet(d=pa.array([1, 2, 3] * 2, pa.time64("ns")), y=Y),
    "workbook": lambda: sheet([("d", "y"), *zip(SPANS, Y, strict=True)]),
    "csv": lambda: text(pd.DataFrame({"d": SPANS, "y": Y}).to_csv(index=False)),
    "hours": lambda: {"d": ["1:30:00", "136:00:00", "240:00:00"] * 2, "y": Y},
    "iso": lambda: {"d": ["PT1H30M", "P1DT12H", "PT5S"] * 2, "y": Y},
}


@pytest.mark.parametrize("source", DURATIONS)
def test_durations_are_refused_until_they_are_called_a_factor(source):
    with pytest.raises(InputError, match=r"durations.*C\(d\)"):
        build_design(Recipe("y ~ d", "binary"), DURATIONS[source]())
    design = build_design(Recipe("y ~ 0 + C(d)", "binary"), DURATIONS[source]())
    assert (design.x[:3] == design.x[3:]).all()
    assert design.x.sum(axis=0).tolist() == [2, 2, 2]


def test_a_few_spans_may_be_arms_but_many_are_durations():
    values, (note,) = read_table({"d": ["7 days", "30 days"] * 9}).cleaned("d")
    assert (values.levels, "durations" in note) == (("30 days", "7 days"), True)
    for pattern in ("{} days", "{}:30", "1h {}m"):
        with pytest.raises(InputError, match="durations"):
            read_table({"d": [pattern.format(k) for k in range(2, 30)]}).column("d")


@pytest.mark.parametrize(("name", "extra"), [("qualtrics.csv", [1, 2]), ("surveymonkey.csv", [1])])
def test_a_surveys_extra_header_rows_are_skipped(name, extra):
    table, frame = read_table(FITS / name), pd.read_csv(FITS / name, skiprows=extra)
    assert table.columns == tuple(frame.columns)
    assert all(table.column(column).tolist() == frame[column].tolist() for column in frame.columns[1:])
    assert "extra header row" in table.notes[0]


@pytest.mark.parametrize("source", [text, as_sheet])
def test_other_survey_exports_lose_their_second_row_too(source):
    questions = "StartDate,Q1,Q2\nStart Date,Which ad?,Would you buy?\n"
    table = read_table(source(questions + "2024-03-01,A,No\n2024-03-02,B,Yes\n2024-03-03,A,Yes"))
    assert table.column("Q2").tolist() == ["No", "Yes", "Yes"]
    choices = "Respondent ID,Seen where?,,,,Buy?\n,TV,Web,Radio,Press,Response\n"
    table = read_table(source(choices + "1,TV,,,,No\n2,,Web,Radio,,Yes\n3,TV,Web,,Press,No"))
    assert (table.column("Buy?").tolist(), table.columns[2]) == (["No", "Yes", "No"], "Seen where? - Web")


def test_a_patients_response_is_not_a_surveys_header():
    assert len(read_table(text("arm,week 4,week 8\nA,Response,Response\nB,None,Response\nA,None,None\n"))) == 3


@pytest.mark.parametrize("source", [text, as_sheet])
@pytest.mark.parametrize("total", ["3000,150", "2800,150", "2800,140"])
def test_a_total_labelled_past_the_last_column_is_skipped(source, total):
    table = read_table(source((FITS / "ga4_grand_total.csv").read_text().replace("3000,150", total)))
    assert table.columns == ("Device category", "Sessions", "Key events")
    assert table.column("Sessions").tolist() == [1800, 1100, 100]
    assert "8: totals" in " ".join(table.notes)


TABLE = "arm,sent,clicks\nA,500,21\nB,500,25\nC,400,9\n"
CLEAN = {"arm": ["A", "B", "C"], "sent": [500, 500, 400], "clicks": [21, 25, 9]}


@pytest.mark.parametrize("source", [text, as_sheet])
@pytest.mark.parametrize(
    "below",
    [
        "\ncountry,users,orders\nFR,40,3\nDE,50,2",
        "\ncountry,users\nFR,40\nDE,50",
        "\n# By day\nday,users,orders,returns\n1,40,3,0\n2,50,2,1",
        "\nRegions\nregion,users,orders\n" + "East,40,3\n" * 50,
        "country,users,orders\nFR,40,3\nDE,50,2",
        "\nregion,2023,2024\nEast,40,3\nWest,50,2",
        "\nSummary\nBest arm,500,25",
    ],
)
def test_a_second_table_is_refused_by_its_layout(source, below):
    with pytest.raises(InputError, match=r"(?=.*layout).*(line|row) [5-7]"):
        read_table(source(TABLE + below))


def test_a_column_of_a_table_that_was_passed_over_is_explained():
    table = read_table(text(TABLE + "\nregion,users,orders,returns\n" + "East,40,3,0\n" * 50))
    with pytest.raises(InputError, match=r"lines 1, 2, 3, 4.*another table"):
        table.column("clicks")


def test_a_second_table_is_found_without_numbers_too():
    with pytest.raises(InputError, match="several tables"):
        read_table(text("arm,bought\n" + "A,yes\nB,no\n" * 4 + "\nregion,manager\nEast,Ann\nWest,Bo\nNorth,Cy\n"))


@pytest.mark.parametrize("source", [text, as_sheet])
@pytest.mark.parametrize(
    "below",
    [
        "\nNotes\nPrepared by,Ann\nSample size,1400",
        "\nExported by,Ann",
        "\nSent in March, April, May, and June, to all",
        "Source: the CRM, March, 2024, final",
        "Note: sent in March, April, and May",
    ],
)
def test_notes_below_the_table_are_skipped_and_named(source, below):
    table = read_table(source(TABLE + below))
    assert contents(table) == CLEAN
    assert "Skipped" in table.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        TABLE + "\nAutumn campaign\n" + TABLE,
        "arm,sent,,region,users\nA,500,,East,40\nB,500,,West,30\nC,400,,,\n",
        "region,users\nEast,4\nWest,3\n\nid,arm,day,sent,clicks\n" + "1,A,3,500,21\n" * 9,
    ],
)
def test_tables_that_can_be_read_as_one_get_a_note(content):
    assert "layout" in " ".join(read_table(text(content)).notes)


@pytest.mark.parametrize("below", ["\nD,300,4", "\nD,NA,NA", "\nD,,", "\nA,soon,soon", "\nD,300,lost"])
def test_an_observation_after_a_blank_row_is_kept(below):
    assert len(read_table(text(TABLE + below))) == 4


def test_a_sentence_below_a_table_of_words_is_a_note():
    assert len(read_table(text("g,y\na,no\nb,yes\na,yes\n\nSent in March, to all\n"))) == 3


def test_labels_with_a_colon_are_not_notes():
    assert len(read_table(text("test,won\n,yes\nTest: 1,no\n\nTest: 2,yes\n"))) == 3


def test_an_advertising_reports_totals_are_skipped_though_they_do_not_add_up():
    table = read_table(FITS / "ads_totals.csv")
    assert table.column("Campaign").tolist() == ["Brand", "Generic", "Remarketing", "Old"]
    np.testing.assert_array_equal(table.column("Conversions"), [30, 12.5, 4, np.nan])
    assert table.column("Impr.").tolist() == [12_000, 20_000, 50_000, 0]
    for rows in ("Total: Account,900,70\nTotal: Account,990,71", "Total - all campaigns, --,70"):
        assert contents(read_table(text(TABLE + rows))) == CLEAN


def test_a_count_in_a_comma_separated_file_has_thousands():
    assert read_table(FITS / "thousands.csv").cleaned("sent", whole=True)[0].tolist() == [5000, 5000]
    assert read_table(FITS / "thousands.csv", decimal=".").column("sent").tolist() == [5000, 5000]


def test_a_table_written_by_r_gives_rs_fit():
    fit = pz.fit("visits ~ dose", FITS / "row_names.tsv", family="poisson", method="mle")
    np.testing.assert_allclose(fit.summary()["estimate"], [0.6691949, 0.5709048], atol=1e-6)


@pytest.mark.parametrize("separator", ["\t", " ", ",", ";"])
@pytest.mark.parametrize("rows", [['"Fiat 128"', '"Volvo"', '"Mazda"'], ['"7"', '"2"', '"7.1"']])
@pytest.mark.parametrize("columns", [{"x": [1.5, 2, 3], "g": list("aba")}, {"g": list("aba"), "h": list("uuv")}])
def test_row_names_never_shift_the_columns(separator, rows, columns):
    cells = [[f'"{v}"' if isinstance(v, str) else str(v) for v in values] for values in columns.values()]
    lines = [[f'"{name}"' for name in columns], *zip(rows, *cells, strict=True)]
    table = read_table(text("".join(separator.join(line) + "\n" for line in lines)))
    assert {name: table.column(name).tolist() for name in columns} == columns
    assert table.counters == ("column 1",)


def test_unquoted_row_names_are_read_with_a_note():
    table = read_table(text("x\ty\nann\t1\t0\nbo\t2\t1\n"))
    assert (table.column("x").tolist(), "row's name" in table.notes[0]) == ([1, 2], True)


NUMBERS = {
    "Int128": lambda: pl.DataFrame({"c": pl.Series([1, 2], dtype=pl.Int128), "y": [0, 1]}),
    "polars Decimal": lambda: pl.DataFrame({"c": [Decimal("1.000"), Decimal(2)], "y": [0, 1]}),
    "polars Object": lambda: pl.DataFrame({"c": pl.Series([1, 2], dtype=pl.Object), "y": [0, 1]}),
    "half floats": lambda: parquet(c=np.array([1, 2], np.float16), y=[0, 1]),
    "bytes": lambda: parquet(c=[b"1", b"2"], y=[0, 1]),
    "sparse": lambda: pd.DataFrame({"c": pd.arrays.SparseArray([1, 2]), "y": [0, 1]}),
    "string view": lambda: {"c": pa.array(["1", "2"], pa.string_view()), "y": [0, 1]},
    "big-endian": lambda: {"c": np.array([1, 2], ">i4"), "y": range(2)},
}
UNUSABLE = {
    "list of Int128": lambda: pl.DataFrame({"c": pl.Series([[1], [2]], dtype=pl.List(pl.Int128)), "y": [0, 1]}),
    "struct": lambda: parquet(c=[{"a": 1}, {"a": 2}], y=[0, 1]),
    "far dates": lambda: parquet(c=pa.array([2**30, 1], pa.date32()), y=[0, 1]),
    "far times": lambda: parquet(c=pa.array([2**62, 1], pa.timestamp("ms")), y=[0, 1]),
    "far durations": lambda: parquet(c=pa.array([2**62, 1], pa.duration("s")), y=[0, 1]),
    "unknown zone": lambda: parquet(c=pa.array([1, 2], pa.timestamp("ms", "Mars/Base")), y=[0, 1]),
    "polars Time": lambda: pl.DataFrame({"c": pl.Series([1, 2]).cast(pl.Time), "y": [0, 1]}),
    "complex": lambda: {"c": np.array([1j, 2]), "y": [0, 1]},
    "matrix": lambda: {"c": np.ones((2, 2)), "y": [0, 1]},
    "oversized cell": lambda: sheet([["c", "y"], [1.5, 0], [1e12, 1]], dict.fromkeys(["A2", "A3"], "[h]:mm:ss")),
}


@pytest.mark.parametrize("kind", NUMBERS)
def test_numbers_of_an_unusual_type_are_read(kind):
    table = read_table(NUMBERS[kind]())
    assert contents(table) == {"c": [1, 2], "y": [0, 1]}
    assert table.as_written().shape == (2, 2)


@pytest.mark.parametrize("kind", UNUSABLE)
def test_an_unusable_type_blocks_only_its_own_column(kind):
    table = read_table(UNUSABLE[kind]())
    assert table.column("y").tolist() == [0, 1]
    assert table.preview().shape == table.as_written().shape == (2, 2)
    with pytest.raises(InputError, match="Column 'c'"):
        table.column("c")


@pytest.mark.parametrize("option", ["sheet", "encoding", "decimal", "separator"])
@pytest.mark.parametrize("value", [1.5, True, b",", [","], np.array([1, 2])], ids=repr)
def test_an_option_of_the_wrong_type_is_named(option, value):
    with pytest.raises(InputError, match=f"{option}="):
        read_table(text(TABLE), **{option: value})


def test_a_source_that_cannot_be_read_is_refused(tmp_path):
    with (tmp_path / "out.csv").open("w") as written:
        pass
    with (tmp_path / "out.csv").open("wb") as unreadable:
        for source in (written, unreadable, io.BytesIO, b"x,y", pd.Series([1]), {"x": {1, 2}}, {"x": iter([1])}):
            with pytest.raises(InputError):
                read_table(source)
