"""Hurdles and zero inflation with a formula for the zeros, against pscl and against densities written out by hand."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, special, stats
from support import HERE, pymc_log_density, reference

import priorzoo as pz
from priorzoo.analysis.draws.inference_data import log_prior
from priorzoo.analysis.fit import record_of
from priorzoo.analysis.treatments import g_computation
from priorzoo.models.families import FAMILIES

WITH_ZERO_PART = [name for name, family in FAMILIES.items() if family.count_part]
QUICK = {"draws": 400, "chains": 2, "seed": 1}
COUNT, ZERO = "y ~ arm + x", "~ arm + z"


def sample(family, rows=500, seed=0):
    """Synthetic counts over an exposure. The treatment raises the counts, and makes a zero likelier."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"arm": rng.choice(["a", "b"], rows), "x": rng.normal(1, 1, rows), "z": rng.normal(3, 2, rows)})
    data["t"], data["g"] = rng.uniform(0.5, 2, rows), rng.choice(list("pqrstuvw"), rows)
    mean = data["t"] * np.exp(0.4 + 0.5 * (data["arm"] == "b") + 0.3 * data["x"])
    law = stats.nbinom(3, 3 / (3 + mean)) if family.endswith("negbin") else stats.poisson(mean)
    counts = law.ppf(rng.uniform(law.pmf(0) if family.startswith("hurdle") else 0, 1, rows))
    is_zero = rng.random(rows) < special.expit(-2.5 + 1.2 * (data["arm"] == "b") + 0.4 * data["z"])
    return data.assign(y=np.where(is_zero, 0, counts))


def fitted(family, data=None, formula=COUNT, zero=ZERO, **options):
    """By the compiled sampler if that can, and else by the mode."""
    options = {"method": "slice" if family.startswith("hurdle") else "map", **QUICK} | options
    return pz.fit(formula, sample(family) if data is None else data, family=family, zero=zero, exposure="t", **options)


def by_hand(family, values, data, count_effect=0.0, zero_effect=0.0):
    """Each row's mean and log-density. `values` has a parameter's draws, or its one value, under its name."""
    at = {name: np.asarray(value)[..., None] for name, value in values.items()}
    b, x, z, t, y = (np.asarray(one) for one in (data["arm"] == "b", *(data[name] for name in "xzty")))
    mu = t * np.exp(at["Intercept"] + at.get("arm[T.b]", 0) * b + at["x"] * x + count_effect)
    chance = special.expit(at["zero:Intercept"] + at.get("zero:arm[T.b]", 0) * b + at["zero:z"] * z + zero_effect)
    law = stats.nbinom(at["alpha"], at["alpha"] / (at["alpha"] + mu)) if "alpha" in at else stats.poisson(mu)
    if family.startswith("hurdle"):
        return chance * mu / law.sf(0), np.log(np.where(y > 0, chance * law.pmf(y) / law.sf(0), 1 - chance))
    return (1 - chance) * mu, np.log((1 - chance) * law.pmf(y) + chance * (y == 0))


def draws_by_name(fit):
    draws = record_of(fit).draws
    return dict(zip(fit.summary().index, draws.reshape(-1, draws.shape[-1]).T, strict=True))


def estimate_by_hand(fit, family, data):
    values = draws_by_name(fit) if fit.method == "slice" else fit.summary()["estimate"].to_dict()
    return np.atleast_2d(by_hand(family, values, data)[0]).mean(axis=0)


@pytest.mark.parametrize("family", ["hurdle_poisson", "hurdle_negbin", "zero_inflated_poisson"])
@pytest.mark.parametrize("options", [{"method": "mle"}, {"method": "map"}], ids=str)
def test_the_maximum_matches_pscl(family, options, shared_data):
    expected, formula = reference("r_values")["zero_formula"][family], "art ~ fem + mar + kid5 + phd + ment"
    if options["method"] == "map":
        options = options | {"scaling": "none", "prior": {"*": "flat"}}
        if expected["theta"]:
            options["prior"] |= {"alpha": "lognormal(loc=0, scale=1000)"}
    table = pz.fit(formula, shared_data("biochemists.csv"), family=family, zero="~ fem + ment", **options).summary()
    assert list(table.index[6:9]) == ["zero:Intercept", "zero:fem[T.Women]", "zero:ment"]
    np.testing.assert_allclose(table["estimate"][:9], list(expected["estimate"].values()), rtol=0, atol=1e-4)
    np.testing.assert_allclose(table["sd"][:9], list(expected["se"].values()), rtol=0, atol=1e-4)
    if expected["theta"]:
        assert table.loc["alpha", "estimate"] == pytest.approx(expected["theta"], abs=1e-4)


