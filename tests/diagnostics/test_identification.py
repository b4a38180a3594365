import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from support import INPUTS, SEPARATED

import priorzoo as pz
from priorzoo.diagnostics.separation import Separation


def separated_by_linear_programme(x, rises, falls):
    """Maximise the number of rows with a margin of 1, none having a negative one."""
    signed = np.vstack([x[rises], -x[falls]])
    count, p = signed.shape
    best = linprog(
        np.r_[np.zeros(p), -np.ones(count)],
        A_ub=np.c_[-signed, np.eye(count)],
        b_ub=np.zeros(count),
        bounds=[(None, None)] * p + [(0, 1)] * count,
    )
    return np.isin(np.arange(len(x)), np.r_[np.flatnonzero(rises), np.flatnonzero(falls)][best.x[p:] > 0.5])


@pytest.mark.parametrize("counts", [False, True])
def test_separated_rows_match_a_linear_programme(counts):
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(400):
        n, p = rng.integers(3, 16), rng.integers(1, 5)
        x = np.c_[np.ones(n), rng.poisson(1, (n, p)) if rng.random() < 0.7 else rng.normal(size=(n, p))]
        rises = rng.random(n) < rng.uniform(0, 0.7)
        falls = np.ones(n, dtype=bool) if counts else ~rises
        found = Separation(x.T * 10.0 ** rng.integers(-5, 6, (p + 1, 1)), rises, falls)
        assert (found.separated == separated_by_linear_programme(x, rises, falls)).all()
        kinds.add(found.kind)
    assert len(kinds) == 3


def test_the_quick_proof_of_overlap_is_never_wrong_and_seldom_gives_up():
    rng, outcomes = np.random.default_rng(3), []
    for _ in range(400):
        n, p = rng.integers(8, 80), rng.integers(1, 5)
        x = np.c_[np.ones(n), rng.standard_t(3, (n, p)), rng.random(n) < 0.1]
        rises = x @ rng.normal(size=p + 2) + rng.logistic(size=n) > 0
        x = x @ rng.normal(size=(p + 2, p + 2))  # No column then separates by itself.
        sound = np.linalg.matrix_rank(x) == p + 2 and not separated_by_linear_programme(x, rises, ~rises).any()
        outcomes.append((sound, Separation(x.T, rises, ~rises).proved_identified))
    sound, proved = np.array(outcomes).T
    assert not proved[~sound].any() and proved[sound].mean() > 0.9 and 0.2 < sound.mean() < 0.8


def test_one_rare_level_among_many_rows_is_found_and_named():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=30_000), "y": rng.integers(2, size=30_000), "offer": "usual"})
    frame.loc[[7, 20_001], ["offer", "y"]] = ["zero", 0]
    fit = pz.fit("y ~ x + offer", frame, method="map")
    assert fit.separation == "quasi-complete"
    assert "separation: offer[T.zero] predicts some rows" in fit.warnings[0]


def test_complete_separation_names_only_the_terms_that_cause_it():
    fit = pz.fit("y ~ noise + x", SEPARATED.assign(noise=[0, 3, 1, 2, 0, 3, 1, 2, 0, 3]), seed=1)
    assert np.isfinite(fit.summary()).all(axis=None)
    assert "complete separation: x predicts" in fit.warnings[0] and "The prior drives x" in fit.warnings[0]


@pytest.mark.parametrize("options", [{"method": "mle"}, {"prior": "flat"}, {"prior": "flat", "method": "nuts"}])
def test_without_a_prior_separation_and_collinearity_are_refused(options):
    with pytest.raises(pz.InputError, match="complete separation: x"):
        pz.fit("y ~ x", SEPARATED, **options)
    with pytest.raises(pz.InputError, match="km, miles are collinear"):
        pz.fit("y ~ km + miles", INPUTS / "collinear.csv", **options)
    with pytest.raises(pz.InputError, match="all zero"):
        pz.fit("claims ~ site", INPUTS / "zero_group.csv", family="poisson", exposure="months", **options)


@pytest.mark.parametrize("scaling", ["standard", "none"])
def test_a_proper_prior_fits_collinear_columns_and_mixes(scaling):
    fit = pz.fit("y ~ km + miles", INPUTS / "collinear.csv", scaling=scaling, seed=1)
    assert len(fit.warnings) == 1 and "km, miles are collinear" in fit.warnings[0]
    assert fit.summary()["ess"].min() > 1000


def test_a_group_of_zero_counts_has_a_finite_posterior_and_a_warning():
    fit = pz.fit("claims ~ site", INPUTS / "zero_group.csv", family="poisson", exposure="months", seed=1)
    assert np.isfinite(fit.summary()).all(axis=None)
    assert "separation: site = A picks" in fit.warnings[0]


def test_a_cauchy_prior_with_no_posterior_mean_gives_the_median():
    fit = pz.fit("y ~ x", SEPARATED, prior="gelman", seed=1)
    row = fit.summary().loc["x"]
    assert row["estimate"] == np.median(fit.idata["posterior"]["beta"].sel(term="x"))
    assert np.isnan(row["sd"]) and "so the estimate is the median" in fit.warnings[1]
    # Uncentred, x separates only together with the intercept, and both means exist.
    raw = pz.fit("y ~ x", SEPARATED, prior="cauchy", scaling="none", seed=1)
    assert raw.summary()["estimate"].tolist() == pytest.approx(
        raw.idata["posterior"]["beta"].mean(("chain", "draw")).values
    )
