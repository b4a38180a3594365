"""A seed gives the samples that it always gave, alone or in a chunk. Stored campaigns are extended on that footing."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from support import study_of

from priorzoo.simulations.spec.schema import keys
from priorzoo.simulations.spec.study import Study

ARMS, X = {"groups": ["a", "b"]}, {"name": "x", "distribution": "normal"}
FILE = pd.DataFrame({"x": np.arange(30) % 7 / 4, "t": np.sin(np.arange(30)) / 3})
SKEWED = {"name": "z", "distribution": "exponential"}
SITES = [{"name": "site", "levels": 4, "sd": 0.8}, {"name": "site", "slope": "x", "sd": 0.3}]
DATA = {
    "misfit": {"covariates": [ARMS, X], "trials": 6, "overdispersion": 0.2, "outlier_share": 0.1, "link": "cloglog"},
    "counts": {"family": "poisson", "covariates": [X], "overdispersion": 0.5, "outlier_share": 0.1},
    "exposure": {"family": "negbin", "alpha": 2, "covariates": [X], "exposure": {"distribution": "lognormal"}},
    "amounts": {"family": "gaussian", "sigma": 0.7, "predictors": 5, "correlation": 0.4},
    "copula": {"covariates": [X, ARMS, SKEWED], "correlation": 0.5, "link": "probit"},
    "groups": {"covariates": [X], "group_effects": SITES, "test_rows": 11},
    "file": {"file": FILE, "formula": "~ x + offset(t)", "test_rows": 11},
}
DIGESTS = {
    "cohort": "74e7eb50e9a1",
    "poisson": "c7b1d9cc596b",
    "misfit": "70d507005426",
    "counts": "9ee1569e5e9c",
    "exposure": "8ebd8f98234f",
    "amounts": "99eef9207a38",
    "copula": "ae71251ff594",
    "groups": "42f8735b9b9f",
    "file": "c4aa12bedb30",
}
"""From commit 6b061dd. Never renew one: a change breaks every stored campaign of its kind."""


def made(name):
    if name not in DATA:
        return Study.of(keys.read(name, {}))
    return study_of({"n": 23} | DATA[name], {"*": {"distribution": "normal", "sd": 0.5}}, [{"prior": "normal"}])


def arrays_of(design):
    of_groups = [array for term in design.groups for array in (term.codes, term.loadings)]
    return [design.x, design.y, design.size, design.offset, *of_groups]


def digest_of(study):
    """In single precision, since the last bits of an exponential differ between processors."""
    found = hashlib.sha256()
    for scenario in sorted({0, len(study.scenarios) - 1}):
        for replicate in (0, 1, 777):
            design, truth = study.sample(scenario, replicate)
            unseen = arrays_of(study.test_rows(scenario, replicate, truth)[0]) if study.spec.data.test_rows else []
            for array in (truth, *arrays_of(design), *unseen):
                found.update(array.astype("<f4").tobytes())
    return found.hexdigest()[:12]


@pytest.mark.parametrize("name", DIGESTS)
def test_a_seed_gives_the_samples_that_it_gave_alone_or_among_others(name):
    study, replicates = made(name), [5, 0, 777, 6]
    assert digest_of(study) == DIGESTS[name]
    for replicate, design, truth in zip(replicates, *study.simulated_samples(0, replicates), strict=True):
        alone, its_truth = study.sample(0, replicate)
        for ours, theirs in zip([truth, *arrays_of(design)], [its_truth, *arrays_of(alone)], strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=True)
