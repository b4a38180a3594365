"""The jumps between the models of a spike-and-slab prior, against answers that owe them nothing."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import priorzoo as pz
from benchmarks import selection
from priorzoo.diagnostics.convergence.assessment import figures
from priorzoo.inference.slice.gibbs import compensation


@cache
def enumerated(name):
    design = selection.synthetic_design(name)
    return design, selection.Enumeration.of(design, 1_000)


@pytest.mark.parametrize("inclusion", [0.2, None])
@pytest.mark.parametrize("name", ["large", "wide"])
def test_the_posterior_matches_the_enumeration_of_all_256_models(name, inclusion):
    design, exact = enumerated(name)
    fit = design.fit(inclusion, draws=2_000, seed=1)
    for kind, errors in selection.errors_against(exact, fit).items():
        assert abs(errors).max() < 4.5, kind
    assert fit.summary()["ess"].min() > 2_000


@pytest.mark.parametrize("partners", [127, 2])
def test_gaussian_models_with_groups_and_a_fixed_term_have_their_closed_form(partners, monkeypatch):
    """With two partners, most coefficients are not among them, as in a wide model."""
    monkeypatch.setattr(compensation, "_MAX_PARTNERS", partners)
    rng, group = np.random.default_rng(0), np.arange(30) % 6
    x = rng.normal(size=(30, 5)) + rng.normal(size=(30, 1))
    x[:, 1], x[:, 2] = x[:, 0] + 0.3 * x[:, 1], group / 3 + 0.1 * x[:, 2]
    y = 0.5 * x[:, 0] + 0.6 * x[:, 2] + rng.normal(0, 0.5, 6)[group] + rng.normal(size=30)
    prior = {"sigma": "lognormal(loc=0, scale=1e-4)", "sd(1|g)": "lognormal(loc=-0.693147, scale=1e-4)"}
    prior |= {"Intercept": "normal(scale=2)", "x4": "normal(scale=2)", "x1": "spike_and_slab(inclusion=0.6, scale=2)"}
    prior["*"] = "spike_and_slab(inclusion=0.3, scale=0.5)"
    data = pd.DataFrame(x).add_prefix("x").assign(y=y, g=group)
    fit = pz.fit("y ~ . + (1|g)", data, family="gaussian", prior=prior, scaling="none", draws=2_000, seed=1)
    always = np.eye(30) + 0.25 * (group == group[:, None]) + 4 + 4 * np.outer(x[:, 4], x[:, 4])
    models, chances = np.array(list(itertools.product([0, 1], repeat=4))), np.array([0.3, 0.6, 0.3, 0.3])
    variances = models * np.array([0.25, 4, 0.25, 0.25])
    logs = [stats.multivariate_normal(cov=always + x[:, :4] * one @ x[:, :4].T).logpdf(y) for one in variances]
    exact = special.softmax(logs + models @ special.logit(chances)) @ models
    error = figures((fit._fitted.draws[..., 1:5] != 0).astype(float))["mcse"]
    assert (abs(fit.summary()["inclusion"][1:5] - exact) < 4 * error).all() and error.max() < 0.015


def test_chains_swap_equal_columns_where_a_model_with_both_is_out_of_reach():
    x = np.linspace(-1, 1, 20)
    data = {"a": x, "b": -x, "y": (1e5 * special.expit(x)).round()}
    fit = pz.fit("p(y, 100000) ~ a + b", data, prior="spike_and_slab(inclusion=1e-9)", draws=1_000, seed=1)
    has_a = fit._fitted.draws[..., 1] != 0
    assert (has_a == (fit._fitted.draws[..., 2] == 0)).all()
    assert (abs(has_a.mean(axis=1) - 0.5) < 4 * 0.5 / np.sqrt(1_000)).all()


def test_the_rao_blackwellised_probability_is_exact_where_no_draw_includes_the_term():
    x, y = np.array([-1.0, 1, -1, 1]), np.array([0.3, 0.5, -0.2, 0.9])
    prior = {"sigma": "lognormal(loc=0, scale=1e-4)", "*": "spike_and_slab(inclusion=1e-8)"}
    fit = pz.fit("y ~ 0 + x", {"x": x, "y": y}, family="gaussian", prior=prior, scaling="none", seed=1)
    odds = 1e-8 * np.exp((x @ y) ** 2 / 10) / np.sqrt(5)
    # One visit in 50 is exact, with a relative sd under 0.5.
    assert fit.summary().loc["x", "inclusion"] == pytest.approx(odds, rel=4 * 0.5 / np.sqrt(16_000 / 50))
    assert not fit._fitted.draws[..., 0].any()


def test_it_passes_simulation_based_calibration():
    assert selection.uniformity(selection.calibration_ranks(80, 30, 5, "binomial")).min() > 2e-4
