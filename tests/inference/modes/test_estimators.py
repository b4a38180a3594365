import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import INPUTS, reference, scipy_prior, synthetic

import priorzoo as pz

SEPARATED = {"x": np.arange(1, 11), "z": [0, 3, 0, 3, 0, 3, 3, 0, 0, 3], "y": [0] * 5 + [1] * 5}
FISH, COUNTED = pz.example("fish"), pd.read_csv(INPUTS / "aggregated.csv").assign(k=[1, 2, 7])


@pytest.mark.parametrize(
    ("formula", "data", "options", "expected"),
    [  # Coefficients, then standard errors, from arm::bayesglm 1.13.1.
        ("y ~ x + z", SEPARATED, {}, [-6.711266, 1.130847, 0.27699123, 3.4076028, 0.54486546, 0.51840612]),
        (
            "y ~ x + z",
            SEPARATED,
            {"link": "probit"},
            [-5.7349845, 0.9192273, 0.3636670, 2.9494959, 0.4451003, 0.4711069],
        ),
        (
            "y ~ x + z",
            SEPARATED,
            {"link": "cloglog"},
            [-5.4243616, 0.8273599, 0.2891571, 2.6645697, 0.3814368, 0.4006484],
        ),
        (
            "y ~ x + z",
            SEPARATED,
            {"prior": "gelman(scaled=false)"},
            [-8.7121689, 1.4486498, 0.4849665, 4.5609024, 0.7530286, 0.7963914],
        ),
        ("y ~ 0 + x + z", SEPARATED, {}, [0.1554892, -0.1290861, 0.1341397, 0.3453006]),
        ("replied ~ k", COUNTED, {"trials": "sent"}, [-2.5898157, 0.0888397, 0.2425609, 0.1252245]),
        ("species ~ log(area)", FISH, {"family": "poisson"}, [2.1402753, 0.2052799, 0.0601258, 0.0065936]),
        ("species ~ log(area)", FISH, {"family": "gaussian"}, [-8.4543826, 7.4711101, 11.1377492, 1.4872608]),
    ],
)
def test_em_matches_bayesglm(formula, data, options, expected):
    summary = pz.fit(formula, data, method="em", **options).summary().iloc[: len(expected) // 2]
    assert [*summary["estimate"], *summary["sd"]] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("case", ["bank", "hillstrom_visit", "hillstrom_conversion"])
@pytest.mark.parametrize(("method", "tool"), [("em", "bayesglm"), ("mle", "glm")])
def test_marketing_fits_match_r(shared_data, case, method, tool):
    expected = reference("marketing")[case]
    baseline = {} if case == "bank" else {"segment": "No E-Mail"}
    summary = pz.fit(
        expected["formula"], shared_data(f"{case.split('_')[0]}.csv"), method=method, reference=baseline
    ).summary()
    summary.index = summary.index.str.replace("[T.", "").str.replace("]", "").str.replace("Intercept", "(Intercept)")
    assert summary["estimate"].to_dict() == pytest.approx(expected[tool]["coef"], rel=1e-5)
    assert summary["sd"].to_dict() == pytest.approx(expected[tool]["se"], rel=1e-5)
    if method == "mle":
        found = pz.glm(expected["formula"], shared_data(f"{case.split('_')[0]}.csv")).statistics()
        names = {"deviance": "deviance", "null_deviance": "null_deviance", "log_likelihood": "loglik", "aic": "aic"}
        assert found[list(names)].tolist() == pytest.approx([expected[tool][name] for name in names.values()], abs=1e-5)


@pytest.mark.parametrize("name", ["normal", "student", "laplace", "gumbel"])
@pytest.mark.parametrize("seed", range(4))
def test_no_general_optimiser_beats_the_mode(name, seed):
    frame, options = synthetic("binomial", 12, seed)
    x, law = np.c_[np.ones(12), frame[["a", "b"]]], scipy_prior(name, seed - 1, 0.5)

    def loss(beta):
        return -(frame["y"] @ (x @ beta) + frame["n"] @ special.log_expit(-x @ beta) + law.logpdf(beta).sum())

    mode = (
        pz.fit(
            "y ~ a + b", frame, prior=f"{name}(mean={seed - 1}, variance=0.5)", scaling="none", method="map", **options
        )
        .summary()["estimate"]
        .to_numpy()
    )
    assert (
        loss(mode)
        <= optimize.minimize(loss, mode + 0.05, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12}).fun
        + 1e-9
    )


def test_the_laplace_mode_has_exact_zeros():
    frame, options = synthetic("binomial", 300)
    estimates = pz.fit(
        "y ~ a + b + noise", frame.assign(noise=np.arange(300) % 3), prior="laplace(scale=0.2)", method="map", **options
    ).summary()["estimate"]
    assert estimates["noise"] == 0 and estimates["a"] > 0


def test_negative_binomial_on_underdispersed_counts_is_the_poisson():
    negbin, poisson = (
        pz.fit("triplets ~ x", pz.example("triplets"), family=family, method="mle") for family in ("negbin", "poisson")
    )
    pd.testing.assert_frame_equal(negbin.summary().iloc[:2], poisson.summary(), atol=1e-7)
    assert negbin.summary().loc["alpha", "estimate"] == np.inf and "not overdispersed" in negbin.warnings[0]
    assert negbin.tables["tests"].loc["dispersion", "p_value"] == pytest.approx(1, abs=1e-3)


def test_em_refuses_a_prior_that_is_no_scale_mixture():
    with pytest.raises(pz.InputError, match='Use method="map"'):
        pz.fit("y ~ x", SEPARATED, prior="gumbel", method="em")
