"""Formulas as R, Bambi, brms and patsy users write them, and rows with a frequency."""

import json
from dataclasses import asdict

import formulaic
import numpy as np
import pandas as pd
import pytest

from priorzoo import formulas
from priorzoo.errors import InputError
from priorzoo.formulas import Design, Recipe, build_design, encode_rows, encode_terms

i = np.arange(1, 41)
FRAME = pd.DataFrame({"x": i * 37 % 41 / 4, "g": np.array(list("abc"))[i % 3], "t": 1 + i % 5, "n": 4 + i % 7})
FRAME = FRAME.assign(w=1 + i * 3 % 4, s=(i * i + FRAME["x"] // 1) % (FRAME["n"] + 1))
FRAME = FRAME.assign(f=FRAME["n"] - FRAME["s"], y=np.where(FRAME["s"] > 2, "yes", "no"))
NEW = pd.DataFrame({"x": [-3, 4.1, 14], "g": list("abc"), "t": [2, 1, 3]})

# From R's glm on FRAME: the coefficients, the log-likelihood, and the linear predictor on NEW.
BINOMIAL = [-0.14446237, 0.037748578, -0.82136059, -0.23337408], -99.29296407, [-0.2577081, -0.81105379, 0.15064364]
BY_LEVEL = -91.6874842, [1.3062517, 0.79492987, 1.1239301]
RELEVELLED = [-0.84686487, 0.47323276, 0.34521147], -100.5880607, [0.019515068, -0.43686487, 1.9969589]
POISSON = {
    "ns(x, df=3) + offset(log(t))": (
        [0.44170801, -0.19041829, -1.0653962, 0.34749267],
        -98.01484486,
        [2.073168, -0.27908518, 1.6958367],
    ),
    "ns(x, df=1)": ([1.0224136, 0.16723479], -94.1548793, [0.97771817, 1.0753604, 1.2115094]),
    "ns(x, 2)": ([1.1287888, -0.11064822, 0.21517083], -93.97189979, [1.2581014, 1.0179366, 1.5204903]),
    "0 + ns(x, knots = c(2, 7))": (
        [0.55304793, 2.3629794, 0.39480804],
        -100.3278001,
        [-1.708036, 1.1495966, 1.6907509],
    ),
    "ns(x, df = 4, Boundary.knots = c(1, 9))": (
        [1.1174464, -0.51548783, 0.29829534, 0.17064869, 0.033368746],
        -93.23110103,
        [1.0429478, 0.87991328, 0.53572074],
    ),
    "C(factor(g), contr.sum) * x": (
        [0.95088374, 0.62523585, -0.37689697, 0.020528359, -0.076745378, 0.02102699],
        -89.96420698,
        [1.7447706, 0.7443637, 1.7699993],
    ),
    "C(as.factor(g), contr.helmert)": ([1.0750372, -0.25566089, 0.024446444], *BY_LEVEL),
    "C(g, contr.poly)": ([1.0750372, -0.12892081, 0.34306002], *BY_LEVEL),
    'relevel(factor(g), ref = "b") + offset(log(t)) + offset(x/10)': RELEVELLED,
    "offset(log(t) + x/10) + factor(g, levels = c('b', 'a', 'c'))": RELEVELLED,
}


def design_of(formula, kind="count", frame=FRAME, **options):
    return build_design(Recipe(formula, kind, **options), frame)


def reopened(design):
    """A design with only what a saved fit keeps for new rows."""
    recipe = Recipe(**json.loads(json.dumps(asdict(design.recipe))))
    return Design(design.x, design.y, design.terms, frame=design.frame.copy(), recipe=recipe)


def assert_fits_as_in_r(design, coefficients, log_likelihood, predictions):
    import statsmodels.api as sm

    y, family = design.y, sm.families.Poisson()
    if design.trials is not None:
        y, family = np.c_[y, design.trials - y], sm.families.Binomial()
    fitted = sm.GLM(y, design.x, family, offset=design.offset, freq_weights=design.copies).fit(tol=1e-12)
    np.testing.assert_allclose([*fitted.params, fitted.llf], [*coefficients, log_likelihood], atol=1e-6, rtol=0)
    new = encode_rows(reopened(design), NEW)
    np.testing.assert_allclose(new.x @ fitted.params + new.offset, predictions, atol=1e-6, rtol=0)


@pytest.mark.parametrize("terms", POISSON)
def test_offsets_contrasts_and_natural_splines_agree_with_r(terms):
    assert_fits_as_in_r(design_of(f"s ~ {terms}"), *POISSON[terms])


def test_an_offset_adds_to_the_exposure():
    assert_fits_as_in_r(design_of("s ~ C(g, Treatment('b')) + offset(x / 10)", exposure="t"), *RELEVELLED)


def test_a_spline_with_frequencies_agrees_with_r_on_the_written_out_rows():
    coefficients = [1.0829556, -1.1299717, 0.65151004, 0.4117735, -0.78807101]
    design = design_of("s ~ ns(x, df=4)", frequency="w")
    assert_fits_as_in_r(design, coefficients, -233.2459349, [0.37723379, 0.80217197, -1.5645123])


@pytest.mark.parametrize(
    ("response", "sizes"),
    [
        ("cbind(s, f)", ("s", "f")),
        ("cbind(s, n - s)", ("n",)),
        ("cbind(n - f, f)", ("n", "f")),
        ("p(s, n)", ("n",)),
        ("prop(`s`, s + f)", ("s", "f")),
        ("proportion(I(s / n * n), n)", ("n",)),
        ("s | trials(n)", ("n",)),
    ],
)
def test_each_spelling_of_successes_and_trials_agrees_with_r(response, sizes):
    design = design_of(f"{response} ~ x + factor(g)", "binary")
    assert_fits_as_in_r(design, *BINOMIAL)
    assert formulas.trials_columns(design) == sizes
    assert encode_rows(design, NEW).trials is None
    assert encode_rows(design, FRAME[["x", "g", *sizes]]).trials.tolist() == FRAME["n"].tolist()
    dotted = design_of(f"{response} ~ .", "binary", FRAME[list(dict.fromkeys(["x", *design.frame]))])
    assert dotted.terms == ("Intercept", "x", "g[T.b]", "g[T.c]")
    np.testing.assert_array_equal(build_design(dotted.recipe, dotted.frame).trials, FRAME["n"])


@pytest.mark.parametrize("response", ["p(s, 10)", "s | trials(10)", "cbind(s, 10 - s)"])
def test_the_trials_may_be_a_constant(response):
    design = design_of(f"{response} ~ x", "binary")
    assert (set(design.trials), encode_rows(design, NEW).trials.tolist()) == ({10}, [10, 10, 10])


@pytest.mark.parametrize("response", ["y['no']", 'y["no"]', "y[no]", "`y` [ 'No' ]"])
def test_the_success_may_be_named_in_the_formula(response):
    design = design_of(f"{response} ~ .", "binary", FRAME[["y", "x"]])
    assert (design.response, design.success, design.terms) == ("y", "no", ("Intercept", "x"))
    np.testing.assert_array_equal(build_design(design.recipe, design.frame).y, FRAME["y"] == "no")


@pytest.mark.parametrize("shape", ["{}", "0 + {}", "{} * x", "0 + {}:x", "y * {}", "y:{}"])
@pytest.mark.parametrize(
    "factor",
    [
        *("C(g, Treatment('b'))", "C(g, Treatment(reference='c'))", "C(g, contr.treatment(base='b'))", "C(g, Sum)"),
        *("C(t, Treatment(3))", "C(g, contr.sum)", "C(t, Helmert)", "C(t, Poly)", "C(t, Diff())", "C(g, contr.SAS)"),
        *("C(t, contr.helmert(reverse=False, scale=True))", "C(g, Sum, levels=['c', 'a', 'b'])"),
    ],
)
def test_contrasts_have_the_columns_and_names_of_formulaic(factor, shape):
    right = shape.format(factor)
    expected, design = formulaic.model_matrix(right, FRAME), design_of(f"s ~ {right}")
    assert design.terms == tuple(expected.columns)
    np.testing.assert_allclose(design.x, expected.to_numpy(float), atol=1e-12)
    np.testing.assert_array_equal(encode_terms(reopened(design), FRAME[4:5]).x, design.x[4:5])


@pytest.mark.parametrize(
    "level", ["Women's", 'the "big" one\'s', "a\\b", "x ~ y | z, (w]", "_0_", "as_factor", "é\u00a0!"]
)
def test_any_level_can_be_named_in_a_formula(level):
    frame = {"y": [level, "A", "A"], "g": ["A", level, "B"]}
    design = design_of(f"y[{level!r}] ~ . - g + C(g, Treatment({level!r}))".replace("\\xa0", "\u00a0"), "binary", frame)
    again = build_design(design.recipe, design.frame)
    assert (again.y.tolist(), again.x[:, 1:].tolist()) == ([1, 0, 0], [[1, 0], [0, 0], [0, 1]])


def test_a_design_says_how_its_formula_codes_a_column():
    design = design_of("s ~ 0 + C(g, Treatment('b')) * y + C(t, Sum) + x + offset(log(n))")
    assert [formulas.baseline(design, name) for name in ("g", "y", "t", "x")] == ["b", "no", None, None]
    assert [formulas.factor_spelling(design, name) for name in ("t", "y")] == ["C(t, Sum)", "y"]
    assert (formulas.predictors(design), formulas.offset_columns(design)) == (("g", "y", "t", "x"), ("n",))
    assert formulas.formula_with_term(design, ["g", "y"], "g / y") == "s ~ 0 + g / y + C(t, Sum) + x + offset(log(n))"


def test_the_dot_leaves_out_a_frequency_and_says_that_it_leaves_out_an_offset():
    frame = FRAME[["s", "x", "t", "w"]]
    design = design_of("s ~ . + offset(log(t))", frame=frame, frequency="w")
    assert design.terms == ("Intercept", "x") and "'t', which is in an offset" in design.notes[0]
    np.testing.assert_array_equal(build_design(design.recipe, design.frame).offset, np.log(FRAME["t"]))
    assert design_of("s ~ . - t + offset(log(t))", frame=frame).notes == ()
    assert "t" in design_of("s ~ . + t + offset(log(t))", frame=frame).terms


def test_an_exposure_that_is_also_an_offset_is_pointed_out():
    assert "counts twice" in design_of("s ~ offset(log(t))", exposure="t").notes[0]


@pytest.mark.parametrize(
    "term",
    [
        *("center(x)", "scale(x)", "scale(x, center=FALSE)", "scale(x, center=2, ddof=0)", "poly(x, 4)", "bs(x)"),
        *("bs(x, df=7)", "bs(x, df=5, degree=1, lower_bound=1, upper_bound=8, extrapolation='clip')", "ns(x, df=5)"),
        *("I(scale(x)**2):g", "poly(center(x), 2, raw=TRUE)", "offset(scale(x))"),
    ],
)
def test_a_frequency_gives_what_the_written_out_rows_give(term):
    counted = FRAME.assign(w=i * i % 7)
    design = design_of(f"s ~ {term}", frame=counted, frequency="w")
    written = design_of(f"s ~ {term}", frame=counted.loc[counted.index.repeat(counted["w"])])
    assert design.notes == ("Dropped 5 of 40 rows for a frequency of 0 in 'w'.",)
    repeated = np.repeat(np.c_[design.x, design.offset], design.frequency.astype(int), axis=0)
    np.testing.assert_allclose(repeated, np.c_[written.x, written.offset], atol=1e-11)
    new, expected = (encode_rows(reopened(fitted), {"x": [2.2, 7.7], "g": "b"}) for fitted in (design, written))
    np.testing.assert_allclose(np.c_[new.x, new.offset], np.c_[expected.x, expected.offset], atol=1e-11)


def test_a_huge_frequency_is_never_written_out():
    design = design_of("s ~ 0 + scale(x) + ns(x, df=3) + bs(x, df=5)", frame=FRAME.assign(w=10**13), frequency="w")
    np.testing.assert_allclose(design.x[:, 0], (FRAME["x"] - FRAME["x"].mean()) / FRAME["x"].std(ddof=0))


def test_identifiers_are_judged_by_the_written_out_rows():
    states = {"s": 1, "state": [f"s{k}" for k in range(30)]}
    assert design_of("s ~ state", frame=states | {"w": 5}, frequency="w").x.shape == (30, 30)
    with pytest.raises(InputError, match="30 levels in 30 rows"):
        design_of("s ~ state", frame=states | {"w": 1}, frequency="w")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cbind(s, f) ~ x", {"trials": "n"}, "Leave out trials="),
        ("p(s, n) ~ x", {"success": "1"}, "Leave out success="),
        ("y['yes'] ~ x", {"success": "no"}, "Leave out success="),
        ("y['yes'] ~ x", {"kind": "count"}, 'family="binomial"'),
        ("s | trials(n) ~ x", {"frequency": "n"}, "count them twice"),
        ("s | weights(n) ~ x", {}, "Only trials"),
        ("cbind(s, f, n) ~ x", {}, "two arguments"),
        ("cbind(s, s - n) ~ x", {}, "must be whole, 0 or more"),
        ("cbind(s, s) ~ x", {}, "second role"),
        ("cbind(s, f) ~ f", {}, "second role"),
        ("p(n, s) ~ x", {}, "successes come first"),
        ("p(s, 2.5) ~ x", {}, "whole number from 1"),
        ("y['yse'] ~ x", {}, "Did you mean 'yes'"),
        ("relevel(y, 'yes') ~ x", {}, r"y\['level'\]"),
        ("y ~ x * offset(t)", {}, "interaction"),
        ("y ~ x - offset(t)", {}, r"offset\(-\(t\)\)"),
        ("y ~ offset(t) + offset(t)", {}, "twice"),
        ("y ~ I(2 * offset(t))", {}, "by itself"),
        ("y ~ offset(g)", {}, "must hold numbers"),
        ("y ~ offset(log(t - 1))", {}, "not a finite number on row 4"),
        ("y ~ 0 + offset(t)", {}, "no term"),
        ("y ~ 0 + C(g, Treatment('z'))", {}, "Choose from: a, b, c"),
        ("y ~ C(g, Treatment(b))", {}, "in quotes"),
        ("y ~ C(g, levels=['a', 'b'])", {}, "does not list 'c'"),
        ("y ~ C(g, Treatment('b'))", {"reference": {"g": "c"}}, "its own coding"),
        ("y ~ ns(x, df=2, knots=[3])", {}, "only one"),
        ("y ~ ns(x, knots=[3, 30])", {}, r"Write knots=\[3\]"),
        ("y ~ I(scale(log(t - 1)) > 0)", {}, "row 4, where t is 1"),
        ("y ~ x", {"frequency": "x"}, "9.25 on row 0.*weights="),
        ("y ~ x", {"frequency": FRAME["w"]}, "frequency must be the name of a column"),
        ("y ~ x", {"trials": [1]}, "trials must be the name of a column"),
        ("y ~ g", {"reference": "b"}, "one level for each column"),
        ("y ~ g", {"success": ["yes"]}, "one level"),
        ("y ~ g", {"kind": ["binary"]}, "kind of response"),
    ],
)
def test_a_spelling_that_conflicts_or_is_faulty_is_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        design_of(formula, **{"kind": "binary"} | options)


