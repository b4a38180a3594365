"""All that an experiment's figures follow from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.experiments.layouts.rows.observations import Observations
from priorzoo.inference.method import Run
from priorzoo.messages import option
from priorzoo.priors import Prior
from priorzoo.priors.by_term import REST, ByTerm
from priorzoo.priors.fixed.learned import Learned

_INDEPENDENT_LOOKS = 20
"""Daily looks share most of their data, so two months of them raise a check's false alarms by about this factor."""


@dataclass(frozen=True)
class ModelOptions:
    """What the user set of the model."""

    prior: Prior | None = None
    plausible_lift: Sequence[float] | None = None
    formula: str | None = None
    family: str | None = None
    learned: Learned | None = None
    """The lifts' prior from past tests. `prior` is then that of the other terms."""

    def with_learned_apart(self, treatment: str | None) -> "ModelOptions":
        """Move a learned prior, given alone or under the treatment's name, from `prior` to `learned`."""
        prior, rest = self.prior, None
        if isinstance(prior, ByTerm) and treatment is not None:
            rest = ByTerm.of({name: own for name, own in prior.terms if name != treatment} | {REST: prior.rest})
            prior = prior.named(treatment)
        if not isinstance(prior, Learned):
            return self
        if treatment is None:
            raise InputError(f"A learned prior is for the arms' lifts. Name their column with {option('treatment')}.")
        if self.plausible_lift is not None:
            raise InputError(f"Give {option('plausible_lift')} or a learned {option('prior')}, not both.")
        return replace(self, prior=rest, learned=prior)

    @property
    def has_prior(self) -> bool:
        """Whether they chose a prior, in any way."""
        return self.prior is not None or self.plausible_lift is not None or self.learned is not None

    @property
    def for_lifts_alone(self) -> "ModelOptions":
        """The lifts' own prior, without what may name other terms."""
        return ModelOptions(plausible_lift=self.plausible_lift, learned=self.learned)


@dataclass(frozen=True, eq=False)
class Study:
    """The roles, the rows, the model's options and the sampler's settings."""

    roles: Roles
    observations: Observations
    options: ModelOptions
    run: Run
    min_lift: float | None = None
    """The smallest relative lift that matters to a sequential test. None for a test that is read once."""
    awaits_periods: bool = False
    """Whether a sequential test's units will be periods, and those are as yet too few to show how they vary."""

    def check_alpha(self, alpha: float) -> float:
        """Return the level at which to run a check, so that its false alarms over all the looks are about `alpha`."""
        return alpha if self.min_lift is None else alpha / _INDEPENDENT_LOOKS

    @property
    def contacts(self) -> Array:
        """How many each row stands for."""
        rows = self.observations
        return rows.copies * rows.size if self.roles.trials else rows.copies

    @property
    def has_terms(self) -> bool:
        """Whether its regression holds more than the treatment."""
        return bool(self.observations.columns or self.options.formula)
