"""The example data sets."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

from priorzoo.errors import unknown

EXAMPLES = {
    "insurance": "Synthetic insurance campaign, 4,000 customers, drawn from estimates in Deschênes (2015).",
    "shop": "Synthetic test of two offers on 12,000 customers, in which the best one differs by kind of customer.",
    "history": "Synthetic totals of a shop's 60 past tests, most of which changed little.",
    "triplets": "Triplets born in Norway, 1911-40 (Lindley 1965, as tabulated by Vachon).",
    "fish": "Fish species and area of 70 lakes (Barbour and Brown 1974, as tabulated by Vachon).",
}

# Log-odds from table 5.1 of Deschênes (2015), whose own data are confidential.
_INTERCEPT, _PER_YEAR = -1.65, -0.61
_EFFECTS = {
    "zone": {"zone 1": 0.0, "zone 2": -0.90, "zone 3": -0.24},
    "product": {"auto": 0.0, "home": 0.33},
    "incentive": {"none": 0.0, "offer 1": -0.04, "offer 2": -1.16, "offer 3": -0.23},
}
# The chance of buying under no offer, a discount and free shipping, for a customer with no past orders.
_SHOP_RATES = {"new": (0.05, 0.08, 0.13), "loyal": (0.16, 0.17, 0.16), "lapsed": (0.03, 0.15, 0.04)}


def example(name: str) -> pd.DataFrame:
    """An example data set.

    Parameters
    ----------
    name : {"insurance", "shop", "history", "triplets", "fish"}
        A synthetic campaign of 4,000 customers, a synthetic test of two offers on 12,000, the synthetic totals of 60
        past tests, triplets born in Norway (Lindley 1965), or the fish species of 70 lakes (Barbour and Brown 1974).

    Returns
    -------
    DataFrame
        A fresh copy.

    Examples
    --------
    >>> import priorzoo as pz
    >>> list(pz.example("insurance"))
    ['zone', 'product', 'incentive', 'years', 'quoted']
    """
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    if name == "insurance":
        return _insurance()
    if name == "shop":
        return _shop()
    if name == "history":
        return _history()
    with (resources.files("priorzoo.data") / "datasets" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def _insurance(rows: int = 4_000) -> pd.DataFrame:
    # NumPy freezes RandomState's streams; a Generator's may change between versions.
    random = np.random.RandomState(2015)
    years = random.poisson(1.0, rows).astype(np.int64)
    log_odds = _INTERCEPT + _PER_YEAR * years
    columns = {}
    for name, effects in _EFFECTS.items():
        drawn = random.randint(len(effects), size=rows, dtype=np.int32)
        columns[name] = np.array(list(effects))[drawn]
        log_odds += np.array(list(effects.values()))[drawn]
    quoted = random.random_sample(rows) < 1 / (1 + np.exp(-log_odds))
    return pd.DataFrame({**columns, "years": years, "quoted": np.where(quoted, "yes", "no")})


def _shop(rows: int = 12_000) -> pd.DataFrame:
    random = np.random.RandomState(2008)
    offer, customer = random.permutation(rows) % 3, random.randint(3, size=rows, dtype=np.int32)
    orders = random.poisson(np.array([0.3, 3.0, 1.0])[customer]).astype(np.int64)
    rate = np.array(list(_SHOP_RATES.values()))[customer, offer]
    odds = rate / (1 - rate) * np.exp(0.08 * orders)
    bought = random.random_sample(rows) < odds / (1 + odds)
    return pd.DataFrame(
        {
            "customer": np.array(list(_SHOP_RATES))[customer],
            "region": np.array(["north", "south", "east", "west"])[random.randint(4, size=rows, dtype=np.int32)],
            "past_orders": orders,
            "offer": np.array(["none", "discount", "free shipping"])[offer],
            "bought": np.where(bought, "yes", "no"),
            "spend": np.where(bought, random.lognormal(3.8, 0.6, rows).round(2), 0.0),
        }
    )


def _history(tests: int = 60) -> pd.DataFrame:
    """Three changes in four have a log odds ratio with an sd of 0.05. The rest have a mean of 0.15 and an sd of 0.2."""
    random, rows = np.random.RandomState(2021), []
    for test in range(1, tests + 1):
        offers, visitors = 1 + int(random.random_sample() < 0.3), int(random.lognormal(8.5, 0.5))
        mean, sd = (0.15, 0.2) if random.random_sample() < 0.25 else (0.0, 0.05)
        log_odds = random.normal(-2.2, 0.3) + np.r_[0.0, random.normal(mean, sd, offers)]
        for arm, rate in zip(("control", "offer 1", "offer 2"), 1 / (1 + np.exp(-log_odds)), strict=False):
            rows.append((f"test {test:02}", arm, visitors, int((random.random_sample(visitors) < rate).sum())))
    return pd.DataFrame(rows, columns=["test", "arm", "visitors", "orders"])
