"""The mode of a zero-inflated regression whose zeros have a formula (Lambert 1992), by Newton's method.

A row's log-likelihood depends on two linear predictors and any extra parameter, and its derivatives in those are taken
by differences. A Laplace prior's corner is met exactly: a step stops there, and stays unless the likelihood pulls
harder. The covariance is the inverse of the observed information, as in pscl.
"""

from itertools import combinations

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.inference.modes.estimators import PointEstimate, wald_result
from priorzoo.inference.modes.search import find_mode
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.operations import array_ops
from priorzoo.models.regression import Regression

_STEP, _MOST_STEPS, _MOST_HALVINGS = 1e-3, 200, 40
_TOLERANCE = 1e-11
"""Of Newton's decrement, which is the squared distance to the mode in standard errors."""
_UNBOUNDED_SD = 1e3
"""A log odds with this standard error has run off towards infinity, and the search only stopped for lack of gain."""


class _Posterior:
    """The log posterior of the engines' vector, and its derivatives. Without `uses_prior` it is the likelihood."""

    def __init__(self, regression: Regression, uses_prior: bool) -> None:
        design, size = regression.design, len(regression.names)
        self.regression, self.uses_prior = regression, uses_prior
        count, zero = np.split(regression.scaling.columns(design.x), [design.zero_columns.start], axis=1)
        self.matrices = [count, zero, *(np.ones((len(count), 1)) for _ in regression.extras)]
        self.edges = np.cumsum([matrix.shape[1] for matrix in self.matrices])[:-1]
        self.corners, self.kinks, self.steps = np.zeros(size), np.zeros(size), np.full(size, _STEP)
        for block in regression.blocks if uses_prior else ():
            self.corners[block.columns], self.kinks[block.columns] = block.loc, block.density.kink / block.scale
            self.steps[block.columns] *= block.scale

    def _predictors(self, theta: Array) -> Array:
        """For each row: the counts' linear predictor, the zeros', and each extra parameter's u."""
        return np.array([x @ own for x, own in zip(self.matrices, np.split(theta, self.edges), strict=True)])

    def _by_row(self, predictors: Array) -> Array:
        regression, design, (eta, z, *us) = self.regression, self.regression.design, predictors
        extras = (extra.to_user(u) for extra, u in zip(regression.extras, us, strict=True))
        logs = regression.family.log_density(array_ops(), regression.link, design.y, eta + design.offset, 1, *extras, z)
        return design.copies * logs

    def _smooth_prior(self, theta: Array) -> Array:
        """The log prior density of each entry, without any corner."""
        logs = self.kinks * np.abs(theta - self.corners)
        if self.uses_prior:
            for block in self.regression.blocks:
                logs[block.columns] += block.log_density(theta)
            for j, extra in enumerate(self.regression.extras, len(self.regression.design.terms)):
                logs[j] += extra.log_density(theta[j])
        return logs

    def value(self, theta: Array) -> float:
        """The log posterior."""
        prior = self._smooth_prior(theta).sum() - self.kinks @ np.abs(theta - self.corners)
        return float(self._by_row(self._predictors(theta)).sum() + prior)

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The gradient and the information, without the corners."""
        at, x = self._predictors(theta), self.matrices
        moves, middle = _STEP * np.eye(len(at))[..., None], self._by_row(at)
        up, down = (np.array([self._by_row(at + sign * move) for move in moves]) for sign in (1, -1))
        bends = up + down - 2 * middle
        second = {(j, j): bend for j, bend in enumerate(bends)}
        for j, k in combinations(range(len(at)), 2):
            along_both = self._by_row(at + moves[j] + moves[k]) + self._by_row(at - moves[j] - moves[k]) - 2 * middle
            second[j, k] = second[k, j] = (along_both - bends[j] - bends[k]) / 2
        gradient = np.concatenate([rise @ matrix for rise, matrix in zip(up - down, x, strict=True)]) / (2 * _STEP)
        hessian = np.block([[x[j].T * second[j, k] @ x[k] for k in range(len(x))] for j in range(len(x))]) / _STEP**2
        below, here, above = (self._smooth_prior(theta + sign * self.steps) for sign in (-1, 0, 1))
        prior_information = np.diag((2 * here - above - below) / self.steps**2)
        return gradient + (above - below) / (2 * self.steps), prior_information - hessian


def _climb(posterior: _Posterior, theta: Array, free: np.ndarray) -> tuple[Array, bool]:
    """The mode above `theta`, along its `free` entries, and whether that was reached."""
    value, corners, kinks = posterior.value(theta), posterior.corners, posterior.kinks
    for _ in range(_MOST_STEPS):
        gradient, information = posterior.derivatives(theta)
        if not np.isfinite(information).all():
            break
        side = np.where(theta == corners, np.sign(gradient), np.sign(theta - corners))
        moving = free & ~((kinks > 0) & (theta == corners) & (np.abs(gradient) <= kinks))
        gradient = (gradient - kinks * side)[moving]
        # Away from the mode the curvature may have either sign. Its size still gives a step that goes up.
        curvatures, axes = np.linalg.eigh(information[np.ix_(moving, moving)])
        step = np.zeros(len(theta))
        step[moving] = axes @ (gradient @ axes / np.maximum(np.abs(curvatures), 1e-10))
        decrement = gradient @ step[moving]
        if decrement < _TOLERANCE:
            return theta, True
        step /= max(np.abs(step).max() / (1 + np.abs(theta).max()), 1.0)
        for halvings in range(_MOST_HALVINGS):
            trial = theta + step / 2**halvings
            trial = np.where((kinks > 0) & ((trial - corners) * side < 0), corners, trial)
            if (trial_value := posterior.value(trial)) > value:
                break
        else:  # Rounding hides what gain is left.
            return theta, bool(decrement < 1e-6)
        theta, value = trial, trial_value
    return theta, False


def _starts(regression: Regression) -> list[Array]:
    """The counts' own mode, beside that of a logistic regression of the zeros, and beside few added zeros."""
    count, zero = (find_mode(collapse(part), prior_table(part), False)[0] for part in regression.parts)
    p = regression.design.zero_columns.start
    extras = [extra.first_guess for extra in regression.extras]
    few = np.r_[-2.0 * regression.parts[1].design.has_intercept, np.zeros(len(zero) - 1)]
    return [np.r_[count[:p], start, extras] for start in (zero, few)]


