"""Draws for any rows, against the posterior's own draws and the model's variances."""

import numpy as np
import pandas as pd
import pytest
from support import synthetic

import priorzoo as pz
from priorzoo.analysis.draws.new_groups import NewGroups
from priorzoo.analysis.draws.posterior import Draws
from priorzoo.formulas import Recipe, build_design, encode_rows
from priorzoo.models.predictor import Points

RNG = np.random.default_rng(0)
GROUPED = pd.DataFrame({"x": RNG.normal(size=96), "site": np.tile([*"abcdefgh"], 12)})
GROUPED["y"] = GROUPED["x"] + np.tile(RNG.normal(size=8), 12) + RNG.normal(0, 0.5, 96)


@pytest.fixture(scope="module")
def counts():
    frame, options = synthetic("poisson")
    return pz.fit("y ~ a", frame, family="poisson", draws=500, chains=2, seed=1, **options)


def test_thinned_draws_line_up_with_the_posterior_and_the_rows(counts):
    new = pd.DataFrame({"a": [1.0, None, 3.0], "t": [2.0, 1.0, 5.0]}, index=["p", "q", "r"])
    link = counts.predict_draws(new, "link", draws=100, incomplete="blank")
    assert link.dims == ("chain", "draw", "obs") and link.shape == (2, 100, 3) and link.sel(obs="q").isnull().all()
    beta = counts.idata["posterior"]["beta"].sel(draw=link["draw"])
    np.testing.assert_allclose(link.sel(obs="r"), beta.sel(term="Intercept") + 3 * beta.sel(term="a") + np.log(5))
    np.testing.assert_allclose(counts.predict_draws(new, draws=100, incomplete="blank"), np.exp(link))


def test_responses_follow_the_seed(counts):
    first, again, other = (counts.predict_draws(kind="response", seed=seed) for seed in (None, None, 2))
    assert first.equals(again) and not first.equals(other) and first.dtype == np.int64


def test_too_many_draws_are_refused_with_a_thinning_that_fits(counts, monkeypatch):
    with pytest.raises(pz.InputError, match=r"2\.4 GB.*draws=333 "):
        counts.predict_draws({"a": np.zeros(300_000)})
    monkeypatch.setattr("priorzoo.analysis.questions.predictive_draws.MOST_VALUES", 1000)
    with pytest.raises(pz.InputError, match="draws=12 "):
        counts.predict_draws()
    assert counts.predict_draws(draws=12).size == 960
    with pytest.raises(pz.InputError, match="Did you mean 'response'"):
        counts.predict_draws(kind="responses")


def test_successes_need_their_trials():
    frame, options = synthetic("binomial")
    fit = pz.fit("y ~ a", frame, method="map", draws=100, seed=1, **options)
    with pytest.raises(pz.InputError, match="need its trials: n"):
        fit.predict_draws({"a": [1]}, "response")


@pytest.mark.parametrize("method", ["slice", "mle"])
def test_rows_of_one_group_share_its_effect(method):
    fit = pz.fit("y ~ x + (1|site)", GROUPED, family="gaussian", method=method, draws=1000, seed=1)
    new = {"x": np.zeros(7), "site": ["a", "a", "new", "new", "other", None, None]}
    mean, response = (fit.predict_draws(new, kind).to_numpy().reshape(-1, 7) for kind in ("mean", "response"))
    np.testing.assert_array_equal(mean[:, 0], mean[:, 1])
    names = ["sd(1|site)^2", "sigma^2"] if method == "slice" else ["group_variance", "residual_variance"]
    between, within = fit.hypothesis(names)["estimate"]
    groups = np.array([0, 0, 1, 1, 2, 3, 4])
    expected = between * (np.equal.outer(groups, groups) & (groups > 0)) + within * np.eye(7)
    noise = response - mean
    products = noise[:, :, None] * noise[:, None, :]
    assert (abs(products.mean(axis=0) - expected) < 4.5 * products.std(axis=0) / np.sqrt(len(noise))).all()


def test_a_new_groups_intercept_and_slope_have_their_correlation():
    design = build_design(Recipe("y ~ x + (1 + x|site)", "real"), GROUPED)
    table = pz.read_table({"x": [0.0, 2.0], "site": ["new", "new"]})
    rows, count = encode_rows(design, table), 4000
    draws = Draws(
        np.zeros((count, 2)), (), np.tile([1.0, 0.5], (count, 1)), np.full((count, 1), -0.8), np.zeros((count, 16))
    )
    new = NewGroups(design, Points.of_new(design, rows), table, rows.complete)
    added = new.extended(draws, np.random.default_rng(0)).linear_predictor(new.points)
    products = added[:, :, None] * added[:, None, :]
    expected = [[1, 1 - 0.8], [1 - 0.8, 1 - 2 * 0.8 + 1]]
    assert (abs(products.mean(axis=0) - expected) < 4 * products.std(axis=0) / np.sqrt(count)).all()
