import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import reference

import priorzoo as pz
from priorzoo.classical import multilevel

SURVEY = reference("survey")
NAMES = ("intercept", "years", "theta1", "theta2")


def close(values):
    return pytest.approx(values, abs=1e-6)


def figures(fit, rows=4):
    summary = fit.summary().iloc[:rows]
    return [*summary["estimate"], *summary["sd"]]


def correct(column, names=NAMES):
    values = SURVEY["columns"][column]["values"]
    return [values[name][kind] for kind in ("correct", "correct_se") for name in names]


@pytest.fixture
def youth(shared_data):
    return lambda **options: pz.fit(
        "lognumarr ~ years", shared_data("syc_prepared.csv"), family="gaussian", method="mle", **options
    )


def test_ordinary_and_weighted_least_squares(youth):
    ordinary, weighted = youth(), youth(weights="finalwt", cluster="psu")
    assert figures(ordinary, 2) == close(correct("ols", NAMES[:2]))
    assert figures(weighted, 2) == close(correct("weighted", NAMES[:2]))
    variances = [fit.summary().loc["sigma", "estimate"] ** 2 for fit in (ordinary, weighted)]
    assert [variances[0] * 1742 / 1744, variances[1]] == close(
        [correct(name, ["theta2"])[0] for name in ("ols", "weighted")]
    )
    assert "37 degrees of freedom" in weighted.warnings[0]


def test_igls(youth):
    fit = youth(group="psu")
    assert figures(fit) == close(correct("multilevel_unweighted"))
    assert fit.tables["standard_errors"]["sandwich"].tolist() == close(
        list(SURVEY["columns"]["multilevel_unweighted"]["se_cluster_sandwich_section_4_4"].values())
    )


@pytest.mark.parametrize(
    ("column", "weights", "scaling"),
    [
        ("pwigls_raw", "w_within", "none"),
        ("pwigls_method1", "w_within_method1", "effective"),
        ("pwigls_method2", "w_within_method2", "size"),
    ],
)
def test_probability_weighted_igls(youth, column, weights, scaling):
    assert figures(youth(group="psu", weights=weights, group_weights="w_psu")) == close(correct(column))
    ways = {
        "scaled_after_dropping": {"weights": "w_within", "group_weights": "w_psu"},
        "all_weights_from_complete_rows": {"weights": "finalwt", "group_size": "psusize"},
    }
    for way, options in ways.items():
        expected = SURVEY["columns"][column]["alternative_preparations"][way]
        assert figures(youth(group="psu", weight_scaling=scaling, **options)) == close(
            [*expected["estimates"].values(), *expected["se"].values()]
        )


@pytest.mark.parametrize("strata", ["strata_1_5", "all_strata"])
@pytest.mark.parametrize(("model", "family"), [("logistic", "binomial"), ("quasipoisson", "poisson")])
def test_design_based_glms_match_svyglm(shared_data, strata, model, family):
    frame, expected = pd.read_csv(shared_data("syc.csv")), SURVEY["svyglm"][strata][model]
    frame = frame.assign(
        viol=frame["everviol"],
        female=frame["sex"].map({"female": 1, "male": 0}),
        years=frame["age"] - frame["agefirst"],
    )
    frame["psu"] = frame["psu"].where(frame["stratum"] <= 5, frame.groupby("stratum").cumcount())
    frame = frame if strata == "all_strata" else frame[frame["stratum"] <= 5]
    fit = pz.fit(
        expected["formula"], frame, family=family, method="mle", weights="finalwt", cluster="psu", strata="stratum"
    )
    assert figures(fit) == close([*expected["coef"].values(), *expected["se"].values()])
    assert fit.n_rows == expected["rows_used"] and f"on {expected['df_residual']} degrees" in fit.warnings[-1]


def balanced(between=1.0, seed=0):
    rng, x = np.random.default_rng(seed), np.arange(5) - 2.0
    y = 1 + 0.5 * x + between * rng.normal(size=(12, 1)) + rng.normal(size=(12, 5))
    return pd.DataFrame(
        {
            "y": y.ravel(),
            "x": np.tile(x, 12),
            "g": np.repeat(np.arange(12), 5),
            "w": 2.0,
            "h": np.repeat(np.arange(12) // 4, 5),
        }
    )


def test_the_balanced_case_has_its_closed_form():
    frame = balanced()
    y, x = frame["y"].to_numpy().reshape(12, 5), np.arange(5) - 2.0
    slope = (y @ x).mean() / (x @ x)
    within = ((y - y.mean(axis=1, keepdims=True) - slope * x) ** 2).sum() / (12 * 4)
    fit = pz.fit("y ~ x", frame, family="gaussian", method="mle", group="g")
    assert fit.summary()["estimate"].tolist() == close([y.mean(), slope, y.mean(axis=1).var() - within / 5, within])


def test_whole_weights_act_as_copies_of_rows_and_groups():
    rng, frame = np.random.default_rng(1), balanced()
    frame = frame.assign(w=rng.integers(1, 4, 60), big=1 + frame["g"] % 2)
    rows = frame.loc[frame.index.repeat(frame["w"])]
    copies = pd.concat([rows, rows[rows["big"] == 2].assign(g=lambda f: f["g"] + 100)])
    weighted, plain = (
        pz.fit("y ~ x", data, family="gaussian", method="mle", group="g", **more)
        for data, more in ((frame, {"weights": "w", "group_weights": "big"}), (copies, {}))
    )
    assert figures(weighted)[:4] == close(figures(plain)[:4])


def test_a_variance_at_zero_is_reported_as_such():
    frame = balanced()
    frame["y"] -= frame.groupby("g")["y"].transform("mean")
    fit = pz.fit("y ~ x", frame, family="gaussian", method="mle", group="g")
    row = fit.summary().loc["group_variance"]
    assert row["estimate"] == 0 and np.isnan(row["sd"]) and "estimated at zero" in fit.warnings[0]


def test_cluster_labels_are_read_within_their_stratum():
    frame = balanced()
    fits = [
        pz.fit("y ~ x", data, family="gaussian", method="mle", cluster="g", strata="h")
        for data in (frame, frame.assign(g=frame["g"] % 4))
    ]
    assert figures(fits[0]) == close(figures(fits[1])) and "12 clusters" in fits[1].warnings[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": -1}, {"weights": "w"}, "'w' is negative on row 3"),
        ({"w": np.nan}, {"weights": "w"}, "'w' is missing on row 3"),
        ({"w": 5}, {"group": "g", "group_weights": "w"}, "varies within group 0"),
        ({"h": 9}, {"cluster": "g", "strata": "h"}, "Stratum 9 has only one cluster"),
        ({"h": np.nan}, {"cluster": "h"}, "needs a cluster"),
        ({}, {"group": "g", "method": "map"}, 'method="slice"'),
        ({}, {"group_weights": "w"}, "Add group="),
        ({}, {"weights": "w", "method": "em"}, "takes no survey design"),
    ],
)
def test_a_faulty_design_is_named(change, options, message):
    frame = balanced().astype(float)
    frame.loc[3, list(change)] = list(change.values())
    with pytest.raises(pz.InputError, match=message):
        pz.fit("y ~ x", frame, family="gaussian", **{"method": "mle"} | options)


