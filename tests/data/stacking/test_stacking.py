import datetime
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import priorzoo as pz
from priorzoo import InputError
from priorzoo.data import limits, read_table
from priorzoo.errors import message_of
from priorzoo.messages import Option

CONTROL = [["user", "spend"], ["a", 1.5], ["b", 2]]
TEST = [["Spend", "user"], [1.234, "c"]]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save(tmp_path):
    def save_file(name, content="y\n1\n", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return name

    return save_file


@pytest.fixture
def stacked(save):
    return lambda first, second: read_table([save("a.csv", first), save("b.csv", second)])


def workbook(name, hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(name)
    return name


def upload(name, content):
    file = io.BytesIO(content.encode())
    file.name = name
    return file


def sources(table):
    return table.column(table.stacked_by).cat.categories.tolist()


def test_columns_match_whatever_their_order_case_and_spaces(save):
    table = read_table((save("test.csv", "Order value,n\n1,2\n3,4\n"), save("control.csv", "N, order  VALUE \n6,5\n")))
    assert table.columns == ("Order value", "n", "source")
    assert table.preview().to_dict("list") == {
        "Order value": [1, 3, 5],
        "n": [2, 4, 6],
        "source": ["test", "test", "control"],
    }
    assert sources(table) == ["test", "control"]
    assert table.notes == ()


def test_a_fit_finds_the_ratio_between_the_files(save):
    files = [save("old.csv", "y\n" + "2\n4\n" * 50), save("new.csv", "y\n" + "5\n7\n" * 50)]
    summary = pz.fit("y ~ source", files, family="poisson", method="map").summary()
    assert summary.loc["source[T.new]", "estimate"] == pytest.approx(np.log(2), abs=0.01)


@pytest.mark.parametrize(
    ("names", "levels"),
    [
        (["only.csv"], ["only"]),
        (["x/a.csv.gz", "b.v2.txt", "price_9.99"], ["a", "b.v2", "price_9.99"]),
        (["x/in/a.csv", "y/in/a.csv", "z/a.csv", "x/b.csv"], ["x/in/a", "y/in/a", "z/a", "b"]),
        (["a.csv", "a.tsv"], ["a.csv", "a.tsv"]),
        (["2025.csv", "NA.csv", "007.csv"], ["2025", "NA", "007"]),
    ],
)
def test_a_source_is_the_shortest_name_that_tells_the_files_apart(save, names, levels):
    files = [save(name, gzip.compress(b"y\n1\n") if name.endswith(".gz") else "y\n1\n") for name in names]
    assert sources(read_table(files)) == levels


def test_frames_and_nameless_files_are_numbered():
    given = [pd.DataFrame({"y": [1]}), io.BytesIO(b"y\n2\n"), upload("c.csv", "y\n3\n"), pl.DataFrame({"y": [4]})]
    table = read_table(given)
    assert sources(table) == ["1", "2", "c", "4"]
    assert table.column("y").tolist() == [1, 2, 3, 4]
    assert sources(read_table([upload("a.csv", "y\n1\n"), upload("a.csv", "y\n2\n")])) == ["a (1)", "a (2)"]


def test_a_column_that_a_file_lacks_is_blank_there(stacked):
    table = stacked("y,x\n1,2\n", "y,zone\n3,east\n")
    np.testing.assert_array_equal(table.column("x"), [2, np.nan])
    assert table.column("zone").isna().tolist() == table.written("zone").isna().tolist() == [True, False]
    assert [("'zone' in 'a.csv'" in note, "'x' in 'b.csv'" in note) for note in table.notes] == [(1, 0), (0, 1)]


def test_an_existing_source_column_is_kept(stacked):
    table = stacked("y,Source\n1,ads\n", "y,source\n2,mail\n")
    assert table.column("source").tolist() == ["ads", "mail"]
    assert (table.stacked_by, sources(table)) == ("source file", ["a", "b"])
    assert "'source file'" in table.notes[0]


def test_a_changed_table_remembers_how_it_was_stacked(stacked):
    table = stacked("y;x\n1,5;1\n", "y,x\n2.5,1\n").with_column("z", [1, 2]).with_values("x", [3, 4])
    assert table.stacked_by == "source"
    assert table.column("y").tolist() == [1.5, 2.5]
    assert read_table({"y": [1]}).stacked_by is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "list of tables is empty"),
        (["a.csv", "./a.csv"], "Items 1 and 2 .* same file"),
        ([upload("u.csv", "y\n1\n"), upload("u.csv", "y\n1\n")], "same file"),
        ([pd.DataFrame({"y": [1]})] * 2, "same table"),
        (["a.csv", 3], "item 2 of the list, which is 3"),
        ([{"y": 1}, {"y": 2}], r"pd.DataFrame\(rows\)"),
        ([["a.csv"]], "item 1"),
        (["a.csv", "other.csv"], r"'a.csv' \(y\) and 'other.csv' \(z\), since they share no column"),
        (["a.csv", "absent.csv"], "no file 'absent.csv'"),
        (["a.csv", io.BytesIO(b"y\n")], "Table 2 has column names but no data"),
    ],
)
def test_what_cannot_be_stacked_is_refused(save, given, message):
    save("a.csv")
    save("other.csv", "z\n1\n")
    with pytest.raises(InputError, match=message):
        read_table(given)


