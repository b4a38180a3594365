"""Any formula gives a design or an InputError, and a design encodes its own rows again."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from priorzoo.data import read_table
from priorzoo.errors import InputError
from priorzoo.formulas import Recipe, build_design, encode_rows

TABLE = read_table(
    {
        "y": [0, 1, 1, 0, 1, 0, 1, 1],
        "s": [0, 2, 1, 4, 0, 3, 1, 2],
        "n": [0, 2, 5, 4, 1, 3, 7, 2],
        "x": [-1.5, 0, 2, 3.25, 4, 8, 0.5, 1],
        "my x": [1, 1, 1, 1, 2, 1e200, 3, None],
        "g": list("abcabcab"),
        "on": [True, False] * 4,
    }
)
COLUMNS = st.sampled_from(["x", "x", "x", "g", "g", "n", "s", "y", "on", "`my x`", "X"])
VALUES = st.sampled_from(
    [
        *("0", "1", "2", "3", "5", "-1", "0.5", "1e308", "1e-320", "9" * 400, "True", "FALSE", "None", "'a'", "'b'"),
        *("''", "'clip'", "'extend'", "[]", "[1, 2]", "c(0, 3)", "[1, 1]", "['b', 'c', 'a']", "[[1]]", "x", "Sum"),
        *("Poly", "contr.SAS", "Treatment('b')", "Treatment(2)", "Helmert(scale=True)", "Diff(1)", "'{}'"),
        *(r"'\x61'", r"'\q x'", r"Treatment('\x62')", r"Treatment('a\'b')", r"'\x'", "'_7_'", "Treatment('_7_')"),
    ]
)
KEYWORDS = st.sampled_from(
    [
        *("", "", "", "df=", "df=", "knots=", "degree=", "raw=", "center=", "scale=", "ddof=", "lower_bound="),
        *("upper_bound=", "Boundary.knots=", "extrapolation=", "levels=", "ref=", "**", "*"),
    ]
)
FUNCTIONS = st.sampled_from(
    [
        *("I", "C", "C", "factor", "as.factor", "relevel", "offset", "log", "exp", "np.sqrt", "round", "center"),
        *("scale", "poly", "bs", "ns", "ns"),
    ]
)
OPTIONS = st.lists(st.builds(", {}{}".format, KEYWORDS, VALUES), max_size=2).map("".join)
ARITHMETIC = st.sampled_from(["+", "-", "*", "/", "**", "%", ">", "==", "&"])
VARIABLES = st.recursive(
    COLUMNS,
    lambda inner: (
        st.builds("{}({})".format, FUNCTIONS, inner)
        | st.builds("{}({}{})".format, FUNCTIONS, inner, OPTIONS)
        | st.builds("I({} {} {})".format, inner, ARITHMETIC, inner | VALUES)
    ),
    max_leaves=3,
)
TERMS = st.recursive(
    VARIABLES | st.sampled_from(["0", "1", "."]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from([*"+++-:*/", "%in%"]), inner)
        | st.builds("({}){}".format, inner, st.sampled_from(["", "**2", "^3"]))
    ),
    max_leaves=4,
)
PARTS = COLUMNS | VARIABLES | VALUES
SPELLINGS = st.sampled_from(["cbind({}, {})", "cbind({0}, {1} - {0})", "p({}, {})", "{} | trials({})", "{}[{}]", "{}"])
RESPONSES = st.builds(str.format, SPELLINGS, PARTS, PARTS)
SCRAPS = st.text(max_size=3) | st.sampled_from([*"~|()[]{}`'\",.+-*:^\\#\n\0", "_0_", "_9_(", "lambda", "1e", "\ud800"])
ROLES = st.sampled_from(
    [
        *({"kind": "binary"}, {"kind": "count"}, {"kind": "positive"}, {"kind": "binary", "trials": "n"}),
        *({"kind": "count", "exposure": "n"}, {"kind": "real", "frequency": "n"}),
        {"kind": "binary", "reference": {"g": "b"}},
    ]
)


def check(formula, roles):
    try:
        design = build_design(Recipe(formula, **roles), TABLE)
    except InputError:
        return
    assert np.isfinite(design.x).all() and np.isfinite(design.offset).all()
    again = build_design(design.recipe, design.frame)
    assert again.terms == design.terms
    np.testing.assert_array_equal(np.c_[again.x, again.y, again.size], np.c_[design.x, design.y, design.size])
    rows = encode_rows(design, design.frame)
    np.testing.assert_allclose(np.c_[rows.x, rows.offset], np.c_[design.x, design.offset], atol=1e-12)


@given(TERMS, ROLES)
def test_any_terms(terms, roles):
    check(f"y ~ {terms}", roles)


@given(RESPONSES, ROLES)
def test_any_response(response, roles):
    check(f"{response} ~ x", roles)


@given(st.just("y") | RESPONSES, TERMS, st.lists(st.tuples(st.integers(0, 60), st.integers(0, 2), SCRAPS), max_size=3))
@example("cbind(I(x - x), I(on & center(on)))", "x", [])
def test_any_damaged_formula(response, terms, edits):
    formula = f"{response} ~ {terms}"
    for place, removed, scrap in edits:
        start = place % (len(formula) + 1)
        formula = formula[:start] + scrap + formula[start + removed :]
    check(formula, {"kind": "binary"})
