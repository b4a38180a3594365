"""A synthetic test in each layout that analysts hold, and the designs: layouts by metrics by conditions."""

import zlib
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import priorzoo as pz
from benchmarks.known_truth import ARMS, CONDITIONS, METRICS, ORDERS, SESSIONS, Scenario, oracle, simulate

# A metric's column in a row of one user, in a row of totals, and as a rate.
COLUMN = {"yes or no": "converted", "counts": "items", "revenue": "revenue", "one price": "revenue", "ratio": "revenue"}
TOTAL = COLUMN | {"yes or no": "orders"}
RATE = {
    "yes or no": "conversion_rate",
    "counts": "items_per_visitor",
    "revenue": "revenue_per_visitor",
    "one price": "revenue_per_visitor",
    "ratio": "revenue_per_order",
}


@dataclass(frozen=True)
class Export:
    """Analyse it with `pz.experiment(export.data, **export.named)`, and check that against `oracle(export.units)`."""

    table: pd.DataFrame  # For files and sheets, the table that stacking them should give.
    named: dict  # The response, the treatment, and only what else cannot be done without.
    stated: dict  # Arguments that leave nothing to guess.
    true_lift: float  # New less control, in the units of the export's default figure.
    units: pd.DataFrame
    files: dict | None = None  # The arguments of `read_table`.

    @property
    def data(self):
        return pz.read_table(**self.files) if self.files else self.table


def user_rows(test):
    users, metric = test.users, test.scenario.metric
    columns = {"user_id": 10_000 + users.index, "date": _dates(users["period"]), "arm": _arms(users["new"])}
    columns[COLUMN[metric]] = users["value"]
    units = _units(test, users, users["value"], users["orders"] if metric == "ratio" else 1)
    stated = {"unit": "user_id", "time": "date"}
    return _export(test, columns, COLUMN[metric], stated, _true_lift(test), units, users["orders"], users["covariate"])


def session_rows(test):
    users, metric = test.users, test.scenario.metric
    sessions = test.sessions.sort_values("period", kind="stable", ignore_index=True)
    user = sessions["user"].to_numpy()
    columns = {
        "session_id": 500_000 + sessions.index,
        "user_id": 10_000 + user,
        "date": _dates(sessions["period"]),
        "arm": _arms(users["new"].to_numpy()[user]),
        COLUMN[metric]: sessions["value"],
    }
    if metric == "ratio":
        denominator, true_lift = users["orders"], _true_lift(test)
    else:
        denominator, true_lift = np.bincount(user), test.scenario.mean_per_user(0) * test.lift / SESSIONS
    units = _units(test, users, np.bincount(user, sessions["value"]), denominator)
    stated, covariate = {"unit": "user_id", "time": "date"}, users["covariate"].to_numpy()[user]
    return _export(test, columns, COLUMN[metric], stated, true_lift, units, sessions["orders"], covariate)


def event_log(test):
    """A view for each session, followed by its clicks. The default figure is the share of rows that are clicks."""
    users, events = test.users, 1 + test.sessions["value"].to_numpy()
    user = np.repeat(test.sessions["user"].to_numpy(), events)
    clicked = np.ones(len(user), int)
    clicked[np.cumsum(events) - events] = 0
    columns = {
        "user_id": 10_000 + user,
        "arm": _arms(users["new"].to_numpy()[user]),
        "action": pd.Index(["view", "click"]).take(clicked),
    }
    control, new = test.scenario.mean_per_user(0), test.scenario.mean_per_user(test.lift)
    true_lift = new / (new + SESSIONS) - control / (control + SESSIONS)
    units = _units(test, users, np.bincount(user, clicked), np.bincount(user))
    stated, covariate = {"unit": "user_id", "time": "none"}, users["covariate"].to_numpy()[user]
    export = _export(test, columns, "action", stated, true_lift, units, covariate=covariate)
    return replace(export, named=export.named | {"success": "click"}, stated=export.stated | {"success": "click"})


def store_weeks(test):
    """Counts and amounts are a store's weekly totals, with no column of visitors, so their figure is per row."""
    scenario, stores, metric = test.scenario, test.stores, test.scenario.metric
    rows = scenario.stores * scenario.periods
    store, week = np.divmod(np.arange(rows), scenario.periods)
    visitors, value, orders = _totals(test, test.users["store"] * scenario.periods + test.users["period"], rows)
    columns = {"store_id": 1 + store, "arm": _arms(stores["new"].to_numpy()[store]), "week": 1 + week}
    stated, true_lift = {"unit": "store_id", "time": "week"}, _true_lift(test)
    if metric == "yes or no":
        columns["visitors"], stated["trials"], denominator = visitors, "visitors", visitors
    elif metric == "ratio":
        denominator = orders
    else:
        denominator, true_lift = np.ones(rows), true_lift * scenario.users / rows
    columns[TOTAL[metric]] = value
    units = _units(test, stores, np.bincount(store, value), np.bincount(store, denominator))
    covariate = stores["covariate"].to_numpy()[store]
    return _export(test, columns, TOTAL[metric], stated, true_lift, units, orders, covariate)


