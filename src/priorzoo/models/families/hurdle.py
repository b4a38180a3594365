"""Hurdle counts (Mullahy 1986): a share of the rows is zero, and the rest are counts that cannot be.

    p(0) = zero_share,  p(y) = (1 - zero_share) f(y) / (1 - f(0))

Here f is the Poisson or the negative binomial density. Kernels take the log odds of zero_share last in u.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.families import truncated_kernels
from priorzoo.models.families.base import Bound, Family
from priorzoo.models.families.truncated import TruncatedNegativeBinomial, TruncatedPoisson
from priorzoo.models.families.two_part import TwoPart
from priorzoo.models.families.zero_inflated import ZERO_SHARE
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations, array_ops

_ZERO_SHARE = replace(ZERO_SHARE, bound=Bound(-30.0, "No count is zero: zero_share is 0."))


def _with_log_odds(ops: Operations, extras: tuple[Any, ...]) -> tuple[Any, ...]:
    """The extra parameters as `TwoPart` takes them: with the log odds of a count above 0 in place of zero_share."""
    *others, share = extras
    return (*others, ops.log(ops.maximum(1 - share, 1e-300)) - ops.log(ops.maximum(share, 1e-300)))


class _Hurdle(Family):
    kind = "count"
    truncated = True
    expected_information = False

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, *extras: Any) -> Any:
        return TwoPart(self).log_density(ops, link, y, eta, trials, *_with_log_odds(ops, extras))

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, *extras: Any) -> Any:
        return TwoPart(self).draw(rng, mean, trials, *_with_log_odds(array_ops(), extras))

    def simulate(self, rng: np.random.Generator, link: Link, eta: Array, trials: Any, *extras: Any) -> Array:
        return TwoPart(self).simulate(rng, link, eta, trials, *_with_log_odds(array_ops(), extras))

    def mean(self, link: Link, eta: Any, *extras: Any) -> Array:
        return TwoPart(self).mean(link, eta, *_with_log_odds(array_ops(), extras))

    def variance(self, mean: Array, trials: Any, *extras: Any) -> Array:
        return TwoPart(self).variance(mean, trials, *_with_log_odds(array_ops(), extras))

    def check(self, design: Design) -> None:
        if not design.y.any():
            raise InputError(
                f"Every count in '{design.response}' is zero, and a hurdle's coefficients describe those above zero."
                f" Use {option('family', 'poisson')}."
            )


class HurdlePoisson(_Hurdle):
    """Zeros, and Poisson counts above zero."""

    name = "hurdle_poisson"
    other_names = ("hurdlepoisson",)
    count_part = TruncatedPoisson()
    kernels: ClassVar = {"log": truncated_kernels.HURDLE_POISSON}
    extras = (_ZERO_SHARE,)


class HurdleNegativeBinomial(_Hurdle):
    """Zeros, and negative binomial counts above zero."""

    name = "hurdle_negbin"
    other_names = ("hurdle_negativebinomial", "hurdle_negbinomial")
    count_part = TruncatedNegativeBinomial()
    extends = HurdlePoisson()
    kernels: ClassVar = {"log": truncated_kernels.HURDLE_NEGBIN}
    extras = (*TruncatedNegativeBinomial.extras, _ZERO_SHARE)
