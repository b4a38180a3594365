"""Offsets, frequencies and the intervals' level, against statsmodels."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import FIGURES, FITS, synthetic

import priorzoo as pz

THEIRS = {
    ("binomial", "logit"): sm.families.Binomial(),
    ("binomial", "loglog"): sm.families.Binomial(sm.families.links.LogLog()),
    ("poisson", "log"): sm.families.Poisson(),
    ("gaussian", "identity"): sm.families.Gaussian(),
    ("gamma", "log"): sm.families.Gamma(sm.families.links.Log()),
}


@pytest.mark.parametrize(("family", "link"), THEIRS)
def test_an_offset_frequencies_and_a_level_match_statsmodels(family, link):
    frame, options = synthetic(family)
    frame = frame.assign(base=np.linspace(0.5, 2, 40), copies=np.arange(40) % 3 + 1)
    offset, size = np.log(frame["base"] * frame.get("t", 1)), frame.get("n", pd.Series(np.ones(40)))
    x = sm.add_constant(frame[["a", "b"]])
    model = sm.GLM(frame["y"] / size, x, THEIRS[family, link], offset, freq_weights=frame["copies"], var_weights=size)
    theirs = model.fit(tol=1e-13, use_t=family in ("gaussian", "gamma"))
    expected = np.c_[theirs.params, theirs.bse, theirs.conf_int(0.2)]

    formula = "y ~ a + b + offset(log(base))"
    options |= {"family": family, "link": link, "frequency": "copies", "level": 0.8}
    glm, fit = pz.glm(formula, frame, **options), pz.fit(formula, frame, method="mle", **options)
    compared = pz.compare(formula, frame, priors=["mle"], **options).summary()
    for table in (glm.summary(), fit.summary(), compared):
        np.testing.assert_allclose(table[FIGURES][:3], expected, rtol=1e-6)
    assert glm.statistics()[["deviance", "pearson"]].tolist() == pytest.approx([theirs.deviance, theirs.pearson_chi2])
    for ours in (glm, fit):
        np.testing.assert_allclose(ours.predict(frame)["estimate"], theirs.predict(x, offset=offset), rtol=1e-6)


@pytest.mark.parametrize("method", ["slice", "quadrature"])
def test_a_level_sets_every_interval_of_a_posterior(method):
    options = {"trials": "sent", "prior": "flat", "level": 0.5, "draws": 20_000, "seed": 1}
    fit = pz.fit("clicks ~ variant", FITS / "control_sorts_last.csv", method=method, **options)
    rate = stats.beta(30, 370)
    ends = rate.ppf([0.25, 0.75])
    slack = 4 * np.sqrt(0.25 * 0.75 / 30_000) / rate.pdf(ends).min()
    intercept = 1 / (1 + np.exp(-fit.summary().loc["Intercept", ["lower", "upper"]]))
    predicted = fit.predict({"variant": ["banner"]}).iloc[0][["lower", "upper"]]
    for found in (intercept, predicted, fit.lift("variant").loc["banner", ["mean_lower", "mean_upper"]]):
        assert found.tolist() == pytest.approx(ends, abs=slack)


def test_a_dispersions_interval_at_another_level_stays_on_the_log_scale():
    usual, narrow = (
        pz.glm("species ~ log(area)", pz.example("fish"), family="negbin", level=level).summary().loc["alpha"]
        for level in (0.95, 0.5)
    )
    ratio = stats.norm.ppf(0.75) / stats.norm.ppf(0.975)
    for end in ("lower", "upper"):
        assert np.log(narrow[end] / narrow["estimate"]) == pytest.approx(ratio * np.log(usual[end] / usual["estimate"]))


def test_the_words_and_a_saved_fit_keep_the_level(cli, tmp_path):
    arguments = [FITS / "ab_totals.csv", "clicks ~ variant", "--trials", "sent", "--level", "0.9"]
    fit = pz.fit("clicks ~ variant", arguments[0], trials="sent", level=0.9, seed=1)
    shown = cli("show", fit.save(tmp_path / "fit.nc"), "--treatment", "variant").out
    assert "(90% interval" in shown and "90% intervals" in shown
    slope = json.loads(cli("glm", *arguments, "--format", "json").out)["coefficients"][1]
    assert slope["upper"] - slope["estimate"] == pytest.approx(stats.norm.ppf(0.95) * slope["sd"])


def test_an_exposure_given_as_an_offset_without_its_log_is_refused():
    with pytest.raises(pz.InputError, match=r"offset\(log\(t\)\)"):
        pz.fit("clicks ~ variant + offset(sent)", FITS / "ab_totals.csv", family="poisson")
