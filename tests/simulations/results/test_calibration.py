"""Simulation-based calibration passes exact posteriors, and fails wrong ones."""

import numpy as np
import pytest
from scipy import stats
from support import small_spec

import priorzoo as pz

NORMAL = "normal(scale=1)"


def simulate(estimators, out=None, **more):
    spec = {"data": {"n": 15, "predictors": 1}, "coefficients": {"*": {"prior": NORMAL}}, "model": {"scaling": "none"}}
    spec = small_spec(sbc=True, estimators=estimators, replicates=200, **spec) | more
    return pz.simulate(spec, out, progress=False)


@pytest.fixture(scope="module")
def campaign():
    priors = [NORMAL, "normal(scale=0.3)", "normal(loc=1.5, scale=1)"]
    return simulate([{"prior": priors}], estimands={"product": "Intercept * x1"}, replicates=400)


def test_the_right_prior_passes_and_narrow_or_shifted_ones_fail(campaign):
    table = campaign.sbc()
    right, narrow, shifted = (table[table["estimator"] == label] for label in campaign.estimators.index)
    assert not right["miscalibrated"].any() and narrow["miscalibrated"].all()
    assert not {"fixed_truths", "missing_ranks"} & {note.code for note in table.attrs["warnings"]}
    assert shifted["miscalibrated"][:2].all() and (shifted["mean_rank"][:2] < 0.5 - 4 * np.sqrt(1 / 12 / 400)).all()
    assert (narrow["in_tails"] > 0.1 + 4 * np.sqrt(0.09 / 400)).all()
    assert len(pz.plot(campaign, "sbc").axes) == 9


def test_the_table_matches_scipy_on_the_stored_ranks(campaign):
    ranks = campaign.dataset()["rank"]
    for row in campaign.sbc().itertuples():
        own = ranks.sel(estimator=row.estimator, term=row.coefficient).values.ravel()
        assert row.p_value == pytest.approx(stats.chisquare(np.bincount(own // 2, minlength=20)).pvalue)
        assert (row.mean_rank, row.in_tails) == pytest.approx((own.mean() / 39, np.isin(own, [0, 1, 38, 39]).mean()))


def test_ranks_follow_the_exact_posterior_of_a_normal_mean():
    def posterior(y):
        return stats.norm(y.sum() / (1 + len(y)), (1 + len(y)) ** -0.5)

    def own(sample, rng):
        return rng.normal(sample.y.sum() / 6, 6**-0.5, (100, 1))

    def overconfident(sample, rng):
        return rng.normal(sample.y.sum() / 6, 0.2, (100, 1))

    prior = {"Intercept": NORMAL, "sigma": "lognormal(scale=0.001)"}
    estimators = [{"prior": prior, "method": ["slice", "map"]}, {"function": own}, {"function": overconfident}]
    campaign = simulate(estimators, data={"family": "gaussian", "sigma": 1, "n": 5}, replicates=150)
    samples = (campaign.sample(0, k) for k in range(150))
    below = np.array([posterior(sample["y"]).cdf(sample.attrs["truth"]["Intercept"]) for sample in samples])
    ranks = campaign.dataset()["rank"].values[0, :, :3, 0].T
    # Among independent draws, a rank is binomial. Correlated ones would spread it further.
    squares, variances = (ranks - 39 * below) ** 2, 39 * below * (1 - below)
    assert (abs((squares - variances).mean(axis=1)) < 4 * (squares - variances).std(axis=1) / np.sqrt(150)).all()
    with pytest.warns(pz.PriorzooWarning, match="true sigma never changed"):
        assert campaign.sbc()["miscalibrated"].tolist() == [False, False, False, True]


def test_ties_at_a_spike_are_broken_at_random():
    prior = {"Intercept": NORMAL, "*": "spike_and_slab(inclusion=0.3, scale=1)"}
    truths = {name: {"prior": text} for name, text in prior.items()}
    campaign = simulate([{"prior": prior}], coefficients=truths, replicates=60, effective_size=100)
    assert (campaign.dataset()["truth"].sel(term="x1") == 0).mean() > 0.5
    assert not campaign.sbc()["miscalibrated"].any()


def test_stored_ranks_extend_and_reach_the_command_line(tmp_path, cli):
    estimators = [{"prior": NORMAL, "formula": ["~ .", "~ 1"]}]
    simulate(estimators, tmp_path, replicates=3)
    longer = simulate(estimators, tmp_path, replicates=6)
    assert longer.dataset().equals(simulate(estimators, replicates=6).dataset())
    assert pz.load(tmp_path).sbc()["unranked"].tolist() == [0, 0, 0, 6]
    assert "too few ranks" in cli("table", tmp_path, "--sbc").out
    with pytest.raises(pz.InputError, match="differs in: sbc"):
        simulate(estimators, tmp_path, sbc=False)


def test_what_would_break_uniformity_is_refused_or_noted(campaign):
    with pytest.raises(pz.InputError, match="by truth"):
        campaign.sbc("truth")
    with pytest.raises(pz.InputError, match="sbc = true"):
        simulate([{"method": "mle"}], sbc=False, replicates=1).sbc()
    fixed = simulate([{"method": "mle"}], coefficients={"Intercept": 0, "x1": 4}, replicates=20)
    with pytest.warns(pz.PriorzooWarning):
        codes = [note.code for note in fixed.sbc().attrs["warnings"]]
    assert codes[:2] == ["fixed_truths", "missing_ranks"]
