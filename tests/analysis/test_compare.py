import numpy as np
import pytest
from scipy import stats
from support import SEPARATED, brute_force, scipy_prior, synthetic

import priorzoo as pz
from priorzoo.analysis.expansions import predictor_moments
from priorzoo.inference import marginal_likelihood
from priorzoo.models import collapse
from priorzoo.reports.plots import prior_plots


def test_with_much_data_nothing_depends_on_the_prior():
    frame, options = synthetic("binomial", 2000)
    found = pz.compare("y ~ a + b", frame, seed=1, draws=1000, **options)
    assert list(found.fits) == [
        "student",
        "normal",
        "laplace",
        "gumbel",
        "cauchy",
        "gelman",
        "genkin_normal",
        "genkin_laplace",
        "mle",
    ]
    assert found.verdict().startswith("No conclusion depends on the prior")
    assert found.shifts().abs().max(axis=None) < 0.3
    assert (found.power_scaling()["diagnosis"] == "fine").all()


def test_under_separation_the_prior_matters_and_mle_is_left_out():
    found = pz.compare("y ~ x", SEPARATED, seed=1)
    assert "x depends on the prior" in found.verdict()
    assert "mle" not in found.fits and "mle is left out. There is complete separation" in found.warnings[-1]
    assert found.power_scaling().loc[("normal", "x"), "diagnosis"] != "fine"


def test_each_column_is_the_fit_under_that_prior_with_its_scores():
    priors = {"tight": "normal(variance=0.1)", "wide": pz.Laplace(variance=9), "mode": ("normal", "map")}
    found = pz.compare("y ~ x", SEPARATED, priors=priors, scaling="none", seed=3)
    alone = pz.fit("y ~ x", SEPARATED, prior=priors["wide"], scaling="none", seed=3)
    first, scores = found.fits["tight"].summary(), found.scores()
    np.testing.assert_allclose(found.coefficients()["wide"], alone.summary()["estimate"])
    np.testing.assert_allclose(found.shifts()["wide"], (alone.summary()["estimate"] - first["estimate"]) / first["sd"])
    exact = brute_force(np.c_[np.ones(10), SEPARATED["x"]], SEPARATED["y"], [scipy_prior("laplace", 0, 9)] * 2)[2]
    assert scores.loc["wide", "log_marginal"] == pytest.approx(exact, abs=1e-4)
    assert scores.loc["tight", "elpd_diff"] == pytest.approx(
        scores.loc["tight", "elpd_loo"] - scores.loc["wide", "elpd_loo"]
    )


@pytest.mark.parametrize(
    ("function", "option", "message"),
    [
        (pz.compare, {"prior": "normal"}, "Did you mean 'priors'"),
        (pz.advise, {"scaling": "none"}, "argument of advise: 'scaling'"),
        (pz.glm, {"exposur": "x"}, "Did you mean 'exposure'"),
        (pz.model, {"famly": "poisson"}, "Did you mean 'family'"),
    ],
)
def test_an_argument_that_is_misspelt_or_would_be_ignored_is_refused(function, option, message):
    with pytest.raises(pz.InputError, match=message):
        function("y ~ x", SEPARATED, **option)


def test_a_binomial_bayes_factor_matches_brute_force():
    x = (SEPARATED["x"] - SEPARATED["x"].mean()) / (2 * SEPARATED["x"].std())
    priors = [stats.t(3, 0, 10), scipy_prior("gumbel", 0, 3.125)]
    exact = (
        brute_force(np.ones((10, 1)), SEPARATED["y"], priors[:1])[2]
        - brute_force(np.c_[np.ones(10), x], SEPARATED["y"], priors)[2]
    )
    row = pz.fit("y ~ x", SEPARATED, prior="gumbel", seed=1).bayes_factor().loc["x"]
    assert row["log_bf01"] == pytest.approx(exact, abs=1e-4)
    assert row["reading"].startswith("Positive evidence for keeping x")


@pytest.mark.parametrize(
    ("family", "prior"), [("binomial", "cauchy"), ("poisson", "genkin_laplace"), ("poisson", "conjugate")]
)
def test_bridge_sampling_matches_quadrature_within_its_stated_error(family, prior, monkeypatch):
    frame, options = synthetic(family, 25)

    def log_bf(seed):
        return (
            pz.fit("y ~ a + b", frame, family=family, prior=prior, seed=seed, draws=1000, **options)
            .bayes_factor("b")
            .iloc[0]
        )

    exact = log_bf(0)
    monkeypatch.setattr(marginal_likelihood, "_GRID_ERROR", 0)
    bridged = [log_bf(seed) for seed in range(6)]
    z = np.array([(row["log_bf01"] - exact["log_bf01"]) / row["error"] for row in bridged])
    assert exact["method"] == "quadrature" and bridged[0]["method"] == "bridge sampling"
    assert abs(z).max() < 4 and max(row["error"] for row in bridged) < 0.05


def test_a_gaussian_marginal_likelihood_matches_its_closed_form_over_sigma():
    frame, _ = synthetic("gaussian", 12)
    x, y = np.c_[np.ones(12), frame[["a", "b"]]], frame["y"]
    logs = np.linspace(-4, 4, 801)
    given = [stats.multivariate_normal.pdf(y, cov=2 * x @ x.T + np.exp(2 * u) * np.eye(12)) for u in logs]
    exact = np.log(np.trapezoid(given * stats.norm.pdf(logs, np.log(y.std()), 2), logs))
    found = pz.fit(
        "y ~ a + b", frame, family="gaussian", prior="normal(variance=2)", scaling="none", seed=1
    ).log_marginal()
    assert abs(found["log_marginal"] - exact) < 4 * found["error"] < 0.1


def test_improper_priors_have_no_bayes_factor():
    frame, options = synthetic("poisson")
    with pytest.raises(pz.InputError, match="improper"):
        pz.fit("y ~ a", frame, family="poisson", prior="flat", **options).bayes_factor()
    with pytest.raises(pz.InputError, match='scaling="none"'):
        pz.fit("y ~ a", frame, family="poisson", **options).bayes_factor("Intercept")


def test_priors_share_their_work_and_get_what_they_would_alone(monkeypatch):
    monkeypatch.setattr(predictor_moments, "MANY_ROWS", 100)
    monkeypatch.setattr(prior_plots, "_MOST_PSEUDO_ROWS", 100)
    frame, options = synthetic("poisson", 1_500)
    options |= {"family": "poisson", "seed": 1, "draws": 500}
    calls, original = [], collapse._collapse_columns
    monkeypatch.setattr(collapse, "_collapse_columns", lambda *given: calls.append(1) or original(*given))
    priors = ["laplace", "cauchy", "normal(variance=1e-5)", "conjugate"]
    found = pz.compare("y ~ a + b", frame, priors=priors, **options)
    assert len(calls) == 2  # The conjugate prior adds to the rows.
    scores, sensitivities = found.scores(), found.power_scaling()
    assert scores["log_marginal"].notna().all()
    assert pz.plot(found, "prior_predictive").get_suptitle().endswith("rows: conjugate.")
    for prior in priors:
        alone = pz.fit("y ~ a + b", frame, prior=prior, **options)
        assert alone.summary().equals(found.fits[prior].summary())
        assert alone.warnings == found.fits[prior].warnings
        assert scores.loc[prior, "elpd_loo"] == pytest.approx(alone.loo()["elpd_loo"], abs=0.01)
    assert "prior_conflict" in [alert.code for alert in found.warnings]
    monkeypatch.undo()
    np.testing.assert_allclose(sensitivities.loc["conjugate", "to_prior"], alone.power_scaling()["prior"], atol=1e-4)
