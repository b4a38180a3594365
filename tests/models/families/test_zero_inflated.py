import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import reference

import priorzoo as pz
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops

FORMULA = "art ~ fem + mar + kid5 + phd + ment"
BASELINES = {"fem": "Men", "mar": "Single"}


def counts(seed, rows=400, share=0.3, alpha=None):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    mean = np.exp(1 + 0.4 * x) * (rng.gamma(alpha, 1 / alpha, rows) if alpha else 1)
    return pd.DataFrame({"x": x, "y": rng.poisson(mean) * (rng.random(rows) > share)})


def test_the_densities_are_mixtures_of_scipys():
    y, eta = np.array([0.0, 0, 3, 7]), np.array([-0.5, 4.0, 1.0, 1.9])
    laws = {
        "zero_inflated_poisson": (stats.poisson(np.exp(eta)), ()),
        "zero_inflated_negbin": (stats.nbinom(2.5, 2.5 / (2.5 + np.exp(eta))), (2.5,)),
    }
    for name, (law, extras) in laws.items():
        found = FAMILIES[name].log_density(array_ops(), LINKS["log"], y, eta, 1.0, *extras, 0.2)
        np.testing.assert_allclose(found, np.log(0.2 * (y == 0) + 0.8 * law.pmf(y)))


@pytest.mark.parametrize("base", ["poisson", "negbin"])
def test_maximum_likelihood_matches_pscl(base, shared_data):
    expected = reference("r_values")["zero_inflated"][base]
    model = pz.glm(FORMULA, shared_data("biochemists.csv"), family=f"zero_inflated_{base}", reference=BASELINES)
    table, (*slopes, log_odds) = model.summary(), expected["estimate"].values()
    np.testing.assert_allclose(table["estimate"][:6], slopes, atol=1e-4)
    assert table.loc["zero_share", "estimate"] == pytest.approx(stats.logistic.cdf(log_odds), abs=1e-5)
    assert model.statistics()["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-3)
    if base == "poisson":
        np.testing.assert_allclose(table["sd"][:6], list(expected["se"].values())[:6], atol=1e-4)
    else:
        assert table.loc["alpha", "estimate"] == pytest.approx(expected["alpha"], abs=1e-4)
        assert "zero_share is 0" in " ".join(model.warnings)


def test_both_extra_parameters_can_end_on_their_bounds():
    data = {"y": [2, 3, 2, 3, 4, 2, 3, 1, 3, 2, 3, 4]}
    estimates = pz.fit("y ~ 1", data, family="zero_inflated_negbin", method="mle").summary()["estimate"]
    np.testing.assert_allclose(estimates, [np.log(np.mean(data["y"])), np.inf, 0], atol=1e-6)


@pytest.mark.parametrize("method", ["mle", "glm", "slice"])
def test_the_interval_of_the_mean_allows_for_the_zero_share(method):
    data, options = counts(1, 2_000, 0.5), {"family": "zero_inflated_poisson"}
    data["y"] = np.random.default_rng(1).poisson(6, 2_000) * (data["y"] > 0)
    model = (
        pz.glm("y ~ 1", data, **options) if method == "glm" else pz.fit("y ~ 1", data, method=method, seed=1, **options)
    )
    row = model.predict().iloc[0]
    assert row["estimate"] == pytest.approx(data["y"].mean(), rel=0.005)
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * stats.sem(data["y"]), rel=0.05)


@pytest.mark.parametrize("family", ["poisson", "negbin", "genpoisson"])
def test_too_many_zeros_name_the_inflated_families_which_end_the_warning(family):
    (warning,) = [text for text in pz.fit("y ~ x", counts(2), family=family, seed=1).warnings if "zeros" in text]
    remedies = [one.value for one in warning.options]
    assert remedies == ["zero_inflated_poisson", "zero_inflated_negbin", "hurdle_poisson", "hurdle_negbin"]
    fit = pz.fit("y ~ x", counts(2), family=remedies[0], seed=1)
    table = fit.summary()
    assert not fit.warnings
    assert (abs(table["estimate"] - [1, 0.4, 0.3]) < 3.5 * table["sd"]).all()


def test_counts_of_the_fitted_family_seldom_seem_to_have_too_many_zeros():
    fits = [
        pz.fit("y ~ x", counts(seed, 150, 0, 1.0), family="negbin", draws=250, chains=2, seed=1) for seed in range(40)
    ]
    assert sum("zeros" in text for fit in fits for text in fit.warnings) <= 1


def test_overdispersion_beside_the_zeros_names_the_negative_binomial():
    (warning,) = pz.fit("y ~ x", counts(3, alpha=1.5), family="zero_inflated_poisson", seed=1).warnings
    assert [one.value for one in warning.options] == ["zero_inflated_negbin"]


def test_counts_that_are_all_zero_are_refused():
    with pytest.raises(pz.InputError, match="Every count in 'y' is zero"):
        pz.fit("y ~ 1", {"y": [0, 0, 0]}, family="zero_inflated_poisson")


@pytest.mark.parametrize("family", ["zero_inflated_poisson", "zero_inflated_negbin"])
@pytest.mark.parametrize(("shares", "warned"), [([0.6, 0.3], True), ([0.4, 0.4], False), ([0, 0], False)])
def test_a_share_of_zeros_that_differs_by_arm_is_warned_of(family, shares, warned):
    rng, arm = np.random.default_rng(0), np.repeat([0, 1], 500)
    data = {"arm": arm, "y": rng.poisson(4 + 3 * arm) * (rng.random(1000) > np.take(shares, arm))}
    fit = pz.fit("y ~ arm", data, family=family, method="map")
    assert any(text.startswith("The share of zeros changes with arm") for text in fit.warnings) == warned
