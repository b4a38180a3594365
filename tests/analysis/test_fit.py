import gc
import subprocess
import sys

import arviz as az
import h5py
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from scipy import stats
from support import INPUTS, SEPARATED, synthetic

import priorzoo as pz
from priorzoo.models.families import FAMILIES

FRENCH = "réponse ~ offre + région + `prime annuelle`"


@pytest.mark.parametrize("file", ["excel_fr.csv", "typed.txt"])
def test_an_awkward_file_gives_the_clean_files_result(file):
    clean, other = (pz.fit(FRENCH, INPUTS / name, seed=1) for name in ("clean.csv", file))
    np.testing.assert_allclose(other.summary(), clean.summary())
    assert "success is réponse = oui" in clean.describe()[1]
    assert {"région[T.Montréal]", "prime annuelle"} <= set(clean.summary().index)


@pytest.mark.parametrize("family", FAMILIES)
def test_arviz_works_on_every_family(family):
    frame, options = synthetic(family)
    fit = pz.fit("y ~ a + b", frame, family=family, draws=1000, seed=1, **options)
    tree, summary = fit.with_groups(), fit.summary().iloc[:3]
    theirs = az.summary(fit.idata, var_names=["beta"], round_to="none")
    np.testing.assert_allclose(
        summary[["estimate", "sd", "mcse", "ess", "r_hat"]],
        theirs[["mean", "sd", "mcse_mean", "ess_bulk", "r_hat"]].astype(float),
        rtol=1e-3,
    )
    loo = az.loo(tree)
    assert fit.loo()[["elpd_loo", "elpd_se", "p_loo"]].tolist() == pytest.approx([loo.elpd, loo.se, loo.p], abs=0.05)
    np.testing.assert_allclose(
        fit.power_scaling()[["prior", "likelihood"]],
        az.psense_summary(tree, var_names=["beta"], round_to=6)[["prior", "likelihood"]],
        atol=1e-4,
    )
    assert tree["posterior_predictive"]["y"].shape == (4, 1000, 40) and tree["prior_predictive"]["y"].shape == (
        1,
        4000,
        40,
    )


def test_the_groups_hold_the_right_densities_with_exposure():
    data = pd.read_csv(INPUTS / "zero_group.csv")
    tree = pz.fit(
        "claims ~ site",
        data,
        family="poisson",
        exposure="months",
        prior="normal(variance=4)",
        scaling="none",
        draws=500,
        seed=1,
    ).with_groups()
    beta = tree["posterior"]["beta"].values
    rate = np.exp(beta[..., :1] + beta[..., 1:] * (data["site"] == "B").to_numpy()) * data["months"].to_numpy()
    np.testing.assert_allclose(tree["log_likelihood"]["y"], stats.poisson.logpmf(data["claims"].to_numpy(), rate))
    np.testing.assert_allclose(tree["log_prior"]["beta"], stats.norm.logpdf(beta, 0, 2))
    assert stats.kstest(tree["prior"]["beta"].values.ravel(), stats.norm(0, 2).cdf).pvalue > 1e-4
    surplus = (tree["posterior_predictive"]["y"].values - rate).reshape(-1, 6)
    assert (abs(surplus.mean(axis=0)) < 4 * stats.sem(surplus)).all()


def test_leave_one_out_matches_refitting():
    frame, options = synthetic("poisson", 15)
    options |= {"family": "poisson", "prior": "normal", "scaling": "none", "method": "quadrature", "seed": 1}
    whole = pz.fit("y ~ b", frame, **options)
    without = [
        pz.fit("y ~ b", frame.drop(index=row), draws=10, **options).log_marginal()["log_marginal"]
        for row in frame.index
    ]
    assert whole.loo()["elpd_loo"] == pytest.approx(15 * whole.log_marginal()["log_marginal"] - sum(without), abs=0.2)


