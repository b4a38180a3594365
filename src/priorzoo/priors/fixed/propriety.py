"""When a Poisson kernel over pseudo-observations has a finite integral."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design
from priorzoo.priors.base import PseudoRows


def integrable(x: Array, counts: Array) -> bool:
    """True when x has full column rank and x'r = x'counts for some strictly positive r."""
    norms = np.linalg.norm(x, axis=0)
    if not norms.all() or np.linalg.matrix_rank(x / norms) < x.shape[1]:
        return False
    if (counts > 0).all():
        return True
    from scipy.optimize import linprog

    # Write r = t + slack, and make t as large as it can be.
    x, counts = x / norms, counts / (counts.max() or 1.0)
    cost = np.r_[-1.0, np.zeros(len(x))]
    bounds = [(0, 1)] + [(0, None)] * len(x)
    best = linprog(cost, A_eq=np.c_[x.sum(axis=0), x.T], b_eq=x.T @ counts, bounds=bounds)
    return bool(best.success and best.x[0] > 1e-9)


def signed_integrable(design: Design, pseudo: PseudoRows) -> bool:
    """The same for a one-predictor posterior in which a pseudo-exposure is negative, as the recipe's can be."""
    rows, counts, exposures = pseudo.with_data(design)
    x = rows[:, 1]
    if counts.sum() <= 0 or min(exposures[0], exposures[-1]) <= 0:
        return False
    # The total rate at each slope must stay positive, or the intercept has no Gamma law.
    slopes = np.sinh(np.linspace(-10, 10, 801)) / np.ptp(x)
    lowest = min(exposures @ np.exp(slope * x - (slope * x).max()) for slope in slopes)
    return bool(lowest > 0 and x[0] < counts @ x / counts.sum() < x[-1])
