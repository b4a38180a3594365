import numpy as np
import pandas as pd
import pytest
from scipy import special

from priorzoo.analysis.fitting import specify
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.slice.subsampling import expansion as expansions
from priorzoo.inference.slice.subsampling.expansion import shared_expansion
from priorzoo.inference.slice.subsampling.minibatch import approximate_likelihood, draw_minibatch
from priorzoo.models.collapse import collapse, prior_table

KERNELS = [("binomial", "logit"), ("binomial", "probit"), ("binomial", "loglog"), ("poisson", "log")]


def counted_rows(family, link, formula="y ~ a + spend + rare + offset(shift)", **options):
    """Trials or exposures, frequencies and an offset, with a skewed column and a level of eight rows."""
    rng, n = np.random.default_rng(1), 3_000
    frame = pd.DataFrame({"a": rng.normal(size=n), "spend": rng.lognormal(0, 1.5, n), "rare": np.arange(n) < 8})
    frame = frame.assign(shift=rng.normal(0, 0.3, n), size=rng.integers(1, 4, n), copies=rng.integers(1, 3, n))
    frame["y"] = rng.binomial(frame["size"], special.expit(0.4 * frame["a"] - 3)) * ~frame["rare"]
    options["trials" if family == "binomial" else "exposure"] = "size"
    regression = specify(formula, frame, family=family, link=link, frequency="copies", prior="normal", **options)
    return collapse(regression), prior_table(regression)


def at_distance(expansion, direction, distance):
    return expansion.centre + direction * distance / expansion.distance(expansion.centre + direction)


@pytest.mark.parametrize(("family", "link"), KERNELS)
def test_a_minibatchs_likelihood_ratio_is_unbiased_inside_and_beyond_the_inner_radius(family, link):
    """Given theta, the mean of p(other, auxiliaries) / p(theta, auxiliaries) is p(other) / p(theta)."""
    rows, table = counted_rows(family, link)
    expansion, rng = shared_expansion(rows), np.random.default_rng(1)
    assert 8 <= len(expansion.exact.y) < 300
    for distances in ((2.0, 3.0), (expansion.inner + 1.0, expansion.inner + 1.3)):
        thetas = np.array([at_distance(expansion, np.array([1.0, 0.5, 0, 0]), one) for one in distances])
        truth = np.diff(log_posteriors(rows, table, thetas))
        batches = (draw_minibatch(rows, expansion, thetas[0], rng) for _ in range(700))
        ratios = np.exp([np.diff(log_posteriors(batch, table, thetas)) - truth for batch in batches])
        error = ratios.std() / np.sqrt(len(ratios))
        assert abs(ratios.mean() - 1) < 4 * error < 0.2


@pytest.mark.parametrize(("family", "link"), KERNELS)
@pytest.mark.parametrize("beyond", [0.0, 3.0])
def test_each_rate_covers_its_rows_remainder_in_that_rows_worst_direction(family, link, beyond):
    rows, table = counted_rows(family, link)
    expansion, flat = shared_expansion(rows), table.copy()
    flat["inverse_scale"], radius, closest = 0.0, expansion.inner + beyond, 0.0
    sampled = np.flatnonzero(expansion.taylor[:, -1] > 1e-7)
    for i in [*sampled[::60], *np.argsort(expansion.taylor[:, -1])[-20:]]:
        eta, _, slope, information, rate = expansion.taylor[i]
        one, metric = expansions.take_rows(rows, np.array([i])), expansion.axes.xt @ expansion.axes.xt.T
        direction = np.linalg.solve(metric, rows.xt[:, i])
        thetas = np.array([at_distance(expansion, direction, distance) for distance in (0, -radius, radius)])
        values, moves = log_posteriors(one, flat, thetas), thetas @ one.xt[:, 0] + one.offset - eta
        remainders = values - values[0] - moves * (slope - moves * information / 2)
        closest = max(closest, abs(remainders).max() / (rate * expansion.growth(radius)))
    assert (0.5 if beyond == 0 else 0.0) < closest <= 1


@pytest.mark.parametrize(
    "formula", ["y ~ a + spend + rare", "y ~ a + I(2 * a) + spend", "y ~ I(a + 2000) + I((a + 2000) ** 2) + spend"]
)
def test_the_gaussian_is_the_sum_of_its_rows_quadratics_however_ill_conditioned(formula):
    rows, table = counted_rows("binomial", "logit", formula, scaling="none")
    expansion, rng = shared_expansion(rows), np.random.default_rng(1)
    # Least squares finds changes of the coefficients that move the linear predictor by a few sds.
    units = np.linalg.norm(rows.xt, axis=1)
    changes = np.linalg.lstsq(rows.xt.T / units, rng.normal(0, 3, (len(rows.y), 5)), rcond=1e-12)[0].T / units
    thetas = np.array([expansion.centre, *(expansion.centre + changes)])
    _, _, slope, information, rate = expansion.taylor.T
    moves = (thetas - expansion.centre) @ rows.xt
    expected = (moves * (slope - moves * information / 2)) @ (rate > 0)
    table["inverse_scale"] = 0.0
    found = log_posteriors(approximate_likelihood(expansion), table, thetas)
    found -= log_posteriors(expansion.exact, table, thetas)
    assert abs(expected[1:]).min() > 0.1
    np.testing.assert_allclose(found - found[0], expected, atol=1e-5)


def test_a_rare_levels_coefficient_can_roam_without_moving_the_radius():
    rows, _ = counted_rows("binomial", "logit", scaling="none")
    expansion = shared_expansion(rows)
    assert expansion.distance(expansion.centre - [0, 0, 0, 1e4]) < 0.1
