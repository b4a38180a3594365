"""A fit goes back into plain PyMC, and any PyMC distribution into a campaign."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special
from support import small_spec

import priorzoo as pz
from priorzoo.priors.parse import parse
from priorzoo.simulations.spec.schema.keys import Spec
from priorzoo.simulations.spec.study import Study

RANDOM_ARGUMENTS = {
    "normal mixture": lambda sd: pm.NormalMixture.dist([0.5, 0.5], mu=[0, 0], sigma=[0.1, sd]),
    "mixture": lambda sd: pm.Mixture.dist([0.3, 0.7], [pm.Normal.dist(0, sd), pm.StudentT.dist(3)]),
    "censored": lambda sd: pm.Censored.dist(pm.Normal.dist(0, sd), -1, 1),
    "truncated": lambda sd: pm.Truncated.dist(pm.StudentT.dist(3, sigma=sd), lower=0),
    "random scale": lambda sd: pm.Normal.dist(0, 2 * pm.HalfNormal.dist(sd)),
    "walk": lambda sd: pm.GaussianRandomWalk.dist(0, sd, init_dist=pm.Normal.dist(), steps=2),
}


@pytest.mark.parametrize("build", RANDOM_ARGUMENTS.values(), ids=RANDOM_ARGUMENTS)
def test_a_label_depends_on_the_distribution_and_on_nothing_else(build):
    assert parse(build(2.0)).label == parse(build(2.0)).label != parse(build(3.0)).label


def test_the_labels_in_stored_campaigns_stay():
    assert parse(pm.SkewNormal.dist(alpha=2)).label == "pm.SkewNormal(0., 1., 2)"
    assert parse(pm.TruncatedNormal.dist(0, 1, lower=0)).label == "pm.TruncatedNormal(0, 1, 0, inf)"
    assert parse(pm.MvNormal.dist(np.zeros(2), np.eye(2))).label == "pm.MvNormal([0., 0.], [[1., 0.],\n [0., 1.]])"


def test_a_campaign_under_a_mixture_has_the_fingerprint_that_resuming_needs():
    def fingerprint(sd):
        spec = small_spec(estimators=[{"prior": RANDOM_ARGUMENTS["normal mixture"](sd)}])
        return Study.of(Spec.model_validate(spec)).fingerprint

    assert fingerprint(2.0) == fingerprint(2.0) != fingerprint(3.0)


def test_pymc_predicts_from_a_fit_with_groups_and_from_its_saved_copy(tmp_path):
    frame = pd.DataFrame({"y": [5, 20, 35, 12], "n": 50, "g": list("abcd")})
    fitted = pz.fit("y ~ 1 + (1|g)", frame, trials="n", draws=200, chains=1, seed=1)
    fitted.save(tmp_path)
    for fit in (fitted, pz.load(tmp_path)):
        posterior = fit.idata["posterior"]
        means = 50 * special.expit(posterior["beta"].values + posterior["1|g"].values)
        with fit.model:
            drawn = pm.sample_posterior_predictive(
                fit.idata, random_seed=1, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
            )
        errors = (drawn["posterior_predictive"]["y"].values - means)[0]
        assert (abs(errors.mean(axis=0)) < 4 * np.sqrt(50 / 4 / len(errors))).all()
