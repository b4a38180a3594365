"""A Poisson kernel with its intercept integrated out, and three rules for the slopes that remain.

With totals Y and T = X'y, and W(b) the total rate at slopes b, the kernel's moments are ratios of
J(k, l) = Gamma(Y + k) * integral of exp((T + l)'b) / W(b)^(Y + k) (Vachon 1998, chapter 3).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.inference.sinh_axes import axis
from priorzoo.messages import option
from priorzoo.models.collapse import distinct_rows
from priorzoo.priors.base import PseudoRows

MAX_TRAPEZOID_SLOPES = 3
_TRAPEZOID_SIZES = (1, 641, 321, 81)
_HERMITE_NODES, _MAX_HERMITE_WORK = 14, 3e8


class Rule(NamedTuple):
    """Nodes, their normalised posterior masses, log W at each, and the log of J(0, 0)."""

    nodes: Array
    masses: Array
    log_rates: Array
    log_total: float


@dataclass(frozen=True, eq=False)
class SlopeKernel:
    """Distinct rows of predictors, without the intercept's column, with their counts and exposures."""

    x: Array
    counts: Array
    exposures: Array

    @classmethod
    def of(cls, *batches: PseudoRows) -> "SlopeKernel":
        """The kernel of these rows together. Their first column is the intercept's."""
        x, counts, exposures = (np.concatenate(field) for field in zip(*batches, strict=True))
        first, place = distinct_rows(x)
        return cls(x[first, 1:], np.bincount(place, counts), np.bincount(place, exposures))

    @cached_property
    def total(self) -> float:
        """Y."""
        return float(self.counts.sum())

    def log_rate(self, slopes: Array) -> Array:
        """log W at each row of `slopes`."""
        out, step = np.empty(len(slopes)), max(1, 1_000_000 // len(self.x))
        for start in range(0, len(slopes), step):
            eta = slopes[start : start + step] @ self.x.T
            top = eta.max(axis=1)
            out[start : start + step] = top + np.log(np.exp(eta - top[:, None]) @ self.exposures)
        return out

    def peak(self, k: float, shift: Array, start: Array) -> tuple[Array, Array] | None:
        """The mode of exp((T + shift)'b) / W^(Y + k) and the curvature there. None if it has none."""
        events, goal = self.total + k, self.counts @ self.x + shift

        def height(slopes: Array) -> float:
            return float(goal @ slopes - events * self.log_rate(slopes[None])[0])

        slopes, first_curvature = start, None
        for _ in range(60):
            eta = self.x @ slopes
            shares = self.exposures * np.exp(eta - eta.max())
            shares /= shares.sum()
            centred = self.x - shares @ self.x
            curvature, gradient = events * (centred.T * shares) @ centred, goal - events * shares @ self.x
            first_curvature = curvature if first_curvature is None else first_curvature
            try:
                step = np.linalg.solve(curvature, gradient)
            except np.linalg.LinAlgError:
                return None
            # On the edge of the design the gradient dies out but the steps do not, so measure the steps.
            if abs(step @ first_curvature @ step) < 1e-16:
                return slopes + step, curvature
            floor = height(slopes) - 1e-12 * abs(goal @ slopes) - 1e-10
            share = next((share for share in 0.5 ** np.arange(40) if height(slopes + share * step) >= floor), 0)
            slopes = slopes + share * step
        return None

    @cached_property
    def mode(self) -> tuple[Array, Array]:
        """The slopes' mode, and a Cholesky root of the covariance there."""
        zeros = np.zeros(self.x.shape[1])
        # Exposures below zero, which only the recipe has, can hide the mode from a start at zero.
        positive = SlopeKernel(self.x, np.abs(self.counts), np.abs(self.exposures))
        found = self.peak(0, zeros, zeros)
        if found is None and (near := positive.peak(0, zeros, zeros)):
            found = self.peak(0, zeros, near[0])
        if found is None:
            raise InputError(
                f"The slopes have no mode to integrate around. Use {option('method', 'slice')} with a proper prior."
            )
        return found[0], np.linalg.cholesky(np.linalg.inv(found[1]))

    def _rule(self, centre: Array, root: Array, nodes: Array, weights: Array) -> Rule:
        from scipy.special import logsumexp

        index = np.array(list(product(range(len(nodes)), repeat=len(centre))), dtype=int)
        slopes = centre + nodes[index] @ root.T
        log_rates = self.log_rate(slopes)
        logs = np.log(weights)[index].sum(axis=1) + slopes @ (self.counts @ self.x) - self.total * log_rates
        log_sum = logsumexp(logs)
        log_total = log_sum + np.log(root.diagonal()).sum() + math.lgamma(self.total)
        return Rule(slopes, np.exp(logs - log_sum), log_rates, float(log_total))

    def trapezoid(self, *, coarse: bool = False) -> Rule:
        """The sinh-spaced rule of `quadrature`, which is exact to rounding here. `coarse` halves it."""
        size = _TRAPEZOID_SIZES[self.x.shape[1]]
        return self._rule(*self.mode, *axis(size // 2 + 1 if coarse else size, 0.0, 1.0))

    @property
    def suits_trapezoid(self) -> bool:
        """Whether `trapezoid` takes no more than seconds."""
        slopes = self.x.shape[1]
        return slopes <= MAX_TRAPEZOID_SLOPES and _TRAPEZOID_SIZES[slopes] ** slopes * len(self.x) <= 3e8

    def naylor_smith(self) -> Rule:
        """Gauss-Hermite nodes, moved until they sit at the posterior's own mean and covariance."""
        count = self.x.shape[1]
        if count > 5 or _HERMITE_NODES**count * len(self.x) > _MAX_HERMITE_WORK:
            raise InputError(
                f"Method 'naylor_smith' would need {_HERMITE_NODES}^{count} nodes on {len(self.x):,} distinct rows: "
                f"too many coefficients. Use {option('method', 'tierney_kadane')} or {option('method', 'slice')}."
            )
        nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
        centre, root = self.mode
        for _ in range(100):
            rule = self._rule(centre, root, nodes, weights * np.exp(nodes**2 / 2))
            mean = rule.masses @ rule.nodes
            new_root = np.linalg.cholesky(((rule.nodes - mean).T * rule.masses) @ (rule.nodes - mean))
            if np.abs(np.linalg.solve(root, np.c_[mean - centre, new_root - root])).max(initial=0) < 1e-7:
                return rule
            centre, root = mean, new_root
        raise InputError(f"The Naylor-Smith nodes did not settle. Use {option('method', 'slice')}.")

    def tierney_kadane(self, k: float, power: Array) -> float:
        """log J(k, power) by Laplace's method on the scale of exp(slopes). NaN where that has no mode."""
        found = self.peak(k, power - 1, self.mode[0])
        if found is None:
            return math.nan
        slopes, curvature = found
        height = (self.counts @ self.x + power) @ slopes - (self.total + k) * self.log_rate(slopes[None])[0]
        return float(math.lgamma(self.total + k) + height - np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2)
