"""What a table offers beside its cleaned columns."""

import io

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from support import FITS

from priorzoo.data import read_table
from priorzoo.errors import InputError


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ('g,n\na,"5,000"\nb,"5,000"\n', [5000, 5000]),
        ('g,n\na,"5,250"\nb,800\n', [5250, 800]),
        ("g;n\na;5.250\nb;12.000\n", [5250, 12000]),
        ("g\tn\na\t5,000\nb\t800\n", [5000, 800]),
        ("g,n\na,12.125\nb,30\n", [12.125, 30]),
        ("g;n;x\na;5,000;0,5\nb;7,000;1\n", [5, 7]),
    ],
)
def test_a_column_of_counts_settles_its_thousands(read, text, counts):
    assert read(text).cleaned("n", whole=True)[0].tolist() == counts


def test_counts_that_are_whole_either_way_are_not_guessed(read):
    with pytest.raises(InputError, match="decimal="):
        read("g;n\na;5,000\nb;7,000\n").cleaned("n", whole=True)


@pytest.mark.parametrize(
    ("text", "counters"),
    [
        ('"","x"\n"1",5\n"2",3\n"3",3\n', ("column 1",)),
        (",x\n17,5\n4,3\n9,3\n", ("column 1",)),
        (",x\nMazda,5\nFiat,3\nVolvo,3\n", ("column 1",)),
        (",Unnamed: 0.1,Unnamed: 0,x\n0,0,4,5\n1,1,2,3\n", ("column 1", "Unnamed: 0.1", "Unnamed: 0")),
        ("...1,x\n1,5\n2,3\n", ("...1",)),
        (",x,y\na,5,1\nb,3,0\na,2,1\n", ()),
        (",x,y\n1.5,5,1\n2.25,3,0\n0.1,2,1\n", ()),
        ("x,Unnamed: 1\n1,7\n2,3\n3,5\n", ()),
        ("year,x\n1,5\n2,3\n3,3\n", ()),
    ],
)
def test_row_numbers_and_names_are_told_from_data(read, text, counters):
    assert read(text).counters == counters


def test_a_counter_is_found_in_frames_too():
    assert read_table(pd.read_csv(FITS / "row_numbers.csv")).counters == ("Unnamed: 0",)
    assert read_table(pl.read_csv(FITS / "row_numbers.csv")).counters == ("",)


FRAME = pd.DataFrame({"x": [1, 2, 3]}, index=[7, 5, 6])


@pytest.mark.parametrize(
    "values", [[10, 20, 30], np.array([10, 20, 30]), pl.Series([10, 20, 30]), pd.Series({5: 20, 6: 30, 7: 10, 8: 0})]
)
def test_an_added_column_lands_on_its_rows(values):
    table = read_table(FRAME).with_column("n", values)
    assert (table.column("n").tolist(), table.index.tolist()) == ([10, 20, 30], [7, 5, 6])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2], "2 values"),
        (3, "int"),
        ({1, 2, 3}, "set"),
        (FRAME, "DataFrame"),
        (pd.Series([1, 2, 3]), "no value for row 7"),
        (pd.Series([1, 2, 3, 4], [5, 5, 6, 7]), "repeat labels"),
    ],
)
def test_an_added_column_that_does_not_fit_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        read_table(FRAME).with_column("n", values)


def test_a_shuffled_series_is_not_paired_with_a_file_by_position(read):
    with pytest.raises(InputError, match="out of order"):
        read("x\n1\n2\n3\n").with_column("n", pd.Series([1, 2, 3], [2, 0, 1]))


def test_a_long_file_comes_back_as_it_was_written(read, small_blocks):
    rows = [[str(k), "1.50", "Yes", str(k % 7)] for k in range(3_000)]
    rows[2_500] = ["000101", "12E3", "yes.", "+15550100"]
    rows[2_600] = ["12345678901234567890", "", "NA", "oops"]
    table = read("id,x,g,x\n" + "".join(",".join(row) + "\n" for row in rows))
    written = table.as_written()
    assert (written.columns.tolist(), written.fillna("").to_numpy().tolist()) == (["id", "x", "g", "x"], rows)
    assert table.labels("id").nunique() == 3_000


def test_typed_sources_come_back_with_their_types():
    frame = pd.DataFrame({"id": ["007", "008"], "n": [2**60, 1], "when": pd.to_datetime(["2024-01-05"] * 2)}, [9, 9])
    pd.testing.assert_frame_equal(read_table(frame).as_written(), frame.reset_index(drop=True))
    assert read_table(pl.DataFrame({"n": [2**60 + 1, None]})).as_written()["n"][0] == 2**60 + 1
    book = openpyxl.Workbook()
    for row in (["id", "x", "n"], ["007", 1.234, 3], ["008", 2, 4]):
        book.active.append(row)
    book.save(file := io.BytesIO())
    assert read_table(file).as_written().to_dict("list") == {"id": ["007", "008"], "x": [1.234, 2], "n": [3, 4]}
