"""Synthetic tests that grow day by day. Each has a table, and the rows that `experiment` would read from it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from priorzoo.experiments.layouts.rows.observations import Observations

DAYS = 28
RUNNING, DAILY, USERS, STORES = "running totals", "daily totals", "users", "stores"
REFERENCE_PRIOR = "normal(scale=0.3)"
_STORES = 10


@dataclass(frozen=True)
class Design:
    """`draw(rng, level, size, day)` gives the columns of rows whose mean is `baseline` times `level`."""

    name: str
    layout: str
    draw: Callable
    baseline: float
    lift: float
    traffic: tuple[int, ...] = (500, 500)  # Each arm's users a day.
    arguments: dict = field(default_factory=dict)
    effort: float = 2.0  # The tests between equal arms, as a multiple of those asked for.
    measures_power: bool = False  # Whether as many are run under the lift.
    first_look: int = 1

    def simulate(self, rng, lift):
        """The columns of one test, in the order of days. The last arm has the relative lift."""
        arms = np.arange(len(self.traffic))
        rows_a_day = {USERS: self.traffic, STORES: _STORES}.get(self.layout, 1)
        arm = np.tile(np.repeat(arms, rows_a_day), DAYS)
        day = np.repeat(np.arange(DAYS), len(arm) // DAYS)
        size = np.ones(len(arm), int) if self.layout == USERS else np.array(self.traffic)[arm]
        level, columns = 1 + lift * (arm == arms[-1]), {"day": day, "arm": arm, "n": size}
        if self.layout == STORES:
            columns["store"] = np.arange(len(arm)) % (_STORES * len(arms))
            level = level * rng.uniform(0.8, 1.2, _STORES * len(arms))[columns["store"]]
        return columns | self.draw(rng, self.baseline * level, size, day)

    def rows(self, columns, days):
        """What `experiment` reads after this many days."""
        arms, end = len(self.traffic), len(columns["day"]) // DAYS * days
        arm, total, size = columns["arm"][:end], columns["y"][:end].astype(float), columns["n"][:end].astype(float)
        if self.layout == RUNNING:
            arm, total, size = np.arange(arms), np.bincount(arm, total), np.bincount(arm, size)
        unit = columns["store" if self.layout == STORES else "day"][:end]
        has_units = self.layout in (DAILY, STORES)
        is_yes_or_no = self.arguments.get("kind") in ("totals", "binary")
        return Observations(
            *(arms, arm, total, size, np.ones(len(arm)), np.arange(len(arm))),
            unit=unit if has_units else None,
            trials_are_units=is_yes_or_no and not has_units,
            columns={name: columns[name][:end] for name in self.arguments.get("covariates", ())},
        )

    def table(self, columns, days):
        """The export after this many days, and the arguments of `experiment` for it."""
        table = pd.DataFrame(columns).query(f"day < {days}").assign(arm=lambda rows: "arm " + rows["arm"].astype(str))
        if self.layout == RUNNING:
            table[["y", "n"]] = table.groupby("arm")[["y", "n"]].cumsum()
        if self.layout == USERS and "exposure" not in self.arguments:
            table = table.drop(columns="n")
        split = {f"arm {arm}": users for arm, users in enumerate(self.traffic)}
        named = {"response": "y", "treatment": "arm", "control": "arm 0", "split": split}
        layout = {"cumulative": self.layout == RUNNING, "unit": "store" if "store" in table else "row"}
        return table, named | layout | self.arguments


def conversions(noise=0.0):
    """`noise` is the relative sd by which a day moves one arm alone."""

    def draw(rng, mean, size, day):
        return {"y": rng.binomial(size, mean * (rng.gamma(noise**-2, noise**2, len(mean)) if noise else 1))}

    return draw


def _amounts(rng, size, sigma):
    return rng.lognormal(-(sigma**2) / 2, sigma, size)


def daily_revenue(rng, mean, size, day):
    """Orders of mean 50, on days that swing both arms alike by up to 0.5 a user."""
    orders = rng.binomial(size, (mean + rng.uniform(-0.5, 0.5, DAYS)[day]) / 50)
    row = np.repeat(np.arange(len(orders)), orders)
    return {"y": np.bincount(row, 50 * _amounts(rng, len(row), 1.0), len(orders))}


def revenue(rng, mean, size, day):
    """Orders of mean 50 with a long tail, among zeros."""
    return {"y": rng.binomial(1, mean / 50) * 50 * _amounts(rng, len(mean), 1.2)}


def counts(rng, mean, size, day):
    return {"y": rng.poisson(mean * rng.gamma(0.5, 2, len(mean)))}


def revenue_per_order(rng, mean, size, day):
    orders = rng.geometric(0.5, len(mean))
    return {"y": orders * mean * _amounts(rng, len(mean), 0.8), "n": orders}


def conversions_with_history(rng, mean, size, day):
    history = rng.gamma(1, 1, len(mean)).clip(max=8)
    return {"y": rng.binomial(1, mean * history), "history": history}


_TOTALS, _AMOUNTS = {"kind": "totals", "trials": "n"}, {"kind": "amounts"}
_REFERENCE = _TOTALS | {"prior": REFERENCE_PRIOR}
_PLAIN, _EVEN, _UNEVEN = conversions(), (100, 100), (180, 20)
DESIGNS = [
    Design(
        "Running totals, prior sd 0.3", RUNNING, _PLAIN, 0.05, 0.2, arguments=_REFERENCE, effort=8, measures_power=True
    ),
    Design("Running totals", RUNNING, _PLAIN, 0.05, 0.2, arguments=_TOTALS, effort=4),
    Design(
        "Running totals, a prior of +10% to +30%",
        *(RUNNING, _PLAIN, 0.05, 0.2),
        arguments=_TOTALS | {"prior": "normal(ratio=[1.1, 1.3])"},
        effort=4,
    ),
    Design("Running totals, four arms", RUNNING, _PLAIN, 0.05, 0.3, (500,) * 4, _TOTALS),
    Design("Running totals, a rate of 0.1%", RUNNING, _PLAIN, 0.001, 2.0, arguments=_TOTALS, effort=4),
    Design(
        "The same, split 90 to 10, a wide prior",
        *(RUNNING, _PLAIN, 0.001, 3.0, (900, 100), _TOTALS | {"prior": "student"}),
        effort=4,
    ),
    Design("Daily totals, prior sd 0.3", DAILY, _PLAIN, 0.05, 0.2, arguments=_REFERENCE, effort=8, measures_power=True),
    Design("The same, 1.5 times the variance", DAILY, conversions(0.138), 0.05, 0.2, arguments=_REFERENCE, effort=4),
    Design("The same, 5 times the variance", DAILY, conversions(0.39), 0.05, 0.5, arguments=_REFERENCE),
    Design("Daily revenue", DAILY, daily_revenue, 2.5, 0.4, arguments=_AMOUNTS | {"exposure": "n"}, first_look=2),
    Design("Ten stores an arm", STORES, _PLAIN, 0.05, 0.3, (100, 100), _TOTALS),
    Design("Users, skewed revenue", USERS, revenue, 2.5, 1.0, _EVEN, _AMOUNTS),
    Design("The same, split 90 to 10", USERS, revenue, 2.5, 3.0, _UNEVEN, _AMOUNTS),
    Design("Users, counts, split 90 to 10", USERS, counts, 0.5, 0.4, _UNEVEN, {"kind": "counts"}),
    Design("Users, revenue per order", USERS, revenue_per_order, 50, 0.12, _EVEN, _AMOUNTS | {"exposure": "n"}),
    Design(
        "Users, yes or no, a covariate",
        *(USERS, conversions_with_history, 0.08, 0.4, _EVEN, {"kind": "binary", "covariates": ["history"]}),
        effort=1,
    ),
]
