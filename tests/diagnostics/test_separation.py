"""What the data leave undetermined is found, named, and met with a remedy that works."""

import os
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.optimize import linprog
from support import FITS, INPUTS

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.diagnostics import separation
from priorzoo.diagnostics.collinearity import whitening_and_null_space
from priorzoo.diagnostics.identification import check_identification, terms_without_mean, terms_without_variance
from priorzoo.diagnostics.separation import Separation
from priorzoo.models.collapse import collapse
from priorzoo.simulations.spec.schema.keys import read
from priorzoo.simulations.spec.study import Study

OFFERS = pd.read_csv(FITS / "separation_names.csv")
FORMER_MISSES = [(1, 131), (2, 214), (5, 65), (5, 188), (5, 623), (6, 537), (6, 552), (7, 68), (7, 932), (0, 397)]
"""The scenario and replicate of cohort samples that misled SciPy's nnls. The last needs the linear program now."""


def kind_by_linear_program(x, y):
    """Maximise the number of rows with a margin of 1, none having a negative one."""
    n, p = x.shape
    signed = x * (2 * y - 1)[:, None]
    bounds = [(None, None)] * p + [(0, 1)] * n
    strict = round(-linprog(np.r_[np.zeros(p), -np.ones(n)], np.c_[-signed, np.eye(n)], np.zeros(n), bounds=bounds).fun)
    return {0: "none", n: "complete"}.get(strict, "quasi-complete")


def test_the_missed_sample_is_separated():
    formula, file = "y ~ 0 + control + treatment + years", FITS / "missed_separation.csv"
    with pytest.raises(pz.InputError, match="quasi-complete separation: treatment"):
        pz.fit(formula, file, method="mle")
    assert pz.fit(formula, file, method="map").separation == "quasi-complete"


def test_the_cohorts_small_samples_agree_with_a_linear_program():
    study = Study.of(read("cohort", {}))
    small = [k for k, scenario in enumerate(study.scenarios) if scenario.settings["n"] == 10]
    replicates = int(os.environ.get("COHORT_REPLICATES", 15))  # The campaign has 1,000.
    misses = []
    for scenario, replicate in [*FORMER_MISSES, *((k, r) for k in small for r in range(replicates))]:
        design = study.sample(scenario, replicate)[0]
        rows = collapse(study.regression(scenario, design, study.estimators[-1]))
        if Separation.of(rows).kind != kind_by_linear_program(design.x, design.y):
            misses.append((scenario, replicate))
    assert len(small) == 9 and not misses


@pytest.mark.parametrize("fallback_only", [False, True])
def test_small_integer_designs_agree_with_a_linear_program(monkeypatch, fallback_only):
    if fallback_only:
        monkeypatch.setattr(separation, "_strict_rows_by_nnls", lambda _: None)
    rng, kinds = np.random.default_rng(5), set()
    for _ in range(100):
        n, p = rng.integers(4, 14), rng.integers(1, 5)
        x, y = np.c_[np.ones(n), rng.integers(-1, 3, (n, p))], rng.integers(2, size=n)
        kinds.add(kind := Separation(x.T, y == 1, y == 0).kind)
        assert kind == kind_by_linear_program(x, y)
    assert len(kinds) == 3


def warning(formula, data, **options):
    regression = specify(formula, data, **options)
    return check_identification(regression, collapse(regression)).notes[-1]


@pytest.mark.parametrize(
    "terms", ["offer", "0 + offer", "C(offer, Sum)", "C(offer, Treatment('none'))", "C(offer, Treatment('coupon'))"]
)
@pytest.mark.parametrize("options", [{"trials": "sent"}, {"family": "poisson", "exposure": "sent"}])
def test_the_level_with_no_successes_is_named_under_any_contrasts(terms, options):
    text = warning(f"replied ~ {terms}", OFFERS, **options)
    text = re.sub(r"Treatment\(.*?\)", "", text)
    assert "contest" in text and "coupon" not in text and "none" not in text


