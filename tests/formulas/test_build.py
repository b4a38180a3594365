"""Responses, dropped rows, baselines and new rows."""

import numpy as np
import pandas as pd
import pytest

from priorzoo.errors import InputError
from priorzoo.formulas import Design, Recipe, build_design, encode_rows, encode_terms, predictors

FRAME = {"y": [0, 1, 1, 0, 1, 0], "g": list("bacbac"), "k": [10, 2, 2, 10, 3, 3], "x": [1, 2, 3, 4, 5, 9]}


def response(cells, kind="binary", **options):
    return build_design(Recipe("y ~ 1", kind, **options), {"y": cells, "n": [2] * len(cells)})


@pytest.mark.parametrize(
    ("yes", "no"), [(True, False), ("TRUE", "FALSE"), ("yes", "no"), ("Y", "N"), ("oui", "non"), (1, 0), ("ja", "nein")]
)
def test_the_affirmative_is_success_in_any_order(yes, no):
    assert response([yes, no, no]).y.tolist() == [1, 0, 0]
    assert response([no, yes]).success.lower() == str(yes).lower()
    assert response([no, no]).y.tolist() == [0, 0]
    assert response([yes, yes]).y.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("cells", "success", "y"),
    [
        (["won", "lost"], "Won", [1, 0]),
        ([1, 2], "2", [0, 1]),
        ([1, 0], "0", [0, 1]),
        (["yes", "no", "maybe"], "yes", [1, 0, 0]),
        (["no", "no"], "yes", [0, 0]),
        (["yes", "Y", "1", "0", "No", "1"], None, [1, 1, 1, 0, 0, 1]),
        (pd.Categorical(["no", "yes"], ["yes", "no"]), None, [0, 1]),
    ],
)
def test_success_may_be_named_or_spelt_in_several_ways(cells, success, y):
    design = response(cells, success=success)
    assert design.y.tolist() == build_design(design.recipe, design.frame).y.tolist() == y


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["won", "lost"], {}, 'success="won"'),
        ([1, 2], {}, "success="),
        (["M", "F"], {}, "success="),
        (["yes", "no", "maybe", "no", "yes"], {}, '3 values.*row 2.*success="yes"'),
        ([0, 1, 5], {}, "trials="),
        (["won", "lost"], {"success": "wno"}, "Did you mean 'won'"),
        (["1", "0", "oops", "1"], {"success": "1"}, "row 2 has 'oops'"),
        ([1, 3], {"trials": "n"}, "3 successes on row 1.*only 2"),
        ([0.5, 1], {"trials": "n"}, "0.5 on row 0"),
        ([1, -1], {"kind": "count"}, "-1 on row 1"),
        ([1, np.inf], {"kind": "real"}, "infinite on row 1"),
        ([1, 0], {"kind": "positive"}, "0 on row 1"),
        (["a", "b"], {"kind": "count"}, "must hold numbers"),
        ([1, 0], {"kind": "count", "trials": "n"}, "trials= is for"),
        ([1, 0], {"exposure": "n"}, "exposure= is for"),
        ([1, 0], {"kind": "count", "success": "1"}, "success= is for"),
        ([None, None], {}, "is empty"),
        ([], {}, "no rows"),
    ],
)
def test_a_response_that_does_not_fit_its_kind_is_refused(cells, options, message):
    with pytest.raises(InputError, match=message):
        response(cells, **options)


@pytest.mark.parametrize("exposure", ["0", "-2"])
def test_a_bad_exposure_is_refused_with_its_line_in_the_file(read, exposure):
    table = read(f"y,months\n,1\n2,3\n1,{exposure}\n")
    with pytest.raises(InputError, match=f"'months' has {exposure} on line 4"):
        build_design(Recipe("y ~ 1", "count", exposure="months"), table)


def test_only_gaps_in_used_columns_drop_rows(read):
    table = read("y,x,g,unused\n0,1,a,\n1,,c,1\n1,3,b,oops\n0,4,a,2\n")
    design = build_design(Recipe("y ~ x + g", "binary"), table)
    assert (design.rows.tolist(), design.terms) == ([0, 2, 3], ("Intercept", "x", "g[T.b]"))
    assert design.notes == ("Dropped 1 of 4 rows for missing values (1 in 'x'). The first is line 3.",)


def test_rows_with_no_trials_are_dropped():
    design = build_design(Recipe("y ~ 1", "binary", trials="n"), {"y": [1, 0], "n": [4, 0]})
    assert (design.trials.tolist(), len(design.notes)) == ([4], 1)


@pytest.mark.parametrize("cells", [[f"C{i}" for i in range(3_000)], range(3_000)], ids=["text", "numbers"])
def test_an_identifier_is_refused_with_its_number_of_levels(cells):
    with pytest.raises(InputError, match="3,000 levels"):
        build_design(Recipe("y ~ client_id", "binary"), {"y": 0, "client_id": cells})


