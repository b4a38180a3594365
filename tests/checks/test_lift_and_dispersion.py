"""An answer is checked against the data, and the remedy that a warning names leads to the right one."""

import json
import re
import shlex
from warnings import catch_warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import FITS, reference, synthetic

import priorzoo as pz
from benchmarks import false_alarms


def formula_in(warnings):
    (formula,) = {found for text in warnings for found in re.findall(r'as in "([^"]+)"', text)}
    return formula


def said(fit, *question, **options):
    return [*fit.warnings, *fit.lift(*question, **options).attrs["warnings"]]


def written_out(frame, successes, trials):
    rows = frame.loc[frame.index.repeat(frame[trials])]
    return rows.assign(**{successes: (rows.groupby(level=0).cumcount() < rows[successes]).astype(int)})


@pytest.mark.parametrize("method", ["slice", "mle"])
@pytest.mark.parametrize("aggregated", [True, False])
def test_numbered_arms_fitted_as_a_slope_are_told_to_become_a_factor(method, aggregated):
    data, options = pd.read_csv(FITS / "numbered_variants.csv"), {"trials": "sent"}
    if not aggregated:
        data, options = written_out(data, "clicks", "sent"), {}
    fit = pz.fit("clicks ~ variant", data, method=method, seed=1, **options)
    with pytest.warns(pz.PriorzooWarning, match=r"arms contradict.*variant is 2, the data have 6.4%.*C\(variant\)"):
        table = fit.lift("variant")
    assert table["n"].tolist() == [5000] * 3 and table["observed"].tolist() == [0.04, 0.064, 0.042]
    mended = pz.fit(formula_in(said(fit, "variant")), data, method=method, seed=1, **options)
    best = mended.lift("variant").loc["2"]
    assert not said(mended, "variant")
    assert best["relative_lift"] == pytest.approx(0.6, abs=0.02) and best["p_best"] > 0.99


def test_segments_with_no_interaction_are_told_to_add_it(cli):
    flags = shlex.split("--trials sent --treatment offer --control none --by region --seed 1 --format json")
    file = FITS / "by_without_interaction.csv"
    first = json.loads(cli("fit", file, "bought ~ offer + region", *flags).out)
    assert any("segments contradict" in text and "offer * region" in text for text in first["warnings"])
    second = json.loads(cli("fit", file, formula_in(first["warnings"]), *flags).out)
    west = pd.DataFrame(second["lift"]).set_index(["segment", "treatment"]).loc["West", "coupon"]
    assert not second["warnings"] and west["relative_lift"] == pytest.approx(-0.2, abs=0.02)
    assert (west["n"], west["observed"]) == (5000, 0.032)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin", "gaussian", "gamma"])
@pytest.mark.parametrize("by", ["region", "age"])
def test_an_effect_that_differs_by_segment_is_found_in_every_family(family, by):
    rng, rows = np.random.default_rng(0), 1200
    frame = pd.DataFrame(
        {"offer": rng.choice(["a", "b"], rows), "region": rng.choice(["E", "W"], rows), "age": rng.normal(size=rows)}
    )
    eta = (frame["offer"] == "b") * (np.where(frame["region"] == "E", 0.7, -0.7) if by == "region" else frame["age"])
    draw = {"binomial": rng.binomial(1, special.expit(eta)), "gaussian": rng.normal(eta)}
    frame["y"] = draw.get(family, rng.gamma(4, np.exp(eta) / 4) if family == "gamma" else rng.poisson(np.exp(eta)))
    options = {"family": family, "method": "map", "draws": 50}
    warnings = pz.fit("y ~ offer + region + age", frame, **options).lift("offer", by=by).attrs["warnings"]
    mended = pz.fit(formula_in(warnings), frame, **options)
    assert not mended.lift("offer", by=by).attrs["warnings"]


def test_a_confounder_parts_the_model_from_the_raw_rates_with_no_alarm():
    rng = np.random.default_rng(0)
    keen = rng.integers(2, size=6000)
    mailed = rng.binomial(1, 0.15 + 0.7 * keen)
    data = {"keen": keen, "mailed": mailed, "y": rng.binomial(1, special.expit(-2 + 2 * keen))}
    table = pz.fit("y ~ mailed + keen", data, seed=1).lift("mailed")
    assert table["observed"].diff().iloc[1] > 0.2 and abs(table["lift"].iloc[1]) < 3 * table["lift_sd"].iloc[1]
    assert not table.attrs["warnings"]


@pytest.mark.parametrize("make", [pz.fit, pz.glm, pz.compare])
def test_overdispersed_totals_are_warned_of_once(make):
    found = make("clicks ~ variant", FITS / "daily_totals.csv", trials="sent")
    assert sum("totals are overdispersed: they vary 33.8 times" in text for text in found.warnings) == 1


