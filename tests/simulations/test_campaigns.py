import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import HERE, SEPARATED, small_spec, synthetic

import priorzoo as pz
from priorzoo.inference.pymc import samplers

PUBLISHED = pd.read_csv(HERE / "reference" / "cohort_mse.csv")


@pytest.fixture(scope="module")
def small():
    return pz.simulate(small_spec(replicates=60), progress=False)


@pytest.mark.parametrize(
    ("name", "convention", "method", "replicates"),
    [
        ("cohort", "stated", "slice", 20),
        ("cohort", "stated", "quadrature", 150),
        ("cohort-as-published", "as_published", "quadrature", 60),
    ],
)
@pytest.mark.long
def test_a_reduced_cohort_campaign_agrees_with_the_reference(name, convention, method, replicates):
    campaign = pz.simulate(name, replicates=replicates, method=method, progress=False)
    expected = PUBLISHED[PUBLISHED["convention"].isin([convention, "both"])]
    table = expected.merge(campaign.table(), on=["prior", "mean", "variance"], suffixes=("_exact", ""))
    assert len(table) == len(expected) >= 36 and len(campaign.estimators) == 40
    assert (
        abs(table["mse"] - table["mse_exact"])
        < 4 * table["mcse_at_1000"] * np.sqrt(1000 / replicates) + 0.01 * table["mse_exact"]
    ).all()
    assert (table["mse_mcse"] / table["mcse_at_1000"]).median() == pytest.approx(np.sqrt(1000 / replicates), rel=0.25)
    mle = campaign.table("n").query("estimator == 'mle'")
    shares = np.array([0.58, 0.04, 0.009])
    assert (abs(mle["failures"] / mle["samples"] - shares) < 4 * np.sqrt(shares * (1 - shares) / mle["samples"])).all()
    assert pd.isna(mle["rank"].iloc[0])
    if method == "slice":
        assert campaign.dataset()["ess"].median() >= 1900


def test_every_measure_matches_its_definition(small):
    data = small.dataset().drop_sel(estimator="mle")
    error = data["estimate"] - data["truth"]
    squares = (error**2).mean("term")
    table = small.table().set_index("estimator").loc[data["estimator"].values]
    values = {
        "mse": squares,
        "bias": error.mean("term"),
        "coverage": ((data["lower"] <= data["truth"]) & (data["truth"] <= data["upper"])).mean("term"),
        "width": (data["upper"] - data["lower"]).mean("term"),
        "difference": squares - squares.sel(estimator=table["mse"].idxmin(), drop=True),
    }
    for name, value in values.items():
        np.testing.assert_allclose(table[name], value.mean(("scenario", "replicate")), atol=1e-12)
        np.testing.assert_allclose(
            table[f"{name}_mcse"], np.sqrt(value.var("replicate", ddof=1).sum("scenario") / 60) / 4, atol=1e-12
        )
    np.testing.assert_allclose(
        table["empirical_se"], np.sqrt(error.var("replicate", ddof=1).mean(("scenario", "term")))
    )


def test_stated_errors_match_the_spread_between_independent_runs():
    spec = small_spec(replicates=40, estimators=[{"prior": "normal", "method": "map"}])
    runs = pd.concat([pz.simulate(spec, seed=seed, progress=False).table() for seed in range(40)])
    for name in ("mse", "bias", "empirical_se", "coverage", "width"):
        assert abs(np.log(runs[name].std() / runs[f"{name}_mcse"].mean())) < 4 / np.sqrt(2 * 39)


def test_grouping_and_filtering(small):
    data = small.dataset()
    label = "normal(mean=0, variance=1)"
    squares = ((data["estimate"] - data["truth"]) ** 2).sel(estimator=label, term="x")
    table = small.table(["separation", "coefficient"], {"n": "12", "prior": "normal"}).set_index(
        ["separation", "coefficient", "estimator"]
    )
    assert table.loc[("complete", "x", label), "mse"] == pytest.approx(
        float(squares.where((data["separation"] == 2) & (data["n"] == 12)).mean())
    )
    assert (small.table("variance").dropna(subset="variance").groupby("variance")["rank"].min() == 1).all()
    for arguments, message in (({"by": "N"}, "Did you mean 'n'"), ({"where": {"n": 13}}, "Choose from: 12, 60")):
        with pytest.raises(pz.InputError, match=message):
            small.table(**arguments)


