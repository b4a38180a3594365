"""Costs, a value and a budget, and the offer that they make best for each row."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from priorzoo.analysis.treatments.arms import array_by_arm
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.messages import option

NO_CONTACT, CONTACT = "no", "yes"


def choices_of(roles: Roles) -> tuple[str, ...]:
    """What a row can be sent, with doing nothing first."""
    return roles.arms or (NO_CONTACT, CONTACT)


@dataclass(frozen=True, eq=False)
class Economics:
    """Each choice's cost above the first's, and the worth of one more unit of the response."""

    costs: Array
    worth: float
    budget: float | None
    barred: tuple[int, ...] = ()
    """The offers that break a guardrail, and are never chosen."""

    @classmethod
    def of(cls, roles: Roles, cost: Any, value: float, budget: float | None) -> "Economics":
        """Validate the amounts.

        `cost` is one for all offers, or a dictionary. If less is better, `value` is of one fewer.
        """
        given = {"cost": list(cost.values()) if isinstance(cost, Mapping) else [cost], "value": [value]}
        for name, amounts in (given | {"budget": [] if budget is None else [budget]}).items():
            for amount in amounts:
                if isinstance(amount, bool) or not (isinstance(amount, Real) and 0 <= float(amount) < np.inf):
                    raise InputError(f"{option(name)} takes numbers from 0 up, not {amount!r}.")
        choices = choices_of(roles)
        if isinstance(cost, Mapping):
            costs = array_by_arm(cost, choices, f"{option('cost')} has none for {{}}.", control=0.0)
        else:
            costs = np.r_[0.0, np.full(len(choices) - 1, cost)]
        return cls(costs - costs[0], roles.sign * float(value), budget)

    def profits(self, means: Array) -> Array:
        """Return each choice's profit over doing nothing, from means with axes (row, choice)."""
        return self.worth * (means - means[:, :1]) - self.costs

    def allowed(self, profits: Array) -> Array:
        """Set the barred offers' profits below any other."""
        return np.where(np.isin(np.arange(len(self.costs)), self.barred), -np.inf, profits) if self.barred else profits

    def choose(self, profits: Array, contacts: Array, budget: float | None) -> np.ndarray:
        """Each row's best choice. Under a budget, money goes first where it earns most."""

        def at(price: float) -> np.ndarray:
            return (self.allowed(profits) - price * self.costs).argmax(axis=1)

        def spent(chosen: np.ndarray) -> float:
            return float(contacts @ self.costs[chosen])

        if budget is None or spent(at(0.0)) <= budget:
            return at(0.0)
        # The price of money, as the log of what each unit must earn, at which the budget just holds.
        low, high = -40.0, 60.0
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if spent(at(np.exp(middle))) > budget else (low, middle)
        chosen, dearer = at(np.exp(high)), at(np.exp(low))
        # The rows on the margin earn alike, and get their dearer choice in the list's order while the money lasts.
        extra = np.cumsum(contacts * (self.costs[dearer] - self.costs[chosen]))
        return np.where(spent(chosen) + extra <= budget * (1 + 1e-12), dearer, chosen)