@pytest.mark.parametrize(
    ("x", "df", "expected"),
    [
        # R was given the knots that its newer versions move off the bounds: 4.140625, and 5.890625.
        (
            np.maximum(FRAME["x"], 4),
            4,
            (
                [1.1111442, -1.0340533, 0.90085773, 0.037906274, -0.30222978],
                -91.53341981,
                [1.9162914, 1.0981358, -1.212893],
            ),
        ),
        (
            np.minimum(FRAME["x"], 6),
            4,
            (
                [1.4359329, 1.0045728, -2.4279617, -1.4920123, 0.66334173],
                -89.23655066,
                [3.1430154, 1.3922981, 57.512741],
            ),
        ),
        (
            np.where(abs(FRAME["x"] - 5) < 2, 5, FRAME["x"]),
            5,
            (
                [1.4780845, 0.61277774, -1.5756599, 0.93918369, -1.492622, 0.11676337],
                -92.10791061,
                [3.5130973, 1.4701392, -1.5279498],
            ),
        ),
    ],
    ids=["at the bottom", "at the top", "in the middle"],
)
def test_a_natural_spline_of_tied_values_agrees_with_r(x, df, expected):
    assert_fits_as_in_r(design_of(f"s ~ ns(x, df={df})", frame=FRAME.assign(x=x)), *expected)


def test_knots_that_cannot_be_spread_are_refused_with_knots_that_work():
    frame = FRAME.assign(x=np.where(abs(FRAME["x"] - 5) < 4, 5, FRAME["x"]))
    with pytest.raises(InputError, match=r"Write knots=\[5\]"):
        design_of("s ~ ns(x, df=5)", frame=frame)
    assert np.linalg.matrix_rank(design_of("s ~ ns(x, knots=[5])", frame=frame).x) == 3
