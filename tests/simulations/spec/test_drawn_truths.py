"""True values that are drawn from a prior for each sample have that prior's distribution."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import HERE, study_of

import priorzoo as pz
from priorzoo.models.families import FAMILIES
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import POSITIVE, PRIORS

ARMS = {"groups": ["control", "treated"]}
TWO_ARMS = {"n": 4, "covariates": [ARMS]}
SITES = {"name": "site", "levels": 4}
NORMAL = [{"prior": "normal"}]
LEARNED = "learned(scales=[0.1, 1], weights=[3, 1], locs=[0, 2])"


def truths(made, count, scenario=0):
    return np.array([made.sample(scenario, replicate)[1] for replicate in range(count)])


def follows(draws, cdf):
    return stats.kstest(np.ravel(draws), cdf).pvalue > 1e-4


def test_a_prior_by_name_is_in_its_terms_own_units():
    covariates = [ARMS, {"name": "age", "distribution": "normal", "sd": 30}]
    coefficients = {
        "Intercept": {"prior": "laplace(loc=-1, scale=0.5)"},
        "treated": {"prior": "mixture(normal(scale=0.1), normal(scale=1))"},
        "age": {"prior": pz.Normal(ratio=(0.9, 1 / 0.9))},
        "treated:age": {"prior": LEARNED},
        "x1": 7,
    }
    drawn = truths(study_of({"n": 6, "covariates": covariates, "predictors": 1}, coefficients), 300).T
    assert follows(drawn[0], stats.laplace(-1, 0.5).cdf)
    assert follows(drawn[1], lambda b: (special.ndtr(b / 0.1) + special.ndtr(b)) / 2)
    assert follows(drawn[2], stats.norm(0, -np.log(0.9) / 1.96).cdf) and (drawn[3] == 7).all()
    assert follows(drawn[4], lambda b: 0.75 * special.ndtr(b / 0.1) + 0.25 * special.ndtr(b - 2))


def test_slopes_share_their_priors_learned_scale():
    coefficients = {"Intercept": 0, "*": {"prior": ["ridge(scale=2)", "spike_and_slab(scale=3)"]}}
    made = study_of({"n": 4, "predictors": 400}, coefficients, [{"prior": "ridge"}])
    dense, sparse = (truths(made, 100, scenario)[:, 1:] for scenario in range(2))
    assert follows(dense.std(axis=1), lambda tau: 2 * stats.t.cdf(tau / 2, 3) - 1)
    assert follows((sparse != 0).mean(axis=1), "uniform") and follows(sparse[sparse != 0], stats.norm(0, 3).cdf)


def test_r2d2_takes_its_scale_from_the_true_sigma():
    data = {"family": "gaussian", "sigma": 5, "n": 40, "predictors": 200}
    coefficients = {"Intercept": 0, "*": {"prior": "r2d2(mean=0.3, precision=10, concentration=50)"}}
    odds = (truths(study_of(data, coefficients, [{"prior": "ridge"}]), 100) ** 2).sum(axis=1) / 25
    assert follows(odds / (1 + odds), stats.beta(3, 7).cdf)


def test_the_standard_scaling_is_that_of_each_samples_own_rows():
    data = {"n": 3, "covariates": [{"name": "age", "distribution": "normal", "mean": 5_000, "sd": 10}]}
    made = study_of(data, {"*": {"prior": "normal(loc=1, scale=0.1)", "scaling": "standard"}})
    samples = [made.sample(0, replicate) for replicate in range(200)]
    assert follows([truth[1] * 2 * rows.x[:, 1].std(ddof=1) for rows, truth in samples], stats.norm(1, 0.1).cdf)
    assert follows([rows.x.mean(axis=0) @ truth for rows, truth in samples], stats.t(3, 0, 10).cdf)


def test_priors_with_no_direct_draws_have_their_closed_forms():
    jeffreys = truths(study_of({"n": 4}, {"*": {"prior": "jeffreys"}}), 100)
    assert follows(special.expit(jeffreys), stats.beta(0.5, 0.5).cdf)
    conjugate = truths(study_of({"n": 4, "family": "poisson"}, {"*": {"prior": "conjugate(kappa=3, rate=6)"}}), 100)
    assert follows(np.exp(conjugate), stats.gamma(3, scale=2).cdf)


@pytest.mark.parametrize("name", [name for name in PRIORS if name != "flat"])
def test_every_proper_prior_gives_fresh_truths_that_repeat(name):
    data = {"n": 20, "predictors": 8, "family": "poisson" if PRIORS[name].for_counts else "binomial"}
    made = study_of(data, {"*": {"prior": name, "scaling": "standard"}})
    drawn = truths(made, 2)
    assert np.isfinite(drawn).all() and (drawn[0] != drawn[1]).any()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(made)).sample(0, 1)[1], drawn[1])


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if family.extras])
def test_a_drawn_extra_parameter_gives_the_sample_that_its_value_would(family):
    extras = [extra.name for extra in FAMILIES[family].extras]
    data = {"family": family, "n": 30, "test_rows": 30} | ({"trials": 5} if FAMILIES[family].kind == "binary" else {})
    drawn = study_of(data | {name: {"prior": "gamma(alpha=9, beta=9)"} for name in extras}, {"*": 1})
    values = drawn.true_parameters(0, 3)
    fixed = study_of(data | values, {"*": 1})
    assert list(values) == extras and values == fixed.true_parameters(0, 0) != drawn.true_parameters(0, 2)
    np.testing.assert_array_equal(drawn.sample(0, 3)[0].y, fixed.sample(0, 3)[0].y)
    ours, theirs = (made.test_rows(0, 3, np.ones(1)) for made in (drawn, fixed))
    np.testing.assert_array_equal([ours[0].y, ours[1]], [theirs[0].y, theirs[1]])


@pytest.mark.parametrize("name", [name for name in POSITIVE if name != "beta"])
def test_a_drawn_sd_gives_the_sample_and_the_intercept_that_its_value_would(name):
    def made(sd):
        return study_of({"n": 40, "event_fraction": 0.2, "group_effects": SITES | {"sd": sd}}, {}, NORMAL)

    drawn = made({"prior": name})
    drawn.sample(0, 0)
    (ours, truth), (theirs, expected) = drawn.sample(0, 1), made(drawn.true_parameters(0, 1)["sd(1|site)"]).sample(0, 1)
    assert truth == expected and (ours.y == theirs.y).all()


def test_sds_and_extra_parameters_follow_their_priors():
    sd = {"prior": "inverse_gamma(alpha=3, beta=2, squared=true)"}
    data = {"family": "genpoisson", "phi": {"prior": "half_normal"}, "n": 8, "group_effects": SITES | {"sd": sd}}
    made = study_of(data, {"*": 0}, NORMAL)
    drawn = pd.DataFrame([made.true_parameters(0, replicate) for replicate in range(200)])
    assert follows(drawn["sd(1|site)"] ** 2, stats.invgamma(3, scale=2).cdf)
    assert follows(drawn["phi"], stats.truncnorm(0.5, np.inf).cdf)


def test_the_event_fraction_is_solved_for_each_draw():
    made = study_of(TWO_ARMS | {"event_fraction": 0.1}, {"treated": {"prior": "normal"}})
    intercept, slope = truths(made, 5).T
    np.testing.assert_allclose(special.expit(intercept) + special.expit(intercept + slope), 0.2)
    assert len(set(slope)) == 5


def test_intervals_cover_where_the_estimator_has_the_prior_that_the_truths_came_from():
    prior = {"Intercept": "normal(loc=-1, scale=0.5)", "*": "laplace(scale=0.05)"}
    spec = {
        "replicates": 200,
        "effective_size": 400,
        "data": {"n": 15, "covariates": [{"name": "age", "distribution": "normal", "sd": 20}]},
        "coefficients": {name: {"prior": one} for name, one in prior.items()},
        "estimators": [{"prior": parse(prior)}],
    }
    same, scaled = (
        pz.simulate(spec | {"model": {"scaling": scaling}}, progress=False).table("coefficient")["coverage"]
        for scaling in ("none", "standard")
    )
    assert (abs(same - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 200)).all() and scaled[1] < 0.5


def test_a_priors_settings_are_swept_and_identify_the_campaign():
    made = study_of(TWO_ARMS, {"Intercept": 0, "*": {"prior": ["normal(loc=5)", "laplace"], "scale": [1e-9, 1]}})
    assert made.scenarios[2].factors == {"n": 4, "effect_prior": "laplace", "effect_scale": 1e-9}
    assert [made.sample(scenario, 0)[1][1] for scenario in (0, 2)] == pytest.approx([5, 0], abs=1e-6)
    spellings = [{"prior": "normal(scale=1)"}, {"prior": "normal", "scale": 1}, {"prior": "normal(scale=2)"}]
    spellings.append(spellings[0] | {"scaling": "standard"})
    found = [study_of(TWO_ARMS, {"*": one}).fingerprint for one in spellings]
    assert pd.factorize(np.array(found))[0].tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize("tests", [(30, 40), (30, 30)])
def test_long_priors_go_by_short_labels_where_those_differ(tests):
    priors = [f"learned(scales={[k + 1] * 20}, weights={[1] * 20}, tests={count})" for k, count in enumerate(tests)]
    made = study_of(TWO_ARMS, {"Intercept": 0, "treated": {"prior": priors}})
    expected = priors if tests[0] == tests[1] else ["learned(from 30 tests)", "learned(from 40 tests)"]
    assert [one.factors["treated_prior"] for one in made.scenarios] == expected


def test_a_stored_spec_of_format_3_replays_and_extends(tmp_path):
    stored = HERE / "fixtures" / "spec-format-3"
    campaign, released = pz.load(stored / "drawn"), pd.read_csv(stored / "truths.csv")
    samples = [campaign.sample(1, replicate) for replicate in range(2)]
    replayed = pd.DataFrame([one.attrs["truth"] | one.attrs["parameters"] for one in samples])
    pd.testing.assert_frame_equal(replayed, released)
    np.testing.assert_allclose(campaign.dataset()["truth"][1], released[campaign.terms])
    estimates = campaign.fit(1, 1, campaign.estimators.index[0]).summary()["estimate"][campaign.terms]
    np.testing.assert_allclose(campaign.dataset()["estimate"][1, 1, 0], estimates, atol=1e-5)
    longer = pz.simulate(stored / "drawn.toml", shutil.copytree(stored / "drawn", tmp_path / "copy"), replicates=3)
    assert longer.dataset().isel(replicate=slice(2)).equals(campaign.dataset())


BASE = {"n": 20, "predictors": 2}
DRAWN = {"prior": "normal"}
VAGUE = {"prior": "inverse_gamma(alpha=0.001, beta=0.001)"}


@pytest.mark.parametrize(
    ("data", "coefficients", "message"),
    [
        (BASE, {"x1": {"prior": ["normal", "flat", "laplace"]}}, "'coefficients.x1': Prior flat is improper"),
        (BASE | {"family": "poisson"}, {"*": {"prior": "jeffreys"}}, r"'coefficients.\*'.*improper"),
        (BASE | {"n": 2}, {"*": {"prior": "jeffreys"}}, r"'coefficients.\*'.*improper"),
        (BASE, {"x1": {"prior": "norml"}}, "'coefficients.x1'.*Did you mean 'normal'"),
        (BASE, {"x1": DRAWN | {"sd": 1}}, "'coefficients.x1': Unknown setting"),
        (BASE, {"x1": DRAWN | {"distribution": "normal"}}, "'coefficients.x1' takes a prior"),
        (BASE, {"x1": DRAWN | {"scaling": "standard"}}, "'coefficients.x1.scaling'.*own units"),
        (BASE, {"x1": {"prior": "half_normal"}, "*": DRAWN}, "'coefficients.x1'.*not for coefficients"),
        (BASE, {"*": {"prior": {"x1": "normal"}}}, r"'coefficients.\*'.*no dictionary"),
        (BASE, {"*": {"prior": lambda name, dims: None}}, r"'coefficients.\*'.*data.generator"),
        (BASE, {"*": {"prior": "horseshoe"}}, r"'coefficients.\*'.*Give the Intercept"),
        (BASE, {"*": {"prior": "logf"}}, r"'coefficients.\*'.*Give the Intercept"),
        (BASE, {"Intercept": {"prior": "ridge"}}, "'coefficients.Intercept'.*never the intercept"),
        (BASE | {"family": "gaussian", "sigma": 1}, {"*": {"prior": "gelman"}}, "depends on its responses"),
        (BASE | {"auc": 0.7}, {"x1": DRAWN}, "'coefficients.x1'.*data.auc"),
        ({"n": 9, "generator": print}, {"x1": DRAWN}, "'coefficients.x1'.*generator"),
        (BASE | {"family": "negbin", "alpha": VAGUE}, {}, "'data.alpha'.*too vague"),
        (BASE | {"family": "negbin", "alpha": {"distribution": "gamma"}}, {}, "'data.alpha' takes a prior"),
        (BASE | {"group_effects": SITES | {"sd": VAGUE}}, {}, r"group_effects\[1\].sd'.*too vague"),
        (BASE | {"group_effects": SITES | {"sd": {"prior": "ridge"}}}, {}, r"\[1\].sd'.*is for coefficients"),
        (BASE | {"group_effects": [SITES | {"sd": [1, -1]}]}, {}, r"'data.group_effects\[1\].sd\[2\]'"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_its_key(data, coefficients, message):
    with pytest.raises(pz.InputError, match=message):
        study_of(data, {"*": 0} | coefficients)
