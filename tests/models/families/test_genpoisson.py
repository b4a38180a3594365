"""Below phi = 1 the generalized Poisson's formula does not add to 1, so it is normalised everywhere."""

import numpy as np
import pytest
from scipy import stats

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.modes.search import find_mode, fisher_information
from priorzoo.models import factory
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops

FAMILY, LOG = FAMILIES["genpoisson"], LINKS["log"]
ONES_AND_ZEROS = {"y": [1] * 140 + [0] * 60}
BEST = 140 * np.log(0.7) + 60 * np.log(0.3)
"""No distribution gives those data a higher log-likelihood."""


def probabilities(eta, phi):
    return np.exp(FAMILY.log_density(array_ops(), LOG, np.arange(400.0)[:, None], eta, 1, phi))


@pytest.mark.parametrize("phi", [0.5, 0.55, 0.7, 0.9, 0.999, 1.0, 1.6])
def test_probabilities_add_to_one_and_have_the_stated_moments(phi):
    eta, y = np.linspace(-6, 3.5, 200), np.arange(400.0)
    mass, mean = probabilities(eta, phi), FAMILY.mean(LOG, eta, phi)
    np.testing.assert_allclose(mass.sum(axis=0), 1, rtol=1e-10)
    np.testing.assert_allclose(mean, y @ mass, rtol=1e-9)
    np.testing.assert_allclose(FAMILY.variance(mean, 1, phi), y**2 @ mass - mean**2, rtol=1e-6)


@pytest.mark.parametrize(("mu", "phi"), [(0.2, 0.6), (0.6, 0.55), (1.3, 0.5), (1.0, 0.8)])
def test_draws_follow_the_normalised_probabilities(mu, phi):
    y = FAMILY.simulate(np.random.default_rng(1), LOG, np.full(20_000, np.log(mu)), 1, phi)
    expected = len(y) * probabilities(np.log(mu), phi)[:6, 0]
    assert (abs(np.bincount(y.astype(int), minlength=6) - expected) <= 4 * np.sqrt(expected)).all()


def test_the_compiled_likelihood_its_scores_and_pymcs_agree_where_the_support_is_short():
    data = {"x": np.linspace(-3, 2, 12), "y": [0, 1, 0, 0, 0, 1, 1, 0, 2, 1, 3, 5]}
    regression = specify("y ~ x", data, family="genpoisson", prior="normal", scaling="none")
    rows, table, model = collapse(regression), prior_table(regression), factory.build(regression)
    logp, gradient = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    thetas, step = np.array([[0.1, 0.8, -3.0], [0.3, 0.6, -1.5], [-0.2, 0.9, -0.9], [0.0, 0.7, 0.2]]), 1e-4
    points = [{"beta": theta[:2], model.value_vars[-1].name: theta[2]} for theta in thetas]
    assert np.ptp(log_posteriors(rows, table, thetas) - [logp(point) for point in points]) < 1e-9
    for theta, point in zip(thetas, points, strict=True):
        up, down = (log_posteriors(rows, table, theta + side * step * np.eye(3)) for side in (1, -1))
        np.testing.assert_allclose(gradient(point), (up - down) / (2 * step), atol=1e-5)
        curvature = (2 * log_posteriors(rows, table, theta[None]) - up - down) / step**2
        prior = table["inverse_scale"][:2] ** 2
        np.testing.assert_allclose(fisher_information(rows, theta).diagonal()[:2] + prior, curvature[:2], rtol=1e-4)
    # This holds phi at 0.72, where the mode is then sought by the scores.
    table["loc"][-1], table["inverse_scale"][-1] = -1.5, 100
    mode = find_mode(rows, table, False)[0]
    up, down = (log_posteriors(rows, table, mode + side * step * np.eye(3)) for side in (1, -1))
    np.testing.assert_allclose((up - down) / (2 * step), 0, atol=1e-3)


def test_maximum_likelihood_on_ones_and_zeros_has_the_samples_mean():
    fit = pz.fit("y ~ 1", ONES_AND_ZEROS, family="genpoisson", method="mle")
    estimates = fit.summary()["estimate"].to_numpy()
    assert FAMILY.mean(LOG, *estimates) == pytest.approx(0.7)
    assert pz.glm("y ~ 1", ONES_AND_ZEROS, family="genpoisson").statistics()["log_likelihood"] == pytest.approx(BEST)
    assert any("not a ratio of means" in text for text in fit.warnings)


def test_the_posterior_loo_and_evidence_of_ones_and_zeros_are_those_of_a_distribution():
    fit = pz.fit("y ~ 1", ONES_AND_ZEROS, family="genpoisson", seed=1)
    means = FAMILY.mean(LOG, fit._fitted.draws[..., 0], fit._fitted.draws[..., 1])
    assert abs(means.mean() - 0.7) < stats.sem(ONES_AND_ZEROS["y"]) / 4
    assert BEST - 3 < fit.loo().iloc[0] < BEST
    assert fit.log_marginal()["log_marginal"] < BEST


def test_larger_means_need_no_warning():
    fit = pz.fit("triplets ~ x", pz.example("triplets"), family="genpoisson", method="mle")
    assert not any("ratio of means" in text for text in fit.warnings)
