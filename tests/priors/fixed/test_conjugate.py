import numpy as np
import pandas as pd
import pytest
from support import FIGURES, assert_within_mcse, reference, synthetic

import priorzoo as pz

FURTHER = reference("poisson")["further"]


def test_five_parameter_moments():
    case = FURTHER["five_parameter_prior_example"]
    prior = pz.Conjugate(**{name: case[name] for name in "abcdf"})
    found = [
        prior.log_integral(),
        prior.moment(1, 0),
        prior.moment(2, 0) - prior.moment(1, 0) ** 2,
        prior.moment(0, 1),
        prior.moment(0, 2) - prior.moment(0, 1) ** 2,
    ]
    assert found == pytest.approx(
        [case[name] for name in ("log_constant", "mean_u", "var_u", "mean_v", "var_v")], rel=1e-6
    )
    assert prior.moment(0, 7) == np.inf


@pytest.mark.parametrize("case", FURTHER["propriety_examples"])
def test_propriety(case):
    assert (
        pz.Conjugate(rows=[(1, z) for z in case["z"]], counts=case["s"], exposures=case["t"]).proper is case["proper"]
    )


def test_two_predictors_with_offsets():
    case = FURTHER["two_predictor_offset_example"]
    data = {name: case[name] for name in ("x1", "x2", "exposure", "y")}

    def fit(method):
        return pz.fit(
            "y ~ x1 + x2", data, family="poisson", exposure="exposure", prior="conjugate", method=method, seed=1
        )

    for method, target in (("mle", "mle"), ("map", "posterior_mode"), ("quadrature", "posterior_mean")):
        assert fit(method).summary()["estimate"].tolist() == pytest.approx(case[target], rel=1e-5)
    assert_within_mcse(fit("slice").summary(), case["posterior_mean"])
    exact = fit("quadrature")
    np.testing.assert_allclose(exact.covariance(), case["posterior_cov"], rtol=1e-5)
    assert exact.log_marginal()["log_marginal"] == pytest.approx(case["log_marginal_full"], abs=1e-5)
    found = [*exact.bayes_factor()["bf01"], exact.bayes_factor(["x1", "x2"])["bf01"].item()]
    assert found == pytest.approx([case["bf01_x1"], case["bf01_x2"], case["bf01_both_slopes"]], rel=1e-5)


def test_two_batches_in_turn_equal_both_at_once(tmp_path):
    frame, options = synthetic("poisson")
    options |= {"family": "poisson", "method": "quadrature"}
    start = pz.Conjugate(rows=[(1, 0), (1, 4)], counts=1, exposures=[1, 0.5])
    first = pz.fit("y ~ a", frame[:15], prior=start, **options)
    second = pz.fit("y ~ a", frame[15:], prior=pz.load(first.save(tmp_path / "first.nc")).as_prior(), **options)
    whole = pz.fit("y ~ a", frame, prior=start, **options)
    pd.testing.assert_frame_equal(second.summary()[FIGURES[:2]], whole.summary()[FIGURES[:2]], atol=1e-6)
    logs = [fit.log_marginal()["log_marginal"] for fit in (first, second, whole)]
    assert logs[0] + logs[1] == pytest.approx(logs[2], abs=1e-6)
    with pytest.raises(pz.InputError, match="was written for Intercept, a"):
        pz.fit("y ~ b", frame, prior=first.as_prior(), **options)


def test_refusals():
    zeros = {"y": [0, 0, 0], "x": [1, 2, 3]}
    with pytest.raises(pz.InputError, match="guess the rate"):
        pz.fit("y ~ x", zeros, family="poisson", prior="conjugate")
    assert np.isfinite(pz.fit("y ~ x", zeros, family="poisson", prior="conjugate(rate=0.5)", seed=1).summary()).all(
        axis=None
    )
    with pytest.raises(pz.InputError, match="for counts"):
        pz.fit("y ~ x", zeros, prior="conjugate")
    with pytest.raises(pz.InputError, match="no proper posterior"):
        pz.fit("y ~ x", zeros, family="poisson", prior="conjugate(rows=[[1, 0], [1, 1]], counts=[1, 0], exposures=1)")
