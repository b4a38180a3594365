"""Synthetic A/B tests with a known true lift, and an oracle that analyses their randomisation units.

`benchmarks.exports` lays a test out as analysts hold it. Every random effect here has a mean of one and a day's swing
is added to the lift, never multiplied by it, so the true lift has a closed form and is the same on every day.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import tea_tasting as tt
from scipy import stats
from tea_tasting.aggr import Aggregates

ARMS = ("control", "new")
METRICS = ("yes or no", "counts", "revenue", "one price", "ratio")
CONDITIONS = {
    "plain": {},
    "uneven split": {"share": 0.1, "users": 10_000},
    "unequal variances": {"unequal_variances": True},
    "skewed covariate": {"covariate": True},
    "swinging days": {"swing": 0.5},
}

SESSIONS = 2.5  # A user's mean number of sessions, which is geometric.
REPEAT = 0.6  # The chance that a buyer orders again in each session after the first.
ORDERS = 1 + REPEAT * (SESSIONS - 1)  # A buyer's mean number of orders.
ITEMS = 0.8  # The mean count in a session.
ORDER_VALUE, PRICE = 50.0, 29.99


@dataclass(frozen=True)
class Scenario:
    """What a synthetic test is drawn from. The metric "ratio" is revenue per order."""

    metric: str
    users: int = 5_000
    periods: int = 14  # Days, or weeks where stores are randomised.
    stores: int = 0  # In both arms together. With none, users are randomised.
    share: float = 0.5  # Of the units, in the new arm.
    buying: float = 0.12  # The share of control's users who buy, or say yes.
    unequal_variances: bool = False  # The new arm's units vary more, about the same mean.
    covariate: bool = False
    swing: float = 0.0  # The most by which a period moves both arms, as a share of control's mean.
    arm_noise: float = 0.0  # The most by which a period moves one arm alone.
    traffic_sigma: float = 0.1  # The standard deviation of a period's log traffic.

    def mean_per_user(self, lift):
        """The expected total of a user's sessions, under a relative lift."""
        orders = self.buying * ORDERS
        means = {
            "yes or no": orders,
            "counts": SESSIONS * ITEMS,
            "revenue": orders * ORDER_VALUE,
            "one price": self.buying * PRICE,
            "ratio": orders * ORDER_VALUE,
        }
        return means[self.metric] * (1 + lift)


@dataclass(frozen=True)
class SyntheticTest:
    """One draw of a scenario. `lift` is relative, and `new` is 1 in the new arm and 0 in control."""

    scenario: Scenario
    lift: float
    users: pd.DataFrame  # new, period, value, orders, covariate, store. A yes is a user who ever said yes.
    sessions: pd.DataFrame  # user, period, value, orders
    stores: pd.DataFrame  # new, covariate


def simulate(scenario, lift=0.0, seed=0):
    """A test in which the new arm's mean is 1 + `lift` times control's."""
    rng, count = np.random.default_rng(seed), scenario.users
    stores = _stores(rng, scenario)
    if scenario.stores:
        store = rng.choice(scenario.stores, count, p=stores["size"] / stores["size"].sum())
        new, store_effect = stores["new"][store], stores["effect"][store]
    else:
        store, store_effect = np.zeros(count, int), 1.0
        new = rng.binomial(1, scenario.share, count)

    traffic = _lognormal(rng, scenario.traffic_sigma, scenario.periods)
    period = np.sort(rng.choice(scenario.periods, count, p=traffic / traffic.sum()))
    swing = _uniform(rng, scenario.swing, scenario.periods)
    noise = _uniform(rng, scenario.arm_noise, (scenario.periods, 2))
    level = (swing[period] + lift * new) * noise[period, new] * store_effect

    visits = rng.geometric(1 / SESSIONS, count)
    user = np.repeat(np.arange(count), visits)
    visit = np.arange(len(user)) - (np.cumsum(visits) - visits)[user]
    value, orders, propensity = _outcomes(rng, scenario, new, level, user, first=visit == 0)

    totals = np.bincount(user, value).round(2)
    if scenario.metric == "yes or no":
        totals = totals > 0
    users = {
        "new": new,
        "period": period,
        "value": totals.astype(value.dtype),
        "orders": np.bincount(user, orders).astype(int),
        "covariate": (40 * propensity * _lognormal(rng, 0.4, count)).round(2),
        "store": store,
    }
    session_period = np.minimum(period[user] + visit, scenario.periods - 1)
    sessions = {"user": user, "period": session_period, "value": value, "orders": orders}
    stores = {"new": stores["new"], "covariate": stores["covariate"]}
    return SyntheticTest(scenario, lift, pd.DataFrame(users), pd.DataFrame(sessions), pd.DataFrame(stores))