def test_ties_are_shown_as_ties():
    def noisy(design, rng):
        return rng.normal(size=2)

    estimators = [{"label": name, "function": noisy} for name in "ab"] + [
        {"label": "far", "function": lambda design, rng: [9, 9]}
    ]
    table = pz.simulate(small_spec(estimators=estimators), progress=False).table()
    assert table["tied"].tolist() == [True, abs(table["difference"][1]) <= 1.96 * table["difference_mcse"][1], False]
    assert table["rank"].tolist() == [1, 1 if table["tied"][1] else 2, 3] and table["coverage"].isna().all()


def test_a_replicate_opens_as_an_ordinary_fit(small):
    label = "student(df=3, mean=0, variance=10)"
    stored, fit = small.dataset().sel(scenario=2, replicate=7), small.fit(2, 7, label)
    one = stored.sel(estimator=label)
    assert (
        abs(fit.summary()["estimate"] - one["estimate"].values) < 4 * one["sd"].values / np.sqrt(float(one["ess"]))
    ).all()
    np.testing.assert_allclose(
        small.fit(2, 7, "mle").summary()["estimate"], stored["estimate"].sel(estimator="mle"), atol=1e-7
    )


def test_own_generator_and_estimator_with_failures_counted_not_redrawn(tmp_path):
    def generator(rng, scenario):
        x = rng.normal(size=scenario["n"])
        return {"x": x, "y": rng.poisson(np.exp(scenario["slope"] * x))}, {"x": scenario["slope"]}

    def fragile(design, rng):
        if design.x[0, 0] > 0:
            raise ZeroDivisionError("first row")
        design.y[:] = 0
        return [0.0], [-1.0], [0.5]

    spec = small_spec(
        data={"family": "poisson", "n": 50, "generator": generator, "parameters": {"slope": [0.2, 0.7]}},
        coefficients={},
        estimators=[{"function": fragile}, {"method": "mle"}],
    )
    campaign = pz.simulate(spec, tmp_path, progress=False)
    table = pz.load(tmp_path).table("slope").set_index(["slope", "estimator"])
    for scenario, slope in enumerate([0.2, 0.7]):
        row = table.loc[(slope, "fragile")]
        assert row["failures"] == sum(campaign.sample(scenario, k)["x"][0] > 0 for k in range(12))
        assert (row["mse"], row["coverage"]) == pytest.approx((slope**2, float(slope < 0.5))) and pd.isna(row["rank"])
    assert table.loc[(0.7, "mle"), "mse"] < 0.1 and "ZeroDivisionError: first row" in campaign.warnings[0]
    with pytest.raises(pz.InputError, match="your own Python code"):
        pz.load(tmp_path).sample(0, 0)


@pytest.mark.parametrize("method", ["nuts", "pymc"])
@pytest.mark.long
def test_pymc_estimators_compile_once_and_swap_data(method, monkeypatch):
    builds, build = [], samplers.factory.build
    monkeypatch.setattr(samplers.factory, "build", lambda *args, **options: builds.append(1) or build(*args, **options))
    estimators = [
        {"label": "own", "prior": pm.Normal.dist(0, 2), "method": method},
        {"label": "zoo", "prior": "normal(scale=2)", "method": "quadrature"},
    ]
    data = pz.simulate(small_spec(replicates=2, estimators=estimators), progress=False).dataset()
    own, zoo = data.sel(estimator="own"), data.sel(estimator="zoo")
    assert len(builds) == 2  # Once to check the spec, and once to compile.
    assert (abs(own["estimate"] - zoo["estimate"]) < 4.5 * zoo["sd"] / np.sqrt(own["ess"])).all()


def test_a_pymc_prior_of_the_wrong_shape_is_refused_before_any_work():
    with pytest.raises(pz.InputError, match=r"estimators\[1\].*has shape"):
        pz.simulate(small_spec(estimators=[{"prior": pm.Normal.dist([0, 0, 0])}]))


@pytest.mark.long
def test_pymc_estimators_do_not_depend_on_the_workers():
    spec = small_spec(
        replicates=2,
        effective_size=100,
        estimators=[{"prior": ["genkin_normal", "normal"], "method": ["nuts", "pymc"]}],
    )
    xr.testing.assert_identical(*(pz.simulate(spec, workers=workers, progress=False).dataset() for workers in (1, 3)))


