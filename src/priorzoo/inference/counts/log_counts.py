"""Poisson regression as weighted least squares on the log counts (Vachon 1998, chapter 2)."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.inference.result import Result, wald
from priorzoo.messages import option


def _least_squares(design: Design, method: str) -> tuple[Array, Array, float]:
    """The posterior mean under a flat prior, its covariance's Cholesky root, and the residual sum of squares."""
    if zeros := int((design.y == 0).sum()):
        raise InputError(
            f"Method '{method}' takes the log of each count, and {zeros:,} of them are zero. Use"
            f" {option('method', 'slice')}."
        )
    root, logs = np.sqrt(design.y * design.copies), np.log(design.y) - design.offset
    q, r = np.linalg.qr(design.x * root[:, None])
    inverse = np.linalg.inv(r)
    mean = inverse @ (q.T @ (root * logs))
    upper = np.linalg.qr(inverse.T, "r")  # Forming the covariance first would square its condition number.
    return mean, upper.T * np.sign(upper.diagonal()), float(root**2 @ (logs - design.x @ mean) ** 2)


def _small_count_warning(design: Design) -> tuple[Alert, ...]:
    """A warning of counts below 5, the usual rule of thumb for a normal approximation to a count."""
    small = int((design.y < 5).sum())
    if not small:
        return ()
    text = f"{small:,} counts are below 5, where log counts are far from normal. {option('method', 'slice')} is exact."
    return (Alert("poor_approximation", text),)


def normal_approximation(design: Design) -> Result:
    """Treat each log count as normal, with variance one over the count."""
    mean, root, _ = _least_squares(design, "normal_approx")
    covariance = root @ root.T
    return Result(design.terms, wald(mean, covariance), covariance, notes=_small_count_warning(design))


def hierarchical(design: Design) -> Result:
    """Shrink each whitened component towards zero (Angers and MacGibbon, as read by Vachon)."""
    from scipy.special import gammainc

    mean, root, _ = _least_squares(design, "hierarchical")
    z = np.linalg.solve(root, mean)
    # The shrinkage has a Gamma(shape, rate t) posterior cut off at 1; these are its first two moments.
    shape, t = 1 / design.copies.sum() ** 2, np.maximum(z**2 / 2, 1e-12)
    first = shape * gammainc(shape + 1, t) / (t * gammainc(shape, t))
    second = shape * (shape + 1) * gammainc(shape + 2, t) / (t**2 * gammainc(shape, t))
    estimate = mean - root @ (first * z)
    covariance = (root * (1 - first + z**2 * (second - first**2))) @ root.T
    return Result(design.terms, wald(estimate, covariance), covariance, notes=_small_count_warning(design))


def log_marginal(design: Design, c: float) -> float:
    """The log marginal likelihood, less a constant of the data, under the prior N(0, diag(V) + c)."""
    if not 0 < c < np.inf:
        raise InputError(f"c is a prior variance, and must be positive, not {c}.")
    mean, root, residual = _least_squares(design, "normal_approx")
    covariance = root @ root.T
    total = covariance + np.diag(covariance.diagonal() + c)
    determinants = np.linalg.slogdet(total)[1] - 2 * np.log(root.diagonal()).sum()
    return float(-(determinants + residual + mean @ np.linalg.solve(total, mean)) / 2)
