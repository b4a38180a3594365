"""The hurdle families with one share of zeros, and the truncated counts behind them."""

import numpy as np
import pytest
from scipy import stats
from support import synthetic

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.inference.log_posterior import log_posteriors, score_and_information
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops

HURDLES = [name for name, family in FAMILIES.items() if family.truncated]
LOG = LINKS["log"]


def test_the_densities_are_scipys_without_their_zeros():
    y, mean = np.arange(6.0), np.array([2, 0.01, 0.5, 3, 40, 1e-6])
    laws = {"hurdle_poisson": (stats.poisson(mean), []), "hurdle_negbin": (stats.nbinom(2, 2 / (2 + mean)), [2.0])}
    for name, (law, extras) in laws.items():
        expected = np.where(y > 0, np.log(0.7) + law.logpmf(y) - law.logsf(0), np.log(0.3))
        found = FAMILIES[name].log_density(array_ops(), LOG, y, np.log(mean), 1.0, *extras, 0.3)
        np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("name", HURDLES)
def test_a_vanishing_rate_gives_counts_of_one_and_no_exposure_gives_none(name):
    counts, eta = FAMILIES[name].count_part, np.array([-40.0, -900.0, -np.inf])
    extras = [2.0] * len(counts.extras)
    np.testing.assert_allclose(counts.mean(LOG, eta, *extras), [1, 1, 0])
    assert counts.simulate(np.random.default_rng(0), LOG, eta, 1, *extras).tolist() == [1, 1, 0]
    np.testing.assert_allclose(counts.log_density(array_ops(), LOG, np.ones(2), eta[:2], 1, *extras), 0, atol=1e-12)


@pytest.mark.parametrize("name", HURDLES)
def test_the_compiled_score_and_information_are_the_likelihoods_derivatives(name):
    frame, options = synthetic(name)
    part = specify("y ~ a + b", frame, family=name, zero="~ 1", prior="flat", **options).parts[0]
    rows, table, theta = collapse(part), prior_table(part), np.full(len(part.names), 0.2)
    moves = 1e-5 * np.eye(len(theta))[:3]
    score, information = score_and_information(rows, theta, False)
    rise = log_posteriors(rows, table, theta + moves) - log_posteriors(rows, table, theta - moves)
    np.testing.assert_allclose(score[:3], rise / 2e-5, rtol=1e-6)
    for move, row in zip(moves, information, strict=False):
        up, down = (score_and_information(rows, theta + side * move, False)[0] for side in (1, -1))
        np.testing.assert_allclose(row[:3], (down - up)[:3] / 2e-5, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("zero", [None, "~ 1"])
@pytest.mark.parametrize(("counts", "cause"), [([0, 1, 1, 0], "are all 1"), ([0, 0, 0, 0], "no unique")])
def test_an_arm_with_no_count_above_one_has_no_maximum(counts, cause, zero):
    data = {"arm": ["a"] * 5 + ["b"] * 4, "y": [0, 1, 2, 4, 3, *counts]}
    with pytest.raises(pz.InputError, match=cause):
        pz.fit("y ~ arm", data, family="hurdle_poisson", zero=zero, method="mle")


def test_a_campaign_gives_no_estimate_where_the_maximum_does_not_exist():
    data = {"family": "hurdle_poisson", "zero_share": 0.3, "n": 20, "covariates": [{"groups": ["a", "b"]}]}
    spec = {
        "data": data,
        "coefficients": {"Intercept": 1, "b": -30},
        "estimators": [{"method": "mle"}],
        "replicates": 3,
    }
    assert (pz.simulate(spec, progress=False).table()["failures"] == 3).all()