def daily_totals(test):
    """Users count on the day of their first session, with all that they go on to do."""
    metric, rows = test.scenario.metric, 2 * test.scenario.periods
    day, new = np.divmod(np.arange(rows), 2)
    visitors, value, orders = _totals(test, 2 * test.users["period"] + test.users["new"], rows)
    columns = {"date": _dates(day), "arm": _arms(new), "visitors": visitors, TOTAL[metric]: value}
    denominator = orders if metric == "ratio" else visitors
    units = pd.DataFrame({"arm": columns["arm"], "day": day, "numerator": value, "denominator": denominator})
    stated = {"unit": "row", "time": "date", "trials" if metric == "yes or no" else "exposure": _base(test)}
    return _export(test, columns, TOTAL[metric], stated, _true_lift(test), units, orders)


def running_totals(test):
    """The units of a yes or no are the contacts in the last row. Those of other metrics are the daily increments."""
    daily = daily_totals(test)
    sums = daily.table.drop(columns="date").groupby("arm").cumsum().round(2)
    stated = daily.stated | {"cumulative": True}
    del stated["unit"]
    units = _units(test, test.users, test.users["value"], 1) if test.scenario.metric == "yes or no" else daily.units
    return replace(daily, table=daily.table.assign(**sums), stated=stated, units=units)


def arm_columns(test):
    daily, base, total = daily_totals(test), _base(test), TOTAL[test.scenario.metric]
    columns = {"date": daily.table["date"].unique()}
    for arm, name in product(ARMS, (base, total)):
        columns[f"{arm}_{name}"] = daily.table.loc[daily.table["arm"] == arm, name].to_numpy()
    named = {"arms": {arm: (f"{arm}_{total}", f"{arm}_{base}") for arm in ARMS}}
    stated = named | {name: daily.stated[name] for name in ("unit", "per", "time", "cumulative", "split")}
    return replace(daily, table=pd.DataFrame(columns), named=named, stated=stated)


def rates(test):
    """Daily rates, not rounded, beside their base and without their totals."""
    daily, base, metric = daily_totals(test), _base(test), test.scenario.metric
    table = daily.table[["date", "arm", base]].assign(**{RATE[metric]: daily.table[TOTAL[metric]] / daily.table[base]})
    named = {"response": RATE[metric], "treatment": "arm"}
    return replace(daily, table=table, named=named, stated=daily.stated | named)


def arm_files(test, folder):
    """A row a user, in control.csv and new.csv."""
    export, paths = user_rows(test), [Path(folder) / f"{arm}.csv" for arm in ARMS]
    for path, (_, rows) in zip(paths, export.table.groupby("arm"), strict=True):
        rows.drop(columns="arm").to_csv(path, index=False)
    return _stacked(export, source=paths)


def arm_sheets(test, folder):
    """Daily totals, in the sheets control and new."""
    export, path = daily_totals(test), Path(folder) / "test.xlsx"
    with pd.ExcelWriter(path) as workbook:
        for arm, rows in export.table.groupby("arm"):
            rows.drop(columns="arm").to_excel(workbook, sheet_name=arm, index=False)
    return _stacked(export, source=path, sheet="*")


def _stacked(export, **files):
    table = export.table.sort_values("arm", kind="stable", ignore_index=True).rename(columns={"arm": "source"})
    treatment = {"treatment": "source"}
    return replace(export, table=table, named=export.named | treatment, stated=export.stated | treatment, files=files)


def _export(test, columns, response, stated, true_lift, units, orders=None, covariate=None):
    """Adds the columns and arguments that a ratio or a covariate needs."""
    scenario, named = test.scenario, {"response": response, "treatment": "arm"}
    if scenario.metric == "ratio":
        columns, named["exposure"] = columns | {"orders": orders}, "orders"
    if "covariate" in units:
        columns, named["covariates"] = columns | {"pre_spend": covariate}, ["pre_spend"]
    split = {"control": 1 - scenario.share, "new": scenario.share}
    stated = named | {"per": "row", "cumulative": False, "split": split} | stated
    return Export(pd.DataFrame(columns), named, stated, true_lift, units)


def _units(test, randomised, numerator, denominator):
    columns = {"arm": _arms(randomised["new"]), "numerator": numerator, "denominator": denominator}
    if test.scenario.covariate:
        columns["covariate"] = randomised["covariate"]
    return pd.DataFrame(columns)