def test_a_numbered_level_and_one_with_no_failures_are_named():
    data = {"arm": [1, 2, 3, 4], "y": [0, 4, 5, 9], "n": [9] * 4}
    text = warning("y ~ C(arm)", data, trials="n")
    assert "no successes where arm = 1)" in text and "no failures where arm = 4)" in text


def test_a_cell_is_named_only_where_the_model_has_its_interaction():
    data = {"offer": ["a", "a", "b", "b"], "region": ["east", "west"] * 2, "y": [0, 4, 5, 6], "n": [9] * 4}
    text = warning("y ~ offer * region", data, trials="n")
    assert "no successes where offer = a and region = east" in text and "west" not in text
    assert pz.fit("y ~ offer + region", data, trials="n", method="mle").separation == "none"


def test_a_level_and_a_slope_that_both_separate_are_both_named():
    data = {"g": list("aabbbbbb"), "x": [0, 0, 0, 0, 1, 2, 3, 0], "y": [0, 0, 0, 1, 1, 1, 1, 0]}
    assert "separation: g = a, x predicts" in warning("y ~ g + x", data)


def awkward():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"km": rng.uniform(1, 9, 40), "y": rng.integers(2, size=40), "shop": list("abcd") * 10})
    return frame.assign(
        miles=frame["km"] / 1.609,
        metres=1000 * frame["km"],
        one=1.0,
        town=frame["shop"].isin(["a", "b"]),
        tell=frame["y"] * frame["km"],
    )


@pytest.mark.parametrize(
    ("terms", "dropped"),
    [
        ("km + miles", "miles"),
        ("km + miles + metres", "miles, metres"),
        ("km + one", "one"),
        ("shop + town", "town"),
        ("town + shop", None),
        ("km + miles + tell", None),
        ("tell", None),
    ],
)
@pytest.mark.parametrize("options", [{"method": "mle"}, {"prior": "flat"}])
def test_following_each_remedy_gives_a_fit(terms, dropped, options):
    frame, quick = awkward(), {"seed": 1, "draws": 200}
    with pytest.raises(pz.InputError) as refusal:
        pz.fit(f"y ~ {terms}", frame, **options)
    message = str(refusal.value)
    assert re.findall("Drop (.*) from the formula", message) == ([dropped] if dropped else [])
    fits = [pz.fit(f"y ~ {terms}", frame, **options | dict(re.findall(r'(\w+)="(\w+)"', message)), **quick)]
    if dropped:
        fits.append(pz.fit(f"y ~ {terms} - {dropped.replace(', ', ' - ')}", frame, **options, **quick))
    assert all(np.isfinite(fit.summary()["sd"]).all() for fit in fits)


RISING = {"x": range(1, 9), "y": [0, 0, 0, 1, 1, 1, 1, 1]}
EVEN = {"x": np.arange(1, 9) / 10, "y": [0, 0, 0, 0, 1, 1, 1, 1]}
TIED = {"x": [1, 2, 3, 3, 4, 5, 6, 7], "y": [0, 0, 0, 1, 1, 1, 1, 1]}
MIXED = {"x": range(1, 9), "y": [0, 1, 0, 1, 0, 1, 1, 1]}
BOTH = ["Intercept", "x"]


@pytest.mark.parametrize(
    ("formula", "data", "prior", "no_mean", "no_variance"),
    [
        ("y ~ x", RISING, "gelman", [], BOTH),  # A wedge of two Cauchy coefficients.
        ("y ~ x", RISING, "cauchy", [], []),  # The intercept's prior has df = 3.
        ("y ~ x", TIED, "gelman", [], []),  # The wedge has closed to a ray.
        ("y ~ x", MIXED, "gelman", [], []),
        ("y ~ x", EVEN, "gelman", BOTH, BOTH),
        ("y ~ x", EVEN, "student(df=1.5)", [], BOTH),
        ("y ~ x", EVEN, "student(df=2)", [], BOTH),
        ("y ~ x", EVEN, "student(df=2.1)", [], []),
        ("y ~ x", EVEN | {"x": np.arange(1, 9) / 10 - 0.45}, "cauchy", ["x"], ["x"]),  # Centred already.
        ("y ~ 0 + g", {"g": list("aabb"), "y": [0, 0, 0, 1]}, "student(df=2)", [], ["g[a]"]),
        ("y ~ km + miles", INPUTS / "collinear.csv", "gelman", [], []),
        ("y ~ 0 + x + z", MIXED | {"z": [0] * 8}, "student(df=2)", [], ["z"]),
    ],
)
def test_missing_moments_are_known(formula, data, prior, no_mean, no_variance):
    regression = specify(formula, data, prior=prior)
    terms, rows = np.array(regression.design.terms), collapse(regression)
    assert terms[terms_without_mean(regression, rows)].tolist() == no_mean
    assert terms[terms_without_variance(regression, rows)].tolist() == no_variance


