import numpy as np
import pandas as pd
import pytest

import priorzoo as pz
from priorzoo.formulas import Recipe, build_design, encode_rows

FRAME = pd.DataFrame(
    {
        "y": [0, 1, 1, 0, 1, 0, 1, 1],
        "x": [0.5, 1.5, 2.0, 3.0, 1.0, 4.0, 2.5, 0.0],
        "f": list("uvwuvwuv"),
        "a": list("ppppqqqq"),
        "b": [1, 1, 2, 2, 1, 1, 3, 3],
        "a/b c": list("stststst"),
    }
)


def design_of(formula, frame=FRAME):
    return build_design(Recipe(formula, "binary"), frame)


@pytest.mark.parametrize(
    ("side", "terms", "groups", "correlated"),
    [
        ("(1|a)", ["Intercept"], ["1|a"], 0),
        ("( 1 | a ) + x + (1|b)", ["Intercept", "x"], ["1|a", "1|b"], 0),
        ("x + (1|a) - 1", ["x"], ["1|a"], 0),
        ("(1|a/b)", ["Intercept"], ["1|a", "1|a:b"], 0),
        ("(1|factor(b):a)", ["Intercept"], ["1|b:a"], 0),
        ("x + (0 + x|a)", ["Intercept", "x"], ["x|a"], 0),
        ("(1 + x||a)", ["Intercept"], ["1|a", "x|a"], 0),
        ("(x|a)", ["Intercept"], ["1|a", "x|a"], 2),
        ("(0 + f|a)", ["Intercept"], ["f[u]|a", "f[v]|a", "f[w]|a"], 3),
        ("b + (1|b)", ["Intercept", "b"], ["1|b"], 0),
        (". - f + (1|a) + (1|`a/b c`)", ["Intercept", "x", "b"], ["1|a", "1|a/b c"], 0),
        ("I((x > 1) | (b > 2)) + (1|a)", ["Intercept", "I((x > 1) | (b > 2))[T.True]"], ["1|a"], 0),
    ],
)
def test_group_terms_are_those_of_lme4_and_are_written_back(side, terms, groups, correlated):
    design = design_of(f"y ~ {side}")
    for one in (design, build_design(design.recipe, design.frame)):
        assert [term.name for term in one.groups] == groups
        assert [term.partition("[")[0] for term in one.terms] == [term.partition("[")[0] for term in terms]
        assert sum(term.bundle is not None for term in one.groups) == correlated
    again = encode_rows(design, FRAME)
    np.testing.assert_array_equal(again.codes.T, [term.codes for term in design.groups])
    np.testing.assert_array_equal(again.slopes.T, [term.loadings for term in design.groups])


def test_a_nested_level_is_read_within_its_parent():
    term = design_of("y ~ (1|a/b)").groups[1]
    assert [term.levels[code] for code in term.codes] == ["p:1", "p:1", "p:2", "p:2", "q:1", "q:1", "q:3", "q:3"]


def test_new_rows_find_their_levels_however_they_are_spelt():
    new = {"a": ["P ", "q", "q", "r", None], "b": ["2.0", "3", "2", "1", "1"], "x": [1, 2, 3, 4, 5]}
    rows = encode_rows(design_of("y ~ (1|a/b) + (0 + center(x)|b)"), new)
    assert rows.codes.T.tolist() == [[0, 1, 1, -1, -1], [1, 3, -1, -1, -1], [1, 2, 1, 0, 0]]
    np.testing.assert_allclose(rows.slopes[:, 2], np.arange(1, 6) - FRAME["x"].mean())


def test_a_row_with_no_group_is_dropped_with_a_note():
    design = design_of("y ~ (1|a)", FRAME.assign(a=[None, *"pppqqqq"]))
    assert len(design.y) == 7 and "1 in 'a'" in design.notes[0]


def test_a_level_for_each_yes_or_no_is_warned_of():
    assert "has one row" in design_of("y ~ (1|x)").notes[0]


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("x | a", "bar out of place"),
        ("x - (1|a)", "bar out of place"),
        ("(1|a):x", "bar out of place"),
        ("(|a)", "Cannot read the group term"),
        ("(1|a|b)", "Cannot read the group term"),
        ("(1|a + b)", "write \\(1\\|a\\) \\+ \\(1\\|b\\)"),
        ("(1|log(b))", "must be a column"),
        ("(1|a/)", "must be a column"),
        ("((1|b)|a)", "cannot hold another"),
        ("(.|a)", "dot or an offset"),
        ("(0|a)", "has no term"),
        ("(1|a) + (x|a)", "twice.*0 \\+ x"),
        ("(1|y)", "is the response"),
        ("(1|aa)", "Unknown column 'aa'"),
        ("(1|one)", "single level"),
    ],
)
def test_a_faulty_group_term_is_refused(side, message):
    with pytest.raises(pz.InputError, match=message):
        design_of(f"y ~ {side}", FRAME.assign(one="z"))
