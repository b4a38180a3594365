"""Simulation-based calibration (Talts et al. 2018) under mixture priors, and under bounded and vague priors on an sd.

Each replicate draws a truth from the prior and data from the truth. If the sampler is right, the truth's rank among
thinned posterior draws is uniform. Run `python -m benchmarks.mixtures [REPLICATES]`.
"""

import sys
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import priorzoo as pz
from priorzoo.analysis.draws.prior import draw_prior
from priorzoo.analysis.fitting import specify
from priorzoo.inference.method import Run
from priorzoo.inference.registry import METHODS
from priorzoo.models.collapse import collapse

KEPT, THINNING, BINS = 19, 20, 10
SPIKED = "mixture(normal(scale=0.001), normal(scale=1))"
LEARNED = pz.Mixture([pz.Normal(scale=scale) for scale in np.geomspace(0.001, 2, 20)])
APART = "mixture(normal(loc=0.5, scale=0.01), laplace(loc=-0.3, scale=0.02), student(df=7, scale=0.3))"


class Problem(NamedTuple):
    family: str
    slopes: int
    prior: dict
    groups: int = 0


PROBLEMS = {
    "spike and slab, logistic": Problem("binomial", 6, {"*": SPIKED}),
    "20 normals, logistic": Problem("binomial", 3, {"*": LEARNED}),
    "components apart, Poisson": Problem("poisson", 3, {"*": APART}),
    "spike and slab, 8 groups, uniform sd": Problem("binomial", 3, {"*": SPIKED, "sd(1|g)": "uniform(high=2)"}, 8),
    "components apart, negative binomial, 5 groups": Problem(
        "negbin",
        2,
        {"*": APART, "alpha": "uniform(low=1, high=10)", "sd(1|g)": "inverse_gamma(alpha=3, beta=1, squared=true)"},
        5,
    ),
}


def samples(problem, replicates):
    """Each replicate's truth and the arguments of its fit. The 80 rows' predictors have a correlation of 0.8."""
    rng, names = np.random.default_rng(1), [f"x{j}" for j in range(problem.slopes)]
    x = np.sqrt(0.8) * rng.normal(size=(80, 1)) + np.sqrt(0.2) * rng.normal(size=(80, problem.slopes))
    data = pd.DataFrame(x, columns=names).assign(y=np.arange(80) % 2, g=np.arange(80) % max(problem.groups, 1))
    formula = f"y ~ {' + '.join(names)}" + (" + (1|g)" if problem.groups else "")
    options = {"family": problem.family, "prior": problem.prior | {"Intercept": "normal(scale=1)"}, "scaling": "none"}
    regression = specify(formula, data, **options)
    truths = draw_prior(regression, replicates, 0, rng)
    for k, truth in enumerate(truths.draws[0]):
        eta = regression.linear_predictor(truth) + (truths.effects[0, k, data["g"]] if problem.groups else 0)
        y = regression.family.simulate(rng, regression.link, eta, regression.design.size, *regression.extras_in(truth))
        yield pd.Series(truth, regression.reported), {"formula": formula, "data": data.assign(y=y), **options}


def ranks(problem, replicates):
    """A row a replicate, and a column a parameter."""
    found = []
    for seed, (truth, options) in enumerate(samples(problem, replicates)):
        regression = specify(**options)
        result = METHODS["slice"].fit(regression, collapse(regression), Run(KEPT * THINNING, 1, seed))
        found.append((result.draws[0, ::THINNING] < truth.to_numpy()).sum(axis=0))
    return pd.DataFrame(found, columns=truth.index)


def p_values(ranks):
    """For each parameter, that of a chi-square test of uniform ranks."""
    return {
        name: stats.chisquare(np.bincount(ranks[name] * BINS // (KEPT + 1), minlength=BINS)).pvalue for name in ranks
    }


def alarms(problem, replicates):
    """How many fits raise each warning, though their models are true."""
    fits = (pz.fit(**options, seed=seed) for seed, (_, options) in enumerate(samples(problem, replicates)))
    return dict(Counter(code for fit in fits for code in {warning.code for warning in fit.warnings}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 1_000
    for title, problem in PROBLEMS.items():
        start, found = time.process_time(), p_values(ranks(problem, count))
        print(f"{title}: least p-value {min(found.values()):.3f} of {len(found)}, {time.process_time() - start:.0f} s")
        print(f"  warnings in {count // 25} fits: {alarms(problem, count // 25)}", flush=True)
