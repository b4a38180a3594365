"""Delimited text, however it was saved."""

import csv
import io

import numpy as np
import pytest

from priorzoo.data import limits, read_table, sheet_names
from priorzoo.errors import InputError

CLEAN = "ville,x,n\nQuébec,1.5,3\nLaval,2.25,0\nQuébec,-4,7\nLaval,10,1\n"
EXPECTED = {"ville": ["Québec", "Laval", "Québec", "Laval"], "x": [1.5, 2.25, -4, 10], "n": [3, 0, 7, 1]}
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


def contents(table):
    return {name: table.column(name).tolist() for name in table.columns}


SAVED = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "mixed encodings": (HEADER + ROWS[0]).encode() + "".join(ROWS[1:]).encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "end-of-file mark": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "   "),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "spaces before quotes": CLEAN.replace(",1.5", ', "1.5"'),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators on rows only": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "empty first column": "".join("," + line for line in (HEADER, *ROWS)),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "title": "Sales report\n\n" + CLEAN,
    "title with a comma": "Sales, autumn 2024\n" + CLEAN,
    "properties": "Author:,Ann\nExported:,2024-01-05\nRows:,4\n\n" + CLEAN,
    "comments": "# made by a, b, c\n" + HEADER + "# first, the east\n" + "".join(ROWS),
    "commented header": "# " + CLEAN,
    "grouped header": "Place,Measures,\n" + CLEAN,
    "units": HEADER + ",(kg),[count]\n" + "".join(ROWS),
    "repeated header": HEADER + ROWS[0] + HEADER + ROWS[1] + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "total": CLEAN + "Total,9.75,11\n",
    "total of one column": CLEAN + "Grand total,,11\n",
    "total that was not updated": CLEAN + "TOTAL,3,99\n",
    "total on top": HEADER + "Total,9.75,11\n" + "".join(ROWS),
    "unlabelled total": CLEAN + ",9.75,11\n",
    "total and average": CLEAN + "Total,9.75,11\nAverage,2.44,\n",
    "subtotals": HEADER + "".join([*ROWS[:2], "Subtotal,3.75,3\n", *ROWS[2:], "Subtotal,6,8\nTotal,9.75,11\n"]),
    "pasted in a fence": f"```csv\n{CLEAN}```\n",
    "footnote": CLEAN + "\nSource: the survey\n(4 rows)\n",
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_gives_the_clean_table_however_it_was_saved(read, how):
    assert contents(read(SAVED[how])) == EXPECTED


@pytest.mark.parametrize(
    ("how", "note"),
    [("total", "line 6: totals"), ("repeated header", "lines 3, 5"), ("title", "line 1"), ("footnote", "7, 8")],
)
def test_skipped_rows_are_named(read, how, note):
    assert note in " ".join(read(SAVED[how]).notes)


@pytest.mark.parametrize(
    "text",
    [
        "loss,paid\npartial,3\ntotal,9\npartial,4\ntotal,8\n",
        "brand,paid\nEsso,3\nTotal,9\nShell,4\n",
        "rating,paid\ngood,3\npoor,4\naverage,9\n",
        "x,y,remark\n1,0,\n2,1,late\n3,0,\n6,0,\n",
        "a,b\nx,u\ny,v\n\nz,w\nx,v\n",
        ",a,b\nr1,x,u\nr2,y,v\nr3,z,w\n",
        "g,x\na,1\nb,2\n\nc,n.d.\nd,4\n",
        "g,x,y\na,,\nb,,\n",
        "town,2023,2024\nLaval,3,4\nQuébec,5,6\n",
    ],
)
def test_observations_that_resemble_totals_or_headers_are_kept(read, text):
    assert len(read(text)) == len(text.split()) - 1


def test_rows_are_named_by_their_line(read):
    table = read('Title\n\nx,text\n1,a\n\n2,"two\nlines"\n3,c\n')
    assert [table.row_label(i) for i in range(3)] == ["line 4", "line 6", "line 8"]


def test_short_rows_are_padded_with_a_note(read):
    table = read("x,y,remark\n1,0,fine\n2,1\n3,0,late\n")
    assert table.column("y").tolist() == [0, 1, 0]
    assert "line 3" in table.notes[0]


def test_row_numbers_written_by_r_do_not_shift_the_names(read):
    assert read('"x" "y"\n"1" 5 0\n"2" 7 1\n').column("x").tolist() == [5, 7]


