"""Any prior that the data contradict is warned of, and the prior that the warning names lets them speak."""

import json
import shlex
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import synthetic

import priorzoo as pz
from priorzoo.diagnostics import prior_conflict
from priorzoo.inference.registry import METHODS
from priorzoo.models.families import FAMILIES
from priorzoo.priors.registry import POSITIVE, PRIORS

QUICK = {"draws": 400, "chains": 2, "seed": 1}
NARROW = {
    "normal": "normal(scale=0.01)",
    "student": "student(df=100, scale=0.01)",
    "laplace": "laplace(scale=0.005)",
    "gumbel": "gumbel(scale=0.005)",
    "cauchy": "cauchy(scale=1e-5)",
    "genkin_normal": "genkin_normal(variance=1e-4)",
    "genkin_laplace": "genkin_laplace(variance=1e-4)",
    "ridge": "ridge(scale=0.001)",
    "lasso": "lasso(scale=0.001)",
    "horseshoe": "horseshoe(global_scale=0.01, slab_scale=0.01, slab_df=1000)",
    "r2d2": "r2d2(mean=1e-4, precision=1e4)",
    "spike_and_slab": "spike_and_slab(scale=0.01)",
    "logf": "logf(m=40000)",
    "mixture": "mixture(normal(scale=0.001), normal(loc=-0.1, scale=0.01))",
    "conjugate": "conjugate(kappa=10000)",
}
"""Each prior that has a setting, with one that leaves no room for a scaled slope near 1."""
NEAR_ZERO = {
    "half_normal": "half_normal(scale=0.01)",
    "half_student": "half_student(df=30, scale=0.01)",
    "half_cauchy": "half_cauchy(scale=1e-6)",
    "exponential": "exponential(rate=1000)",
    "gamma": "gamma(alpha=2, beta=1000)",
    "lognormal": "lognormal(loc=-5, scale=0.1)",
    "beta": "beta(alpha=1, beta=1000)",
    "uniform": "uniform(high=0.02)",
    "inverse_gamma": "inverse_gamma(alpha=200, beta=0.02, squared=true)",
}


def conflicts(fit):
    return [text for text in fit.warnings if "conflicts with the data" in text]


def remedied(prior, warning):
    """The options with the warning's prior in place of this one."""
    options = dict(warning.options)
    if isinstance(options.get("prior"), dict) and isinstance(prior, dict):
        options["prior"] = prior | options["prior"]
    return options


def assert_near(fit, name, expected):
    row = fit.summary().loc[name]
    assert abs(row["estimate"] - expected) < row["sd"] and not conflicts(fit), (row, expected)


def counts(rows=200):
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    return pd.DataFrame({"x": x, "y": rng.poisson(np.exp(0.5 * x))})