@pytest.mark.parametrize(("data", "df"), [(RISING, 1), (RISING, 1.5), (TIED, 1)])
def test_the_variance_is_missing_just_where_its_integral_keeps_growing(data, df):
    x, sign = np.array(data["x"], dtype=float), 2 * np.array(data["y"]) - 1

    def second_moment_density(slope):
        """The posterior's share of E[slope^2] per unit of log slope, less a constant."""
        intercept = np.linspace(-5 * slope, -2 * slope, 30_001)
        log_likelihood = special.log_expit(sign * (intercept[:, None] + slope * x)).sum(axis=1)
        marginal = np.trapezoid(np.exp(log_likelihood) * stats.t(df).pdf(intercept), intercept)
        return slope**3 * stats.t(df).pdf(slope) * marginal

    diverges = second_moment_density(1000) > 0.5 * second_moment_density(100)
    regression = specify("y ~ x", data, prior=f"student(df={df}, loc=0, scale=1)", scaling="none")
    assert terms_without_variance(regression, collapse(regression))[1] == diverges


@pytest.mark.parametrize(
    "flaw", ["none", "rare level", "rare baseline", "rare slope", "collinear", "nearly", "complete"]
)
def test_a_pilot_sample_changes_no_finding(monkeypatch, flaw):
    rng, n = np.random.default_rng(3), 3_000
    x, y = np.column_stack([np.ones(n), rng.standard_cauchy(n), rng.normal(size=n)]), rng.random(n) < 0.3
    rare, mixed = (np.isin(np.arange(n), rng.choice(n, 6)) for _ in range(2))
    y[mixed] = np.arange(mixed.sum()) % 2
    added = {
        "none": rng.normal(size=n),
        "rare baseline": ~rare,
        "rare slope": rare * x[:, 2] * 1e-7,
        "collinear": x[:, 2] + mixed,
        "nearly": x[:, 2] + 1e-6 * rare,
        "complete": y - rng.random(n),
    }.get(flaw, rare)
    y[rare] = x[rare, 2] > 0 if flaw == "rare slope" else y[rare] & (flaw == "complete")
    xt = np.column_stack([x, mixed - mixed.mean(), added]).T

    def findings():
        found = Separation(xt, y, ~y)
        masks = found.separated, found.collinear, found.solitary_separators(), found.in_wedge(np.ones(5, bool))
        return *(mask.tolist() for mask in masks), found.separating_columns(True)

    of_all_rows = findings()
    monkeypatch.setattr(separation, "_PILOT_ROWS", 50)
    assert findings() == of_all_rows
    assert sum(of_all_rows[0]) == {"none": 0, "collinear": 0, "complete": n}.get(flaw, rare.sum())
    assert any(of_all_rows[1]) == (flaw == "collinear")


@pytest.mark.parametrize("gap", [1.0, 1e-7, 0.0])
def test_many_rows_are_whitened_however_alike_the_columns(gap):
    a, b, c = np.random.default_rng(0).normal(size=(3, 25_000))
    xt = np.array([a, 1e6 * (a + gap * b)])
    whitening, null_space = whitening_and_null_space(xt, c)
    white = whitening.T @ (xt * c)
    assert null_space.shape[1] == (gap == 0)
    np.testing.assert_allclose(white @ white.T, np.eye(len(white)), atol=1e-8)