def _true_lift(test):
    """Per user, or per order for the ratio."""
    scenario = test.scenario
    if scenario.metric == "yes or no":
        return scenario.buying * test.lift
    per_user = scenario.mean_per_user(0) * test.lift
    return per_user / (scenario.buying * ORDERS) if scenario.metric == "ratio" else per_user


def _totals(test, row, rows):
    """The visitors, value and orders of each row, given each user's row."""
    value, orders = test.users["value"], test.users["orders"]
    return (
        np.bincount(row, minlength=rows),
        np.bincount(row, value, rows).round(2).astype(value.dtype),
        np.bincount(row, orders, rows).astype(int),
    )


def _base(test):
    return "orders" if test.scenario.metric == "ratio" else "visitors"


def _arms(new):
    return pd.Index(ARMS).take(np.asarray(new))


def _dates(day):
    """As text, which is how a CSV file holds them."""
    calendar = np.datetime64("2025-03-03") + np.arange(day.max() + 1)
    return pd.Index(calendar.astype(str)).take(np.asarray(day))


LAYOUTS = {
    "users": user_rows,
    "sessions": session_rows,
    "event log": event_log,
    "store weeks": store_weeks,
    "daily totals": daily_totals,
    "running totals": running_totals,
    "a column an arm": arm_columns,
    "rates": rates,
    "a file an arm": arm_files,
    "a sheet an arm": arm_sheets,
}
ON_DISK = ("a file an arm", "a sheet an arm")
BY_DAY = ("daily totals", "running totals", "a column an arm", "rates", "a sheet an arm")


@dataclass(frozen=True)
class Design:
    """A scenario in a layout."""

    name: str
    layout: str
    scenario: Scenario

    def export(self, lift=0.0, seed=0, folder=None):
        """One test under a relative lift. Layouts of one scenario and seed hold the same test."""
        test = simulate(self.scenario, lift, seed)
        return LAYOUTS[self.layout](test, folder) if self.layout in ON_DISK else LAYOUTS[self.layout](test)

    @cache  # noqa: B019  (Designs are few, and last as long as the process.)
    def detectable_lift(self):
        """The relative lift at which the oracle has a power of about 65%, from a seeded pilot.

        That is 1.2 half-widths of its interval, whatever the degrees of freedom. The width depends on the lift, so
        small pilots come near it before a larger one settles it.
        """
        in_memory = {"a file an arm": "users", "a sheet an arm": "daily totals"}.get(self.layout, self.layout)
        rng, lift = np.random.default_rng(zlib.crc32(self.name.encode())), 0.1
        for tests in (5, 5, 40):
            pilot = [LAYOUTS[in_memory](simulate(self.scenario, lift, rng)) for _ in range(tests)]
            estimates = [oracle(export.units) for export in pilot]
            half_width = np.mean([estimate.upper - estimate.lift for estimate in estimates])
            lift *= 1.2 * half_width / pilot[0].true_lift
        return float(lift)


def design(layout, metric, condition="plain", label=None, **changes):
    """A design of the full cross, or a variant of one with a label and other fields of its scenario."""
    fields = CONDITIONS[condition]
    if layout == "store weeks":
        fields = fields | {"stores": 100 if condition == "uneven split" else 40, "periods": 6}
    parts = [layout, metric, condition] if label is None else [layout, metric, condition, label]
    return Design(", ".join(parts), layout, Scenario(metric, **fields | changes))


def _makes_sense(layout, metric, condition):
    if layout == "event log" and metric not in ("yes or no", "counts"):
        return False
    if metric == "yes or no" and condition == "unequal variances":
        return layout == "store weeks"  # The mean of a user's yes or no fixes its variance.
    return not (condition == "skewed covariate" and layout in BY_DAY)


CROSS = [design(*parts) for parts in product(LAYOUTS, METRICS, CONDITIONS) if _makes_sense(*parts)]
SMALLEST = [
    design("daily totals", "yes or no", "swinging days", "4 days", periods=4),
    design("daily totals", "revenue", "plain", "4 days", periods=4),
    design("store weeks", "revenue", "plain", "10 stores an arm", stores=20),
    design("store weeks", "counts", "skewed covariate", "10 stores an arm", stores=20),
]
HARD = [
    design("daily totals", "yes or no", "plain", "noisy days of unequal traffic", traffic_sigma=1, arm_noise=0.3),
    design("users", "revenue", "plain", "20 buyers", users=400, buying=0.05),
    design("users", "yes or no", "plain", "100 rows", users=100, buying=0.2),
    design("users", "counts", "uneven split", "unequal variances", unequal_variances=True),
]
DESIGNS = {one.name: one for one in (*CROSS, *SMALLEST, *HARD)}