def grouped(sd, seed=0, family="binomial"):
    """15 groups, whose effects are the quantiles of their normal, so that a sample's sd is the true one."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(15), 20)
    effects, x = stats.norm.ppf((np.arange(15) + 0.5) / 15), rng.normal(size=300)
    eta = 0.5 * x + sd * effects[g] / effects.std()
    y = rng.binomial(1, special.expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    return pd.DataFrame({"g": g, "x": x, "y": y})


@pytest.mark.parametrize(("estimate", "error"), [(5.0, 0.5), (-3.0, 0.8), (1.0, 0.3)])
def test_each_route_gives_the_normal_prior_predictives_score(estimate, error):
    variance = 1 / (1 + error**-2)
    fitted = estimate * variance / error**2
    posterior = fitted + np.arange(-1, 2) * np.sqrt(variance)
    for found in (
        prior_conflict.conflict_from_posterior(prior_conflict.NORMAL_SCORES, posterior),
        prior_conflict.conflict_from_likelihood(
            prior_conflict.NORMAL_SCORES, fitted, lambda values: stats.norm.logpdf(estimate, values, error)
        ),
        prior_conflict.conflict_from_prior_draws(stats.norm.ppf((np.arange(1e6) + 0.5) / 1e6), fitted, estimate, error),
    ):
        assert found == pytest.approx((estimate / np.hypot(1, error), abs(estimate - fitted) / error, estimate), 0.02)


def test_every_prior_with_a_width_to_set_is_tried_here():
    settable = {name for name, prior in PRIORS.items() if {field.name for field in fields(prior)} - {"scaled"}}
    assert set(NARROW) == settable and set(NEAR_ZERO) == set(POSITIVE)


@pytest.mark.parametrize("name", PRIORS)
def test_every_prior_is_checked_and_is_quiet_at_its_defaults(name):
    data, options = counts(), {"family": "poisson", **QUICK}
    assert not conflicts(pz.fit("y ~ x", data, prior=name, **options))
    if name not in NARROW:
        return
    # The data overrule a Cauchy's tail, so it is at fault only by name, where it hints at the wrong units.
    prior = {"x": NARROW[name]} if name == "cauchy" else NARROW[name]
    warning = conflicts(pz.fit("y ~ x", data, prior=prior, **options))[0]
    best = pz.glm("y ~ x", data, family="poisson").summary().loc["x", "estimate"]
    assert_near(pz.fit("y ~ x", data, **remedied(prior, warning), **options), "x", best)


def test_a_prior_that_only_pymc_has_is_checked():
    import pymc as pm

    from priorzoo.analysis import fitting
    from priorzoo.analysis.method_run import run_method
    from priorzoo.analysis.record import Fitted
    from priorzoo.checks.fits.coefficient_conflict import check_coefficient_priors

    # A compiled fit under the same density stands in for PyMC's sampler, which takes long to compile.
    compiled = fitting.specify("y ~ x", counts(), family="poisson", prior="normal(loc=-1, scale=0.05)")
    result = run_method(compiled, METHODS["slice"], run := fitting.run_settings(400, 2, 1)).result
    custom = fitting.specify("y ~ x", counts(), family="poisson", prior=pm.Normal.dist(-1, 0.05))
    assert "The prior of x, pm.Normal" in check_coefficient_priors(Fitted(custom, "nuts", run, result, [], "none"))[0]


@pytest.mark.parametrize("method", ["slice", "map"])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_checks_a_coefficients_prior_and_each_extra_parameters(family, method):
    frame, options = synthetic(family, rows=600 if FAMILIES[family].count_part else 200)
    options |= {"family": family, "method": method, **QUICK}
    plain = pz.fit("y ~ a + b", frame, **options)
    assert not conflicts(plain)
    estimates = plain.summary()["estimate"]
    wrong = {"a": "normal(loc=-0.3, scale=0.02)"}
    for extra in FAMILIES[family].extras:
        too_low = extra.to_user(extra.to_engine(estimates[extra.name]) - 2.5)
        wrong[extra.name] = f"lognormal(loc={np.log(too_low)}, scale=0.01)"
    for name, spec in wrong.items():
        found = conflicts(pz.fit("y ~ a + b", frame, prior={name: spec}, **options))
        (warning,) = (text for text in found if text.startswith(f"The prior of {name},"))
        assert "own units" in warning
        assert_near(pz.fit("y ~ a + b", frame, **dict(warning.options), **options), name, estimates[name])


@pytest.mark.parametrize("name", POSITIVE)
def test_every_prior_for_a_positive_parameter_is_checked(name):
    if name == "beta":
        (data, options), parameter = synthetic("zero_inflated_poisson", rows=200), "zero_share"
        formula, options = "y ~ a + b", options | {"family": "zero_inflated_poisson"}
    else:
        formula, data, options, parameter = (
            "y ~ x + (1|g)",
            grouped(1, family="poisson"),
            {"family": "poisson"},
            "sd(1|g)",
        )
    (warning,) = conflicts(pz.fit(formula, data, prior={parameter: NEAR_ZERO[name]}, **options, **QUICK))[-1:]
    assert warning.startswith(f"The prior of {parameter}, {name}") and "larger" in warning
    expected = pz.fit(formula, data, **options, **QUICK).summary().loc[parameter, "estimate"]
    assert_near(pz.fit(formula, data, **dict(warning.options), **options, **QUICK), parameter, expected)


def test_groups_far_wider_than_the_default_prior_are_warned_of_with_a_remedy():
    warned = covered = 0
    for seed in range(10):
        data = grouped(4, seed)
        if found := conflicts(pz.fit("y ~ x + (1|g)", data, **QUICK)):
            assert found[0].startswith("The prior of sd(1|g), half_normal(scale=1)")
            mended = pz.fit("y ~ x + (1|g)", data, **dict(found[0].options), **QUICK)
            lower, upper = mended.summary().loc["sd(1|g)", ["lower", "upper"]]
            warned, covered = warned + 1, covered + (lower < 4 < upper and not conflicts(mended))
    assert warned >= 8 and covered >= warned - 1


def test_a_narrow_prior_that_holds_a_group_sd_too_high_is_warned_of():
    fit = pz.fit(
        "y ~ x + (1|g)",
        grouped(0.3, family="poisson"),
        family="poisson",
        group_prior="lognormal(loc=2, scale=0.02)",
        **QUICK,
    )
    assert "call for smaller values" in conflicts(fit)[0]


def test_groups_do_not_hide_a_conflict_over_a_predictor_of_whole_groups():
    data = grouped(0.3, family="poisson").assign(z=lambda frame: frame["g"] % 2)
    data["y"] = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * data["x"] + 1.5 * data["z"]))
    fit = pz.fit("y ~ x + z + (1|g)", data, family="poisson", prior={"z": "normal(scale=0.01)"}, **QUICK)
    assert conflicts(fit)[0].startswith("The prior of z,")


def test_a_learned_scale_far_out_in_its_prior_is_named():
    (warning,) = conflicts(pz.fit("y ~ x", counts(2_000), family="poisson", prior="ridge(scale=0.001)", **QUICK))
    assert warning.startswith("The prior of tau, in ridge(scale=0.001)")


def test_a_prior_in_the_wrong_units_is_warned_of_though_the_data_overrule_it(cli, tmp_path):
    data = counts().assign(x=lambda frame: 1000 * frame["x"])
    data.to_csv(tmp_path / "a.csv", index=False)
    command = ["fit", tmp_path / "a.csv", "y ~ x", "--family", "poisson", "--seed", 1, "--format", "json"]
    (warning,) = json.loads(cli(*command, "--prior-for", "x=normal(loc=0.5, scale=0.1)").out)["warnings"]
    flags = shlex.split(warning.partition("use ")[2].partition(", beside")[0])
    assert "own units" in warning and not json.loads(cli(*command, *flags).out)["warnings"]


def test_power_scaling_lists_group_sds_and_finds_one_that_its_prior_holds():
    table = pz.fit("y ~ x + (1|g)", grouped(4), draws=1_000, seed=1).power_scaling()
    assert table.index.tolist() == ["Intercept", "x", "sd(1|g)"]
    assert table["prior"].idxmax() == "sd(1|g)" and table.loc["sd(1|g)", "diagnosis"] != "fine"


@pytest.mark.parametrize("seed", [1, 2])
def test_groups_of_only_successes_or_failures_do_not_put_the_intercept_in_conflict(seed):
    symmetric = {"g": np.repeat(list("abcdef"), 5), "y": np.repeat([0, 1, 0, 1, 1, 0], 5)}
    fit = pz.fit("y ~ (1|g)", symmetric, group_prior="half_cauchy(scale=1)", seed=seed)
    assert "prior_conflict" not in [alert.code for alert in fit.warnings]


def test_a_group_sd_that_escapes_into_its_priors_far_tail_is_warned_of():
    rates = special.expit(np.random.default_rng(5).normal(size=12))
    data = {"y": np.round(100 * rates), "n": [100] * 12, "g": np.arange(12)}
    fit = pz.fit("y ~ (1|g)", data, trials="n", group_prior="half_student(df=10, scale=0.005)", seed=1)
    assert fit.summary().loc["sd(1|g)", "estimate"] > 100 * 0.005
    assert "scale_prior_conflict" in [alert.code for alert in fit.warnings]
