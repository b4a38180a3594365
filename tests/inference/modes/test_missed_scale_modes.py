"""With groups or learned scales, a very narrow prior makes a spike beside the data's mode. Neither is lost unsaid."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.inference.modes.scale_mixtures import narrow_scales
from priorzoo.priors.registry import PRIORS

LEARNED = [name for name, prior in PRIORS.items() if prior.parameters]
STORES = pd.DataFrame({"g": np.repeat(list("abcd"), 2), "x": [0, 1] * 4, "y": [100, 161] * 4, "n": 500})
SLOPES = 1e-13 * np.sinh(np.linspace(-31, 31, 4000))
LOG_SCALES = np.arange(-35, 6, 0.1)


def warns_of_a_mode(fit):
    return any("a second mode" in text for text in fit.warnings)


def is_right(fit, exact, term="x"):
    row = fit.summary().loc[term]
    return abs(row["estimate"] - exact) < 4 * row["mcse"] + 1e-3


def counts_mean(count, log_prior):
    """The posterior mean of the log ratio of `count` to 400. The intercept's wide prior is as good as flat."""
    logs = count * SLOPES - (400 + count) * np.logaddexp(0, SLOPES) + log_prior + np.log(np.gradient(SLOPES))
    return special.softmax(logs) @ SLOPES


def mixed(base, scales, log_weights):
    return special.logsumexp(base.logpdf(SLOPES[:, None] / scales) - np.log(scales) + log_weights, axis=1)


def horseshoe(global_scale):
    """The log of a product of two half-Cauchys has the density u / sinh(u). The slab is held at its scale."""
    u, scales = LOG_SCALES - np.log(global_scale), np.exp(LOG_SCALES)
    return mixed(stats.norm, scales / np.hypot(1, scales / 2.5), np.log(u / np.sinh(u)))


def one_scale(base, scale):
    return mixed(base, np.exp(LOG_SCALES), stats.t.logpdf(np.exp(LOG_SCALES), 3, scale=scale) + LOG_SCALES)


LOG_PRIORS = {
    "horseshoe(global_scale=1e-8)": horseshoe(1e-8),
    "ridge(scale=1e-4)": one_scale(stats.norm, 1e-4),
    "lasso(scale=1e-4)": one_scale(stats.laplace, 1e-4),
}


def fit_counts(count, prior):
    return pz.fit("y ~ x", {"x": [0, 1], "y": [400, count]}, family="poisson", prior=prior, seed=1)


def test_the_grid_gives_the_known_mean():
    assert counts_mean(583, horseshoe(1e-8)) == pytest.approx(0.177, abs=0.005)


@pytest.mark.parametrize(("prior", "count"), list(zip(LOG_PRIORS, (583, 620, 610), strict=True)))
def test_a_learned_scale_that_loses_its_spike_is_warned_of(prior, count):
    exact, fit = counts_mean(count, LOG_PRIORS[prior]), fit_counts(count, prior)
    assert 0.2 < exact / np.log(count / 400) < 0.8
    assert is_right(fit, exact) or warns_of_a_mode(fit)


@pytest.mark.parametrize("prior", LOG_PRIORS)
@pytest.mark.parametrize("count", [430, 720])
def test_a_narrow_scale_with_one_mode_is_right_and_gets_no_warning(prior, count):
    fit = fit_counts(count, prior)
    assert is_right(fit, counts_mean(count, LOG_PRIORS[prior])) and not warns_of_a_mode(fit)


