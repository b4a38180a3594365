"""Numbers and levels as people type them."""

import numpy as np
import pandas as pd
import pytest

from priorzoo.data import read_table
from priorzoo.errors import InputError


def column(cells, **options):
    return read_table({"c": cells}, **options).column("c")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "12"], [1234.5, 12]),
        (["1.234,5", "1.000"], [1234.5, 1000]),
        (["1 234,5", "1\u202f000", "2\u00a0000"], [1234.5, 1000, 2000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["1,234,567", "1,000"], [1234567, 1000]),
        (["0,125", "1,500"], [0.125, 1.5]),
        (["$1,200", "-$5", "$-6", "($7)", "$ (8)"], [1200, -5, -6, -7, -8]),
        (["12,50 €", "3 €"], [12.5, 3]),
        (["5 EUR", "EUR 6"], [5, 6]),
        (["kr. 5", "kr. 6,5"], [5, 6.5]),
        (["-kr. 1", "kr. 6.5"], [-1, 6.5]),
        (["(12.5)", "12.5-", "\u221212.5", "+3"], [-12.5, -12.5, -12.5, 3]),
        (["12%", "7.5 %", "0"], [0.12, 0.075, 0]),
        (["1e3", "2.5E-2", " .5 ", "-1e-2"], [1000, 0.025, 0.5, -0.01]),
        (["1,5E-2", "2"], [0.015, 2]),
        (["'12", '="13"', "\uff11\uff14"], [12, 13, 14]),
        (["1", "NA", "n/a", "", None, "#DIV/0!", "-", "."], [1, *[np.nan] * 7]),
        ([1.234, "2", 3], [1.234, 2, 3]),
    ],
)
def test_typed_numbers_are_understood(cells, numbers):
    np.testing.assert_allclose(column(cells), numbers, rtol=1e-15)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "twelve", "4"], "row 2 has 'twelve'"),
        (["1", "none", "2"], "row 1 has 'none'"),
        (["1", "2", "3", *["unknown"] * 9], "row 3 has 'unknown'"),
        (["1", "<5", "7"], "'<5'"),
        (["1.5", "2,5"], "mixes decimal marks"),
        (["1,234", "12"], "decimal="),
        (["5%", "0.2"], "mixes units"),
        (["$5", "€6"], "mixes units"),
        (["2024-01-05", "2024-02-01"], "dates"),
        (["05/01/2024", "5 janv. 2024"], "dates"),
        (pd.to_datetime(["2024-01-05", "2024-02-01"]), "dates"),
    ],
)
def test_a_doubtful_column_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        column(cells)


def test_three_digits_after_a_mark_are_settled_by_the_file_or_the_user(read):
    assert read("a;b\n1.234;0,5\n2.500;1\n").column("a").tolist() == [1234, 2500]
    assert read("a;b\n1.234;0.5\n2.500;1\n").column("a").tolist() == [1.234, 2.5]
    assert read("a,b\n1.234,0\n2.500,1\n").column("a").tolist() == [1.234, 2.5]
    doubtful = "a;b\n1.234;0\n2.500;1\n"
    assert read(doubtful, decimal=",").column("a").tolist() == [1234, 2500]
    with pytest.raises(InputError, match=r"line 2 has '1\.234'.*decimal="):
        read(doubtful).column("a")
    with pytest.raises(InputError, match="not a number with ','"):
        read("a;b\n1.5;0\n", decimal=",").column("a")


@pytest.mark.parametrize("seed", range(10))
def test_formatted_numbers_read_back(seed):
    random = np.random.default_rng(seed)
    values = (random.normal(size=50) * 10.0 ** random.integers(0, 9, 50)).round(2)
    group, decimal = [(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")][seed % 5]
    unit, minus = random.choice(["{}", "{} €", "CHF {}"]), random.choice(["-{}", "({})"])
    texts = [unit.format(f"{abs(v):,.2f}".translate({44: group, 46: decimal})) for v in values]
    cells = [minus.format(text) if v < 0 else text for v, text in zip(values, texts, strict=True)]
    np.testing.assert_array_equal(column(cells), values)


def test_spellings_merge_under_the_commonest():
    table = read_table({"c": ["Montréal", "montreal ", "Montréal", "MONTRÉAL.", "la  Baie", "la\u00a0Baie"]})
    assert table.column("c").tolist() == ["Montréal"] * 4 + ["la Baie"] * 2
    assert "'montreal' as 'Montréal'" in table.cleaned("c")[1][0]


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["None", "coupon", "unknown", "N/A", " "], ["coupon", "None", "unknown"]),
        (["EU", "NA", "APAC"], ["APAC", "EU", "NA"]),
        (["M", "NA", "F"], ["F", "M"]),
        (["YES", "NA", "NO"], ["NO", "YES"]),
        ([True, False, None], ["False", "True"]),
        (["TRUE", "false"], ["False", "True"]),
        (["1911-1915", "1916-1920"], ["1911-1915", "1916-1920"]),
        (["low", "0", "high", "low"], ["0", "high", "low"]),
        (pd.Categorical(["aa", "Aa", "NA"], ["aa", "unused", "Aa", "NA"]), ["aa", "Aa", "NA"]),
    ],
)
def test_levels_are_told_from_missing_marks(cells, levels):
    assert column(cells).cat.categories.tolist() == levels


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        ([10, 2, 2.0], ["2", "10"]),
        (["10", "2", "2.0"], ["2", "10"]),
        (["1", "2", "3b"], ["1", "2", "3b"]),
        (["007", "010"], ["007", "010"]),
        ([2**60, 2**60 + 1], [str(2**60), str(2**60 + 1)]),
    ],
)
def test_labels_keep_identifiers_apart(cells, levels):
    assert read_table({"c": cells}).labels("c").cat.categories.tolist() == levels


def test_names_forgive_case_and_suggest_the_nearest(read):
    table = read(" Annual  Premium ,y\n1,0\n")
    assert table.column("annual premium").tolist() == [1]
    with pytest.raises(InputError, match="Did you mean 'Annual Premium'"):
        table.column("anual premium")


def test_preview_shows_a_faulty_column_as_written(read):
    shown = read("x,g,bad\n1.5,a,1\n2,b,oops\n3,c,2\n").preview(2)
    assert shown.to_dict("list") == {"x": [1.5, 2], "g": ["a", "b"], "bad": ["1", "oops"]}
