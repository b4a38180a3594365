from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import priorzoo as pz
from priorzoo.analysis.expansions.row_predictions import cornish_fisher, expanded_predictions
from priorzoo.analysis.fit import record_of
from priorzoo.diagnostics.convergence.quantile_error import bounds_ess_mcse
from priorzoo.models.predictor import Points


@pytest.mark.parametrize("law", [stats.loggamma(16.5), stats.t(21.2), stats.gamma(64)])
def test_cornish_fisher_is_close_at_the_most_skewness_and_kurtosis_admitted(law):
    mean, variance, skewness, kurtosis = law.stats("mvsk")
    for probability in (0.025, 0.975):
        exact = (law.ppf(probability) - mean) / variance**0.5
        error_of_draws = (0.025 * 0.975 / 16_000) ** 0.5 / stats.norm.pdf(1.96)
        assert cornish_fisher(probability, skewness, kurtosis) == pytest.approx(exact, abs=error_of_draws / 3)


def test_a_long_list_agrees_with_every_draw_on_ordinary_rare_and_outlying_rows(tall):
    fit, rows = tall
    fitted, table = record_of(fit), fit.predict()
    rare, outlying = np.flatnonzero(rows["region"] > "b"), np.argsort(-rows["spend"].to_numpy())[:40]
    some = np.r_[rare, outlying, 0 : len(rows) : 100]
    is_count, found = fitted.regression.family.kind == "count", table.iloc[some].dropna()
    some = found.index.to_numpy()
    eta = fitted.design.x[some] @ fitted.draws.reshape(-1, fitted.draws.shape[-1]).T
    means = np.exp(eta) if is_count else expit(eta)
    sds = means.std(axis=1, ddof=1)
    assert (abs(found["estimate"] - means.mean(axis=1)) < 1e-3 * sds).all()
    np.testing.assert_allclose(found["sd"], sds, rtol=2e-3)
    errors = np.array([bounds_ess_mcse(one, 0.025)[2] for one in means])
    gaps = (found[["lower", "upper"]].to_numpy() - np.quantile(means, [0.025, 0.975], axis=1).T) / errors
    assert np.sqrt((gaps**2).mean()) < 1 and abs(gaps).max() < 4
    assert abs(gaps[rows["region"][some] == "d"]).max() < 1e-6
    if "prediction_lower" not in table:
        return
    narrow = expanded_predictions(fitted, Points.of(fitted.design), fitted.design.size)[1][some]
    assert narrow.mean() > 0.6
    law = (
        stats.poisson(means[narrow])
        if is_count
        else stats.binom(rows[["size"]].to_numpy()[some[narrow]], means[narrow])
    )
    for name, probability in (("prediction_lower", 0.025), ("prediction_upper", 0.975)):
        counts = found[[name]].to_numpy()[narrow]
        assert (law.cdf(counts).mean(axis=1) > probability - 5e-4).all()
        assert (law.cdf(counts - 1).mean(axis=1) < probability + 5e-4).all()


@pytest.mark.parametrize("shape", ["normal", "skewed", "long tails", "three modes"])
def test_only_draws_near_a_normal_are_expanded_however_narrow(shape):
    rng = np.random.default_rng(0)
    fitted = record_of(pz.fit("y ~ 0 + x", {"x": [1, 2, 3, 4], "y": [0, 1, 0, 1]}, draws=50, seed=1))
    noise = {
        "normal": rng.normal(size=8_000),
        "skewed": rng.gamma(9, size=8_000) / 3,
        "long tails": rng.laplace(size=8_000),
        # Its first four moments are a normal's.
        "three modes": rng.choice([-1, 0, 0, 0, 0, 1], 8_000) * 3**0.5 + rng.normal(0, 0.01, 8_000),
    }[shape]
    fitted = replace(fitted, result=replace(fitted.result, draws=1e-3 * noise.reshape(4, -1, 1)))
    reliable = expanded_predictions(fitted, Points.of(fitted.design), None)[1]
    assert list(reliable) == [shape == "normal"] * 4
