"""How often a fit or its lift says that the data contradict a model which is in fact true.

Run `python -m benchmarks.false_alarms [FITS [DESIGN ...]]`.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import priorzoo as pz

ALARMS = {"overdispersion", "excess_zeros", "uneven_zeros", "average_prediction", "clustered_rows"}
ALARMS |= {"prior_conflict", "scale_prior_conflict", "arms_misfit", "pulled_lift", "nested_groups"}


def _cells(rng, rows, arms=3, regions=4):
    return pd.DataFrame(
        {
            "dose": rng.permutation(np.arange(rows) % arms),
            "region": np.array(list("abcdefghijkl"))[rng.permutation(np.arange(rows) % regions)],
            "age": rng.normal(size=rows),
        }
    )


def _effects(frame):
    return 0.2 * frame["dose"] + 0.3 * (frame["region"] == "b") + 0.3 * frame["age"]


def _totals(rng, days, sent, base, effects=1):
    frame = pd.MultiIndex.from_product([range(days), range(3), ["a", "b"]], names=["day", "dose", "region"]).to_frame(
        False
    )
    frame = frame.assign(age=0.0, n=sent)
    return (
        frame.assign(y=rng.binomial(sent, expit(base + effects * _effects(frame)))),
        {"trials": "n"},
        "y ~ dose + region",
    )


def _unequal_days(rng):
    frame, options, formula = _totals(rng, 10, 1, -3)
    sent, rate = rng.lognormal(7, 1, len(frame)).astype(int), expit(-3 + _effects(frame))
    frame = frame.assign(n=sent, y=rng.binomial(sent, rng.beta(200 * rate, 200 * (1 - rate))))
    return frame, options | {"family": "betabinomial"}, formula


def _rows(rng, family, rows, base, regions=4):
    frame = _cells(rng, rows, regions=regions)
    eta, options = base + _effects(frame), {"family": family}
    if family in ("poisson", "negbin", "zip"):
        frame["t"], options["exposure"] = rng.lognormal(0, 0.7, rows), "t"
    draw = {
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(frame["t"] * np.exp(eta)),
        "negbin": lambda: rng.poisson(frame["t"] * np.exp(eta) * rng.gamma(2, 0.5, rows)),
        "zip": lambda: rng.poisson(frame["t"] * np.exp(eta)) * (rng.random(rows) > 0.3),
        "gaussian": lambda: rng.normal(eta),
        "gamma": lambda: rng.gamma(1, np.exp(eta)),
    }
    return frame.assign(y=draw[family]()), options, "y ~ dose + region + age"


def _with_ids(rng, family, rows, base, users):
    frame, options, formula = _rows(rng, family, rows, base)
    activity = rng.lognormal(0, 1, users)
    return frame.assign(user_id=rng.choice(users, rows, p=activity / activity.sum())), options, formula


def _two_parts(rng, family, zero):
    """Rows with an id that matters to neither part. The zeros follow the dose and the age only with a formula."""
    frame = _cells(rng, 300).assign(user_id=rng.integers(30, size=300))
    mean, is_hurdle = np.exp(0.7 + _effects(frame)), family.startswith("hurdle")
    law = stats.nbinom(2, 2 / (2 + mean)) if family.endswith("negbin") else stats.poisson(mean)
    counts = law.ppf(rng.uniform(law.pmf(0) if is_hurdle else 0, 1, 300))
    is_zero = rng.random(300) < expit(-0.5 + (0.4 * frame["age"] - 0.3 * frame["dose"] if zero else 0))
    options = {"family": family, "zero": zero, "method": "slice" if is_hurdle else "map"}
    return frame.assign(y=np.where(is_zero, 0, counts)), options, "y ~ dose + region + age"


def _groups(rng, family, groups, rows, sd, **options):
    frame = _cells(rng, rows).assign(g=np.arange(rows) % groups)
    eta = _effects(frame) + rng.normal(0, sd, groups)[frame["g"]]
    y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    return frame.assign(y=y), {"family": family, **options}, "y ~ dose + region + age + (1|g)"


def _unequal_stores(rng):
    stores = _cells(rng, 60).assign(g=np.arange(60), t=rng.lognormal(2, 1.2, 60), own=rng.normal(0, 0.4, 60))
    frame = pd.concat([stores] * 3, ignore_index=True)
    y = rng.poisson(frame["t"] * np.exp(_effects(frame) + frame["own"]))
    return frame.assign(y=y), {"family": "poisson", "exposure": "t"}, "y ~ dose + region + age + (1|g)"


def _orders(rng):
    frame = _cells(rng, 200).assign(orders=np.ceil(rng.lognormal(0.5, 1.2, 200)))
    y = rng.gamma(2, frame["orders"] * np.exp(3 + _effects(frame)) / 2)
    return frame.assign(y=y), {"family": "gamma"}, "y ~ dose + region + age + offset(log(orders))"


def _skewed(rng):
    frame = _cells(rng, 100).assign(age=rng.lognormal(0.5, 0.9, 100))
    return frame.assign(y=rng.gamma(1, np.exp(_effects(frame)))), {"family": "gamma"}, "y ~ dose + region + age"


def _named_priors(rng):
    """Each prior is narrow beside what the data can tell, and the truth is a draw from it."""
    frame, options, formula = _rows(rng, "negbin", 120, 1)
    prior = {
        "dose": pz.Normal(loc=rng.normal(0.2, 0.02), scale=0.02),
        "age": pz.Laplace(loc=rng.laplace(0.3, 0.05), scale=0.05),
        "alpha": f"lognormal(loc={rng.normal(np.log(2), 0.1)}, scale=0.1)",
    }
    return frame, options | {"prior": prior}, formula


def _shrunk(rng):
    frame, options, formula = _rows(rng, "poisson", 120, 1)
    return frame, options | {"prior": "horseshoe"}, formula


DESIGNS = {
    "totals, a row a cell": lambda rng: _totals(rng, 1, 5_000, -3),
    "the same, with no effect": lambda rng: _totals(rng, 1, 5_000, -3, effects=0),
    "daily totals": lambda rng: _totals(rng, 14, 2_000, -3),
    "beta-binomial, unequal days": _unequal_days,
    "totals of few events": lambda rng: _totals(rng, 3, 30, -3.5),
    "yes or no, 60 rows": lambda rng: _rows(rng, "binomial", 60, -0.5),
    "yes or no, rare, 36 cells": lambda rng: _rows(rng, "binomial", 1_500, -3.5, regions=12),
    "Poisson": lambda rng: _rows(rng, "poisson", 120, 1),
    "Poisson, rare": lambda rng: _rows(rng, "poisson", 300, -3),
    "negative binomial": lambda rng: _rows(rng, "negbin", 120, 1),
    "zero-inflated Poisson": lambda rng: _rows(rng, "zip", 200, 1),
    "zero-inflated Poisson, zeros with a formula": lambda rng: _two_parts(rng, "zip", "~ dose + age"),
    "hurdle Poisson": lambda rng: _two_parts(rng, "hurdle_poisson", None),
    "hurdle Poisson, zeros with a formula": lambda rng: _two_parts(rng, "hurdle_poisson", "~ dose + age"),
    "hurdle negative binomial, zeros with a formula": lambda rng: _two_parts(rng, "hurdle_negbin", "~ dose + age"),
    "Gaussian, 30 rows": lambda rng: _rows(rng, "gaussian", 30, 0),
    "gamma": lambda rng: _rows(rng, "gamma", 60, 0),
    "gamma, unequal orders": _orders,
    "gamma, a skewed predictor": _skewed,
    "an unused id, rare events": lambda rng: _with_ids(rng, "binomial", 600, -3.5, users=300),
    "an unused id, 10 values": lambda rng: _with_ids(rng, "negbin", 120, 1, users=10),
    "narrow priors by name": _named_priors,
    "a horseshoe": _shrunk,
    "60 stores of unequal size": _unequal_stores,
    "15 groups": lambda rng: _groups(rng, "binomial", 15, 300, 1.0),
    "15 groups, an sd from its prior": lambda rng: _groups(rng, "binomial", 15, 300, abs(rng.normal())),
    "groups of two, a narrow prior": lambda rng: _groups(
        rng, "poisson", 60, 120, rng.lognormal(-0.5, 0.1), group_prior="lognormal(loc=-0.5, scale=0.1)"
    ),
}


def alarms(design, fits, seed=0):
    """How many of `fits` samples raise one, with the lift by segment."""
    rng, count = np.random.default_rng(seed), 0
    for _ in range(fits):
        frame, options, formula = DESIGNS[design](rng)
        fit = pz.fit(formula, frame, draws=100, chains=1, seed=int(rng.integers(2**31)), **options)
        raised = [*fit.warnings, *fit.lift("dose", by="region").attrs["warnings"]]
        count += any(alert.code in ALARMS for alert in raised)
    return count


if __name__ == "__main__":
    warnings.simplefilter("ignore", pz.PriorzooWarning)
    fits = int(sys.argv[1]) if sys.argv[1:] else 1_000
    for name in sys.argv[2:] or DESIGNS:
        print(f"{name}: {alarms(name, fits)} of {fits:,}", flush=True)