@pytest.mark.parametrize("copies", [1, 600])
def test_each_file_keeps_its_encoding_separator_and_decimal_mark(save, copies):
    english = save("en.csv", "city,spend,rate\n" + 'Montréal,"1,234",0.125\nLaval,2.5,0.5\n' * copies)
    french = save("fr.csv", "city;spend;rate\n" + "MONTRÉAL;1,234;1,125\nlaval;1 002,5;2\n" * copies, "cp1252")
    table = read_table([english, french, workbook("x.xlsx", one=[["rate", "spend"], [1.125, 1.234]])])
    assert table.column("spend").tolist() == [1234, 2.5] * copies + [1.234, 1002.5] * copies + [1.234]
    assert table.column("rate").tolist() == [0.125, 0.5] * copies + [1.125, 2] * copies + [1.125]
    assert table.labels("rate").cat.categories.tolist() == ["0.125", "0.5", "1.125", "2"]
    assert table.column("city").value_counts().tolist() == [2 * copies] * 2
    assert table.preview(3)["spend"].tolist() == table.column("spend").tolist()[:3]
    assert any(note.startswith("In 'fr.csv'") and Option("encoding") in note.options for note in table.notes)


@pytest.mark.parametrize("decimal", [None, ","])
def test_typed_numbers_keep_every_digit_beside_text(save, decimal):
    numbers = [1.234, 1.234e-7, 0.1 + 0.2, 123456789012345.0, -1e300, np.nan]
    table = read_table([{"y": numbers}, save("b.csv", "y;x\n1 000,5;1\n")], decimal=decimal)
    np.testing.assert_array_equal(table.column("y"), [*numbers, 1000.5])


def test_a_doubtful_number_is_thousands_only_as_a_count(stacked):
    table = stacked("arm,n\nA,900\n", 'arm,n\nB,"5,000"\n')
    assert table.cleaned("n", whole=True)[0].tolist() == [900, 5000]
    with pytest.raises(InputError, match=r"line 2 of 'b\.csv' has '5,000', which could have thousands"):
        table.column("n")


def test_tables_read_with_their_own_options_can_be_stacked(save):
    files = [read_table(save(name, "y;x\n1,234;1\n"), decimal=mark) for name, mark in (("a", ","), ("b", "."))]
    assert read_table(files).column("y").tolist() == [1.234, 1234]
    assert read_table([{"y": [5.5]}, read_table(files)]).column("y").tolist() == [5.5, 1.234, 1234]


@pytest.mark.parametrize(("first", "second"), [("12%", "12"), ("$12", "12 €")])
def test_units_that_differ_between_files_are_refused(stacked, first, second):
    with pytest.raises(InputError, match=r"mixes units: line 2 of 'a\.csv' .* line 2 of 'b\.csv'"):
        stacked(f"x,y\n1,{first}\n", f"x,y\n1,{second}\n").column("y")


def test_only_a_file_of_guessed_encoding_is_refused_as_garbled(save):
    guessed = save("b.csv", "y,city\n1,Montréal\n", "cp1252")
    assert read_table([save("a.csv", "y,city\n1,ÅÄÖÜ\n"), guessed]).column("city").tolist() == ["ÅÄÖÜ", "Montréal"]
    with pytest.raises(InputError, match=r"line 2 of 'c\.csv' reads as"):
        read_table(["a.csv", save("c.csv", "y,city\n1,Москва\n", "cp1251")]).column("city")


def test_identifiers_keep_their_spelling(save):
    given = [save("a.csv", "id\n007\n"), {"id": np.array([7, 123456789012345])}, {"id": [2**60 + 1]}]
    expected = ["007", "7", "123456789012345", str(2**60 + 1)]
    assert read_table(given).labels("id").tolist() == read_table(given).written("id").tolist() == expected
    assert read_table([{"id": [2**60 + 1], "y": [1]}, {"y": [2]}]).written("id")[0] == 2**60 + 1


