from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

from priorzoo.analysis.expansions import predictor_moments
from priorzoo.analysis.expansions.log_likelihood import ExpandedLikelihood, Terms
from priorzoo.analysis.expansions.predictor_moments import coefficient_draws
from priorzoo.analysis.fit import record_of
from priorzoo.analysis.questions.leave_one_out import expanded_likelihood, leave_one_out
from priorzoo.analysis.questions.power_scaling import power_scaling
from priorzoo.models.predictor import Points


def log_likelihoods(fitted, beta, rows):
    design = fitted.design
    eta = beta @ design.x[rows].T
    if fitted.regression.family.kind == "count":
        return stats.poisson.logpmf(design.y[rows], np.exp(eta))
    return stats.binom.logpmf(design.y[rows], design.size[rows], expit(eta))


def test_leave_one_out_is_expanded_only_where_it_is_the_harmonic_mean(tall):
    fit, rows = tall
    fitted = record_of(fit)
    reliable, found = expanded_likelihood(fitted).leave_one_out()[2], leave_one_out(fitted)
    assert reliable.mean() > 0.9 and not reliable[rows["region"] > "b"].any()
    assert found.pareto_k[rows["region"] == "c"].any()
    outlying = np.argsort(-rows["spend"].to_numpy() * reliable)[:30]
    some = np.r_[outlying, np.flatnonzero(reliable)[::150]]
    logs = log_likelihoods(fitted, coefficient_draws(fitted), some)
    np.testing.assert_allclose(found.left_out[some], np.log(len(logs)) - logsumexp(-logs, axis=0), atol=1e-4)
    np.testing.assert_allclose(found.kept[some], logsumexp(logs, axis=0) - np.log(len(logs)), atol=1e-4)


def test_total_is_that_of_every_row_out_to_the_furthest_draws(tall):
    fitted = record_of(tall[0])
    beta, expanded = coefficient_draws(fitted), expanded_likelihood(fitted)
    some = beta[np.r_[beta.argmin(axis=0), beta.argmax(axis=0), 0 : len(beta) : 200]]
    errors = expanded.total(some) - log_likelihoods(fitted, some, slice(None)).sum(axis=1)
    assert len(expanded.full_rows) < 0.2 * len(fitted.design.y)
    assert np.sqrt((errors[-40:] ** 2).mean()) < 0.075
    # What is left out is cubic. One whose root mean square is the stated 0.05 has this size 4.5 sds out.
    assert abs(errors).max() < 0.05 * 4.5**3 / 15**0.5


def test_rare_large_draws_send_rows_to_the_full_computation():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.2, 1, (200, 1))
    terms = Terms(Points.ungrouped(x, np.zeros(200)), np.ones(200), lambda eta, _: -np.exp(eta))
    normal, rare_jumps = rng.normal(0, 0.04, (4_000, 1)), 0.8 * (np.arange(4_000) < 10)[:, None]
    for beta, fewest, most in ((normal, 200, 200), (rare_jumps, 10, 150)):
        left_out, _, reliable = ExpandedLikelihood(terms, beta).leave_one_out()
        exact = np.log(len(beta)) - logsumexp(np.exp(beta @ x.T), axis=0)
        assert fewest <= reliable.sum() <= most
        assert abs(left_out - exact)[reliable].max() < 1.1e-4


@pytest.mark.parametrize("tall", ["poisson"], indirect=True)
def test_scores_agree_with_the_full_computation(tall, monkeypatch):
    fit = tall[0]
    fitted = record_of(fit)
    marginal, sensitivity = fit.log_marginal(), fit.power_scaling()["likelihood"]
    other_draws = replace(fitted, result=replace(fitted.result, draws=np.roll(fitted.draws, 2, axis=1)))
    monte_carlo_error = np.linalg.norm(power_scaling(other_draws)["likelihood"] - sensitivity) / 2**0.5
    monkeypatch.setattr(predictor_moments, "MANY_ROWS", np.inf)
    full = fit.log_marginal()
    assert abs(marginal["log_marginal"] - full["log_marginal"]) < 4 * np.hypot(marginal["error"], full["error"])
    assert np.linalg.norm(fit.power_scaling()["likelihood"] - sensitivity) < monte_carlo_error / 3
