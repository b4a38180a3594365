"""What kernels settle for a stack of samples is what the code of a single fit gives for each."""

import numpy as np
import pytest
from support import study_of

from priorzoo.inference.outcome import Status
from priorzoo.inference.registry import METHODS
from priorzoo.simulations.running.chunks import Chunk, Span
from priorzoo.simulations.running.evaluator import Evaluator

ARMS, X = {"groups": ["a", "b"]}, {"name": "x", "distribution": "normal"}
TIED = [ARMS, {"name": "x", "distribution": "poisson"}]
YEARS = [ARMS, X | {"mean": 2000}]
POINTS = [
    {"method": "mle"},
    {"method": "mle", "formula": "~ . - x"},
    {"method": "map", "prior": ["laplace", "cauchy(scale=0.1)", "flat", {"x": "normal", "*": "flat"}]},
    {"method": "em", "prior": ["gelman", "student(loc=1)"]},
]


def computed(study, *spans):
    evaluator = Evaluator(study)
    chunks = [evaluator.begin(Span(0, *span))() for span in spans]
    return {name: np.concatenate([getattr(chunk, name) for chunk in chunks]) for name in Chunk.ARRAYS}


@pytest.mark.parametrize(
    "data",
    [
        {"n": 10, "covariates": TIED},
        {"n": 12, "covariates": [ARMS, X], "trials": 5, "link": "loglog"},
        {"n": 6, "covariates": TIED, "family": "poisson", "exposure": {"distribution": "lognormal"}},
        {"n": 40, "covariates": YEARS, "intercept": False},
    ],
    ids=["ties", "trials", "counts", "ill-conditioned"],
)
def test_point_estimates_are_those_of_one_sample_at_a_time(data, monkeypatch):
    study = study_of(data, {"*": -0.5, "x": 0}, POINTS)
    together, in_parts = computed(study, (0, 16)), computed(study, (0, 1), (1, 6), (6, 16))
    for method in METHODS.values():
        monkeypatch.setattr(method, "takes_stacks", False)
    for name, alone in computed(study, (0, 16)).items():
        np.testing.assert_array_equal(together[name], in_parts[name])
        np.testing.assert_allclose(together[name], alone, rtol=1e-12, atol=1e-12)
    assert (together["status"] == Status.DONE).any(axis=0).all()


def test_a_shared_grid_is_that_of_one_sample_at_a_time(monkeypatch):
    priors = [{"prior": ["normal", "laplace", "cauchy(scale=0.05)"], "method": "quadrature"}]
    study = study_of({"n": 12, "covariates": [X]}, {"*": 2}, priors)
    together = computed(study, (0, 8))
    monkeypatch.setattr(METHODS["quadrature"], "takes_stacks", False)
    for name, alone in computed(study, (0, 3), (3, 8)).items():
        np.testing.assert_array_equal(together[name], alone)
    assert {Status.DONE, Status.FALLBACK} <= set(together["status"].ravel())