@pytest.mark.parametrize("family", WITH_ZERO_PART)
def test_the_mode_under_priors_by_name_is_that_of_the_density_by_hand(family):
    data, named = sample(family, 200), {"zero:arm": "laplace(scale=0.02)", "zero:z": "normal(loc=0.1, scale=0.1)"}
    found = fitted(family, data, method="map", prior=named | {"*": "flat"}, scaling="none").summary()["estimate"]
    assert found["zero:arm[T.b]"] == 0
    found = found.drop("zero:arm[T.b]")

    def minus_log_posterior(theta):
        values = dict(zip(found.index, theta, strict=True))
        total = by_hand(family, values, data)[1].sum() + stats.norm.logpdf(values["zero:z"], 0.1, 0.1)
        return -total - (stats.norm.logpdf(np.log(values["alpha"]), 1.5, 2) if "alpha" in values else 0)

    np.testing.assert_allclose(found, optimize.minimize(minus_log_posterior, found * 1.02).x, atol=2e-3)


@pytest.mark.parametrize("family", WITH_ZERO_PART)
def test_every_question_is_answered_from_both_parts(family, tmp_path):
    data, fit = sample(family), fitted(family)
    assert {one.code for one in fit.warnings} <= {"not_converged"}  # The chains are short.
    fit = pz.load(fit.save(tmp_path / "fit.nc"))
    means, logs = by_hand(family, draws_by_name(fit), data)
    np.testing.assert_allclose(fit.predict(data)["estimate"], estimate_by_hand(fit, family, data))
    if fit.method == "slice":  # A point method's follow the delta method, and are tested against that.
        np.testing.assert_allclose(fit.predict_draws().values.reshape(means.shape), means)
    tree = fit.with_groups("log_likelihood", "posterior_predictive")
    np.testing.assert_allclose(tree["log_likelihood"]["y"].values.reshape(logs.shape), logs)
    chances = np.exp(by_hand(family, draws_by_name(fit), data.assign(y=0))[1])
    for drawn in (tree["posterior_predictive"]["y"].values, fit.predict_draws(data, kind="response").values):
        drawn = drawn.reshape(means.shape)
        for errors in (drawn - means, (drawn == 0) - chances):
            assert abs(errors.mean()) < 4 * stats.sem(errors, axis=None)
    step = estimate_by_hand(fit, family, data.assign(z=data["z"] + 1e-5)) - estimate_by_hand(fit, family, data)
    assert fit.slopes("z")["estimate"].item() == pytest.approx(step.mean() / 1e-5, rel=1e-3)
    assert fit.hypothesis("zero:z - x > 0")["estimate"].item() == pytest.approx(
        fit.summary()["estimate"]["zero:z"] - fit.summary()["estimate"]["x"]
    )
    ratios = fit.ratios()
    assert list(ratios.index) == ["arm[T.b]", "x", "zero:arm[T.b]", "zero:z"] and "rate_ratio" not in ratios
    if fit.method == "slice":
        exact = -special.logsumexp(-logs, axis=0, b=1 / len(logs)).sum()
        assert fit.loo()["elpd_loo"] == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize("family", ["hurdle_negbin", "zero_inflated_poisson"])
@pytest.mark.parametrize(("formula", "zero"), [(COUNT, ZERO), ("y ~ x", ZERO), (COUNT, "~ z")])
def test_a_lift_follows_a_treatment_through_either_part(family, formula, zero, monkeypatch):
    data, fit = sample(family), fitted(family, formula=formula, zero=zero)
    under = [estimate_by_hand(fit, family, data.assign(arm=arm)).sum() / data["t"].sum() for arm in "ab"]
    exact = fit.lift("arm")
    np.testing.assert_allclose(exact["mean"], under)
    monkeypatch.setattr(g_computation, "_MOST_EVALUATIONS", 1)  # A sample of the rows then stands in for all.
    assert fit.lift("arm").loc["b", "lift_sd"] == pytest.approx(exact.loc["b", "lift_sd"], rel=0.02)


def test_a_gap_in_either_parts_columns_drops_or_blanks_the_row():
    data = sample("hurdle_poisson")
    gappy = data.assign(x=data["x"].mask(data.index == 3), z=data["z"].mask(data.index == 7))
    fit = fitted("hurdle_poisson", gappy, method="mle")
    pd.testing.assert_frame_equal(fit.summary(), fitted("hurdle_poisson", gappy.dropna(), method="mle").summary())
    blanked = fit.predict(gappy, incomplete="blank")["estimate"]
    pd.testing.assert_series_equal(blanked.dropna(), fit.predict()["estimate"])
    with pytest.raises(pz.InputError, match="need every predictor"):
        fit.predict(data.drop(columns="z"))


