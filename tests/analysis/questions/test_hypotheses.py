"""Hypotheses, against the draws themselves, closed forms and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import FIGURES, SEPARATED, synthetic

import priorzoo as pz

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(120, 3)), columns=["a", "b", "noise"]).assign(site=np.arange(120) % 6)
DATA["y"] = DATA["a"] + 0.9 * DATA["b"] + RNG.normal(size=6)[DATA["site"]] + RNG.normal(size=120)
SHORT = {"family": "gaussian", "draws": 1000, "chains": 2, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return pz.fit("y ~ a * b + noise + (1|site)", DATA, **SHORT)


def beta(fit, term):
    return fit.idata["posterior"]["beta"].sel(term=term).to_numpy().ravel()


def codes(table):
    return [alert.code for alert in table.attrs["warnings"]]


def test_a_parameter_by_itself_is_its_row_of_the_summary(fit):
    summary = fit.summary()
    table = fit.hypothesis(list(summary.index))
    np.testing.assert_allclose(table[FIGURES], summary[FIGURES])
    assert table["probability"].isna().all() and not codes(table)


def test_a_comparison_is_about_its_varying_side_or_the_difference(fit):
    a, b, both = (beta(fit, term) for term in ("a", "b", "a:b"))
    table = fit.hypothesis(["a > b", "a - b > 0", "2.5 < exp(a)", "-0.1 < a:b <= 0.1"])
    np.testing.assert_allclose(table["estimate"], [(a - b).mean(), (a - b).mean(), np.exp(a).mean(), both.mean()])
    holds = [a > b, a > b, a > np.log(2.5), abs(both) < 0.1]
    np.testing.assert_allclose(table["probability"], np.mean(holds, axis=1))


def test_a_ratio_whose_divisor_may_be_zero_has_a_median_and_no_sd(fit):
    table = fit.hypothesis(["a / noise", "1 / abs(noise)", "a / b", "sd(1|site)^2 / (sd(1|site)^2 + sigma^2)"])
    assert table["sd"].isna().tolist() == [True, True, False, False] and codes(table) == ["unstable_mean"]
    assert table["estimate"].iloc[0] == pytest.approx(np.median(beta(fit, "a") / beta(fit, "noise")))


def test_a_function_of_a_coefficient_with_no_mean_has_none():
    fit = pz.fit("y ~ x", SEPARATED, prior="cauchy", draws=300, seed=1)
    row = fit.hypothesis("2 * x").iloc[0]
    assert np.isnan(row["sd"]) and row["estimate"] == pytest.approx(2 * fit.summary().loc["x", "estimate"])


def test_equality_has_a_probability_only_at_a_spike(fit):
    table = fit.hypothesis("noise = 0")
    assert np.isnan(table["probability"].item()) and codes(table) == ["point_hypothesis"]

    sparse = pz.fit("y ~ a + b + noise", DATA, prior="spike_and_slab", **SHORT)
    texts = ["noise < 0", "noise = 0", "noise > 0", "exp(noise) >= 1", "a = 0", "noise = 0.1"]
    below, zero, above, not_below, sure, off_spike = sparse.hypothesis(texts)["probability"]
    assert zero == np.mean(beta(sparse, "noise") == 0) > 0.3
    assert below + zero + above == pytest.approx(1) and not_below == pytest.approx(zero + above)
    assert sure == 0 and np.isnan(off_spike)
    with pytest.raises(pz.InputError, match="noise can be exactly zero"):
        sparse.hypothesis("a / noise > 1")


def test_a_quantity_with_no_value_in_some_draws_is_refused(fit):
    with pytest.raises(pz.InputError, match=f"no finite value in {(beta(fit, 'noise') < 0).sum():,} of 2,000"):
        fit.hypothesis("log(noise) > 0")
    with pytest.raises(pz.InputError, match="1 to 1,000 hypotheses"):
        fit.hypothesis([])


def test_least_squares_on_few_rows_gives_the_t_test_of_statsmodels():
    few = DATA[:9]
    test = smf.ols("y ~ a + b", few).fit().t_test("a - b = 0")
    row = pz.fit("y ~ a + b", few, family="gaussian", method="mle", seed=1).hypothesis("a > b").iloc[0]
    assert [row["estimate"], row["sd"]] == pytest.approx([test.effect.item(), test.sd.item()], rel=1e-6)
    # Four Monte Carlo errors of 100,000 draws.
    bound_error = np.sqrt(0.025 * 0.975 / 1e5) / stats.t.pdf(stats.t.ppf(0.975, 6), 6) * row["sd"]
    assert [row["lower"], row["upper"]] == pytest.approx(test.conf_int()[0], abs=4 * bound_error)
    assert row["probability"] == pytest.approx(stats.t.cdf(test.tvalue.item(), 6), abs=4 * 0.5 / np.sqrt(1e5))


def test_an_extra_parameter_keeps_its_uncertainty_under_maximum_likelihood():
    frame, options = synthetic("negbin", rows=200)
    fit = pz.fit("y ~ a", frame, family="negbin", method="mle", seed=1, **options)
    row, expected = fit.hypothesis("1 / alpha").iloc[0], 1 / fit.summary().loc["alpha"]
    assert list(row[["estimate", "lower", "upper"]]) == pytest.approx(
        list(expected[["estimate", "upper", "lower"]]), rel=0.01
    )
