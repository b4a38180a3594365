"""What a plan takes as known: the metric, the arms, the direction that is better, and the prior."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.arguments import checked_level, whole_number
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.estimation.prior_from_range import prior_for_lifts
from priorzoo.experiments.planning.effects import EffectPrior, tabulate
from priorzoo.messages import option
from priorzoo.priors import Normal, Prior
from priorzoo.priors.fixed.learned import Learned
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import DEFAULT_PRIOR

_LARGEST_EFFECT = 30.0
"""A larger log ratio changes no verdict, and would overflow."""


@dataclass(frozen=True)
class Setting:
    """With an `sd`, the baseline is a mean and no rate. A lift is a difference from it, and an effect a log ratio."""

    baseline: float
    sd: float | None
    arms: int
    sign: int
    """1 where a rise is better, and -1 where a fall is."""
    given_prior: Prior | None
    level: float

    @property
    def prior(self) -> Prior:
        """The one that was given, or the default."""
        return DEFAULT_PRIOR if self.given_prior is None else self.given_prior

    @property
    def learned(self) -> Learned | None:
        """The prior, if it was learned from past tests, and so is of all the offers together."""
        return self.given_prior if isinstance(self.given_prior, Learned) else None

    @cached_property
    def effects(self) -> EffectPrior:
        """The prior, which must not be flat, as a table."""
        return tabulate(self.prior)

    @property
    def room(self) -> float:
        """How far the baseline can rise."""
        return 1 - self.baseline if self.sd is None else math.inf

    @property
    def has_belief(self) -> bool:
        """Whether the prior says which lifts to expect. The default and the flat one only let the data speak."""
        return not self.prior.flat and self.prior != DEFAULT_PRIOR

    @property
    def chance_of_better(self) -> float:
        """The prior probability that an offer is better than the control."""
        return 0.5 if self.prior.flat else self.effects.chance_of_sign(self.sign)

    @property
    def typical_lift(self) -> float:
        """The median lift of the offers that are better than the control."""
        half = self.chance_of_better / 2
        return float(self.lift_of(self.effects.quantile(1 - half if self.sign > 0 else half)))

    def effect_of(self, lift: float) -> float:
        """Return a lift's log odds ratio, or for a mean its log ratio."""
        of_means = math.log1p(lift / self.baseline)
        return of_means if self.sd is not None else of_means - math.log1p(-lift / (1 - self.baseline))

    def lift_of(self, effects: Array | float) -> Array:
        """Return the lifts that these effects make."""
        growth = np.expm1(np.clip(effects, -_LARGEST_EFFECT, _LARGEST_EFFECT))
        if self.sd is not None:
            return self.baseline * growth
        return self.baseline * (1 - self.baseline) * growth / (1 + self.baseline * growth)

    def z_score(self, lifts: Array | float) -> Array:
        """Return each lift's expected z-score with one row an arm. It is positive where the offer is better.

        For a rate it is the root of the deviance, since a posterior follows the likelihood and not its Wald form.
        """
        from scipy.special import rel_entr

        lifts = np.asarray(lifts)
        if self.sd is not None:
            return self.sign * lifts / self.sd / math.sqrt(2)
        rates, pooled = (self.baseline, np.clip(self.baseline + lifts, 0, 1)), self.baseline + lifts / 2
        deviance = 2 * sum(rel_entr(rate, pooled) + rel_entr(1 - rate, 1 - pooled) for rate in rates)
        pearson = lifts**2 / (2 * pooled * (1 - pooled))
        is_tiny = np.abs(lifts) < 1e-3 * np.minimum(pooled, 1 - pooled)  # Rounding then swamps the deviance.
        return self.sign * np.sign(lifts) * np.sqrt(np.where(is_tiny, pearson, deviance))

    def standard_error(self, size: float, lift: float | None = None) -> float:
        """Return that of an effect, where the offer has this lift, or else one that the test can just detect."""
        variance = 1 / (self.baseline * (1 - self.baseline)) if self.sd is None else (self.sd / self.baseline) ** 2
        with_no_lift = math.sqrt(2 * variance / size)
        if lift == 0:
            return with_no_lift
        if lift is None:
            lift = float(self.lift_of(self.sign * min(2.5 * with_no_lift, 1)))
        return abs(self.effect_of(lift) / float(self.z_score(lift))) / math.sqrt(size)


def checked_setting(
    baseline: float, sd: float | None, arms: int, sign: int, lifts: Iterable[float] | None, prior: Any, level: float
) -> Setting:
    """Validate the arguments that do not depend on the lift or the size, and choose the prior."""
    if sd is not None and not 0 < sd < math.inf:
        raise InputError(f"{option('sd')} must be above 0, not {sd:g}.")
    if not 0 < baseline < (1 if sd is None else math.inf):
        raise InputError(
            f"{option('baseline')} is a rate between 0 and 1, such as 0.05 for 5%, not {baseline:g}. For a mean above"
            f" 0, give {option('sd')} too."
        )
    given = _given_prior(lifts, prior, baseline if sd is None else None)
    return Setting(baseline, sd, whole_number("arms", arms, 2, MOST_TREATMENTS), sign, given, checked_level(level))


def _given_prior(lifts: Iterable[float] | None, prior: Any, rate: float | None) -> Prior | None:
    """Return the prior that either argument states, for a log odds ratio if the control has a `rate`."""
    if lifts is not None:
        if prior is not None:
            raise InputError(f"Give {option('plausible_lift')} or {option('prior')}, not both.")
        loc, scale = prior_for_lifts(list(lifts), rate)
        return Normal(loc=loc, scale=scale)
    if prior is None:
        return None
    chosen = parse(prior)
    if isinstance(chosen, Learned):
        return chosen.on_link("log" if rate is None else "logit", rate)
    if chosen.selects:
        narrow = "mixture(normal(scale=0.001), normal(scale=0.3), weights=[0.8, 0.2])"
        raise InputError(
            f"A plan cannot take the prior {chosen.label}, under which a lift can be exactly zero. Use a narrow"
            f" component in its place, as in {option('prior', narrow)}."
        )
    try:
        if not chosen.flat:
            chosen.marginal(np.ones(1))
    except InputError:
        raise InputError(
            f"The prior {chosen.label} depends on data that a plan does not have. Use {option('prior', 'student')}, or"
            f" {option('plausible_lift')}."
        ) from None
    return chosen