def test_count_families_and_methods_run_in_campaigns():
    data = {
        "family": "poisson",
        "n": 80,
        "overdispersion": 0.5,
        "covariates": [{"name": "x", "distribution": "normal"}],
    }
    estimators = [
        {"prior": "normal", "family": ["poisson", "negbin"]},
        {"method": "mle", "family": "genpoisson"},
        {"method": ["normal_approx", "hierarchical", "naylor_smith", "tierney_kadane"]},
    ]
    table = (
        pz.simulate(
            small_spec(replicates=60, data=data, coefficients={"Intercept": 5, "x": 0.2}, estimators=estimators),
            progress=False,
        )
        .table()
        .set_index("estimator")
    )
    negbin = table.query("family == 'negbin'").iloc[0]
    assert (
        abs(negbin["coverage"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 60)
        and table.query("family == 'poisson'")["coverage"].max() < 0.5
    )
    assert table.loc["naylor_smith", "mse"] == pytest.approx(table.loc["tierney_kadane", "mse"], rel=1e-3)


def test_the_poisson_campaign_gives_one_answer_by_both_methods():
    chains, grid = (
        pz.simulate("poisson", replicates=3, method=method, progress=False)
        .dataset()
        .dropna("estimator", how="all", subset=["lower"])
        for method in ("slice", "quadrature")
    )
    exact = (grid["status"] == 0) & np.isfinite(chains["ess"])
    z = ((chains["estimate"] - grid["estimate"]) / grid["sd"] * np.sqrt(chains["ess"])).where(exact)
    assert "conjugate" in grid["prior"] and exact.sum() > 400
    assert abs(z).max() < 5 and 0.7 < z.std() < 1.2


def test_a_missing_mean_is_counted():
    campaign = pz.simulate(
        small_spec(
            data={"n": 4, "intercept": False, "covariates": [{"name": "x", "distribution": "normal"}]},
            coefficients={"x": 9},
            method="quadrature",
            estimators=[{"prior": "cauchy"}],
        ),
        progress=False,
    )
    assert campaign.table()["medians"].item() == (campaign.dataset()["separation"] > 0).sum() > 0


def test_advice_follows_the_assumed_effect_size():
    frame, options = synthetic("binomial", 15)
    advice = pz.advise(
        "y ~ a + b",
        frame,
        effects=[0.25, 6],
        priors=["normal(variance=0.1)", "normal(variance=12)"],
        replicates=60,
        progress=False,
        **options,
    )
    assert advice.by_effect().query("rank == 1")["estimator"].tolist() == [
        "normal(mean=0, variance=0.1)",
        "normal(mean=0, variance=12)",
    ]
    # The tight prior is best for small effects, but its intervals miss large ones.
    assert advice.recommended == "normal(mean=0, variance=12)"
    assert "0.25, 6" in advice.describe()[0] and advice.verdict()[-1].startswith(
        "With effects up to 6, normal(mean=0, variance=12) is best"
    )


def test_advice_says_when_most_priors_do_equally_well():
    data = {"offer": ["a", "b"], "bought": [5_000, 6_000], "sent": [20_000, 20_000]}
    priors = ["normal", "student", "laplace", "cauchy", "normal(variance=0.001)"]
    advice = pz.advise("bought ~ offer", data, trials="sent", effects=[1], priors=priors, progress=False)
    first, second = advice.verdict()
    assert first.startswith("The prior does not matter here: 4 of the 5 tried are alike")
    assert second.startswith("But avoid normal(mean=0, variance=0.001)")


def test_advice_does_not_depend_on_units_and_takes_counts():
    tables = [
        pz.advise("y ~ x", data, family="poisson", effects=[1], replicates=10, progress=False).table()
        for data in (SEPARATED, SEPARATED.assign(x=1000 * SEPARATED["x"]))
    ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-4)
    assert "conjugate" in set(tables[0]["estimator"])


def test_a_sample_is_not_rebuilt_by_a_generator_that_has_changed():
    truth = {"x": 0.5}

    def generator(rng, scenario):
        x = rng.normal(size=20)
        return {"x": x, "y": rng.poisson(np.exp(truth["x"] * x))}, dict(truth)

    data = {"family": "poisson", "n": 20, "generator": generator}
    spec = small_spec(replicates=2, data=data, coefficients={}, estimators=[{"method": "mle"}])
    campaign = pz.simulate(spec, progress=False)
    assert campaign.sample(0, 1).attrs["truth"] == truth
    truth["x"] = 1.0
    with pytest.raises(pz.InputError, match="no longer gives the samples"):
        campaign.sample(0, 1)