def estimate(regression: Regression, subject: str, uses_prior: bool) -> Result:
    """The highest mode from two starts, with 95% Wald intervals. The `subject` names the method."""
    posterior, p = _Posterior(regression, uses_prior), len(regression.design.terms)
    free, on_bound = np.ones(len(regression.names), dtype=bool), tuple[int, ...]()
    with np.errstate(all="ignore"):
        climbs = [_climb(posterior, start, free) for start in _starts(regression)]
        theta, converged = max(climbs, key=lambda climb: np.nan_to_num(posterior.value(climb[0]), nan=-np.inf))
        for j, extra in enumerate(regression.extras, p):
            if extra.bound and not uses_prior:
                others = free & (np.arange(len(free)) != j)
                on_edge, found = _climb(posterior, np.where(others, theta, extra.bound.u), others)
                if found and posterior.value(on_edge) > posterior.value(theta) - 1e-6:
                    theta, converged, free, on_bound = on_edge, found, others, (*on_bound, j)
        information = (posterior.derivatives(theta)[1] + np.diag(posterior.kinks**2 / 2))[np.ix_(free, free)]
    covariance = np.zeros((len(free), len(free)))
    converged = converged and bool(np.linalg.eigvalsh(information).min() > 0)
    if converged:
        covariance[np.ix_(free, free)] = np.linalg.inv(information)
    z, columns = posterior.matrices[1], regression.design.zero_columns
    if not converged or ((z @ covariance[np.ix_(columns, columns)]) * z).sum(axis=1).max() > _UNBOUNDED_SD**2:
        raise InputError(
            f"{subject} found no finite answer, as when some rows have no more zeros than the counts explain. Use"
            f" {option('method', 'nuts')} with {option('prior', 'student')}, or fewer terms in {option('zero')}."
        )
    return wald_result(regression, PointEstimate(theta, covariance, on_bound))