def test_the_family_named_for_overdispersed_totals_names_no_false_winner():
    daily = pd.read_csv(FITS / "daily_totals.csv")
    (warning,) = pz.fit("clicks ~ variant", daily, trials="sent", seed=1).warnings
    assert 'use family="betabinomial"' in warning
    mended = pz.fit("clicks ~ variant", daily, trials="sent", seed=1, **dict(warning.options))
    rates = [rows["clicks"] / rows["sent"] for _, rows in daily.groupby("variant")]
    row = mended.lift("variant").loc["B"]
    assert row["lift_sd"] == pytest.approx(np.hypot(*map(stats.sem, rates)), rel=0.2)
    assert row["lift_lower"] < 0 < row["lift_upper"] and not said(mended, "variant")


def test_a_missing_term_is_named_before_another_family():
    totals = pd.concat([pd.read_csv(FITS / "by_without_interaction.csv")] * 3)
    (warning,) = pz.fit("bought ~ offer + region", totals, trials="sent", method="mle").warnings
    assert "A missing term would explain it" in warning and not warning.options
    assert not pz.fit(formula_in([warning]), totals, trials="sent", method="mle").warnings


def test_a_leaning_prior_is_told_to_take_the_control_as_its_baseline(cli):
    flags = shlex.split("--trials sent --treatment variant --control control --seed 1 --format json --prior")
    command = ["fit", FITS / "control_sorts_last.csv", "clicks ~ variant", *flags, "normal(mean=1, variance=0.1)"]
    first = json.loads(cli(*command).out)
    assert first["coefficients"][1]["term"] == "variant[T.control]"
    conflict, warning = first["warnings"]
    assert "conflicts with the data" in conflict
    second = json.loads(cli(*command, *shlex.split(warning.rpartition("add ")[2].rstrip("."))).out)
    assert not second["warnings"] and second["lift"][1]["relative_lift"] == pytest.approx(0.94, abs=0.03)


def test_a_prior_that_overrules_the_data_is_blamed_in_place_of_the_formula():
    fit = pz.fit(
        "clicks ~ C(variant)", FITS / "numbered_variants.csv", trials="sent", prior="normal(scale=0.02)", seed=1
    )
    conflict, warning = said(fit, "variant")
    assert "conflicts with the data" in conflict
    assert warning.startswith("The prior pulls this lift") and "variant is 2" in warning


def test_the_default_control_is_the_baseline_of_the_contrast():
    fit = pz.fit("clicks ~ C(variant, Treatment('control'))", FITS / "control_sorts_last.csv", trials="sent")
    assert fit.lift("variant").index.tolist() == ["control", "banner"]


@pytest.mark.parametrize("design", false_alarms.DESIGNS)
@pytest.mark.long
def test_a_true_model_seldom_raises_an_alarm(design):
    assert false_alarms.alarms(design, 30) <= stats.binom.ppf(0.995, 30, 0.02)


@pytest.mark.parametrize("exposure", [{"exposure": "months"}, {}])
def test_a_contact_is_a_row_with_its_exposure(exposure):
    formula = "orders ~ offer" if exposure else "orders ~ offer + offset(log(months))"
    fit = pz.fit(formula, FITS / "exposure_profit.csv", family="poisson", method="mle", **exposure)
    row = fit.lift("offer", "none", cost=10, value=20).loc["coupon"]
    assert row[["lift", "profit", "cost_per_conversion"]].tolist() == pytest.approx([4 / 12, 70, 2.5])
    assert row[["n", "exposure", "observed"]].tolist() == [4, 48, 0.75]


def test_the_words_name_each_unit(cli):
    flags = shlex.split("--family poisson --exposure months --treatment offer --control none --cost 10 --value 20")
    out = cli("fit", FITS / "exposure_profit.csv", "orders ~ offer", *flags, "--method", "mle").out
    assert "+0.333 orders per unit of months" in out
    assert "Expected profit a contact: +70. A contact is one row, whose months averages 12." in out


def test_whole_weights_are_told_to_be_frequencies(cli):
    command = ["fit", FITS / "counted_rows.csv", "y ~ arm", "--method", "mle", "--format", "json"]
    assert "pass --frequency n in place of --weights" in cli(*command, "--weights", "n").err
    counted = json.loads(cli(*command, "--frequency", "n").out)
    slope = counted["coefficients"][1]
    assert not counted["warnings"] and [slope["estimate"], slope["sd"]] == pytest.approx(
        [np.log(2.25), np.sqrt(1 / 100 + 1 / 900 + 1 / 200 + 1 / 800)]
    )


