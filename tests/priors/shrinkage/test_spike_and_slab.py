"""The spike-and-slab prior, and its exact zeros, in everything around the sampler."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_within_mcse, small_spec, synthetic

import priorzoo as pz
from priorzoo.inference.registry import METHODS, method_for_model
from priorzoo.models.families import FAMILIES
from priorzoo.reports.contents import contents

QUICK = {"draws": 500, "chains": 2, "seed": 1}
RARE = "spike_and_slab(inclusion=1e-7)"


def sparse(rows=400, columns=4):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    return pd.DataFrame(x).add_prefix("x").assign(y=rng.binomial(1, special.expit(x[:, 1])))


@pytest.fixture(scope="module")
def learned():
    return pz.fit("y ~ .", sparse(), prior="spike_and_slab(scale=2)", draws=1_000, seed=1)


@pytest.fixture(scope="module")
def left_out():
    """No draw includes a noise predictor."""
    return pz.fit("y ~ .", sparse(), prior=RARE, draws=1_000, seed=1)


def test_the_summary_has_each_slopes_inclusion_and_it_is_saved(learned, tmp_path):
    summary = learned.summary()
    assert list(summary.index[summary["inclusion"].isna()]) == ["Intercept", "inclusion"] and not learned.warnings
    shares = (learned.idata["posterior"]["beta"] != 0).mean(["chain", "draw"]).values
    assert (abs(summary["inclusion"][1:5] - shares[1:]) < 4 * 0.5 / np.sqrt(summary["ess"][1:5])).all()
    pd.testing.assert_frame_equal(pz.load(learned.save(tmp_path / "fit.nc")).summary(), summary)
    assert ("inclusion", {}) in contents(learned).plots
    assert [bar.get_width() for bar in pz.plot(learned, "inclusion").axes[0].patches] == sorted(
        summary["inclusion"].dropna(), reverse=True
    )


def test_a_slope_that_is_always_zero_is_no_fault(left_out):
    row = left_out.summary().loc["x0"]
    assert row[["estimate", "sd", "lower", "upper", "mcse", "ess", "r_hat"]].tolist() == [0, 0, 0, 0, 0, 4_000, 1]
    assert "not_converged" not in [alert.code for alert in left_out.warnings]
    assert "exactly zero" in left_out.diagnostics().loc["x0", "note"]
    sensitivity = left_out.power_scaling()
    assert sensitivity.loc["x0"].tolist() == [0, 0, "fine"] and sensitivity.loc["x1", "prior"] > 0
    for kind in ("prior_posterior", "gelman_rubin"):
        pz.plot(left_out, kind, terms="x0").draw_without_rendering()


def test_a_comparison_sees_a_conclusion_that_the_spike_overturns():
    compared = pz.compare("y ~ .", sparse(100), priors=["spike_and_slab(inclusion=1e-30)", "normal"], **QUICK)
    assert "The conclusion on x1 depends" in compared.verdict() and np.isfinite(compared.shifts()).all(axis=None)
    assert compared.summary()["inclusion"].notna().sum() == 4


def test_idata_and_prior_draws_hold_the_pymc_models_variables(learned):
    model, prior = learned.model, learned.with_groups("prior")["prior"]
    for tree in (learned.idata["posterior"], prior):
        last = tree.to_dataset().isel(chain=-1, draw=-1)
        given = {variable: last[variable.name].values for variable in model.free_RVs}
        np.testing.assert_allclose(
            model["beta"].eval(given, mode="FAST_COMPILE", on_unused_input="ignore"), last["beta"]
        )
    slopes = prior["beta_scaled"].values[0]
    # Under a uniform inclusion probability, every size of model is equally likely.
    assert stats.chisquare(np.bincount((slopes != 0).sum(axis=1))).pvalue > 1e-3
    assert stats.kstest(slopes[slopes != 0] / 2, "norm").pvalue > 1e-3


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_weighs_two_models_by_their_marginal_likelihoods(family):
    frame, options = synthetic(family)
    options |= {"family": family, "seed": 1}
    fit = pz.fit("y ~ b", frame, prior="spike_and_slab(inclusion=0.5)", draws=1_000, **options)
    factor = pz.fit("y ~ b", frame, prior="normal(scale=1)", draws=1_000, **options).bayes_factor("b").iloc[0]
    exact, row = special.expit(-factor["log_bf01"]), fit.summary().loc["b"]
    error = np.hypot(np.sqrt(exact * (1 - exact) / row["ess"]), exact * (1 - exact) * factor["error"])
    assert abs(row["inclusion"] - exact) < 4 * error < 0.08


def test_pymcs_steps_agree():
    data = sparse(60, 3)
    ours, theirs = (
        pz.fit("y ~ .", data, prior="spike_and_slab(scale=2)", method=one, **QUICK) for one in ("slice", "pymc")
    )
    assert_within_mcse(ours.summary(), theirs.summary()["estimate"], theirs.summary()["mcse"])
    assert theirs.summary()["inclusion"][1:4].between(0.1, 1).all()


@pytest.mark.parametrize(
    "method", [name for name, one in METHODS.items() if one.uses_prior and not one.takes_indicators]
)
def test_a_method_that_cannot_jump_says_which_can(method):
    with pytest.raises(pz.InputError, match=r'exactly zero\. Use method="slice" or method="pymc"'):
        pz.fit("y ~ x0", sparse(30), family="poisson", prior={"x0": RARE}, method=method)
    assert method_for_model(pz.SpikeAndSlab(), METHODS["nuts"]).name == "slice"


@pytest.mark.parametrize("setting", ["inclusion=0", "inclusion=1", "inclusion=[0.1, 0.2]", "scale=0"])
def test_a_faulty_setting_is_refused(setting):
    with pytest.raises(pz.InputError, match=setting.partition("=")[0]):
        pz.fit("y ~ x0", sparse(30), prior=f"spike_and_slab({setting})")


def test_a_plan_does_not_take_the_slab_for_the_whole_prior():
    with pytest.raises(pz.InputError, match="exactly zero"):
        pz.plan(baseline=0.05, lift=0.1, prior="spike_and_slab")


def test_a_campaign_covers_a_true_zero_and_does_not_count_its_chain_short():
    covariates = [{"name": name, "distribution": "normal"} for name in "ab"]
    changes = {"data": {"n": 300, "covariates": covariates}, "coefficients": {"Intercept": 0, "a": 0, "b": 2}}
    campaign = pz.simulate(small_spec(replicates=4, estimators=[{"prior": RARE}], **changes), progress=False)
    table = campaign.table(["coefficient"]).set_index("coefficient")
    assert table.loc["a", ["coverage", "rejection", "width"]].tolist() == [1, 0, 0] and table.loc["b", "rejection"] == 1
    assert not table["short_chains"].any()


def test_a_lift_of_exactly_zero_is_a_win_for_neither_arm(monkeypatch):
    """Few rows stand in for the rest, and the correction for that must keep the ties."""
    for module in ("analysis.treatments.g_computation", "experiments.regressions.working_fit"):
        monkeypatch.setattr(f"priorzoo.{module}._MOST_EVALUATIONS", 1)
    data, prior = sparse(1_000, 2).assign(arm=["old", "new"] * 500), "spike_and_slab(inclusion=0.05)"
    fit = pz.fit("y ~ arm + x1", data, prior=prior, **QUICK)
    test = pz.experiment(data, response="y", treatment="arm", control="old", covariates=["x1"], prior=prior, seed=1)
    assert fit.lift("arm")["p_best"].sum() == pytest.approx(np.mean(fit._fitted.draws[..., 1] != 0))
    assert test.arms()["p_best"].sum() < 0.05 and "exactly equal is" in test.verdict()
    assert test.status == "undecided"
