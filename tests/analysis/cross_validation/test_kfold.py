"""K-fold cross-validation against closed forms and independent loops, and over the registries."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import synthetic

import priorzoo as pz
from priorzoo.analysis.cross_validation import kfold
from priorzoo.analysis.cross_validation.folds import deal_folds
from priorzoo.analysis.fit import record_of
from priorzoo.inference.registry import METHODS
from priorzoo.models.families import FAMILIES
from priorzoo.priors.registry import PRIORS
from priorzoo.progress import CancelledError, Work

QUICK = {"draws": 200, "chains": 1, "seed": 1}
GAMMA_2_1 = pz.Conjugate(rows=[[1.0]], counts=[2.0], exposures=[1.0])


def codes(totals):
    return [alert.code for alert in totals.attrs["warnings"]]


def dealt(fit, folds, by=None):
    return deal_folds([record_of(fit).design], folds, by, None, fit.seed).each


def assert_within_mcse(totals, exact, largest):
    assert abs(totals["elpd_kfold"] - exact) < 4 * totals["mcse"] < 4 * largest


def test_a_fold_a_row_is_the_exact_leave_one_out_of_a_gamma_poisson_model():
    y, t = np.array([0, 3, 1, 7, 2, 2, 4, 1]), np.array([1, 2, 0.5, 2, 1, 1, 3, 1])
    fit = pz.fit("y ~ 1", {"y": y, "t": t}, family="poisson", exposure="t", prior=GAMMA_2_1, draws=2000, seed=1)
    shape, rate = 2 + y.sum() - y, 1 + t.sum() - t
    exact = stats.nbinom.logpmf(y, shape, rate / (rate + t))
    kept = stats.nbinom.logpmf(y, 2 + y.sum(), (1 + t.sum()) / (1 + t.sum() + t))
    totals = fit.kfold(50)
    assert_within_mcse(totals, exact.sum(), 0.04)
    assert totals["folds"] == 8 and totals["elpd_se"] == pytest.approx(exact.std(ddof=1) * 8**0.5, rel=0.03)
    assert totals["p_kfold"] == pytest.approx((kept - exact).sum(), abs=6 * totals["mcse"])


def test_counted_rows_are_dealt_a_copy_at_a_time():
    y, n = np.array([0, 1, 2, 5]), np.array([12, 9, 5, 1])
    fit = pz.fit("y ~ 1", {"y": y, "n": n}, family="poisson", frequency="n", prior=GAMMA_2_1, draws=2000, seed=1)
    exact = 0.0
    for rows, copies in dealt(fit, 3):
        shape, rate = 2 + n @ y - copies @ y[rows], 1 + 18
        exact += copies @ stats.nbinom.logpmf(y[rows], shape, rate / (rate + 1))
    assert_within_mcse(fit.kfold(3), exact, 0.05)


@pytest.mark.parametrize("count", [1_000, 10**10])
def test_a_fold_of_counted_rows_varies_as_a_random_sample_does(count):
    fit = pz.fit("y ~ 1", {"y": [0, 1], "n": [count, count]}, frequency="n", method="map")
    folds = [deal_folds([record_of(fit).design], 2, None, None, seed).each for seed in range(200)]
    assert all((one.copies + other.copies == count).all() for one, other in folds)
    gaps = [np.diff(one.copies)[0] / np.sqrt(count / 2) for one, _ in folds]
    assert np.mean(np.square(gaps)) == pytest.approx(1, abs=4 * np.sqrt(2 / 200))


def test_a_left_out_groups_effect_is_integrated_over():
    """With the two sds all but known, a new group's rows are normal, by generalised least squares."""
    rng, site = np.random.default_rng(0), np.repeat(np.arange(6), 5)
    y = 2 * rng.standard_normal(6)[site] + 0.5 * rng.standard_normal(30)
    prior = {
        "Intercept": "normal(scale=3)",
        "sigma": "uniform(low=0.4999, high=0.5001)",
        "sd(1|site)": "uniform(low=1.999, high=2.001)",
    }
    fit = pz.fit("y ~ (1|site)", {"y": y, "site": site}, family="gaussian", prior=prior, draws=1000, chains=2, seed=1)
    exact = np.empty(30)
    for rows, _ in dealt(fit, 3, "site"):
        means, precision = np.delete(y, rows).reshape(-1, 5).mean(axis=1), 1 / (4 + 0.25 / 5)
        variance = 1 / (1 / 9 + len(means) * precision)
        exact[rows] = stats.norm.logpdf(y[rows], variance * precision * means.sum(), np.sqrt(variance + 4 + 0.25))
    totals = fit.kfold(3, by="site")
    assert_within_mcse(totals, exact.sum(), 0.3)
    assert totals["elpd_se"] == pytest.approx(exact.reshape(6, 5).sum(axis=1).std(ddof=1) * 6**0.5, rel=0.1)