def test_a_lift_over_many_rows_is_that_of_every_draw():
    rng, rows = np.random.default_rng(0), 20_000
    frame = pd.DataFrame({"arm": rng.choice(list("abcde"), rows), "x": rng.lognormal(0, 0.7, rows)})
    frame["y"] = rng.binomial(1, special.expit(-3 + 0.5 * frame["x"] + 0.2 * (frame["arm"] == "c")))
    fit = pz.fit("y ~ arm + x", frame, draws=500, seed=1)
    beta = fit.idata["posterior"]["beta"].values.reshape(-1, 6)
    shifts = np.c_[np.zeros(len(beta)), beta[:, 1:5]] + beta[:, :1]
    x = frame["x"].to_numpy()
    odds_against = (np.outer(np.exp(-arms), np.exp(-b[5] * x)) for arms, b in zip(shifts, beta, strict=True))
    means = np.array([(1 / (1 + odds)).mean(axis=1) for odds in odds_against])
    gains, table = means[:, 1:] - means[:, :1], fit.lift("arm").iloc[1:]
    errors = table[["lift_lower", "lift_upper"]].to_numpy().T - np.quantile(gains, [0.025, 0.975], axis=0)
    assert (abs(errors) < 0.02 * gains.std(axis=0)).all()


def test_a_known_group_has_its_own_effect_and_a_new_one_is_averaged_over(shared_data, tmp_path):
    ticks = pd.read_csv(shared_data("grouseticks.csv"))
    fit = pz.fit("TICKS ~ C(YEAR) + cHEIGHT", ticks, family="poisson", group="BROOD", draws=500, chains=2, seed=1)
    fit = pz.load(fit.save(tmp_path / "fit.nc"))
    table, expected = fit.lift("YEAR"), reference("r_values")["groups"]["grouseticks"]["mean_by_year"]
    # R's figures are at a mode, which is near a posterior mean but not equal to it.
    assert (abs(table["mean"] - pd.Series(expected)) < 0.5 * table["mean_sd"]).all()
    posterior = fit.idata["posterior"].to_dataset().stack(sample=("chain", "draw"))
    row = ticks.iloc[:1]
    eta = posterior["beta"].sel(term="Intercept") + posterior["beta"].sel(term="cHEIGHT") * row["cHEIGHT"].item()
    own = np.exp(eta + posterior["group_effect"].sel(group=str(row["BROOD"].item()))).mean()
    averaged = np.exp(eta + posterior["group_sd"] ** 2 / 2).mean()
    assert [fit.predict()["estimate"][0], fit.predict(row)["estimate"][0]] == pytest.approx([float(own)] * 2)
    for unnamed in (row.assign(BROOD=99_999), row.drop(columns="BROOD")):
        with pytest.warns(pz.PriorzooWarning, match="average over groups"):
            assert fit.predict(unnamed)["estimate"][0] == pytest.approx(float(averaged))


def test_a_multilevel_fit_by_maximum_likelihood_predicts_as_statsmodels_does():
    from statsmodels.formula.api import mixedlm

    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": rng.integers(12, size=90), "x": rng.normal(size=90)})
    frame["y"] = rng.normal(frame["x"] + 2 * rng.normal(size=12)[frame["g"]])
    fit = pz.fit("y ~ x", frame, family="gaussian", group="g", method="mle")
    expected = mixedlm("y ~ x", frame, groups="g").fit(reml=False).fittedvalues
    assert fit.predict(frame)["estimate"].tolist() == pytest.approx(expected.tolist(), abs=1e-4)


@pytest.mark.parametrize("method", ["slice", "quadrature"])
def test_a_variance_that_does_not_exist_is_not_printed(method, tmp_path):
    fit = pz.fit("y ~ x", {"x": range(1, 9), "y": [0, 0, 0, 1, 1, 1, 1, 1]}, prior="gelman", method=method, seed=1)
    for one in (fit, pz.load(fit.save(tmp_path / "fit.nc"))):
        assert one.summary()[["sd", "mcse"]].isna().all(axis=None) and one.covariance().isna().all(axis=None)
        assert one.summary()[["estimate", "lower", "upper"]].notna().all(axis=None)
    assert any("no posterior variance" in text for text in fit.warnings)