def test_aggregated_rows_may_each_have_their_own_level():
    frame = {"y": 1, "n": 9, "state": [f"s{i}" for i in range(50)]}
    assert build_design(Recipe("y ~ state", "binary", trials="n"), frame).x.shape == (50, 50)


def test_a_constant_number_passes_but_a_single_level_does_not():
    assert build_design(Recipe("y ~ c", "binary"), FRAME | {"c": 7}).x[:, 1].tolist() == [7] * 6
    with pytest.raises(InputError, match="single level 'a'"):
        build_design(Recipe("y ~ c", "binary"), FRAME | {"c": "a"})


@pytest.mark.parametrize("extra", ["", " + I(k**2)"])
def test_reference_sets_the_baseline_in_fit_and_prediction(extra):
    design = build_design(Recipe("y ~ g + C(k)" + extra, "binary", reference={"g": "C", "k": "10"}), FRAME)
    assert design.terms[:5] == ("Intercept", "g[T.a]", "g[T.b]", "C(k)[T.2]", "C(k)[T.3]")
    assert design.frame["g"].cat.categories.tolist() == ["c", "a", "b"]
    assert encode_terms(design, {"g": "c", "k": [10.0, 3.0]}).x[:, :5].tolist() == [[1, 0, 0, 0, 0], [1, 0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("reference", "message"),
    [({"g": "aa"}, "Did you mean 'a'"), ({"gg": "a"}, "Did you mean 'g'"), ({"x": "1"}, r"C\(x\)")],
)
def test_a_bad_reference_is_refused(reference, message):
    with pytest.raises(InputError, match=message):
        build_design(Recipe("y ~ g + x", "binary", reference=reference), FRAME)


@pytest.fixture
def stored():
    built = build_design(Recipe("y ~ g + scale(x)", "count", exposure="k"), FRAME)
    return Design(built.x, built.y, built.terms, frame=built.frame.copy(), recipe=built.recipe)


def test_new_rows_use_the_fitted_levels_and_scale(stored):
    new = encode_rows(stored, {"g": [" C", "a"], "x": ["4", "12"]})
    np.testing.assert_allclose(new.x, [[1, 0, 1, 0], [1, 0, 0, 8 / np.sqrt(8)]])
    assert (new.trials, new.exposure, predictors(stored)) == (None, None, ("g", "x"))
    assert encode_rows(stored, {"g": "a", "x": 1, "k": 6}).exposure.tolist() == [6]


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"g": ["a", "z"], "x": 1}, "Column 'g' has 'z' on row 1"),
        ({"g": ["a", None], "x": 1}, "'g' of the new data has no value on row 1"),
        ({"g": "a", "x": [1, np.nan]}, "'x' of the new data has no value on row 1"),
        ({"g": "a", "x": "many"}, "'x' must hold numbers"),
        ({"g": "a"}, "Unknown column 'x'"),
        ({"g": "a", "x": 1, "k": -1}, "0 or more"),
    ],
)
def test_new_rows_that_cannot_be_encoded_are_refused(stored, new, message):
    with pytest.raises(InputError, match=message):
        encode_rows(stored, new)


@pytest.mark.parametrize(
    ("fitted", "new"), [(["EU", "NA"], "NA"), (["007", "010"], 10), ([False, True], 1), (["aa", "bb"], "BB.")]
)
def test_a_known_level_is_recognised_on_its_own(fitted, new):
    design = build_design(Recipe("y ~ C(g)", "binary"), {"y": [0, 1], "g": fitted})
    assert encode_terms(design, {"g": [new]}).x.tolist() == [[1, 1]]


def test_declared_levels_that_differ_only_in_case_stay_apart_in_new_rows():
    genotypes = ["AA", "Aa", "aa"]
    design = build_design(Recipe("y ~ g", "binary"), {"y": [0, 1, 0], "g": pd.Categorical(genotypes)})
    np.testing.assert_array_equal(encode_terms(design, {"g": genotypes}).x, design.x)


def test_an_empty_cell_of_an_interaction_keeps_its_column():
    design = build_design(Recipe("y ~ f * g", "binary"), {"y": [0, 1, 1], "f": list("aab"), "g": list("uvu")})
    assert design.x[:, 3].tolist() == [0, 0, 0]
    assert encode_terms(design, {"f": "b", "g": "v"}).x.tolist() == [[1, 1, 1, 1]]


def test_a_spline_is_not_extended_unless_asked():
    with pytest.raises(InputError, match="from 1 to 9, but is given 20"):
        encode_terms(build_design(Recipe("y ~ bs(x)", "binary"), FRAME), {"x": 20})
    clipped = build_design(Recipe("y ~ bs(x, extrapolation='clip')", "binary"), FRAME)
    np.testing.assert_allclose(encode_terms(clipped, {"x": 20}).x, clipped.x[-1:])