def test_one_column_with_decimal_commas_is_not_split(read):
    assert contents(read("x\n1,5\n2,25\n")) == {"x": [1.5, 2.25]}


def test_a_repeated_name_blocks_only_its_own_column(read):
    table = read("x,y,x\n1,0,2\n3,1,4\n")
    assert table.column("y").tolist() == [0, 1]
    with pytest.raises(InputError, match="Columns 1 and 3 are both named 'x'"):
        table.column("x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no data"),
        ('x, y\n1, a\n2, "b\n3, c\n', "line 3 that is never closed"),
        ("x,y\n1,5,0\n2,5,1\n", "3 cells on line 2"),
        ("1.5,0\n2.5,1\n3,1\n", "no column names"),
        ("a,1,0\nb,2,1\na,3,1\n", "no column names"),
        ("x,y\n1,0\n1,200,1\n3,1\n4,0\n", "3 cells on line 3"),
        ('x,y\n1,a\n2,"b\n3,c\n4,d\n', "line 3 that is never closed"),
        ('x,g,y\n1,"a,0\n2,b,1\n3,c",0\n4,d,1\n', "line 2 that is never closed"),
        ("[[1, 2]]", "JSON"),
        (bytes(range(256)) * 4, "not text"),
        (b"PK\x03\x04broken", "cannot be read as a workbook"),
        (b"PAR1\x15broken", "damaged Parquet"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(("city", "code"), [("Québec", "mac_roman"), ("Québec", "cp850"), ("Москва", "cp1251")])
def test_another_code_page_asks_for_the_encoding(read, city, code):
    content = f"city,x\n{city},1\nLaval,2\n".encode(code)
    assert read(content).column("x").tolist() == [1, 2]
    with pytest.raises(InputError, match=r"line 2.*encoding="):
        read(content).column("city")
    assert read(content, encoding=code).column("city")[0] == city


@pytest.mark.parametrize(
    "options", [{"encoding": "klingon"}, {"encoding": "ascii"}, {"separator": ";;"}, {"decimal": ";"}, {"sheet": "a"}]
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        read(CLEAN, **options)


def test_paths_and_open_files_agree_and_the_file_stays_usable(tmp_path):
    path = tmp_path / "sales.csv"
    path.write_text(CLEAN, encoding="utf-8")
    with path.open("rb") as file:
        assert sheet_names(file) == []
        assert contents(read_table(file)) == contents(read_table(file)) == contents(read_table(path))
        assert file.read() == path.read_bytes()
    assert contents(read_table(io.StringIO(CLEAN))) == EXPECTED
    with pytest.raises(InputError, match=r"Did you mean 'sales\.csv'"):
        read_table(tmp_path / "sale.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "TABLE_COLUMNS", "TABLE_CELLS"])
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read(CLEAN)


@pytest.mark.parametrize("seed", range(12))
def test_any_written_table_reads_back_across_blocks(read, small_blocks, seed):
    random, n = np.random.default_rng(seed), 2_500
    separator, decimal = random.choice(list(",;\t|")), random.choice(list(".,"))
    words = ["plain", "a, b; c", 'say "hi"', "two\nlines", "é|è"][: random.integers(2, 6)]
    x, count = random.normal(0, 1e3, n).round(2), random.poisson(4, n)
    text = random.choice(words, n)
    x[random.integers(n, size=3)] = np.nan
    written = [str(value).replace(".", decimal).replace("nan", ["", "NA"][seed % 2]) for value in x]
    file = io.StringIO()
    writer = csv.writer(file, delimiter=separator, quoting=int(random.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])))
    writer.writerows([("text", "x", "count"), *zip(text, written, count, strict=True), ("Total", "", count.sum())])

    table = read(file.getvalue().encode(random.choice(["utf-8", "utf-16", "cp1252"])))
    np.testing.assert_array_equal(table.column("x"), x)
    np.testing.assert_array_equal(table.column("count"), count)
    assert table.column("text").tolist() == [word.replace("\n", " ") for word in text]
    assert table.row_label(n - 1) == f"line {n + 1 + (text[:-1] == 'two\nlines').sum()}"


def test_a_stray_word_deep_in_a_large_file_is_found(read, small_blocks):
    table = read("x,y\n" + "1.25,0\n" * 5_000 + "oops,1\n" + "2.5,1\n" * 5_000)
    with pytest.raises(InputError, match="line 5002 has 'oops'"):
        table.column("x")
