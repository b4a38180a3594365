"""Marginal likelihoods have the right constants, and an error that matches their scatter."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.inference.marginal_likelihood import log_marginal

COUNTS = [3, 7, 0, 12, 5, 1, 30, 2]


def test_the_bridges_stated_error_matches_its_scatter_about_the_exact_value():
    def cell(count):
        return integrate.quad(
            lambda b: stats.poisson.pmf(count, np.exp(b)) * stats.t.pdf(b, 3), -300, 8, points=[-9, 0]
        )

    exact = np.log([cell(count)[0] for count in COUNTS]).sum()
    data, prior = {"y": COUNTS, "g": list("abcdefgh")}, "student(df=3, loc=0, scale=1)"
    regression = specify("y ~ 0 + g", data, family="poisson", prior=prior, scaling="none")
    logs, errors = np.array([log_marginal(regression, np.random.SeedSequence(seed))[:2] for seed in range(50)]).T
    # The root mean square of 50 standard normals has a standard error of 0.1.
    assert np.sqrt(np.mean(((logs - exact) / errors) ** 2)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("prior", ["normal", "conjugate"])
def test_counted_rows_have_the_evidence_of_rows_written_out(prior):
    frame = pd.DataFrame({"x": [0, 1, 2, 3], "y": [2, 3, 7, 6], "t": [1, 2, 2, 1.5], "n": [3, 1, 4, 2]})
    options = {"family": "poisson", "exposure": "t", "prior": prior, "method": "map"}
    counted = pz.fit("y ~ x", frame, frequency="n", **options)
    written = pz.fit("y ~ x", frame.loc[frame.index.repeat(frame["n"])], **options)
    assert counted.log_marginal()["log_marginal"] == pytest.approx(written.log_marginal()["log_marginal"], abs=1e-6)