def test_a_left_out_groups_slope_is_integrated_over_too():
    """With the three sds all but known, the rows are jointly normal, and each is predicted by conditioning."""
    rng, site, x = np.random.default_rng(0), np.repeat(np.arange(6), 5), np.tile(np.linspace(-1, 2, 5), 6)
    y = rng.standard_normal(6)[site] + 1.5 * rng.standard_normal(6)[site] * x + 0.5 * rng.standard_normal(30)
    sds = {"sigma": 0.5, "sd(1|site)": 1, "sd(x|site)": 1.5}
    prior = {name: f"uniform(low={sd - 1e-4}, high={sd + 1e-4})" for name, sd in sds.items()}
    prior["Intercept"] = "normal(scale=3)"
    data = {"y": y, "x": x, "site": site}
    fit = pz.fit("y ~ (1 + x||site)", data, family="gaussian", prior=prior, draws=1000, chains=2, seed=1)
    covariance = 9 + (site[:, None] == site) * (1 + 2.25 * np.outer(x, x)) + 0.25 * np.eye(30)
    exact = 0.0
    for rows, _ in dealt(fit, 3, "site"):
        rest = np.delete(np.arange(30), rows)
        gain = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[np.ix_(rest, rows)]).T
        variance = np.diag(covariance[np.ix_(rows, rows)] - gain @ covariance[np.ix_(rest, rows)])
        exact += stats.norm.logpdf(y[rows], gain @ y[rest], np.sqrt(variance)).sum()
    assert_within_mcse(fit.kfold(3, by="site"), exact, 0.3)


def test_maximum_likelihood_matches_a_loop_over_statsmodels():
    import statsmodels.api as sm

    frame, options = synthetic("poisson", rows=12)
    x, exact = sm.add_constant(frame[["a"]]), 0.0
    for i in frame.index:
        model = sm.GLM(frame["y"].drop(i), x.drop(i), sm.families.Poisson(), exposure=frame["t"].drop(i)).fit()
        exact += stats.poisson.logpmf(frame["y"][i], frame["t"][i] * np.exp(x.loc[i] @ model.params))
    totals = pz.fit("y ~ a", frame, family="poisson", method="mle", **options).kfold(12)
    assert totals["elpd_kfold"] == pytest.approx(exact, abs=1e-5) and totals["mcse"] == 0


CASES = [
    *({"family": family, "formula": "y ~ a + b + (1 + b||g)"} for family in FAMILIES),
    *({"family": family, "method": "map"} for family in FAMILIES),
    *({"family": "poisson", "prior": prior} for prior in PRIORS),
    *({"family": "poisson", "method": name} for name, method in METHODS.items() if not method.through_pymc),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(case.values()))
def test_every_true_model_scores_a_little_worse_on_rows_that_it_did_not_see(case):
    frame, options = synthetic(case["family"], rows=48)
    frame["g"] = np.arange(48) % 8
    if "method" in case and case["family"] == "poisson":  # The methods on log counts need counts above zero.
        frame["y"] += np.ceil(5 * frame["t"])
    longer = {"draws": 2_000} if "||" in case.get("formula", "") else {}  # A new group then has two effects to draw.
    fit = pz.fit(**{"formula": "y ~ a + b"} | case, data=frame, **options, **QUICK | longer)
    totals = fit.kfold(2, by="g", data=frame)
    slopes = 8 if longer else 0  # Each group's own slope is one more parameter that flatters the fitted rows.
    assert -3 < totals["p_kfold"] < 15 + slopes and totals["mcse"] < 1 and totals["unreliable_rows"] == 0


