"""The studies in examples/ run, on one sample of the scenarios at the ends of their longest sweeps."""

import tomllib

import numpy as np
from scipy import special, stats
from support import ROOT

import priorzoo as pz


def read(name):
    return tomllib.loads((ROOT / "examples" / f"{name}.toml").read_text())


def run(spec, effective_size=100):
    campaign = pz.simulate(spec | {"replicates": 1, "effective_size": effective_size}, progress=False)
    assert campaign.dataset()["estimate"].notnull().all()
    return campaign


def test_priors_on_a_groups_sd():
    spec = read("group-sd")
    (sites,) = spec["data"]["group_effects"]
    sites |= {name: [sites[name][0], sites[name][-1]] for name in ("levels", "sd")}
    spread = run(spec).dataset().sel(term="spread")
    assert spread["truth"].values.ravel().tolist() == [0.1, 2, 0.1, 2]
    assert (spread["upper"][2] < spread["lower"][3]).all()  # Thirty groups tell these apart under any prior.


def test_borrowing_from_history_matches_a_grid():
    spec = read("borrowing")
    spec["coefficients"]["Intercept"] = spec["coefficients"]["Intercept"][::6]
    campaign = run(spec, effective_size=400)
    counts = campaign.sample(2, 0).groupby("treated")["y"].agg(["sum", "size"]).to_numpy()
    control, effect = np.meshgrid(np.linspace(-4, 4, 201), np.linspace(-5, 5, 201))
    density = 0.9 * stats.norm.pdf(control, -1.1, 0.25) + 0.1 * stats.norm.pdf(control, 0, 2.3)
    density *= stats.norm.pdf(effect, 0, 5)
    for (events, size), log_odds in zip(counts, (control, control + effect), strict=True):
        density *= stats.binom.pmf(events, size, special.expit(log_odds))
    found = campaign.dataset().sel(scenario=2, replicate=0, estimator="robust, 10% wide", term="treated")
    assert counts[:, 1].tolist() == [30, 60]
    assert abs(found["estimate"] - np.average(effect, weights=density)) < 4 * found["sd"] / np.sqrt(found["ess"])


def test_finding_the_real_predictors():
    campaign = run(read("selection"))
    rates = campaign.table("truth", {"effect_scale": 1}).pivot_table("selection", "estimator", "truth")
    slopes = campaign.dataset().sel(scenario=1, replicate=0).drop_sel(term="Intercept")
    excludes_zero = (slopes["lower"] > 0) | (slopes["upper"] < 0)
    inclusion = slopes["inclusion_probability"]
    selected = (inclusion > 0.5).where(inclusion.notnull(), excludes_zero).to_pandas()
    for truth, terms in (("zero", slopes["truth"] == 0), ("nonzero", slopes["truth"] != 0)):
        np.testing.assert_allclose(rates[truth], selected.loc[rates.index, terms.values].mean(axis=1))
    assert len(rates) == 7 and rates.loc["spike_and_slab(scale=1)", "nonzero"] > 0
