"""Draws from minibatches against those from all the rows, and against quadrature, in Monte Carlo errors.

Run `python -m benchmarks.tall_accuracy`. The posteriors are skewed on purpose. As a control, each is also drawn from
the quadratic expansion alone, which must be seen to be wrong. The variable ONLY holds a pattern for the cases.
"""

import os
import re
import sys
import warnings
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.long_nuts import figures
from benchmarks.problems import with_rare_levels
from priorzoo.analysis.fitting import specify
from priorzoo.inference.method import Run
from priorzoo.inference.registry import METHODS
from priorzoo.inference.slice.subsampling import minibatch, sampler
from priorzoo.models.collapse import collapse
from priorzoo.priors.registry import PRIORS
from priorzoo.reports.tables import render

ROWS, DRAWS, MOST_Z = 6_000, 10_000, 5.0


def _with_response(columns, eta, family):
    rng = np.random.default_rng(2)
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, expit(eta))
    return pd.DataFrame(columns).assign(y=y)


def few_events(family):
    a, b = np.random.default_rng(1).normal(size=(2, ROWS))
    return _with_response({"a": a, "b": b}, -5.5 + 0.5 * a, family)


def heavy_tails(family):
    rng = np.random.default_rng(1)
    a, b = rng.standard_t(2, ROWS), rng.lognormal(0, 1.5, ROWS)
    return _with_response({"a": a, "b": b}, -4 + 0.05 * a - 0.1 * b, family)


def rare_levels(family):
    return with_rare_levels(ROWS, 7, -3.5, family, sizes=(15, 80, 200, 600))


DESIGNS = {"few events": few_events, "heavy tails": heavy_tails, "rare levels": rare_levels}


def _models(frame, family):
    """A regression under each fixed prior that ellipses sample. A flat one is improper where a level has no events."""
    for name, prior in PRIORS.items():
        if name == "mixture" or (name == "conjugate" and family != "poisson") or (name == "flat" and "level" in frame):
            continue
        regression = specify("y ~ .", frame, family=family, prior=prior())
        if not (regression.needs_gibbs or regression.prior.is_jeffreys):
            yield regression


def _figures(regression, rows, seed, *, by_minibatches):
    """Each figure and its error, with axes (2, figure, term). Under a long tail, asinh gives a mean and sd meaning."""
    result = METHODS["slice"].fit(regression, rows, Run(DRAWS, 4, seed))
    assert ("minibatches" in result.algorithm) == by_minibatches, result.algorithm
    draws = np.arcsinh(result.draws) if len(regression.names) > 3 else result.draws
    return np.array(list(figures(draws).values())).swapaxes(0, 1)


def _z(one, other):
    return (one[0] - other[0]) / np.hypot(one[1], other[1])


def _compare(regression, seed):
    rows = collapse(regression)
    ours = _figures(regression, rows, seed, by_minibatches=True)
    with mock.patch.object(sampler, "MIN_ROWS", np.inf):
        all_rows = _figures(regression, rows, seed + 1, by_minibatches=False)
    with mock.patch.object(sampler, "draw_minibatch", lambda _, of, *__: minibatch.approximate_likelihood(of)):
        control = _figures(regression, rows, seed, by_minibatches=True)
    found = {"all rows": _z(ours, all_rows), "control": _z(control, all_rows)}
    if len(regression.names) <= 3:
        exact = METHODS["quadrature"].fit(regression, rows, Run(10, 1, seed)).figures
        if exact is not None:
            found["quadrature"] = _z(ours, (exact.T, 0.0))
    return found


def _summary(found):
    row = {"priors": len(found)}
    for peer in ("all rows", "quadrature"):
        if z := [one[peer] for one in found if peer in one]:
            row |= {f"{peer}: rms": float(np.sqrt(np.mean(np.square(z)))), f"{peer}: largest": float(np.abs(z).max())}
    return row | {"control: least of the priors' largest": float(min(abs(one["control"]).max() for one in found))}


# On so few rows, rare levels leave too small a saving for `slice` to choose minibatches.
@mock.patch.multiple(sampler, _RIDGE_COST=0.0, _LARGE_SAVING=0.0)
def main():
    warnings.simplefilter("ignore")
    table = {}
    for (name, design), family in product(DESIGNS.items(), ("binomial", "poisson")):
        label = f"{name}, {family}"
        if re.search(os.environ.get("ONLY", ""), label):
            table[label] = _summary([_compare(one, 2 * k) for k, one in enumerate(_models(design(family), family))])
            print(label, table[label], file=sys.stderr, flush=True)
    frame = pd.DataFrame.from_dict(table, orient="index").rename_axis("posterior").round(2)
    print(render(frame, "markdown"))
    if frame.filter(like=": largest").max(axis=None) > MOST_Z or frame.filter(like="control").min(axis=None) < MOST_Z:
        sys.exit("The draws disagree, or the control does not.")


if __name__ == "__main__":
    main()
