"""A stack of samples is scaled, collapsed and checked for separation as each is alone."""

import numpy as np
import pandas as pd
import pytest
from support import study_of

from priorzoo.diagnostics.separation import KINDS, Separation
from priorzoo.diagnostics.stacked_separation import UNPROVED, proved_kinds
from priorzoo.models.collapse import collapse
from priorzoo.models.families import FAMILIES
from priorzoo.models.stacks import RegressionStack

ARMS, X = {"groups": ["a", "b"]}, {"name": "x", "distribution": "normal"}
TIED = [ARMS, {"name": "x", "distribution": "poisson"}]
FILE = pd.DataFrame({"x": np.sin(np.arange(70)), "t": np.arange(70) % 3 / 4})
STACKED = [(name, link) for name, family in FAMILIES.items() if family.adds_up for link in family.links]


def stack_of(study, count):
    designs = study.simulated_samples(0, range(count))[0]
    regressions = [study.regression(0, design, study.estimators[0]) for design in (designs.whole, *designs)]
    return RegressionStack.of(regressions[0], designs.bounds), regressions[1:]


@pytest.mark.parametrize(("family", "link"), STACKED)
@pytest.mark.parametrize("n", [7, 90])
def test_a_stack_holds_each_samples_own_scaling_and_rows(family, link, n):
    data = {"family": family, "link": link, "n": n, "file": FILE, "formula": "~ x + offset(t)"}
    stack, alone = stack_of(study_of(data, {"*": 0.5}), 4)
    for k, regression in enumerate(alone):
        np.testing.assert_array_equal(stack.regression.scaling.matrix[k], regression.scaling.matrix)
        for ours, theirs in zip(stack.rows.sample(k), collapse(regression), strict=True):
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    "data",
    [
        {"n": 8, "covariates": TIED},
        {"n": 8, "covariates": TIED, "intercept": False},
        {"n": 8, "covariates": [ARMS, X], "trials": 2},
        {"n": 4, "covariates": TIED, "family": "poisson"},
    ],
    ids=["ties", "no intercept", "trials", "counts"],
)
def test_most_kinds_of_separation_are_proved_and_none_wrongly(data):
    stack, alone = stack_of(study_of(data, {"*": -0.7}), 150)
    kinds, exact = proved_kinds(stack.rows), [Separation.of(collapse(one)) for one in alone]
    proved = np.flatnonzero(kinds != UNPROVED)
    assert [KINDS[kinds[k]] for k in proved] == [exact[k].kind for k in proved]
    assert not any(exact[k].collinear.any() for k in proved if KINDS[kinds[k]] == "none")
    assert set(kinds[proved]) == {0, 1, 2} and len(proved) > 100
