"""What an estimator's entry can ask for, against statsmodels and closed forms."""

import numpy as np
import pytest
import statsmodels.api as sm
from support import small_spec

import priorzoo as pz

TWO = {"n": 80, "predictors": 2}
TRUTH = {"Intercept": 0, "x1": 0.4, "x2": -0.4}


def simulate(estimators, out=None, data=TWO, coefficients=TRUTH, **more):
    spec = small_spec(data=data, coefficients=coefficients, estimators=estimators, **more)
    return pz.simulate(spec, out, progress=False)


def logit(sample, columns=("x1", "x2")):
    return sm.Logit(sample["y"], sm.add_constant(sample[list(columns)])).fit(disp=0)


def test_the_level_and_the_alternative_match_statsmodels(tmp_path):
    campaigns = {
        side: simulate([{"method": "mle"}], tmp_path, level=0.8, alternative=side, replicates=30)
        for side in ("two-sided", "greater", "less")
    }
    fits = [logit(campaigns["less"].sample(0, k)) for k in range(30)]
    z, (lower, upper) = np.array([fit.tvalues for fit in fits]), np.array([fit.conf_int(0.2) for fit in fits]).T
    truth = np.array(list(TRUTH.values()))[:, None]
    for side, rejected in {"two-sided": abs(z) > 1.281552, "greater": z > 1.281552, "less": z < -1.281552}.items():
        table = campaigns[side].table("coefficient")
        np.testing.assert_allclose(table["rejection"], rejected.mean(axis=0))
        np.testing.assert_allclose(table["coverage"], ((lower < truth) & (truth < upper)).mean(axis=1))
    assert "above 0: a test at 10%" in campaigns["greater"].describe()[2]
    with pytest.raises(pz.InputError, match="differs in: level"):
        simulate([{"method": "mle"}], tmp_path, level=0.9)


def test_a_one_sided_test_counts_an_effect_on_the_other_side_as_null():
    def always(sample, rng):
        return [-2] * 3, [-3] * 3, [-1] * 3

    def never(sample, rng):
        return [0] * 3, [-1] * 3, [1] * 3

    campaign = simulate([{"function": always}, {"function": never}], alternative="less")
    table = campaign.table("coefficient", measure="rejection")
    assert table["estimator"][table["rank"] == 1].tolist() == ["never", "never", "always"]


def test_priors_by_name_are_swept_and_stored(tmp_path):
    prior = {"x1": ["normal(loc=2, scale=0.001)", "normal(loc=3, scale=0.001)"], "*": "student"}
    simulate([{"prior": prior, "method": "map"}], tmp_path, replicates=2)
    campaign = pz.load(tmp_path)
    np.testing.assert_allclose(campaign.dataset()["estimate"].sel(term="x1")[0], [[2, 3]] * 2, atol=1e-3)
    assert campaign.fit(0, 0, campaign.estimators.index[1]).summary()["estimate"]["x1"] == pytest.approx(3, abs=1e-3)
    with pytest.raises(pz.InputError, match=r"estimators\[1\].*x3"):
        simulate([{"prior": {"x3": "normal"}}])
    with pytest.raises(pz.InputError, match="the limit is 1,000"):
        simulate([{"prior": {f"x{j}": ["normal", "student"] for j in range(99)}}])