def test_an_empty_cell_of_an_interaction_uses_one_design_throughout():
    frame = pz.example("insurance")[:600]
    frame = frame[(frame["zone"] != frame["zone"].iloc[0]) | (frame["product"] != frame["product"].iloc[0])]
    fit = pz.fit("quoted ~ zone * product", frame, draws=500, seed=1)
    np.testing.assert_allclose(fit.predict(frame), fit.predict())
    assert fit.loo()["elpd_loo"] == pytest.approx(az.loo(fit.with_groups("log_likelihood")).elpd, abs=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "mle"},
        {"method": "quadrature", "prior": "conjugate"},
        {"family": "genpoisson", "prior": "laplace(mean=[0.1, 1e-7])"},
        {"family": "negbin", "method": "mle"},
        {"method": "mle", "weights": "t"},
    ],
)
def test_a_saved_fit_reloads_whole(options, tmp_path):
    frame, more = synthetic("poisson")
    frame = frame.assign(b=np.where(frame["b"], "é/1", "=2"), a=frame["a"].where(frame.index != 3))
    fit = pz.fit("y ~ scale(a) + b", frame, draws=300, seed=1, **{"family": "poisson"} | more | options)
    loaded = pz.load(fit.save(tmp_path / "deep" / "fit.nc"))
    assert (loaded.warnings, loaded.describe(), loaded.prior) == (fit.warnings, fit.describe(), fit.prior)
    assert "Dropped 1 of 40 rows" in fit.warnings[0]
    for ask in (
        lambda f: f.summary(),
        lambda f: f.predict(),
        lambda f: f.predict({"a": [9], "b": ["=2"]}),
        lambda f: f.lift("b"),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit))
    assert loaded.tables.keys() == fit.tables.keys()
    for name, table in fit.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table)
    xr.testing.assert_identical(loaded.idata, fit.idata)
    assert len(az.summary(az.from_netcdf(tmp_path / "deep" / "fit.nc"), var_names=["beta"])) == 3


def test_a_saved_fit_is_plain_data_and_says_when_it_is_not_one(tmp_path):
    path = pz.fit("y ~ x", SEPARATED, draws=50, seed=1).save(tmp_path / "fit.nc")
    kinds = set()
    with h5py.File(path, "r+") as file:
        file.visititems(
            lambda _, item: (
                kinds.add("text" if h5py.check_string_dtype(item.dtype) else item.dtype.kind)
                if isinstance(item, h5py.Dataset)
                else None
            )
        )
        file["priorzoo"].attrs["format"] = 99
    assert kinds <= {"f", "i", "text"}
    with pytest.raises(pz.InputError, match="format 99"):
        pz.load(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(pz.InputError, match="damaged"):
        pz.load(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "slise"}, "Did you mean 'slice'"),
        ({"family": "binomal"}, "Did you mean 'binomial'"),
        ({"link": "log"}, "no log link"),
        ({"scaling": "standardised"}, "Did you mean 'standard'"),
        ({"draws": 0}, "draws must be"),
        ({"draws": 10_000_000, "chains": 64}, "over the limit"),
        ({"seed": -1}, "seed must be"),
        ({"prior": pz.Normal}, "Call it"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(pz.InputError, match=message):
        pz.fit("y ~ x", SEPARATED, **options)


@pytest.mark.long
def test_thousands_of_fits_keep_memory_flat_and_compile_nothing():
    from numba.core import event

    def run(count):
        for seed in range(count):
            pz.fit(
                "y ~ x",
                SEPARATED,
                prior=pz.Normal(variance=1 + seed),
                draws=2000,
                chains=2,
                method="map" if seed % 4 else "slice",
                seed=seed,
            )
        gc.collect()
        return psutil.Process().memory_info().rss

    before = run(200)
    with event.install_recorder("numba:compile") as compiled:
        assert run(2000) - before < 10e6
    assert not compiled.buffer


def test_a_second_process_compiles_nothing_and_imports_no_pymc():
    script = """
import sys, warnings
import priorzoo as pz
from numba.core import event
warnings.simplefilter("ignore")
with event.install_recorder("numba:compile") as compiled:
    pz.fit("quoted ~ years", pz.example("insurance"), draws=100).summary()
    pz.simulate("cohort", replicates=1, method="quadrature", progress=False)
print(len(compiled.buffer), "pymc" in sys.modules)
"""
    # The first is a second process too, if the cache was filled before it.
    runs = (subprocess.check_output([sys.executable, "-c", script], text=True).split() for _ in range(2))
    assert ["0", "False"] in runs


@pytest.mark.parametrize(
    ("formula", "algorithm"),
    [("quoted ~ years", "elliptical slice sampling"), ("quoted ~ years + (1|zone)", "Hamiltonian Monte Carlo")],
)
def test_a_fit_and_its_saved_copy_say_which_algorithm_ran(formula, algorithm, tmp_path):
    fit = pz.fit(formula, pz.example("insurance")[:200], draws=50, seed=1)
    assert any(line.startswith(f"method: slice ({algorithm}") for line in fit.describe())
    assert pz.load(fit.save(tmp_path)).describe() == fit.describe()