@pytest.fixture(scope="module")
def grouped():
    prior = {"zero:*": "ridge", "x": "normal(scale=1)", "zero:sd(1|g)": "half_normal(scale=3)"}
    data = sample("hurdle_poisson", 120)
    data["y"] *= data["g"] != "p"  # The count part has no row of this level.
    return data, fitted("hurdle_poisson", data, COUNT + " + (1|g)", ZERO + " + (1|g)", prior=prior, draws=100)


def test_each_part_has_its_own_group_effects_and_a_new_level_averages_over_both(grouped, tmp_path):
    data, fit = grouped
    assert list(fit.summary().index[6:]) == ["zero:tau", "sd(1|g)", "zero:sd(1|g)"]
    loaded, values = pz.load(fit.save(tmp_path / "fit.nc")), draws_by_name(fit)
    effects = (
        fit.idata["posterior"][name].sel(g_level=list(data["g"])).values.reshape(-1, len(data))
        for name in ("1|g", "zero:1|g")
    )
    means = by_hand("hurdle_poisson", values, data, *effects)[0]
    np.testing.assert_allclose(loaded.predict(data)["estimate"], means.mean(axis=0))
    assert fit.hypothesis("zero:sd(1|g) > sd(1|g)")["probability"].item() > 0.8

    new, noise = data[:1].assign(g="new"), np.random.default_rng(0).standard_normal((2, 500, 200, 1))
    fresh = (values[name][:, None] * z for name, z in zip(("sd(1|g)", "zero:sd(1|g)"), noise, strict=True))
    expected = by_hand("hurdle_poisson", values, new, *fresh)[0]
    assert abs(fit.predict(new)["estimate"].item() - expected.mean()) < 4 * stats.sem(expected, axis=None)


def test_the_pymc_model_has_the_fits_prior_and_likelihood(grouped):
    _, fit = grouped
    model, posterior, record = fit.model, fit.idata["posterior"], record_of(fit)
    logp, tree = pymc_log_density(model), fit.with_groups("log_likelihood")
    stated = log_prior(record.regression, record.draws)
    gaps = []
    for draw in range(3):
        at, point, ours = {"chain": 0, "draw": draw}, {}, float(tree["log_likelihood"]["y"][0, draw].sum())
        ours += sum(float(one.isel(at).sum()) for one in stated.data_vars.values())
        for variable in model.free_RVs:
            name, value = model.rvs_to_values[variable].name, posterior[variable.name].isel(at).values
            point[name] = np.log(value) if "_log__" in name else value
            ours += np.sum(point[name]) if "_log__" in name else 0
            ours += 0 if variable.name in stated else stats.norm.logpdf(value).sum()
        gaps.append(logp(point) - ours)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("family", ["hurdle_negbin", "zero_inflated_poisson"])
def test_cross_validation_scores_both_parts(family):
    data = sample(family).assign(half=np.arange(500) % 2)
    fit, total = fitted(family, data, method="mle"), 0.0
    for half in (0, 1):
        estimates = fitted(family, data[data["half"] != half], method="mle").summary()["estimate"].to_dict()
        total += by_hand(family, estimates, data[data["half"] == half])[1].sum()
    assert fit.kfold(by="half", data=data)["elpd_kfold"] == pytest.approx(total, abs=1e-3)


@pytest.mark.parametrize("family", ["hurdle_negbin", "zero_inflated_poisson"])
def test_the_prior_alone_predicts_from_both_parts(family):
    data, prior = sample(family, 50), {"Intercept": "normal(scale=0.3)", "zero:Intercept": "normal(loc=2, scale=0.5)"}
    fit = fitted(family, data, method=None, prior=prior | {"*": "normal(scale=0.2)"}, prior_only=True)
    values = draws_by_name(fit)
    assert abs(values["zero:Intercept"].mean() - 2) < 4 * stats.sem(values["zero:Intercept"])
    np.testing.assert_allclose(fit.predict_draws().values.reshape(-1, 50), by_hand(family, values, data)[0])


