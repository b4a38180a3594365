"""Any text gives a table or an InputError, and a table that was written reads back."""

import contextlib
import csv
import io

from hypothesis import example, given
from hypothesis import strategies as st

from priorzoo.data import read_table
from priorzoo.errors import InputError

CELLS = st.sampled_from(
    [
        *["", "", " ", "x", "y", "a", "b", "0", "1", "2", "3", "1.5", "1,5", '"5,000"', "007", "1e999", "12%", "$3"],
        *["NA", " --", "Total", "Grand total", "Total: all", "Notes", "Source: a", "# c", "(kg)", "Response"],
        *[
            "Respondent ID",
            '{"ImportId":1}',
            "2024-01-05",
            "1:30:00",
            '"',
            '"a"',
            '"a\nb"',
            "\0",
            "\ufeff",
            "é",
            "sep=",
        ],
    ]
) | st.text(max_size=3)
SEPARATORS = st.sampled_from(",;\t| ")
GRIDS = st.integers(1, 5).flatmap(
    lambda width: st.lists(st.lists(CELLS, min_size=width, max_size=width) | st.lists(CELLS, max_size=6), max_size=12)
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "separator": SEPARATORS | st.text(max_size=1),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-8", "utf-16", "cp1251", "utf-7", "hex", "idna", "unicode_escape", ""]),
    },
)


def use(content, **options):
    """Ask of the content all that a fit or the page would."""
    try:
        table = read_table(io.BytesIO(content), **options)
    except InputError:
        return
    assert len(table.as_written()) == len(table) > 0
    assert set(table.counters) <= set(table.preview().columns)
    for name in table.columns:
        for role in ({"whole": True}, {"as_labels": True}):
            with contextlib.suppress(InputError):
                assert len(table.cleaned(name, **role)[0]) == len(table)


@given(GRIDS, SEPARATORS, st.sampled_from(["\n", "\r\n", "\r"]), st.just({}) | OPTIONS)
@example([["", "", "x", ""], ["", "", "", "Total"]], ",", "\n", {})
def test_any_grid_gives_a_table_or_an_input_error(rows, separator, end, options):
    use(end.join(map(separator.join, rows)).encode(), **options)


@given(st.sampled_from([b"", b"x,y\n", b"\xff\xfe", b'{"x":', b'[{"x":', b"\x1f\x8b"]), st.binary(), OPTIONS)
def test_any_bytes_give_a_table_or_an_input_error(start, rest, options):
    use(start + rest, **options)


LEVELS = st.sampled_from(["a", "b", "c, d", 'say "hi"', "e;f", "two words"])


@given(
    st.lists(st.tuples(LEVELS, st.integers(-999, 99_999), st.integers(0, 1)), min_size=1, max_size=30),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC]),
    st.sets(st.integers(0, 30), max_size=3),
)
def test_a_written_table_reads_back_whatever_rows_are_left_blank(rows, separator, quoting, blanks):
    writer = csv.writer(file := io.StringIO(), delimiter=separator, quoting=quoting)
    for position, row in enumerate([("g", "x", "y"), *rows]):
        writer.writerows([(), row] if position in blanks else [row])
    table = read_table(file)
    assert list(zip(*map(table.column, "gxy"), strict=True)) == rows
