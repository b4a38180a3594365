"""What a fit hands to ArviZ and PyMC is what they would have computed."""

import numpy as np
import pytest
from support import FITS, synthetic

import priorzoo as pz
from priorzoo.models.families import FAMILIES


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(("draws", "chains"), [(50, 4), (200, 1), (200, 4)])
def test_loo_is_arvizs_in_a_short_run(draws, chains):
    import arviz as az

    fit = pz.fit("species ~ log(area)", pz.example("fish"), family="poisson", draws=draws, chains=chains, seed=1)
    theirs, ours = az.loo(fit.with_groups("log_likelihood"), pointwise=True), fit.loo()
    assert ours[["elpd_loo", "p_loo"]].tolist() == pytest.approx([theirs.elpd, theirs.p])
    assert ours["elpd_se"] == pytest.approx(theirs.se)
    assert ours["unreliable_rows"] == (theirs.pareto_k > theirs.good_k).sum() > 0


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if family.extras])
def test_the_log_prior_is_pymcs(family):
    import pymc as pm

    frame, options = synthetic(family)
    fit = pz.fit("y ~ a + b", frame, family=family, draws=10, chains=1, seed=1, **options)
    in_python = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}
    theirs = pm.stats.compute_log_prior(fit.idata.copy(), model=fit.model, **in_python)["log_prior"]
    ours = fit.with_groups("log_prior")["log_prior"]
    assert len(ours.data_vars) == len(theirs.data_vars)
    for name, values in theirs.data_vars.items():
        np.testing.assert_allclose(ours[name.removesuffix("_excess")], values)


@pytest.mark.parametrize("trials", ["sent", None])
def test_a_binomial_model_draws_its_graph_and_predicts_new_rows(trials):
    import pymc as pm

    response = "clicks" if trials else "I(clicks > 220)"
    fit = pz.fit(f"{response} ~ variant", FITS / "ab_totals.csv", trials=trials, draws=200, seed=1)
    assert "beta" in pm.model_to_graphviz(fit.model).source
    with fit.model:
        pm.set_data({"x": [[1.0, 1.0]] * 3} | ({"trials": [100.0] * 3} if trials else {}), coords={"obs": range(3)})
        drawn = pm.sample_posterior_predictive(fit.idata, predictions=True, progressbar=False, random_seed=1)
    shares = drawn["predictions"]["y"].mean("obs").values.ravel() / (100 if trials else 1)
    expected = fit.predict({"variant": ["B"]})["estimate"].item()
    assert shares.mean() == pytest.approx(expected, abs=4 * shares.std() / np.sqrt(len(shares)))