@pytest.mark.parametrize("family", ["hurdle_poisson", "zero_inflated_poisson"])
@pytest.mark.parametrize("part", ["count", "zero"])
def test_clustering_is_found_in_the_part_that_leaves_the_groups_out(family, part):
    rng, store = np.random.default_rng(0), np.arange(600) % 20
    effect = rng.normal(size=20)[store]
    mean, log_odds = (np.exp(1.5 + effect / 2), 0) if part == "count" else (np.exp(1.5), 1.5 * effect)
    counts = rng.poisson(mean, 600) * (rng.random(600) < special.expit(log_odds))
    data = pd.DataFrame({"y": counts, "store": store, "t": 1})
    term = "(1|store)" if family.startswith("hurdle") else "C(store)"
    formula, zero = ("y ~ 1", f"~ {term}") if part == "count" else (f"y ~ {term}", "~ 1")
    (warning,) = (one for one in fitted(family, data, formula, zero).warnings if one.code == "clustered_rows")
    assert warning.startswith(f"In the {part} part") and ('method="nuts"' in warning) == family.startswith("zero")
    assert "clustered_rows" not in [one.code for one in fitted(family, data, f"y ~ {term}", f"~ {term}").warnings]


@pytest.mark.parametrize("family", WITH_ZERO_PART)
def test_a_point_methods_predictions_have_the_delta_methods_errors(family):
    """Few, skewed counts fix alpha and the intercept only together."""
    data, rng = sample(family), np.random.default_rng(1)
    if family.endswith("negbin"):
        data["y"] = np.where(data["y"] > 0, rng.negative_binomial(0.4, 0.25, len(data)), 0)
    fit, rows = fitted(family, data, draws=2_000, method="map", prior="normal(scale=3)"), data[:5]
    estimates = fit.summary()["estimate"]
    steps = [1e-5 * (estimates.index == name) for name in estimates.index]
    means = [[by_hand(family, estimates + side * step, rows)[0] for side in (1, -1)] for step in steps]
    gradient = np.array([np.log(up / down) / 2e-5 for up, down in means])
    errors = np.sqrt(np.diag(gradient.T @ fit.covariance().to_numpy() @ gradient))
    # The draws have exactly the estimates' covariance, so no Monte Carlo error enters.
    np.testing.assert_allclose(np.log(fit.predict_draws(rows)).std(["chain", "draw"], ddof=1), errors, rtol=1e-3)


@pytest.mark.parametrize("zero", [None, "~ 1"])
def test_a_hurdle_whose_alpha_runs_to_zero_has_no_maximum(zero):
    counts = np.repeat([0, 1, 2, 3, 10, 40, 200], [100, 150, 20, 8, 3, 2, 1])
    with pytest.raises(pz.InputError, match="alpha runs to 0"):
        pz.fit("y ~ 1", {"y": counts}, family="hurdle_negbin", zero=zero, method="mle")


def test_an_interaction_among_the_zeros_is_advised_for_both_parts():
    rng, (arm, region) = np.random.default_rng(0), np.indices((2, 2)).reshape(2, -1).repeat(200, axis=1)
    counts = (rng.random(800) < np.where(arm == region, 0.8, 0.2)) * (1 + rng.poisson(2, 800))
    data = pd.DataFrame({"y": counts, "arm": arm, "region": region, "t": 1})

    def misfits(formula, zero):
        lift = fitted("hurdle_poisson", data, formula, zero).lift("arm", by="region")
        return [one for one in lift.attrs["warnings"] if one.code in ("arms_misfit", "pulled_lift")]

    (warning,) = misfits("y ~ arm + region", "~ arm + region")
    assert not misfits(*re.search(r'"(y ~.*)" and zero="(.*)"', warning).groups())


@pytest.mark.parametrize("family", ["hurdle_poisson", "zero_inflated_poisson"])
def test_separated_zeros_are_called_zeros(family):
    data = sample(family).assign(y=lambda rows: rows["y"].where(rows["arm"] == "a", 0))
    assert any("no counts above 0 where arm = b" in one for one in fitted(family, data, "y ~ x").warnings)


def test_a_hurdles_parts_are_drawn_independently():
    beta = fitted("hurdle_poisson", zero="~ arm + x").idata["posterior"]["beta"].values.reshape(-1, 6)
    assert (abs(np.corrcoef(beta.T)[:3, 3:]) < 4 / np.sqrt(len(beta))).all()


def test_nuts_samples_zero_inflation_around_its_mode():
    family = "zero_inflated_poisson"
    drawn, mode = fitted(family, method=None), fitted(family).summary()
    table = drawn.summary()
    assert drawn.method == "nuts"
    assert (abs(table["estimate"] - mode["estimate"]) < 0.3 * mode["sd"] + 4 * table["mcse"]).all()
    np.testing.assert_allclose(table["sd"], mode["sd"], rtol=0.2)