def test_dates_stay_dates(save):
    frame = pd.DataFrame({"day": pd.to_datetime(["2024-03-01"]), "y": [1]})
    written = read_table([frame, {"y": [2]}, frame.copy()]).as_written()["day"]
    assert written.dt.day.fillna(0).tolist() == [1, 0, 1]

    book = workbook("b.xlsx", one=[["day", "y"], [datetime.date(2024, 3, 1), 1]])
    table = read_table([frame, save("a.csv", "day,y\n2024-03-01,1\n"), book])
    assert table.labels("day").tolist() == table.written("day").tolist() == ["2024-03-01"] * 3
    with pytest.raises(InputError, match="holds dates"):
        table.column("day")


def test_declared_levels_keep_their_order():
    frames = [pd.DataFrame({"dose": pd.Categorical(doses, doses)}) for doses in (["low", "mid"], ["mid", "high"])]
    dose = read_table(frames).column("dose")
    assert (dose.tolist(), dose.cat.categories.tolist()) == (["low", "mid", "mid", "high"], ["low", "mid", "high"])


def test_a_faulty_column_does_no_harm_until_it_is_used(save):
    file = save("a.csv", "y,x,twice,twice\n1,1,0,0\n2,2,0,0\n\n3,oops,0,0\n")
    table = read_table([{"y": [0], "x": [1], "nested": [[1, 2]]}, file])
    assert table.column("y").tolist() == [0, 1, 2, 3]
    assert table.as_written()["x"].tolist() == table.preview()["x"].tolist() == ["1", "1", "2", "oops"]
    for name, message in (("x", "line 5 of 'a.csv' has 'oops'"), ("nested", "In table 1"), ("twice", "both named")):
        with pytest.raises(InputError, match=message):
            table.column(name)


def test_an_empty_frame_is_noted_and_gets_no_level():
    table = read_table([{"y": ["1,5"]}, pd.DataFrame({"y": []}), {"y": [2]}, pd.DataFrame({"y": []})])
    assert (sources(table), table.column("y").tolist()) == (["1", "3"], [1.5, 2])
    assert table.row_label(1) == "row 0 of table 3"
    assert "no rows in table 2" in table.notes[0]


@pytest.mark.parametrize(("limit", "value"), [("TABLE_CELLS", 11), ("TABLE_COLUMNS", 3), ("FILE_BYTES", 20)])
def test_the_limits_hold_for_the_whole(save, monkeypatch, limit, value):
    files = [save("a.csv", "y,a\n1,2\n3,4\n"), save("b.csv", "y,b\n1,2\n3,4\n")]
    monkeypatch.setattr(limits, limit, value)
    assert len(read_table(files[:1])) == 2
    with pytest.raises(InputError, match="limit"):
        read_table(files)


@pytest.mark.parametrize("notes", [[["Ran in March"]], [["Notes"], ["Ran"], ["Ended"]], [["Key", "Is"], ["by", "Al"]]])
def test_every_visible_sheet_of_data_is_stacked(notes):
    book = workbook("book.xlsx", hidden=["old"], notes=notes, test=TEST, blank=[], control=CONTROL, old=CONTROL)
    table = read_table(book, sheet="*")
    assert (sources(table), table.column("spend").tolist()) == (["test", "control"], [1.234, 1.5, 2])
    assert table.row_label(2) == "row 3 of sheet 'control' of 'book.xlsx'"
    assert [note.partition(",")[0] for note in table.notes] == ["Left out sheet 'notes' of 'book.xlsx'"]
    assert sources(read_table(workbook("one.xlsx", notes=notes, data=CONTROL + CONTROL[1:]), sheet="*")) == ["data"]


def test_sheets_and_files_are_stacked_together(save):
    given = [workbook("may.xlsx", A=CONTROL, B=TEST), save("june.csv", "user,spend\nd,4\n")]
    assert sources(read_table(given, sheet="*")) == ["may: A", "may: B", "june"]
    assert read_table(given, sheet="B").column("spend").tolist() == [1.234, 4]
    with pytest.raises(InputError, match="not a workbook"):
        read_table("june.csv", sheet="*")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ([[1, 2.5], [2, 3.5], [3, 1.5]], "Sheet 'C' has no column names"),
        ([*CONTROL, *CONTROL[1:], [], ["zone", "size"], ["east", 1], ["west", 2]], "Sheet 'C' has a layout"),
    ],
)
def test_a_faulty_sheet_of_data_is_never_left_out(other, message):
    with pytest.raises(InputError, match=message):
        read_table(workbook("book.xlsx", A=CONTROL, B=TEST, C=other), sheet="*")


def test_two_like_sheets_that_share_no_column_are_refused():
    with pytest.raises(InputError, match="share no column"):
        read_table(workbook("book.xlsx", A=CONTROL, B=[["client", "achat"], *CONTROL[1:]]), sheet="*")


def test_the_error_for_several_sheets_offers_to_stack_them():
    with pytest.raises(InputError) as raised:
        read_table(workbook("book.xlsx", A=CONTROL, B=TEST))
    assert Option("sheet", "*") in message_of(raised.value).options
