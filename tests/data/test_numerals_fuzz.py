"""Any cells give a column or an InputError, and a number that was formatted reads back."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from priorzoo.data import read_table
from priorzoo.errors import InputError

PIECES = st.sampled_from(
    [
        *"0019..,,-+eE%$€() '\u2019\u2212\u00a0\u202f\uff11\u0663\t\n",
        "000",
        "234",
        "e999",
        "EUR",
        "kr.",
        "US$",
        '="',
        '"',
    ]
)
CELLS = st.lists(PIECES, max_size=7).map("".join) | st.text(max_size=4)


@given(st.lists(CELLS, min_size=1, max_size=3), st.sampled_from([None, ".", ","]), st.booleans(), st.booleans())
def test_any_cells_give_a_column_or_an_input_error(cells, decimal, whole, as_labels):
    try:
        values, _ = read_table({"c": cells}, decimal=decimal).cleaned("c", whole=whole, as_labels=as_labels)
    except InputError:
        return
    assert len(values) == len(cells)


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("\u202f", ","), ("'", "."), ("", ","), ("", ".")]),
    st.sampled_from(["{}", "{} €", "EUR {}", "kr. {}", "{} kr.", "US${}"]),
    st.sampled_from(["-{}", "({})", "\u2212{}"]),
)
def test_a_formatted_number_reads_back(integers, places, marks, unit, minus):
    numbers = [Decimal(integer).scaleb(-places) for integer in integers]
    texts = [unit.format(f"{abs(n):,.{places}f}".translate({ord(","): marks[0], ord("."): marks[1]})) for n in numbers]
    cells = [minus.format(text) if n < 0 else text for n, text in zip(numbers, texts, strict=True)]
    read = read_table({"c": cells}, decimal=marks[1]).column("c")
    assert read.tolist() == pytest.approx([float(n) for n in numbers], rel=1e-15, abs=0)