@pytest.mark.parametrize("family", WITH_ZERO_PART)
def test_following_the_warnings_about_zeros_gives_the_right_fit(family):
    data, formula = sample(family, 2_000), "y ~ arm + x + z"
    fit = fitted(family, data, formula, zero=None, method="map")
    (warning,) = (one for one in fit.warnings if one.code == "uneven_zeros")
    assert dict(warning.options) == {"zero": ZERO}
    mended = fitted(family, data, formula, **dict(warning.options), method="map")
    table, sign = mended.summary(), -1 if family.startswith("hurdle") else 1
    truth = [0.4, 0.5, 0.3, 0, -2.5 * sign, 1.2 * sign, 0.4 * sign]
    assert not mended.warnings and (abs(table["estimate"][:7] - truth) < 4 * table["sd"][:7]).all()
    (warning,) = (one for one in fitted(family, data, zero="~ z", method="map").warnings if one.code == "uneven_zeros")
    assert dict(warning.options) == {"zero": ZERO}


def test_a_warning_of_the_zero_part_advises_a_formula_for_it():
    data = sample("hurdle_poisson").assign(user_id=np.arange(500) // 10)
    data["y"] *= data["user_id"] % 2
    (warning,) = (one for one in fitted("hurdle_poisson", data, method="map").warnings if one.code == "clustered_rows")
    assert warning.startswith("In the zero part") and "(1|user_id)" in dict(warning.options)["zero"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "poisson"}, "no part for the zeros"),
        ({"zero": "y ~ z"}, "no response"),
        ({"zero": "~ y"}, "is the response"),
        ({"zero": "~ offset(log(t))"}, r"write log\(t\) as a predictor"),
        ({"zero": "~ (1|g)", "method": "mle"}, "no group terms"),
        ({"prior": "conjugate"}, "one part"),
        ({"prior": {"zero:x": "normal"}}, "zero:z"),
        ({"prior": "normal(mean=[1, 2])"}, r"zero:\*"),
        ({"method": "quadrature"}, "cannot fit"),
        ({"weights": "t"}, "survey"),
        ({"family": "zero_inflated_poisson", "method": "slice"}, "nuts"),
        ({"family": "zero_inflated_poisson", "method": "nuts", "prior": "flat"}, "no proper posterior"),
    ],
    ids=str,
)
def test_what_cannot_be_fitted_is_refused(options, cause):
    with pytest.raises(pz.InputError, match=cause):
        fitted(**{"family": "hurdle_poisson"} | options)


def test_added_zeros_that_vanish_in_an_arm_have_no_maximum():
    data = {"arm": np.repeat(["a", "b"], 40), "y": [*[0, 0, 3, 4] * 10, 0, *[1, 2, 1] * 13]}
    with pytest.raises(pz.InputError, match="no finite answer"):
        pz.fit("y ~ arm", data, family="zero_inflated_poisson", zero="~ arm", method="mle")


def test_questions_of_one_part_are_refused():
    fit = fitted("hurdle_poisson", method="map")
    for ask in (fit.bayes_factor, fit.log_marginal, fit.influence, fit.outlier_path):
        with pytest.raises(pz.InputError, match="two parts"):
            ask()
    with pytest.raises(pz.InputError, match="two parts"):
        fit.predict_draws(kind="link")
    with pytest.raises(pz.InputError, match="two parts"):
        pz.glm(COUNT, sample("hurdle_poisson"), family="hurdle_poisson", zero=ZERO)


def test_the_command_line_fits_and_compares(cli, tmp_path):
    sample("hurdle_poisson", 100).to_csv(file := tmp_path / "counts.csv", index=False)
    model = [str(file), COUNT, "--family", "hurdle_poisson", "--zero", ZERO, "--method", "map"]
    assert "odds of a count above 0" in cli("fit", *model, "--prior-for", "zero:z=normal", "--show", "ratios").out
    assert "zero:z" in cli("compare", *model).out


def test_only_a_fit_that_needs_format_4_is_written_in_it(tmp_path):
    for zero, version in ((None, 3), (ZERO, 4)):
        path = fitted("zero_inflated_poisson", zero=zero).save(tmp_path / f"{version}.nc")
        stored = xr.load_datatree(path, engine="h5netcdf")["priorzoo"].attrs
        assert stored["format"] == version and ('"zero"' in stored["record"]) == (version == 4)


def test_a_stored_hurdle_opens_whole():
    stored = HERE / "fixtures" / "format-4"
    fit = pz.load(stored / "hurdle.nc")
    for name, table in (("summary", fit.summary()), ("predictions", fit.predict()[["estimate", "sd"]])):
        released = pd.read_csv(stored / f"hurdle_{name}.csv", index_col=0)
        pd.testing.assert_frame_equal(table[released.columns], released)