@pytest.mark.parametrize("scale", [0.001, 0.005, 0.05])
def test_a_group_term_misses_no_mode_of_a_heavy_tail_without_a_warning(scale):
    """Equal stores add nothing, so a grid without them is the answer."""
    centre, slopes = np.linspace(-1.3, -0.8, 101)[:, None], 1e-4 * np.sinh(np.linspace(-8, 10, 1500))
    logs = stats.t.logpdf(slopes, 10, scale=scale) + np.log(np.gradient(slopes))
    for successes, side in ((400, -0.5), (644, 0.5)):
        logs = logs + stats.binom.logpmf(successes, 2000, special.expit(centre + side * slopes))
    shares = special.softmax(logs).sum(axis=0)
    fit = pz.fit("y ~ x + (1|g)", STORES, trials="n", prior=f"student(df=10, scale={scale})", seed=1)
    if 0.01 < shares[slopes > 0.2].sum() < 0.99:
        assert shares @ slopes == pytest.approx(0.440, abs=0.002)
        assert is_right(fit, shares @ slopes) or warns_of_a_mode(fit)
    else:
        assert is_right(fit, shares @ slopes) and not warns_of_a_mode(fit)


@pytest.mark.parametrize("high", [105, 165, 220])
def test_a_narrow_prior_on_a_groups_sd_misses_no_mode_without_a_warning(high):
    """The log odds of 500 trials are as good as normal, which gives the sd's likelihood in closed form."""
    frame, sds = pd.DataFrame({"g": list("abcdef"), "y": [100] * 3 + [high] * 3, "n": 500}), np.exp(LOG_SCALES)
    log_odds = special.logit(frame["y"].to_numpy() / 500)
    weights = 1 / (sds[:, None] ** 2 + 1 / frame["y"].to_numpy() + 1 / (500 - frame["y"].to_numpy()))
    gaps = log_odds - (weights @ log_odds / weights.sum(axis=1))[:, None]
    logs = (np.log(weights) - weights * gaps**2).sum(axis=1) / 2 - np.log(weights.sum(axis=1)) / 2
    exact = special.softmax(logs + stats.cauchy.logpdf(sds, scale=1e-8) + LOG_SCALES)[sds > 0.01].sum()
    fit = pz.fit("y ~ 1 + (1|g)", frame, trials="n", group_prior="half_cauchy(scale=1e-8)", seed=1)
    seen = float((fit.idata["posterior"]["sd(1|g)"] > 0.01).mean())
    assert warns_of_a_mode(fit) == (abs(seen - exact) > 0.1)


def test_a_campaign_counts_the_fits_that_lose_a_spike():
    def generator(rng, scenario):
        return {"x": [0, 0, 1, 1], "y": [200, 200, 291, 292]}, {"Intercept": 0.0, "x": 0.0}

    spec = {
        "replicates": 2,
        "data": {"family": "poisson", "n": 4, "generator": generator},
        "estimators": [{"prior": ["horseshoe(global_scale=1e-8)", "horseshoe"]}],
    }
    found = pz.simulate(spec, progress=False).dataset().sel(term="x").squeeze()
    narrow, ordinary = found.isel(estimator=0), found.isel(estimator=1)
    wrong = abs(narrow["estimate"] - 0.177) > 0.05
    assert narrow["status"][wrong].isin([2, 7]).all() and (narrow["status"] == 7).any()
    assert (ordinary["status"] != 7).all()


@pytest.mark.parametrize("prior", [*LEARNED, "student", "cauchy"])
@pytest.mark.parametrize(("rows", "predictors"), [(40, 3), (2_000, 60)])
def test_ordinary_priors_are_spared_the_search(prior, rows, predictors):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, predictors))).add_prefix("x")
    frame = frame.assign(y=rng.binomial(1, 0.3, rows), g=rng.integers(8, size=rows))
    assert not narrow_scales(specify("y ~ . + (1|g)", frame, prior=prior))


@pytest.mark.long
def test_nuts_is_checked_for_the_same_spike():
    prior = "horseshoe(global_scale=1e-8)"
    data = {"x": [0, 1], "y": [400, 583]}
    fit = pz.fit("y ~ x", data, family="poisson", prior=prior, method="nuts", draws=500, chains=2, seed=1)
    assert is_right(fit, counts_mean(583, LOG_PRIORS[prior])) or warns_of_a_mode(fit)