def test_a_saved_fit_with_a_spline_gives_the_same_score_and_a_seed_another(tmp_path):
    frame, options = synthetic("negbin")
    fit = pz.fit("y ~ ns(a, df=2) + b", frame, family="negbin", **options, **QUICK)
    totals = fit.kfold(3)
    pd.testing.assert_series_equal(pz.load(fit.save(tmp_path / "fit.nc")).kfold(3), totals, check_exact=True)
    assert fit.kfold(3, seed=2)["elpd_kfold"] != totals["elpd_kfold"]


def test_the_prior_predicts_a_level_that_the_training_rows_lack():
    frame = {"y": [1, 0, 0, 1, 1, 1, 1], "g": list("aaabbbb")}
    prior = {"Intercept": "normal(scale=0.0001)", "g": "normal(loc=1, scale=2)"}
    totals = pz.fit("y ~ g", frame, prior=prior, draws=2000, seed=1).kfold(by="g")
    chance = stats.norm(1, 2).expect(special.expit)
    assert_within_mcse(totals, 3 * np.log(0.5) + 4 * np.log(chance), 0.05)
    assert any(one.code == "untrained_terms" and "No training row has g = " in one for one in totals.attrs["warnings"])
    with pytest.raises(pz.InputError, match=r"Without fold 1 of 2.*No training row has g = .*proper prior"):
        pz.fit("y ~ g", frame | {"y": [1, 0, 0, 1, 1, 0, 1]}, method="mle").kfold(by="g")


def test_a_column_that_the_formula_does_not_use_comes_from_the_fitted_table():
    frame, options = synthetic("poisson")
    frame["site"], frame.loc[3, "a"] = np.arange(40) % 4, np.nan
    fit = pz.fit("y ~ a", frame, family="poisson", method="map", **options)
    used = pz.fit("y ~ a + offset(0 * site)", frame, family="poisson", method="map", **options)
    assert fit.kfold(by="site", data=frame)["elpd_kfold"] == pytest.approx(used.kfold(by="site")["elpd_kfold"])
    for data, message in (
        (None, "Give the table that was fitted as data="),
        (frame[::-1], "its column 'y' differs"),
        (frame.dropna(), "it has 39 rows"),
        (frame.assign(site=frame["site"].where(frame.index != 5)), "no value on row"),
        (frame.assign(site=1), "a single value"),
    ):
        with pytest.raises(pz.InputError, match=message):
            fit.kfold(by="site", data=data)


def test_an_outlier_and_short_chains_are_warned_of():
    totals = pz.fit("y ~ 1", {"y": [2, 3, 1, 2, 4, 300]}, family="poisson", **QUICK).kfold()
    assert totals["unreliable_rows"] >= 1 and {"unreliable_kfold", "not_converged"} <= set(codes(totals))


def test_a_survey_and_bad_folds_are_refused():
    frame, _ = synthetic("gaussian")
    with pytest.raises(pz.InputError, match="no survey design"):
        pz.fit("y ~ a", frame, family="gaussian", method="mle", weights=frame["b"] + 0.5).kfold()
    with pytest.raises(pz.InputError, match="folds must be a whole number from 2"):
        pz.fit("y ~ a", frame, family="gaussian", method="mle").kfold(1)


def test_the_bar_names_the_fold_and_cancelling_ends_the_refits(monkeypatch):
    fit, work, titles = pz.fit("y ~ a", synthetic("gaussian")[0], family="gaussian", method="mle"), Work(), []

    def cancel_at_the_second(*arguments, score=kfold.held_out_densities):
        titles.append(work.title)
        if len(titles) == 2:
            work.cancel()
        return score(*arguments)

    monkeypatch.setattr(kfold, "held_out_densities", cancel_at_the_second)
    with pytest.raises(CancelledError):
        work.run(fit.kfold)
    assert titles == ["Fold 1 of 10: ", "Fold 2 of 10: "]
