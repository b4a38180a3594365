"""A standard deviation, learned scale or extra parameter with no posterior mean gives way to its median."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats
from support import synthetic

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.diagnostics.scale_moments import scales_lacking
from priorzoo.models.families import FAMILIES
from priorzoo.priors.registry import POSITIVE

PURE = [0, 0, 5, 5, 0, 5]
EXTRAS = [(name, extra) for name, family in FAMILIES.items() for extra in family.extras]


def groups(successes):
    return pd.DataFrame({"y": successes, "n": 5, "g": list("abcdef")})


def log_likelihood(successes, sds):
    """Of the groups' sd, with their effects and the intercept integrated out."""
    intercepts, eta = stats.t.ppf((np.arange(200) + 0.5) / 200, 3, scale=10), np.linspace(-25, 25, 251)
    gap, sd, total = intercepts[:, None] - eta, np.asarray(sds)[:, None, None], 0.0
    for y, count in zip(*np.unique(successes, return_counts=True), strict=True):
        if y in (0, 5):  # By parts, which keeps the integrand short however large the sd.
            side = 1 if y else -1
            chance = stats.norm.cdf(side * gap / sd) @ (5 * special.expit(side * eta) ** 5 * special.expit(-side * eta))
        else:
            chance = stats.norm.pdf(gap, scale=sd) @ stats.binom.pmf(y, 5, special.expit(eta))
        total = total + count * np.log(chance + 1e-300)
    return special.logsumexp(total, axis=1)


@pytest.fixture(scope="module")
def pure_fit():
    return pz.fit("y ~ 1 + (1|g)", groups(PURE), trials="n", group_prior="half_cauchy(scale=1)", seed=1)


def test_the_estimate_is_the_median_by_quadrature(pure_fit):
    sds = np.geomspace(0.3, 1e6, 120)
    mass = special.softmax(log_likelihood(PURE, sds) + stats.cauchy.logpdf(sds) + np.log(sds))
    median = np.exp(np.interp(0.5, mass.cumsum() - mass / 2, np.log(sds)))
    row = pure_fit.summary().loc["sd(1|g)"]
    assert abs(row["estimate"] - median) < 4 * row["mcse"] < 0.2 * median and np.isnan(row["sd"])
    assert any("sd(1|g) with no posterior mean" in text for text in pure_fit.warnings)


def test_a_saved_fit_keeps_the_median_even_if_an_older_version_saved_it(pure_fit, tmp_path):
    pure_fit.save(tmp_path / "new.nc")
    tree = xr.load_datatree(tmp_path / "new.nc")
    record = json.loads(tree["priorzoo"].attrs["record"]) | {"medians": [], "unbounded": []}
    tree["priorzoo"].attrs["record"] = json.dumps(record)
    tree.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    for name in ("new.nc", "old.nc"):
        pd.testing.assert_frame_equal(pz.load(tmp_path / name).summary(), pure_fit.summary())


@pytest.mark.parametrize("successes", [PURE, [0, 2, 5, 5, 0, 5], [0, 2, 3, 5, 0, 5]], ids=str)
@pytest.mark.parametrize(
    ("prior", "df"), [("half_cauchy", 1), ("cauchy", 1), ("half_student(df=2)", 2), ("student(df=3, scale=1)", 3)]
)
def test_a_groups_sd_has_the_moments_that_its_tail_by_quadrature_allows(successes, prior, df):
    sds = np.array([1e5, 1e6])
    slope = np.diff(log_likelihood(successes, sds) + stats.t.logpdf(sds, df)).item() / np.log(10)
    regression = specify("y ~ 1 + (1|g)", groups(successes), trials="n", group_prior=prior)
    for moment in (1, 2):
        assert bool(scales_lacking(regression, moment)) == (slope + moment > -1.1)


@pytest.mark.parametrize("name", [name for name in POSITIVE if name != "beta"])
def test_where_the_data_set_no_limit_an_sd_has_the_moments_of_its_prior(name):
    regression = specify("y ~ 1 + (1|g)", groups(PURE), trials="n", group_prior=name)
    with np.errstate(all="ignore"):
        moments = regression.sd_priors[0].density.standard().stats(moments="mv")
    assert [bool(scales_lacking(regression, order)) for order in (1, 2)] == (~np.isfinite(moments)).tolist()


@pytest.mark.parametrize(("family", "extra"), EXTRAS, ids=lambda one: getattr(one, "name", one))
def test_an_extra_parameter_keeps_a_cauchy_tail_unless_the_likelihood_cuts_it_off(family, extra):
    frame, sizes = synthetic(family)
    regression = specify("y ~ a", frame, family=family, prior={extra.name: "half_cauchy"}, **sizes)
    j, levels_off = regression.names.index(extra.name), False
    if not extra.range.share:
        heights = []
        for value in (1e6, 1e7):
            values = regression.to_user(np.zeros(len(regression.names)))
            values[j] = value
            # The intercept may follow the parameter's log, at next to no cost under its prior.
            trials = np.tile(values, (201, 1))
            trials[:, 0] = np.linspace(0, np.log(value), 201)
            heights.append(regression.log_likelihood(trials, regression.linear_predictor(trials)).sum(axis=1).max())
        levels_off = heights[0] - heights[1] < np.log(10) / 2
    assert (extra.name in scales_lacking(regression, 1)) == levels_off
    assert not scales_lacking(specify("y ~ a", frame, family=family, **sizes), 2)


@pytest.mark.parametrize("df", [1, 2, 4])
def test_the_slab_keeps_its_prior_where_the_data_say_nothing_of_it(df):
    prior = f"horseshoe(global_scale=1e-6, slab_df={df})"
    fit = pz.fit("y ~ x", {"x": [0, 1], "y": [400, 400]}, family="poisson", prior=prior, seed=1)
    row, square = fit.summary().loc["slab"], stats.invgamma(df / 2, scale=df * 2.5**2 / 2)
    assert np.isnan(row["sd"]) == np.isinf(square.mean())
    if df == 1:
        assert abs(row["estimate"] - np.sqrt(square.median())) < 4 * row["mcse"] < 0.5
    assert any("slab with no posterior" in text for text in fit.warnings) == (df <= 2)
