"""What holds for every family, prior and method, tested over their registries."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import FIGURES, synthetic

import priorzoo as pz
from priorzoo.inference.registry import METHODS
from priorzoo.models.families import FAMILIES
from priorzoo.models.operations import array_ops
from priorzoo.priors.registry import PRIORS

FORMULA = "y ~ a + arm"
# Every method and prior takes Poisson counts, so each family, prior and method is met at least once.
CASES = [
    *({"family": family, "method": method} for family in FAMILIES for method in ("slice", "map", "mle")),
    *({"family": "binomial", "method": "map", "link": link} for link in FAMILIES["binomial"].links[1:]),
    *(
        {"family": "poisson", "prior": prior, "method": method}
        for prior in PRIORS
        for method in ("slice", "map")
        if METHODS[method].takes(PRIORS[prior]())
    ),
    *({"family": "poisson", "method": method} for method in METHODS if method not in ("slice", "map", "mle")),
]
QUICK = [case for case in CASES if not METHODS[case["method"]].through_pymc]


def name_of(case):
    return "-".join(case.values())


def sample(case):
    """Rows with an offset, some of them equal. The methods on log counts need counts well above zero."""
    frame, options = synthetic(case["family"], rows=30)
    frame = frame.assign(arm=np.where(frame["b"], "new", "old"), shift=np.linspace(-0.3, 0.3, 30)).drop(columns="b")
    if FAMILIES[case["family"]].count_part:
        frame["y"] *= 3
    elif FAMILIES[case["family"]].kind == "count":
        frame["y"] += 5
    return frame.iloc[np.r_[:30, :10, :5]].reset_index(drop=True), options


def fitted(case, frame, options, formula=FORMULA + " + offset(shift)", baseline="old", **more):
    settings = {"draws": 500, "chains": 2, "seed": 1, "reference": {"arm": baseline}} | more
    return pz.fit(formula, frame, **case, **options, **settings)


def assert_same_answer(found, expected, factors=1.0):
    """Equal to rounding where nothing is sampled, and otherwise within Monte Carlo error."""
    one, other = found.summary(), expected.summary()
    scale = np.r_[np.ones(3) * factors, np.ones(len(one) - 3)]
    if other["mcse"].isna().all():
        # The grid is refined to a tolerance, and its ends are interpolated.
        slack = (1e-3 if found.method == "quadrature" else 1e-5) * other[["sd"]].fillna(other["estimate"]).fillna(
            1
        ).to_numpy()
        np.testing.assert_array_less(
            np.nan_to_num(abs(one[FIGURES].to_numpy() * scale[:, None] - other[FIGURES].to_numpy())),
            np.broadcast_to(slack, (len(one), 4)),
        )
    else:
        error = np.hypot(one["mcse"].to_numpy() * scale, other["mcse"].to_numpy())
        assert (abs(one["estimate"].to_numpy() * scale - other["estimate"].to_numpy()) < 4.5 * error).all()


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_renamed_shuffled_and_counted_rows_give_the_same_answer_and_it_is_saved_whole(case, tmp_path):
    frame, options = sample(case)
    changed = frame.value_counts().rename("copies").reset_index().sample(frac=1, random_state=0)
    changed["arm"] = changed["arm"].map({"old": "A", "new": "B"})
    found = fitted(case, changed, options, baseline="A", frequency="copies", level=0.9)
    # PyMC's samplers take seconds to compile, and the slice sampler has the same posterior.
    plain = case | {"method": "slice"} if METHODS[case["method"]].through_pymc else case
    expected = fitted(plain, frame, options, level=0.9)
    assert_same_answer(found, expected)

    ours, theirs = found.lift("arm"), expected.lift("arm")
    draws = found.idata["posterior"]["beta"].isel(term=2)  # A lift of exactly zero is a win for neither arm.
    assert ours["p_best"].sum() == pytest.approx(float((draws != 0).mean()))
    np.testing.assert_allclose(ours[["n", "observed"]], theirs[["n", "observed"]])
    assert abs(ours["lift"].iloc[1] - theirs["lift"].iloc[1]) < 4.5 * theirs["lift_sd"].iloc[1] * np.sqrt(2 / 300)

    loaded = pz.load(found.save(tmp_path / "fit.nc"))
    for ask in (pz.Fit.summary, pz.Fit.predict, lambda fit: fit.lift("arm"), lambda fit: fit.predict(changed)):
        pd.testing.assert_frame_equal(ask(loaded), ask(found), check_exact=True)
    assert_questions_follow_from_the_draws(loaded, changed)


def assert_questions_follow_from_the_draws(fit, frame):
    """Every question about the mean agrees with its draws, and new responses scatter about those."""
    size, step = frame.get("n", pd.Series(1, frame.index)).to_numpy(), 1e-6
    means, responses, moved = (
        fit.predict_draws(rows, kind).to_numpy().reshape(-1, len(frame))
        for rows, kind in ((None, "mean"), (None, "response"), (frame.assign(a=frame["a"] + step), "mean"))
    )
    np.testing.assert_allclose(np.quantile(means, [0.05, 0.95], axis=0).T, fit.predict()[["lower", "upper"]])
    surplus = (responses - size * means).sum(axis=1)
    assert abs(surplus.mean()) < 4.5 * surplus.std() / np.sqrt(len(surplus))
    slopes = np.average((moved - means) / step, axis=1, weights=size * frame["copies"])
    assert fit.slopes("a")["sd"].item() == pytest.approx(slopes.std(ddof=1), rel=1e-4)
    # Quadrature's summary is from its grid, and its hypotheses are from draws.
    gap = fit.hypothesis("a - Intercept > 0").iloc[0]
    contrast = np.array([-1, 1])
    variance = contrast @ fit.covariance().iloc[:2, :2] @ contrast
    assert gap["sd"] == pytest.approx(np.sqrt(variance), rel=0.2 if fit.method == "quadrature" else 1e-6)


# Vachon's estimators are defined on the raw coefficients, so they follow the units by design.
FOLLOW_UNITS = ("hierarchical", "naylor_smith", "tierney_kadane")


@pytest.mark.parametrize("case", [case for case in QUICK if case["method"] not in FOLLOW_UNITS], ids=name_of)
def test_a_predictors_unit_changes_only_its_coefficient(case):
    frame, options = sample(case)
    expected = fitted(case, frame, options)
    assert_same_answer(fitted(case, frame.assign(a=frame["a"] * 1e4), options), expected, np.array([1, 1e4, 1]))


@pytest.mark.parametrize("case", QUICK, ids=name_of)
def test_the_average_prediction_matches_the_sample(case):
    frame, options = sample(case)
    fit = fitted(case, frame, options)
    table, size = fit.predict(), frame.get("n", 1)
    # The link of the family's own makes this exact for maximum likelihood. The others differ by much less than an sd.
    assert (table["estimate"] * size).mean() == pytest.approx(frame["y"].mean(), abs=(table["sd"] * size).mean())


@pytest.mark.parametrize("case", [case for case in QUICK if case["family"] == "binomial"], ids=name_of)
def test_trials_written_out_give_the_same_answer(case):
    frame, options = sample(case)
    rows = frame.loc[frame.index.repeat(frame["n"])]
    rows = rows.assign(y=(rows.groupby(level=0).cumcount() < rows["y"]).astype(int))
    assert_same_answer(fitted(case, rows, {}), fitted(case, frame, options))


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_probabilities_add_to_one_and_have_the_stated_moments(family):
    rng = np.random.default_rng(0)
    for link in map(family.link, family.links):
        for _ in range(8):
            eta = rng.uniform(0.3, 2) if link.name == "inverse" else rng.uniform(-1.5, 2)
            extras = [np.array(extra.to_user(rng.normal(extra.loc, 0.5))) for extra in family.extras]
            discrete = family.kind in ("binary", "count")
            y = np.arange(8.0 if family.kind == "binary" else 3000.0)
            if not discrete:
                y = np.linspace(-40, 40, 20_001) if family.kind == "real" else np.geomspace(1e-14, 1e3, 20_001)
            density = np.exp(family.log_density(array_ops(), link, y, np.full(len(y), eta), 7.0, *extras))
            total, mean, square = (
                (density * y**k).sum() if discrete else integrate.simpson(density * y**k, x=y) for k in range(3)
            )
            trials = 7.0 if family.kind == "binary" else 1.0
            stated = family.mean(link, np.array([eta]), *extras)
            expected = [1, trials * stated[0], np.ravel(family.variance(stated, trials, *extras))[0]]
            assert [total, mean, square - mean**2] == pytest.approx(expected, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_counted_rows_answer_every_question_as_the_rows_written_out(family):
    case = {"family": family}
    frame, options = sample(case)
    counted = frame.value_counts(sort=False).rename("copies").reset_index()
    formula = FORMULA + " + offset(shift)"
    short, long = (
        pz.glm(formula, counted, frequency="copies", **case, **options),
        pz.glm(formula, frame, **case, **options),
    )
    for ask in (
        lambda glm: glm.statistics().drop("durbin_watson", errors="ignore"),
        pz.GLM.summary,
        pz.GLM.test,
        pz.GLM.vif,
    ):
        np.testing.assert_allclose(ask(short), ask(long), rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(short.residuals(), long.residuals()[:30], rtol=1e-5, atol=1e-8)

    short, long = fitted(case, counted, options, frequency="copies"), fitted(case, frame, options)
    np.testing.assert_allclose(short.loo(), long.loo(), rtol=0.02, atol=1)
    (ours, error, _), (theirs, other_error, _) = short.log_marginal(), long.log_marginal()
    assert ours == pytest.approx(theirs, abs=4 * np.hypot(error, other_error) + 1e-6)
    assert short.predict_grid().index.equals(long.predict_grid().index)
