"""What is the beta-binomial's own. The tests over the registry hold the rest."""

import numpy as np
import pytest
from scipy import special, stats
from support import assert_within_mcse, reference, small_spec, synthetic

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops

FAMILY = FAMILIES["betabinomial"]
TOTALS, _ = synthetic("betabinomial")


def fit(**options):
    return pz.fit("y ~ a + b", TOTALS, family="betabinomial", trials="n", seed=1, **options)


def test_maximum_likelihood_matches_glmmtmb(shared_data):
    expected = reference("r_values")["betabinomial"]
    model = pz.glm("incidence ~ C(period)", shared_data("cbpp.csv"), family="betabinomial", trials="size")
    table = model.summary()
    np.testing.assert_allclose(table["estimate"], [*expected["estimate"].values(), expected["precision"]], rtol=1e-4)
    np.testing.assert_allclose(table["sd"][:4], list(expected["se"].values()), rtol=1e-4)
    assert model.statistics()["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-5)


@pytest.mark.parametrize("trials", [7, 4_000, 3_000_000])
def test_both_likelihoods_match_scipys_on_either_side_of_the_precision(trials):
    y = np.round(np.array([0, 0.1, 0.6, 1]) * trials)
    data = {"y": y, "n": np.full(4, trials)}
    regression = specify("y ~ 1", data, family="betabinomial", trials="n", prior="flat")
    points = np.array([[eta, u] for eta in (-3.0, 0.4) for u in (-2.0, 1.5, 7.5, 12.0)])
    rates, precisions = special.expit(points[:, :1]), np.exp(points[:, 1:])
    expected = stats.betabinom.logpmf(y, trials, rates * precisions, (1 - rates) * precisions)
    ours = FAMILY.log_density(array_ops(), LINKS["logit"], y, points[:, :1], float(trials), precisions)
    np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-7)
    compiled = log_posteriors(collapse(regression), prior_table(regression), points)
    np.testing.assert_allclose(
        np.ptp(compiled - expected.sum(axis=1) - stats.norm.logpdf(points[:, 1], 5, 3)), 0, atol=1e-6
    )


@pytest.mark.long
def test_the_slice_sampler_agrees_with_nuts():
    theirs = fit(method="nuts", draws=2_000).summary()
    assert_within_mcse(fit().summary(), theirs["estimate"], theirs["mcse"])


def test_totals_with_no_overdispersion_give_the_binomial_model():
    even = {"y": [20, 21, 19, 30, 31, 29], "n": [100] * 6, "arm": list("aaabbb")}
    ours = pz.fit("y ~ arm", even, family="betabinomial", trials="n", method="mle")
    binomial = pz.glm("y ~ arm", even, trials="n").summary()
    np.testing.assert_allclose(ours.summary()[["estimate", "sd"]][:2], binomial[["estimate", "sd"]], rtol=1e-4)
    assert "not overdispersed" in ours.warnings[0]


def test_single_trials_are_refused():
    with pytest.raises(pz.InputError, match="no row has more than one trial"):
        pz.fit("y ~ 1", {"y": [0, 1, 1]}, family="betabinomial")


def test_in_a_campaign_its_intervals_cover_where_the_binomials_do_not():
    data = small_spec()["data"] | {"n": 40, "trials": 200, "overdispersion": 0.05}
    estimators = [{"prior": "student", "family": ["binomial", "betabinomial"]}]
    spec = small_spec(replicates=100, data=data, coefficients={"Intercept": -1, "x": 0.5}, estimators=estimators)
    table = pz.simulate(spec, progress=False).table().set_index("family")
    assert table.loc["betabinomial", "coverage"] == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 200))
    assert table.loc["binomial", "coverage"] < 0.7
