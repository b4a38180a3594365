"""All that an experiment's figures follow from."""

from collections.abc import Sequence
from dataclasses import dataclass

from priorzoo.arrays import Array
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.experiments.layouts.rows.observations import Observations
from priorzoo.inference.method import Run
from priorzoo.priors import Prior


@dataclass(frozen=True)
class ModelOptions:
    """What the user set of the model."""

    prior: Prior | None = None
    plausible_lift: Sequence[float] | None = None
    formula: str | None = None
    family: str | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """The roles, the rows, the model's options and the sampler's settings."""

    roles: Roles
    observations: Observations
    options: ModelOptions
    run: Run

    @property
    def contacts(self) -> Array:
        """How many each row stands for."""
        rows = self.observations
        return rows.copies * rows.size if self.roles.trials else rows.copies

    @property
    def has_terms(self) -> bool:
        """Whether its regression holds more than the treatment."""
        return bool(self.observations.columns or self.options.formula)