@pytest.mark.parametrize("method", ["slice", "mle"])
def test_a_generalized_poisson_of_zeros_and_ones_predicts_their_mean(method):
    fit = pz.fit("y ~ 1", {"y": [1] * 140 + [0] * 60}, family="genpoisson", method=method, seed=1)
    row = fit.predict().iloc[0]
    assert row["estimate"] == pytest.approx(0.7, abs=0.3 * row["sd"])
    assert any("not a ratio of means" in text for text in fit.warnings)


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_a_cubic_in_calendar_years_has_the_intervals_of_an_orthogonal_one(family):
    file, cubics = FITS / "years.csv", ("c ~ yr + I(yr**2) + I(yr**3)", "c ~ poly(yr, 3)")
    raw, orthogonal = (pz.glm(formula, file, family=family) for formula in cubics)
    np.testing.assert_allclose(raw.predict(), orthogonal.predict(), rtol=1e-5)
    assert raw.test(raw.terms)["wald"].item() == pytest.approx(orthogonal.test()["wald"].item(), rel=1e-5)
    raw, orthogonal = (pz.fit(formula, file, family=family, method="mle", seed=1).predict() for formula in cubics)
    np.testing.assert_allclose(raw["sd"], orthogonal["sd"], rtol=0.01)


def test_a_line_that_rules_out_the_best_arm_is_warned_of_though_it_fits():
    data = {"arm": [1, 2, 3], "sent": 5000, "clicks": [205, 255, 212]}
    warnings = said(pz.fit("clicks ~ arm", data, trials="sent", seed=1), "arm")
    mended = pz.fit(formula_in(warnings), data, trials="sent", seed=1)
    assert "make 2 the best" in warnings[0] and mended.lift("arm")["p_best"].idxmax() == "2" and not said(mended, "arm")


def test_a_level_called_control_is_pointed_out_when_none_is_named(cli):
    command = ["fit", FITS / "control_sorts_last.csv", "clicks ~ variant", "--trials", "sent", "--treatment", "variant"]
    assert "add --control control." in cli(*command).err and not cli(*command, "--control", "control").err


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ I(a > 0 & b)", "in brackets"),
        ("I(y > 0 | b) ~ a", "in brackets"),
        ("y ~ I(a > 0 & b < 1)", "in brackets"),
        ("y ~ a %in% C(b)", "write a:b"),
        ("y ~ C(b, contr.treatment(2))", "with no number"),
    ],
)
def test_what_r_reads_in_another_way_is_never_fitted_in_silence(formula, remedy):
    either = pytest.raises((pz.InputError, pz.PriorzooWarning), match=remedy)
    with catch_warnings(action="error", category=pz.PriorzooWarning), either:
        pz.fit(formula, synthetic("gaussian")[0], family="gaussian", method="map")


@pytest.mark.parametrize(
    "options", [{"family": "betabinomial", "trials": "sent"}, {"family": "negbin", "exposure": "sent"}]
)
def test_a_lift_that_large_rows_reverse_is_warned_of_with_a_remedy(options):
    days = pd.MultiIndex.from_product([range(28), ["A", "B"]], names=["day", "arm"]).to_frame(False)
    large = days["day"] % 7 == 0
    days["sent"] = np.where(large, 50_000, 500)
    rates = np.where(days["arm"] == "A", 0.05, np.where(large, 0.035, 0.075))
    days["clicks"] = np.random.default_rng(0).binomial(days["sent"], rates)
    warnings = said(pz.fit("clicks ~ arm", days, seed=1, **options), "arm")
    assert "average prediction" in warnings[0] and "arm is B and the row is large" in warnings[1]
    mended = pz.fit(formula_in(warnings), days, seed=1, **options)
    table = mended.lift("arm")
    assert table.loc["B", "lift"] == pytest.approx(table["observed"].diff()["B"], abs=table.loc["B", "lift_sd"])
    assert table.loc["B", "lift_upper"] < 0 and not said(mended, "arm")


@pytest.mark.parametrize("method", ["slice", "map", "mle"])
def test_one_row_an_arm_says_nothing_of_overdispersion(method):
    totals = {"arm": list("ABC"), "sent": 90_000, "clicks": [4_000, 5_200, 6_000]}
    fit = pz.fit("clicks ~ arm", totals, family="betabinomial", trials="sent", method=method, seed=1)
    assert "say nothing of overdispersion" in fit.warnings[-1] and "not overdispersed" not in " ".join(fit.warnings)


def test_a_point_estimate_with_a_coefficient_a_day_is_said_to_be_too_sure():
    options = {"family": "betabinomial", "trials": "sent", "seed": 1}
    best, sampled = (
        pz.fit("clicks ~ variant + C(date)", FITS / "daily_totals.csv", method=method, **options)
        for method in ("mle", "slice")
    )
    assert "too narrow" in best.warnings[-1] and "too narrow" not in " ".join(sampled.warnings)
    assert best.summary()["sd"].iloc[1] < 0.8 * sampled.summary()["sd"].iloc[1]
