import numpy as np
import pytest
from scipy import special, stats
from support import assert_within_mcse

import priorzoo as pz
from priorzoo.priors.parse import parse

KNOWN_SIGMA = "lognormal(loc=0, scale=0.00001)"
LOG_DENSITIES = {
    "uniform(low=0.3, high=1.2)": lambda x: stats.uniform.logpdf(x, 0.3, 0.9),
    "uniform(high=4, squared=true)": lambda x: stats.uniform.logpdf(x**2, 0, 4) + np.log(x),
    "uniform(high=1000)": lambda x: stats.uniform.logpdf(x, 0, 1000),
    "inverse_gamma(alpha=3, beta=2)": lambda x: stats.invgamma.logpdf(x, 3, scale=2),
    "inverse_gamma(alpha=0.001, beta=0.001, squared=true)": lambda x: -1.002 * np.log(x) - 0.001 / x**2,
}
VAGUE = list(LOG_DENSITIES)[-1]
VALUES = np.geomspace(1e-3, 1e3, 40_001)


def codes(fit):
    return {warning.code for warning in fit.warnings}


def groups(count, sd=0.7):
    rng, g = np.random.default_rng(count), np.repeat(np.arange(count), 5)
    return {
        "g": g,
        "y": sd * rng.normal(size=count)[g] + rng.normal(size=len(g)),
        "x": np.tile(np.arange(5) - 2, count),
    }


def fit_groups(data, spec):
    prior = {"sigma": KNOWN_SIGMA, "sd(1|g)": spec}
    return pz.fit("y ~ 0 + x + (1|g)", data, family="gaussian", prior=prior, seed=1)


@pytest.mark.parametrize(("spec", "count"), [*((spec, 8) for spec in LOG_DENSITIES), (VAGUE, 3), (VAGUE, 30)])
def test_a_group_sd_agrees_with_exact_integration(spec, count):
    data = groups(count)
    means = data["y"].reshape(count, 5).mean(axis=1)[:, None]
    logs = stats.norm.logpdf(means, 0, np.sqrt(VALUES**2 + 0.2)).sum(axis=0) + LOG_DENSITIES[spec](VALUES)
    mass, fit = special.softmax(logs + np.log(VALUES)), fit_groups(data, spec)
    assert_within_mcse(fit.summary().loc[["sd(1|g)"]], mass @ VALUES)
    assert not {"not_converged", "missed_mode", "scale_prior_conflict"} & codes(fit)
    assert parse(str(parse(spec))) == parse(spec)


@pytest.mark.parametrize("spec", LOG_DENSITIES)
@pytest.mark.parametrize("size", [0.1, 3.0])
def test_an_extra_parameter_agrees_with_exact_integration_inside_its_bounds_or_against_them(spec, size):
    y, x = size * np.random.default_rng(0).normal(size=12), np.resize([1.0, -1.0], 12)
    options = {"family": "gaussian", "prior": {"x": "flat", "sigma": spec}, "seed": 1}
    squares = ((y - x * (x @ y) / 12) ** 2).sum()
    logs = -11 * np.log(VALUES) - squares / (2 * VALUES**2) + LOG_DENSITIES[spec](VALUES)
    mass = special.softmax(logs + np.log(VALUES))
    assert_within_mcse(pz.fit("y ~ 0 + x", {"x": x, "y": y}, **options).summary(), [x @ y / 12, mass @ VALUES])
    # The mode is that of log sigma, where the Jacobian makes up for the coefficient that is not integrated out.
    mode = pz.fit("y ~ 0 + x", {"x": x, "y": y}, method="map", **options).summary().loc["sigma"]
    assert mode["estimate"] == pytest.approx(VALUES[logs.argmax()], rel=1e-3)
    assert np.isfinite(LOG_DENSITIES[spec](mode[["lower", "upper"]].to_numpy(float))).all()


@pytest.mark.parametrize(("spec", "side"), [("uniform(high=0.8)", "high"), ("uniform(low=1.5, high=50)", "low")])
def test_a_bound_that_the_posterior_presses_on_is_warned_of_with_a_remedy(spec, side):
    data = groups(12, sd=1)
    (warning,) = (one for one in fit_groups(data, spec).warnings if one.code == "prior_bound")
    assert f"the {side} bound" in warning
    assert "prior_bound" not in codes(fit_groups(data, dict(warning.options)["prior"]["sd(1|g)"]))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("uniform(low=-1, high=1)", "For a coefficient"),
        ("uniform(low=2, high=2)", "high must be above low"),
        ("inverse_gamma(alpha=0)", "positive"),
        ("inverse_gamma(squared=2)", "true or false"),
    ],
)
def test_bad_settings_name_their_fault(spec, message):
    with pytest.raises(pz.InputError, match=message):
        parse(spec)


def test_a_vague_inverse_gamma_is_refused_where_the_data_set_no_limit():
    all_or_nothing = {"g": range(4), "n": [5] * 4, "y": [0, 0, 5, 0]}
    with pytest.raises(pz.InputError, match=r"upper limit on sd\(1\|g\)"):
        pz.fit("y ~ 1 + (1|g)", all_or_nothing, trials="n", group_prior=VAGUE)
    with pytest.raises(pz.InputError, match="upper limit on alpha"):
        pz.fit("y ~ 1", all_or_nothing, family="negbin", prior={"alpha": VAGUE})