def test_non_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(multilevel, "_MAX_ITERATIONS", 1)
    with pytest.raises(pz.InputError, match="did not converge"):
        pz.fit("y ~ x", balanced(), family="gaussian", method="mle", group="g")


@pytest.mark.long
def test_adjusted_intervals_cover_under_clustered_informative_sampling():
    from benchmarks.survey_coverage import coverage

    def errors_from_nominal(way, replicates):
        return (coverage(replicates, [way]).loc[way] - 0.95) / np.sqrt(0.95 * 0.05 / replicates)

    assert (abs(errors_from_nominal("adjusted pseudo-posterior", 300)) < 4).all()
    assert (errors_from_nominal("design ignored", 60) < -4).all()


def test_a_simple_random_sample_needs_little_adjustment():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    data = {"x": x, "y": rng.binomial(1, special.expit(x)), "w": np.full(3000, 250)}
    plain, weighted = pz.fit("y ~ x", data, seed=1), pz.fit("y ~ x", data, weights="w", seed=1)
    np.testing.assert_allclose(weighted.summary()["sd"], plain.summary()["sd"], rtol=0.05)
    assert any("pseudo-posterior" in text for text in weighted.warnings)


def rare_subgroup(events):
    return {"g": [0] * 300 + [1] * 30, "y": [1] * 45 + [0] * 255 + [1] * events + [0] * (30 - events), "w": [1] * 330}


@pytest.mark.parametrize("events", [0, 1])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_equal_weights_do_not_narrow_what_few_events_inform(events, family):
    plain, weighted = (
        pz.fit("y ~ g", rare_subgroup(events), family=family, seed=1, **options).summary().loc["g", "sd"]
        for options in ({}, {"weights": "w"})
    )
    assert plain <= weighted < 1.05 * plain


def test_a_subgroup_within_one_cluster_is_not_narrowed():
    data = balanced(between=0.0).assign(own=lambda frame: frame["g"] == 0)
    plain, clustered = (
        pz.fit("y ~ own", data, family="gaussian", seed=1, **options).summary()["sd"].iloc[1]
        for options in ({}, {"cluster": "g"})
    )
    assert clustered >= plain


def test_strata_that_explain_the_response_still_narrow_a_well_informed_mean():
    rng, stratum = np.random.default_rng(0), np.repeat([0, 1], 300)
    data = {"h": stratum, "y": 5 * stratum + rng.normal(size=600)}
    sd = pz.fit("y ~ 1", data, family="gaussian", strata="h", seed=1).summary()["sd"].iloc[0]
    assert sd == pytest.approx(600**-0.5, rel=0.1)


def test_intervals_cover_a_rare_subgroup_under_lognormal_weights():
    from benchmarks.survey_coverage import rare_subgroup_coverage

    assert (rare_subgroup_coverage(200) >= 0.92).all()


def test_design_based_errors_that_rest_on_one_event_are_flagged():
    thin, ample = (pz.fit("y ~ g", rare_subgroup(events), weights="w", method="mle").warnings for events in (1, 12))
    assert any("standard error of g rests" in text and 'method="slice"' in text for text in thin)
    assert not any("rests" in text for text in ample)


def test_a_pseudo_posteriors_interval_is_a_t_interval_at_any_level():
    rng, school = np.random.default_rng(0), np.repeat(np.arange(6), 200)
    data = {"y": rng.normal(size=6)[school] + rng.normal(size=1_200), "school": school}
    options = {"family": "gaussian", "cluster": "school", "draws": 20_000, "seed": 1}
    narrow, wide = (pz.fit("y ~ 1", data, level=level, **options).summary().iloc[0] for level in (0.8, 0.99))
    ratio = (wide["upper"] - wide["lower"]) / (narrow["upper"] - narrow["lower"])
    # With 40,000 effective draws, that ratio's Monte Carlo error is under 1%.
    assert ratio == pytest.approx(stats.t.ppf(0.995, 5) / stats.t.ppf(0.9, 5), rel=0.04)
