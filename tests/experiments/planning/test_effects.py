"""The prior on an offer's effect, as a table."""

import numpy as np
import pytest
from scipy import stats

from priorzoo.experiments.planning.effects import tabulate
from priorzoo.priors.parse import parse


@pytest.mark.parametrize(
    ("locs", "scales"),
    [([0] * 20, np.geomspace(0.001, 2, 20)), ([0.03] * 20, np.geomspace(0.001, 2, 20)), ([0.7, 0], [0.001, 1])],
)
def test_narrow_wide_and_off_centre_parts_keep_their_mass_and_moments(locs, scales):
    parts = ", ".join(f"normal(loc={loc}, scale={scale})" for loc, scale in zip(locs, scales, strict=True))
    table, normals = tabulate(parse(f"mixture({parts})")), stats.norm(locs, scales)
    chances = np.linspace(0.001, 0.999, 101)
    np.testing.assert_allclose(normals.cdf(table.quantile(chances)[:, None]).mean(axis=1), chances, atol=5e-4)
    assert table.chance_of_sign(1) == pytest.approx(normals.sf(0).mean(), abs=2e-5)
    assert table.masses @ table.nodes**2 == pytest.approx(np.mean(np.square(locs) + np.square(scales)), rel=1e-4)


@pytest.mark.parametrize("spec", ["cauchy(scale=0.01)", "laplace(loc=0.1, scale=1e-3)", "gumbel", "normal(scale=1e6)"])
def test_the_quantiles_are_scipys(spec):
    prior, chances = parse(spec), np.linspace(0.01, 0.99, 50)
    loc, scale = prior.location_and_scale
    np.testing.assert_allclose(
        prior.standard().cdf((tabulate(prior).quantile(chances) - loc) / scale), chances, atol=5e-4
    )
