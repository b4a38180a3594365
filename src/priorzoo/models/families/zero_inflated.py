"""Zero-inflated counts (Lambert 1992): a share of the rows is zero whatever its mean, and the rest are counts.

    p(y) = zero_share [y = 0] + (1 - zero_share) f(y)

Here f is the Poisson or the negative binomial density. Kernels take the log odds of zero_share last in u.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import softplus, vexp
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.families.base import Bound, Extra, Family, Kernel
from priorzoo.models.families.negbin import NegativeBinomial
from priorzoo.models.families.poisson import Poisson
from priorzoo.models.families.truncated_kernels import NEGBIN, POISSON
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations
from priorzoo.models.rows import Rows, slice_rows
from priorzoo.priors.positive import Beta
from priorzoo.priors.scalar import Range

ZERO_SHARE = Extra(
    "zero_share",
    loc=0.0,
    scale=2.0,
    range=Range(share=True),
    start=-1.0,
    prior=Beta(),
    moves_mean=True,
    bound=Bound(-30.0, "There are no more zeros than the counts explain: zero_share is 0."),
)


@inline
def _poisson_log_p0(eta: float, u: Array) -> float:
    return -vexp(eta)


@inline
def _negbin_log_p0(eta: float, u: Array) -> float:
    return -vexp(u[0]) * softplus(eta - u[0])


def _inflate(name: str, counts: Kernel, log_zero: Callable[[float, Array], float]) -> Kernel:
    """The kernel of these `counts` with added zeros, whose log odds are the last of `u`."""
    count_total, count_score, count_row = counts.total, counts.score, counts.row
    assert count_row is not None

    @inline
    def row(y: float, w: float, eta: float, u: Array) -> float:
        log_odds = u[len(u) - 1]
        return count_row(y, w, eta, u) if y > 0 else w * (log_odds + softplus(log_zero(eta, u) - log_odds))

    def total(rows: Rows, eta: Array, u: Array) -> float:
        log_odds, zeros, copies, at_zero = u[len(u) - 1], 0, 0.0, 0.0
        for i in range(len(rows.y)):
            zeros += rows.y[i] == 0
            copies += rows.w[i]
        for i in range(zeros):  # The rows are sorted by count.
            at_zero += rows.w[i] * (log_odds + softplus(log_zero(eta[i], u) - log_odds))
        return at_zero + count_total(slice_rows(rows, zeros, len(rows.y)), eta[zeros:], u) - copies * softplus(log_odds)

    @inline
    def score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
        log_odds, zero = u[len(u) - 1], log_zero(eta, u)
        counted = 1 / (1 + vexp(log_odds - zero))  # The chance that a zero came from the counts.
        slope, information = count_score(y, 1.0, trials, eta, u, expected)
        if expected:
            zero_slope = count_score(0.0, 1.0, trials, eta, u, expected)[0]
            lost = vexp(zero) * (1 - counted) * zero_slope * zero_slope
            information = (information - lost) / (1 + vexp(log_odds))
        elif y == 0:
            information = counted * (information - (1 - counted) * slope * slope)
        return w * (slope if y > 0 else counted * slope), w * information

    total.__name__ = total.__qualname__ = name
    return Kernel(leaf(total), score, row)


class _ZeroInflated(Family):
    kind = "count"
    expected_information = False
    inflates: ClassVar[Family]

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, *extras: Any) -> Any:
        *others, share = extras
        counted = ops.log1p(-share) + self.inflates.log_density(ops, link, y, eta, trials, *others)
        added = ops.log(ops.maximum(share, 1e-300))
        return ops.where(y > 0, counted, added + ops.softplus(counted - added))

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, *extras: Any) -> Any:
        *others, share = extras
        counts = self.inflates.draw(rng, np.broadcast_arrays(mean, share)[0], trials, *others)
        return np.where(rng.random(np.shape(counts)) < share, 0, counts)

    def mean(self, link: Link, eta: Any, *extras: Any) -> Array:
        return (1 - extras[-1]) * super().mean(link, eta)

    def variance(self, mean: Array, trials: Any, *extras: Any) -> Array:
        *others, share = extras
        counted = mean / (1 - share)
        return (1 - share) * (self.inflates.variance(counted, trials, *others) + share * counted**2)

    def check(self, design: Design) -> None:
        if not design.y.any():
            raise InputError(
                f"Every count in '{design.response}' is zero, so nothing tells added zeros from a low rate. Use"
                f" {option('family', self.inflates.name)}."
            )


class ZeroInflatedPoisson(_ZeroInflated):
    """Poisson counts, and added zeros."""

    name = "zero_inflated_poisson"
    other_names = ("zeroinflatedpoisson", "zip")
    inflates = count_part = Poisson()
    kernels: ClassVar = {"log": _inflate("poisson", POISSON, _poisson_log_p0)}
    extras = (ZERO_SHARE,)

    def distribution(self, size: Any, mean: Any, trials: Any, share: Any) -> Any:
        import pymc as pm

        return pm.Poisson.dist(mean * pm.Bernoulli.dist(1 - share, size=size), size=size)


class ZeroInflatedNegativeBinomial(_ZeroInflated):
    """Negative binomial counts, and added zeros."""

    name = "zero_inflated_negbin"
    other_names = ("zero_inflated_negativebinomial", "zero_inflated_negbinomial", "zinb")
    inflates = count_part = NegativeBinomial()
    extends = ZeroInflatedPoisson()
    kernels: ClassVar = {"log": _inflate("negbin", NEGBIN, _negbin_log_p0)}
    extras = (*NegativeBinomial.extras, ZERO_SHARE)

    def distribution(self, size: Any, mean: Any, trials: Any, alpha: Any, share: Any) -> Any:
        import pymc as pm

        return pm.NegativeBinomial.dist(mean, alpha, size=size) * pm.Bernoulli.dist(1 - share, size=size)