def _stores(rng, scenario):
    count = scenario.stores
    new = rng.permutation(np.arange(count) < round(scenario.share * count)).astype(int)
    size = _lognormal(rng, 0.3, count)
    effect = _uniform(rng, np.where(new & scenario.unequal_variances, 0.9, 0.4), count)
    covariate = (1_000 * size * effect * _lognormal(rng, 0.1, count)).round(2)
    return {"new": new, "size": size, "effect": effect, "covariate": covariate}


def _outcomes(rng, scenario, new, level, user, first):
    """Each session's value and orders, and each user's propensity, which the pre-period covariate measures."""
    metric, count = scenario.metric, len(new)
    # Where stores are randomised, the covariate and the extra variance are theirs and not their users'.
    varies_more = new.astype(bool) & (scenario.unequal_variances and not scenario.stores)
    has_covariate = scenario.covariate and not scenario.stores
    extra = np.where(varies_more, rng.exponential(size=count), 1.0)
    appetite = 4 * rng.beta(0.5, 1.5, count)  # Skewed but bounded, so that a chance stays under one.

    if metric == "counts":
        items = rng.poisson(ITEMS * (level * appetite * extra)[user])
        return items, np.zeros_like(items), appetite

    if metric == "ratio":
        orders = _orders(rng, np.full(count, scenario.buying), user, first, REPEAT)
        basket = _lognormal(rng, 0.5, count)
        # A first order is twice as large as the others, so the mean of users' ratios is not the ratio of totals.
        size = (1 + first) * ORDERS / (1 + ORDERS) * _lognormal(rng, 0.5, len(user))
        return (orders * ORDER_VALUE * size * (level * basket * extra)[user]).round(2), orders, basket

    chance = scenario.buying * level
    if has_covariate:
        chance = chance * appetite

    if metric == "one price":
        markup = np.where(varies_more, 2, 1)  # Half as many buy at twice the price.
        orders = _orders(rng, chance / markup, user, first, repeat=0)
        return orders * PRICE * markup[user], orders, appetite

    orders = _orders(rng, chance, user, first, REPEAT)
    if metric == "yes or no":
        return orders, orders, appetite

    basket = _lognormal(rng, 0.9, count)  # With the order's own 0.8, an order's sigma is 1.2.
    revenue = orders * ORDER_VALUE * (basket * extra)[user] * _lognormal(rng, 0.8, len(user))
    return revenue.round(2), orders, appetite * basket


def _orders(rng, chance, user, first, repeat):
    """Whether each session has an order. Buyers order in their first session, and may do so again."""
    if chance.min() < 0 or chance.max() > 1:
        raise ValueError("The lift takes a chance of buying outside 0 to 1, so the true lift would not hold.")
    buyer = rng.random(len(chance)) < chance
    return (buyer[user] & (first | (rng.random(len(user)) < repeat))).astype(int)


def _lognormal(rng, sigma, size):
    return rng.lognormal(-(sigma**2) / 2, sigma, size)


def _uniform(rng, half_width, size):
    return rng.uniform(1 - half_width, 1 + half_width, size)


class Estimate(NamedTuple):
    """An absolute lift, its 95% confidence interval and its two-sided p-value."""

    lift: float
    lower: float
    upper: float
    p_value: float


def oracle(units, pair=True):
    """The lift in a ratio of totals, from a row for each unit.

    `units` has the columns arm, numerator and denominator. With `covariate` too, the estimate is CUPED's. With `day`,
    the arms are paired by day, which tea-tasting cannot do: `pair=False` gives its unpaired result.
    """
    is_new = (units["arm"] == "new").to_numpy()
    if pair and "day" in units:
        return _paired_t(units[~is_new], units[is_new])
    names = [name for name in ("numerator", "denominator", "covariate") if name in units]
    values = np.array([units[name] for name in names], float)
    control, new = _aggregates(names, values[:, ~is_new]), _aggregates(names, values[:, is_new])
    result = tt.RatioOfMeans(*names).analyze_aggregates(control, new)
    figures = result.effect_size, result.effect_size_ci_lower, result.effect_size_ci_upper, result.pvalue
    return Estimate(*map(float, figures))


def _aggregates(names, values):
    covariance = np.cov(values)
    return Aggregates(
        count_=values.shape[1],
        mean_=dict(zip(names, values.mean(axis=1), strict=True)),
        var_=dict(zip(names, covariance.diagonal(), strict=True)),
        cov_={(names[i], names[j]): covariance[i, j] for i in range(len(names)) for j in range(i)},
    )


def _paired_t(control, new):
    differences = _linearised(new) - _linearised(control)
    result = stats.ttest_1samp(differences, 0)
    return Estimate(*map(float, (differences.mean(), *result.confidence_interval(), result.pvalue)))


def _linearised(days):
    """The delta method's value for each day, in order. Their mean is the ratio of totals."""
    order = np.argsort(days["day"].to_numpy())
    numerator, denominator = days["numerator"].to_numpy()[order], days["denominator"].to_numpy()[order]
    ratio = numerator.sum() / denominator.sum()
    return ratio + (numerator - ratio * denominator) / denominator.mean()
