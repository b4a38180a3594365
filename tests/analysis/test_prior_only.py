"""Draws from the prior alone: they follow it, every question takes them, and nothing calls them a posterior."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats
from support import HERE, assert_within_mcse, synthetic

import priorzoo as pz
from priorzoo.models.families import FAMILIES
from priorzoo.priors.registry import PRIORS

COUNTS = synthetic("poisson")[0].assign(g=np.arange(40) % 5)


def prior_of(formula="y ~ a + b", data=COUNTS, **options):
    return pz.fit(formula, data, prior_only=True, **{"family": "poisson", "draws": 25, "seed": 1} | options)


def test_the_draws_follow_the_stated_priors():
    stated = {
        "Intercept": "normal(loc=1, scale=2)",
        "a": "laplace(loc=-1, scale=0.5)",
        "alpha": "gamma(alpha=3, beta=2)",
    }
    fit = prior_of("y ~ a + (1|g)", family="negbin", prior=stated, draws=2000)
    laws = stats.norm(1, 2), stats.laplace(-1, 0.5), stats.gamma(3, scale=0.5), stats.halfnorm()
    assert_within_mcse(fit.summary(), [law.mean() for law in laws])
    for law, bounds in zip(laws, fit.summary()[["lower", "upper"]].to_numpy(), strict=True):
        assert law.cdf(bounds) == pytest.approx([0.025, 0.975], abs=4 * np.sqrt(0.025 * 0.975 / 8000))
    assert fit.group_effects()["sd"].to_numpy() == pytest.approx(1, abs=4 * np.sqrt(2 / 8000))


def test_a_lift_averages_over_every_row_under_the_draws():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=300), "arm": np.arange(300) % 2, "y": rng.integers(2, size=300)})
    fit = prior_of("y ~ x + arm", frame, family="binomial")
    beta = fit.idata["prior"]["beta"].to_numpy().reshape(-1, 3, 1)
    off, on = (special.expit(beta[:, 0] + beta[:, 1] * frame["x"].to_numpy() + beta[:, 2] * arm) for arm in (0, 1))
    assert fit.lift("arm")["lift_upper"].iloc[1] == pytest.approx(np.quantile((on - off).mean(axis=1), 0.975))


CASES = [
    *({"family": family, "formula": "y ~ a + b + (1|g)"} for family in FAMILIES),
    *(
        {"family": "binomial" if prior == "jeffreys" else "poisson", "prior": prior}
        for prior in PRIORS.keys() - {"flat"}
    ),
]


@pytest.mark.parametrize("case", sorted(CASES, key=str), ids=lambda case: "-".join(case.values()))
def test_every_model_answers_with_no_alarm_and_says_that_it_is_a_prior(case):
    frame, options = synthetic(case["family"])
    fit = prior_of(data=frame.assign(g=np.arange(40) % 5), **case, **options)
    predicted, lift = fit.predict(), fit.lift("b")
    assert predicted["estimate"].between(predicted["lower"], predicted["upper"]).all()
    assert all("prior only" in repr(table) for table in (fit.summary(), predicted, lift))
    assert "PRIOR ONLY" in repr(fit) and set(fit.idata.children) == {"prior", "observed_data", "constant_data"}
    raised = {alert.code for alert in (*fit.warnings, *predicted.attrs["warnings"], *lift.attrs["warnings"])}
    assert raised <= {"missing_moments", "prior_medians", "not_converged", "prior_baseline"}


def test_a_cauchy_prior_is_given_by_its_median():
    fit = prior_of(prior="cauchy(loc=1, scale=1)", scaling="none", draws=2000)
    assert (abs(fit.summary()["estimate"] - 1) < 4 * np.pi / 2 / np.sqrt(8000)).all()
    assert fit.summary()["sd"].isna().all() and [alert.code for alert in fit.warnings] == ["missing_moments"]


def test_a_pymc_prior_is_drawn_by_pymc_and_its_draws_show_a_long_tail():
    import pymc as pm

    fit = prior_of("y ~ a", prior=pm.Cauchy.dist(0, 1), draws=500)
    assert fit.summary()["sd"].isna().all() and fit.idata["prior"]["beta"].shape == (4, 500, 2)


def test_the_response_does_not_move_the_draws():
    pd.testing.assert_frame_equal(prior_of().summary(), prior_of(data=COUNTS.assign(y=COUNTS["y"] * 50)).summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "flat"}, 'improper.*prior="student"'),
        ({"prior": {"a": "flat"}}, "improper"),
        ({"prior": "jeffreys"}, "improper"),
        ({"method": "map"}, "Leave out method="),
    ],
)
def test_what_cannot_be_drawn_from_is_refused(options, message):
    with pytest.raises(pz.InputError, match=message):
        prior_of(**options)


def test_questions_about_the_response_are_refused():
    fit = prior_of(prior="conjugate")
    names = "loo", "kfold", "power_scaling", "log_marginal", "bayes_factor", "influence", "outlier_path", "as_prior"
    others = lambda: pz.compare_models({"a": fit, "b": fit}), lambda: fit.with_groups("log_likelihood")
    for ask in (*(getattr(fit, name) for name in names), *others):
        with pytest.raises(pz.InputError, match=r"needs a posterior.*without prior_only=True"):
            ask()
    assert {"prior_predictive", "log_prior"} < set(groups := fit.with_groups(draws=5).children)
    assert not [name for name in groups if "posterior" in name]


def test_a_plot_says_that_it_is_of_the_prior():
    figure = pz.plot(prior_of(prior="spike_and_slab"), "prior_posterior")
    assert figure.get_suptitle() == "Prior only: no posterior"
    plt.close(figure)


def test_only_a_prior_is_saved_in_a_format_that_older_releases_refuse(tmp_path, cli):
    prior = prior_of("y ~ a + b + (1|g)", prior="horseshoe")
    pz.fit("y ~ a", COUNTS, family="poisson", method="map", draws=10).save(tmp_path / "posterior.nc")
    loaded = pz.load(prior.save(tmp_path / "prior.nc"))
    for name, version in (("prior", 4), ("posterior", 3)):
        assert xr.load_dataset(tmp_path / f"{name}.nc", group="priorzoo").attrs["format"] == version
    for ask in (pz.Fit.summary, pz.Fit.predict, pz.Fit.group_effects):
        pd.testing.assert_frame_equal(ask(loaded), ask(prior), check_exact=True)
    assert loaded.prior_only and "posterior" not in loaded.idata
    assert cli("show", tmp_path / "prior.nc", "--format", "csv").out.splitlines()[0].endswith(",prior_only")


def test_the_stored_prior_of_format_4_opens_whole():
    stored = HERE / "fixtures" / "format-4"
    fit, released = pz.load(stored / "prior.nc"), pd.read_csv(stored / "prior_summary.csv", index_col=0)
    pd.testing.assert_frame_equal(fit.summary(), released, check_names=False)
    assert fit.prior_only


def test_the_command_line_labels_each_table(cli):
    flags = "--family", "poisson", "--prior-only", "--draws", 50, "--show", "ratios", "--format", "json"
    result = cli("fit", "triplets", "triplets ~ x", *flags)
    printed = json.loads(result.out)
    assert all(row["prior_only"] for row in printed["coefficients"] + printed["ratios"]) and "PRIOR ONLY" in result.err
