"""The posteriors on which samplers are compared."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import priorzoo as pz
from priorzoo.analysis.fitting import specify

BANK = "y ~ age + balance + housing + loan + contact + campaign + poutcome"
HILLSTROM = "visit ~ segment + recency + zip_code + newbie + channel"
VARIANCE = 3.125


class Skipped(Exception):
    """A data set or a peer is not on this machine."""


def data_file(name):
    if not os.environ.get("PRIORZOO_DATA"):
        raise Skipped(f"PRIORZOO_DATA is unset, and {name} may not be shipped")
    return Path(os.environ["PRIORZOO_DATA"]) / name


@dataclass
class Problem:
    """Every scaled coefficient has a normal or Student-3 prior of `VARIANCE`. Peers get the scaled design."""

    formula: str
    frame: pd.DataFrame
    peer_draws: int
    family: str = "binomial"
    student: bool = False
    scaling: str = "standard"

    @cached_property
    def options(self):
        count = len(specify(self.formula, self.frame, family=self.family).names)
        prior = (pz.StudentT if self.student else pz.Normal)(variance=(VARIANCE,) * count)
        return {"family": self.family, "prior": prior, "scaling": self.scaling}

    @cached_property
    def regression(self):
        return specify(self.formula, self.frame, **self.options)

    @cached_property
    def x(self):
        return self.regression.scaling.columns(self.regression.design.x)

    @property
    def y(self):
        return self.regression.design.y

    @property
    def scale(self):
        return float(np.sqrt(VARIANCE / 3 if self.student else VARIANCE))


def synthetic(rows, predictors, intercept=-1.0, family="binomial"):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, predictors))
    eta = intercept + x[:, :5] @ np.array([0.5, -0.4, 0.3, -0.2, 0.1])[:predictors]
    return (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(y=rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, expit(eta)))
    )


def with_rare_levels(rows, predictors, intercept=-1.0, family="binomial", sizes=(10, 30, 100, 300, 1_000, 3_000)):
    """Among the predictors are a lognormal column, and a factor whose levels have these numbers of rows.

    The smallest level has no events.
    """
    rng, levels = np.random.default_rng(1), len(sizes) + 1
    x, spend = rng.normal(size=(rows, predictors - levels)), rng.lognormal(0, 1.5, rows)
    level = rng.permutation(np.repeat(np.arange(levels), [rows - sum(sizes), *sizes]))
    slopes = np.array([0.5, -0.4, 0.3, -0.2, 0.1])[: x.shape[1]]
    eta = intercept + x[:, :5] @ slopes - 0.01 * spend + np.r_[0, rng.normal(0, 0.5, len(sizes))][level]
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, expit(eta))
    factor = pd.Categorical.from_codes(level, [f"level{k}" for k in range(levels)])
    return pd.DataFrame(x).add_prefix("x").assign(spend=spend, level=factor, y=y * (level != 1))


def _cohort(student=False):
    frame = pz.simulate("cohort", replicates=1, method="quadrature", progress=False).sample(13, 0)
    return Problem("y ~ 0 + control + treatment + years", frame, 16_000, student=student, scaling="none")


PROBLEMS = {
    "cohort sample": _cohort,
    "cohort sample, Student": lambda: _cohort(student=True),
    "separated": lambda: Problem(
        "y ~ x",
        pd.DataFrame({"x": [1, 1, 3, 4, 6, 6, 8, 9, 10, 11], "y": [0] * 4 + [1] * 6}),
        16_000,
        student=True,
        scaling="none",
    ),
    "bank": lambda: Problem(BANK, pd.read_csv(data_file("bank.csv"), sep=";"), 1_500),
    "Poisson": lambda: Problem("y ~ .", synthetic(20_000, 9, 0.0, "poisson"), 600, "poisson"),
    "hillstrom": lambda: Problem(HILLSTROM, pd.read_csv(data_file("hillstrom.csv")), 400),
    "bank-full": lambda: Problem("y ~ .", pd.read_csv(data_file("bank-full.csv"), sep=";"), 300),
}
