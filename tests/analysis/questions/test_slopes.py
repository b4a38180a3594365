"""Average marginal effects, against statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special
from support import FIGURES

import priorzoo as pz
from priorzoo.analysis.treatments import g_computation

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": RNG.normal(size=400), "size": np.exp(RNG.normal(0, 3, 400)), "arm": RNG.choice([*"abc"], 400)}
)
DATA = DATA.assign(flag=RNG.integers(2, size=400), visits=RNG.poisson(2, 400), t=RNG.uniform(1, 3, 400))
DATA["y"] = RNG.binomial(1, special.expit(DATA["x"] - DATA["flag"]))
DATA["count"] = RNG.poisson(DATA["t"] * np.exp(0.4 * DATA["x"]))
SHORT = {"draws": 200, "chains": 2, "seed": 1}


def beta(fit, term):
    return fit.idata["posterior"]["beta"].sel(term=term).to_numpy().ravel()[:, None]


def means(fit, data=None):
    return fit.predict_draws(data).to_numpy().reshape(-1, fit.n_rows)


def summary_of(draws):
    return [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])]


@pytest.mark.parametrize(
    ("model", "response", "options"),
    [(smf.logit, "y", {}), (smf.probit, "y", {"link": "probit"}), (smf.poisson, "count", {"family": "poisson"})],
)
def test_maximum_likelihood_gives_the_marginal_effects_of_statsmodels(model, response, options):
    formula = f"{response} ~ x + flag"
    expected = model(formula, DATA).fit(disp=0).get_margeff(dummy=True)
    table = pz.fit(formula, DATA, method="mle", draws=500, seed=1, **options).slopes(["x", "flag"])
    assert table.index.tolist() == [("x", "dY/dX"), ("flag", "1 - 0")]
    np.testing.assert_allclose(table["estimate"], expected.margeff, rtol=1e-5)
    np.testing.assert_allclose(table["sd"], expected.margeff_se, rtol=0.03)  # Theirs is to first order.


def test_the_derivative_passes_through_every_term_and_a_skewed_log():
    fit = pz.fit("y ~ x * arm + I(x**2) + x:log(size)", DATA, **SHORT)
    p, x, size = means(fit), DATA["x"].to_numpy(), DATA["size"].to_numpy()
    by_x = beta(fit, "x") + 2 * beta(fit, "I(x ** 2)") * x + beta(fit, "x:log(size)") * np.log(size)
    by_x += sum(beta(fit, f"x:arm[T.{arm}]") * (DATA["arm"] == arm).to_numpy() for arm in "bc")
    expected = [summary_of((p * (1 - p) * by_x)[:, DATA["arm"] == arm].mean(axis=1)) for arm in "abc"]
    np.testing.assert_allclose(fit.slopes("x", by="arm"), expected, rtol=1e-4)
    by_size = beta(fit, "x:log(size)") * x / size
    np.testing.assert_allclose(fit.slopes("size").iloc[0], summary_of((p * (1 - p) * by_size).mean(axis=1)), rtol=2e-3)


@pytest.mark.parametrize("curve", ["poly(x, 3)", "bs(x, df=3)", "ns(x, df=1) + I(x**2) + I(scale(x)**3)"])
def test_every_way_to_write_a_cubic_has_its_derivative(curve):
    coefficients = np.polyfit(DATA["x"], DATA["count"], 3)
    table = pz.fit(f"count ~ {curve}", DATA, family="gaussian", method="mle", **SHORT).slopes("x")
    assert table["estimate"].item() == pytest.approx(np.polyval(np.polyder(coefficients), DATA["x"]).mean(), rel=1e-5)


@pytest.mark.parametrize(("offset", "options"), [(" + offset(log(t))", {}), ("", {"exposure": "t"})])
def test_the_derivative_passes_through_an_offset(offset, options):
    fit = pz.fit(f"count ~ t{offset}", DATA, family="poisson", **options, **SHORT)
    expected = (means(fit) * (beta(fit, "t") + 1 / DATA["t"].to_numpy())).mean(axis=1)
    np.testing.assert_allclose(fit.slopes("t").iloc[0], summary_of(expected), rtol=1e-5)


def test_each_row_keeps_its_groups_and_their_slopes():
    fit = pz.fit("count ~ x + visits + (0 + x|arm) + (1|visits)", DATA, family="poisson", **SHORT)
    own = fit.idata["posterior"]["x|arm"].sel(arm_level=DATA["arm"].to_numpy()).to_numpy().reshape(-1, len(DATA))
    expected = [summary_of((means(fit) * slope).mean(axis=1)) for slope in (beta(fit, "x") + own, beta(fit, "visits"))]
    np.testing.assert_allclose(fit.slopes(["x", "visits"]), expected, rtol=1e-4)


def test_groups_are_not_compared_without_draws_of_their_effects():
    fit = pz.fit("count ~ x + (1|arm)", DATA, family="gaussian", method="mle", **SHORT)
    for ask in (fit.slopes, fit.lift):
        with pytest.raises(pz.InputError, match="no draws of their effects"):
            ask("arm")


def test_contrasts_are_the_lifts_and_totals_count_as_their_trials():
    fit = pz.fit("y ~ arm + visits", DATA, method="mle", reference={"arm": "b"}, **SHORT)
    table = fit.slopes(["arm", "visits"])
    assert table.loc["arm"].index.tolist() == ["a - b", "c - b"]
    np.testing.assert_allclose(table.loc["arm"], fit.lift("arm")[["lift", "lift_sd", "lift_lower", "lift_upper"]][1:])
    totals = DATA.groupby(["arm", "visits"])["y"].agg(y="sum", n="size").reset_index()
    summed = pz.fit("y ~ arm + visits", totals, trials="n", method="mle", reference={"arm": "b"}, **SHORT)
    np.testing.assert_allclose(summed.slopes(["arm", "visits"])["estimate"], table["estimate"], rtol=1e-5)


def test_survey_weights_weigh_the_average():
    fit = pz.fit("y ~ x", DATA, weights="t", method="mle", **SHORT)
    p, slope = fit.predict()["estimate"], fit.summary().loc["x", "estimate"]
    assert fit.slopes("x")["estimate"].item() == pytest.approx(np.average(p * (1 - p), weights=DATA["t"]) * slope)


def test_a_sample_of_the_rows_stands_in_for_them_and_keeps_exact_zeros(monkeypatch):
    fit = pz.fit("y ~ x + t", DATA, prior="spike_and_slab(inclusion=0.01)", **SHORT)
    exact = fit.slopes(["x", "t"])
    monkeypatch.setattr(g_computation, "_MOST_EVALUATIONS", 1)
    sampled = fit.slopes(["x", "t"])
    assert (abs(sampled - exact)[FIGURES].max(axis=1) <= 0.03 * exact["sd"]).all()
    assert (sampled.loc["t", ["lower", "upper"]] == 0).all(axis=None)


def test_a_jump_is_never_taken_for_a_slope():
    def slopes(formula):
        return pz.fit(formula, DATA, family="gaussian", method="mle", **SHORT).slopes("visits")

    for formula in ("count ~ visits + I(visits > 0)", "count ~ sqrt(visits)"):
        with pytest.raises(pz.InputError, match="no slope in 'visits' at 0"):
            slopes(formula)
    assert [alert.code for alert in slopes("count ~ I(visits > 0.5)").attrs["warnings"]] == ["slope_omits_jumps"]
    assert slopes("count ~ C(visits)").index[0] == ("visits", "1 - 0")
    with pytest.raises(pz.InputError, match="must be a predictor"):
        slopes("count ~ x")
    with pytest.raises(pz.InputError, match=r"only an exposure or offset.*log\(visits\)"):
        slopes("count ~ x + offset(log(visits + 1))")
