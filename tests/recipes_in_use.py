"""Run by test_recipes.py, on the copy of the package that has the three new members."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from support import SEPARATED, assert_within_mcse, brute_force, small_spec, synthetic

import priorzoo as pz


def family_with_two_extra_parameters():
    data = {"y": 3 + 2 * np.random.default_rng(1).standard_t(4, 300)}
    df, loc, scale = stats.t.fit(data["y"])
    best = pz.fit("y ~ 1", data, family="student", method="mle").summary()
    np.testing.assert_allclose(best.loc[["Intercept", "sigma", "df"], "estimate"], [loc, scale, df], rtol=1e-3)

    fit = pz.fit("y ~ 1", data, family="student", draws=1_000, seed=1)
    nuts = pz.fit("y ~ 1", data, family="student", method="nuts", draws=1_000, seed=1).summary()
    assert_within_mcse(fit.summary(), nuts["estimate"], nuts["mcse"])
    loaded = pz.load(fit.save("student.nc"))
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    # Leaving a row out costs about one unit for each of the three parameters.
    assert 1 < stats.t.logpdf(data["y"], df, loc, scale).sum() - loaded.loo()["elpd_loo"] < 5


def prior():
    fit = pz.fit("y ~ 0 + x", SEPARATED, prior="logistic(scale=2)", scaling="none", seed=1)
    means, _, _ = brute_force(SEPARATED[["x"]].to_numpy(), SEPARATED["y"].to_numpy(), [stats.logistic(0, 2)])
    assert_within_mcse(fit.summary(), means)


def method():
    frame, options = synthetic("binomial")
    yes, no = frame["y"] + 0.5, frame["n"] - frame["y"] + 0.5
    expected = sm.WLS(np.log(yes / no), sm.add_constant(frame["a"]), yes * no / (yes + no)).fit().params
    np.testing.assert_allclose(pz.fit("y ~ a", frame, method="berkson", **options).summary()["estimate"], expected)


def in_a_campaign():
    estimators = [{"method": "berkson"}, {"prior": "logistic", "method": "map"}]
    data = small_spec()["data"] | {"n": 60, "trials": 20}
    table = pz.simulate(small_spec(data=data, estimators=estimators), progress=False).table()
    assert table["samples"].tolist() == [24, 24] and (table["mse"] < 0.1).all(), table


if __name__ == "__main__":
    family_with_two_extra_parameters()
    prior()
    method()
    in_a_campaign()
