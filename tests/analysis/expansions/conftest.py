"""Synthetic fits of many rows, whose posteriors are skewed by rare levels and a heavy-tailed column."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import priorzoo as pz

ROWS = 12_000


def awkward_rows(family):
    rng = np.random.default_rng(1)
    region = np.repeat(list("abcd"), [ROWS - 520, 500, 14, 6])
    x, spend, arm = rng.normal(size=ROWS), np.abs(rng.standard_t(1.5, ROWS)), rng.integers(2, size=ROWS)
    eta = -1.5 + 0.5 * x + 0.01 * np.minimum(spend, 100) + 0.2 * arm + 0.3 * (region == "b")
    size = rng.integers(1, 30, ROWS) if family == "totals" else np.ones(ROWS, dtype=int)
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(size, expit(eta))
    return pd.DataFrame({"x": x, "spend": spend, "arm": arm, "region": region, "size": size, "y": y * (region != "d")})


@pytest.fixture(scope="session", params=["binomial", "poisson", "totals"])
def tall(request):
    """The fit and its rows. Level d has no event, so its coefficient keeps the prior's long tail."""
    rows = awkward_rows(request.param)
    options = {"trials": "size"} if request.param == "totals" else {"family": request.param}
    return pz.fit("y ~ x + spend + arm + region", rows, draws=2_000, seed=1, **options), rows
