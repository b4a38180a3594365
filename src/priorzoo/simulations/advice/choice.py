"""From a campaign over sizes and patterns of effects to one prior, and the reasons in words.

The rule is minimax regret. A prior's regret under one truth is its loss over the best estimator's. Among the priors
whose intervals cover well enough, the one with the least worst regret is chosen. It is one that ran to the end of the
race (`racing.py`), as any did that could have won.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from priorzoo.errors import InputError, listing, percent
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.priors.registry import DEFAULT_PRIOR
from priorzoo.simulations.advice.losses import Losses
from priorzoo.simulations.advice.racing import Field, safest
from priorzoo.simulations.advice.tables import TRUTH_FACTORS, ranking, truth_groups
from priorzoo.simulations.spec.measures import with_mcse
from priorzoo.simulations.spec.study import Study

DEFAULT_LABEL = DEFAULT_PRIOR.label
PATTERNS = {"symmetric": "dense", "sparse_random": "sparse"}
"""The pattern of effects that each distribution of the truth gives."""

# These four thresholds are judgements, and come from no paper.
_COVERAGE_TOLERANCE = 0.05
"""How far below their level a recommended prior's intervals may cover. Less would favour coverage over accuracy."""
_NEGLIGIBLE_RATIO = 1.05
"""A ratio of losses too small to choose by. A lower one would leave the default for gains that no user notices."""
_EQUIVALENT_RATIO = 1.15
"""The ratio of measured losses within which priors count as alike. It leaves room for the simulation's noise."""
_CRITICAL_Z = 2.5
"""In Monte Carlo standard errors. It is above 1.96, since the best of many priors is picked, under several truths.

A higher one would keep the default more often where another prior is in truth better.
"""
_COUNTS = ["samples", "dropped"]


class Loss(NamedTuple):
    """The measure whose ratios decide, and its name in a sentence."""

    measure: str
    words: str


# Most of a log score or a Brier score is noise in the responses, which no prior changes. These are the rest.
LOSSES = {
    "mse": Loss("mse", "MSE"),
    "log_score": Loss("prediction_kl", "excess log score"),
    "brier": Loss("prediction_mse", "excess Brier score"),
    "prediction_mse": Loss("prediction_mse", "squared error of prediction"),
    "prediction_kl": Loss("prediction_kl", "excess log score"),
}


class Contest(NamedTuple):
    """The truths and the estimators of advice, and what it asks of them."""

    truths: pd.DataFrame
    """The pattern and the effect size of each."""
    labels: np.ndarray
    priors: np.ndarray
    """Whether each estimator can be recommended. Point estimators are only there for comparison."""
    measure: str
    level: float

    @classmethod
    def of(cls, study: Study, effects: list[float], measure: str) -> "Contest":
        """A factor with one level is not among a scenario's."""
        fixed: dict[str, Any] = {"effect_distribution": "symmetric", "effect_size": effects[0]}
        factors = [fixed | one.factors for one in study.scenarios]
        truths = pd.DataFrame(
            [(PATTERNS[one["effect_distribution"]], one["effect_size"]) for one in factors], columns=TRUTH_FACTORS
        )
        labels = np.array([one.label for one in study.estimators], object)
        priors = np.array([METHODS[one.method].posterior_mean for one in study.estimators])
        return cls(truths, labels, priors, measure, study.spec.level)

    @property
    def least_coverage(self) -> float:
        """What a prior's intervals must cover under every truth."""
        return round(self.level - _COVERAGE_TOLERANCE, 10)

    @property
    def field(self) -> Field:
        """What a race needs to know."""
        return Field(self.priors, np.isin(self.labels, [DEFAULT_LABEL, "mle"]), len(self.truths), self.least_coverage)


class PriorChoice:
    """The tables of advice, and what follows from them. Estimators are known by their positions."""

    def __init__(self, contest: Contest, losses: Losses, warnings: Sequence[str] = ()) -> None:
        """`warnings` say why, if no prior can be chosen."""
        self._contest, self._losses, self._labels, self._warnings = contest, losses, contest.labels, warnings
        self._words = LOSSES[contest.measure].words
        self._shown = ["rank", "estimator", *with_mcse("mse", "difference", "coverage"), "tied", "failures"]
        self._measures = list(dict.fromkeys(["mse", "coverage", losses.measure, contest.measure]))
        self._predictive = with_mcse(*self._measures[2:])
        self._ranked = ~losses.failures.any(axis=0)
        self._priors = np.flatnonzero(contest.priors & self._ranked)
        """Those with an estimate in every sample."""
        self._finishers = contest.priors & self._ranked & losses.complete.all(axis=0)
        self._default = next((k for k in self._priors.tolist() if self._labels[k] == DEFAULT_LABEL), None)
        self._worst_ratio = np.exp(np.fmax.reduce(losses.regrets.value))
        self._worst_coverage = np.fmin.reduce(losses.coverage.value)
        self.has_sparse = "sparse" in set(contest.truths["pattern"])

    def _table(self, by: list[str]) -> pd.DataFrame:
        parts = [
            ranking(self._losses, members, self._measures).assign(**levels)
            for levels, members in truth_groups(self._contest.truths, by)
        ]
        table = pd.concat(parts)
        table["estimator"] = self._labels[table.index].tolist()
        return table[[*by, *self._shown, *self._predictive, *_COUNTS]]

    @cached_property
    def by_effect(self) -> pd.DataFrame:
        """The ranking at each size, over both patterns."""
        return self._table(["effect_size"]).reset_index(drop=True)

    @cached_property
    def by_pattern(self) -> pd.DataFrame:
        """The ranking under each truth. `ratio` is the error over the best one's."""
        table, regrets = self._table(TRUTH_FACTORS), self._losses.regrets
        cells = np.arange(len(table)) // len(self._labels), table.index.to_numpy()
        ratio = np.exp(regrets.value[cells])
        table = table.assign(ratio=ratio, ratio_mcse=ratio * regrets.error[cells]).reset_index(drop=True)
        return table[[*table.columns.drop(_COUNTS), *_COUNTS]]

    @cached_property
    def overall(self) -> pd.DataFrame:
        """The ranking over all truths, with each prior's worst."""
        table = self._table([])
        worst = {"worst_ratio": self._worst_ratio[table.index], "worst_coverage": self._worst_coverage[table.index]}
        return table.assign(**worst)[[*self._shown, *worst, *self._predictive, *_COUNTS]].reset_index(drop=True)

    @cached_property
    def _chosen(self) -> int:
        """The safest candidate, or the default if it is a candidate and that one is not clearly better."""
        if not self._finishers.any():
            raise InputError(f"No prior had an estimate in every sample. {' '.join(self._warnings)}")
        least_coverage, default, coverage = self._contest.least_coverage, self._default, self._losses.coverage
        best = safest(self._worst_ratio, self._worst_coverage, self._finishers, least_coverage)
        if default is None or best == default:
            return best
        wanted = min(least_coverage, self._worst_coverage[best])
        undercovers = (coverage.value[:, default] + _CRITICAL_Z * coverage.error[:, default] < wanted).any()
        riskier = self._worst_ratio[default] > _NEGLIGIBLE_RATIO * self._worst_ratio[best]
        return best if undercovers or (riskier and self._clearly_worse_than(best)[default]) else default

    def _clearly_worse_than(self, other: int) -> np.ndarray:
        """Whether under some truth each estimator's error is above `other`'s by enough to matter, beyond chance."""
        ratios = self._losses.log_ratios(other)
        critical = stdtrit(ratios.samples - 1, ndtr(_CRITICAL_Z))
        return (ratios.value - critical * ratios.error > np.log(_NEGLIGIBLE_RATIO)).any(axis=0)

    @cached_property
    def _equivalent(self) -> np.ndarray:
        """The priors whose error is near that of the choice under every truth."""
        ratios = self._losses.log_ratios(self._chosen).value[:, self._priors]
        return self._priors[(np.abs(ratios) < np.log(_EQUIVALENT_RATIO)).all(axis=0)]

    @property
    def indifferent(self) -> bool:
        """Whether the prior does not matter. A default that was not tried stands only if every candidate is alike."""
        alike, tried = len(self._equivalent), len(self._priors)
        if self._default is not None:
            return self._chosen == self._default and alike > max(tried / 2, 1)
        return alike == tried > 1

    @property
    def recommended(self) -> str:
        """The label of the prior to use."""
        return DEFAULT_LABEL if self.indifferent else self._labels[self._chosen]

    def describe_race(self) -> list[str]:
        """What dropping means for the tables, if any estimator was dropped."""
        counts, dropped = self._losses.counts, ~self._losses.complete.all(axis=0)
        if not dropped.any():
            return []
        return [
            f"A race dropped {dropped.sum()} of the {len(dropped)} estimators under some truths, after {counts.min():,}"
            " responses or more, where they could no longer change the advice. A dropped row is rougher: it is of its"
            " own samples, and is compared with the leader on the same ones. To fit them all, pass"
            f" {option('race', False)}."
        ]

    def verdict(self) -> list[str]:
        """The advice, its reservations, and who leads where."""
        lines = [self._headline()]
        if self._beaten_by_mle():
            lines.append("Maximum likelihood does better than that. Add wider priors to the candidates.")
        margin = f"{_NEGLIGIBLE_RATIO - 1:.0%}"
        if self._worst_ratio[self._ranked].max() < _NEGLIGIBLE_RATIO:
            lines.append(f"The prior hardly matters for this design: none is ever {margin} worse than the best.")
        elif not self.indifferent:
            ratios = self._worst_ratio[self._priors]
            close = (ratios < _NEGLIGIBLE_RATIO * self._worst_ratio[self._chosen]).sum()
            if 2 * close > len(ratios) > 2:
                lines.append(f"The choice matters little: {close} of the {len(ratios)} come within {margin} of that.")
        # Where the prior does not matter, to name a best one would be to read noise.
        return [*lines, *(self._to_avoid() if self.indifferent else self._leaders())]

    def _headline(self) -> str:
        everywhere, chosen = "at every effect size" + (", dense or sparse" if self.has_sparse else ""), self._chosen
        if self.indifferent:
            return (
                f"The prior does not matter here: {len(self._equivalent)} of the {len(self._priors)} tried are alike,"
                f" to within {_EQUIVALENT_RATIO - 1:.0%} in {self._words} {everywhere}."
                f" Keep the default, {DEFAULT_LABEL}."
            )
        return (
            f"Use {self._labels[chosen]}: {everywhere}, its {self._words} is at most {self._worst_ratio[chosen]:.2f}"
            f" times the best one's, and its {percent(self._contest.level)} intervals cover at least"
            f" {self._worst_coverage[chosen]:.0%}."
        )

    def _beaten_by_mle(self) -> bool:
        mle, chosen = self._labels.tolist().index("mle"), self._chosen
        return self._ranked[mle] and self._clearly_worse_than(mle)[chosen] and not self._clearly_worse_than(chosen)[mle]

    def _to_avoid(self) -> list[str]:
        others = np.setdiff1d(self._priors, self._equivalent)
        worse = sorted(self._labels[others[self._clearly_worse_than(self._chosen)[others]]])
        return [f"But avoid {listing(worse)}: clearly less accurate at some effect size."] if worse else []

    def _leaders(self) -> list[str]:
        def leaders(rows: pd.DataFrame) -> str:
            first, *others = rows.loc[rows["tied"], "estimator"]
            return f"{first} is best" + (f", tied with {listing(others, 3)}." if others else ", with no tie.")

        lines = [f"Over all sizes, {leaders(self.overall)}"]
        if self._chosen == self._default and self._worst_ratio[self._finishers].min() < self._worst_ratio[self._chosen]:
            lines.insert(0, "It is the default, and no other is clearly better. More replicates may tell them apart.")
        if self.has_sparse:
            for name, rows in self._table(["pattern"]).groupby("pattern"):
                lines.append(f"With {name} effects of all sizes together, {leaders(rows)}")
        for size, rows in self.by_effect.groupby("effect_size"):
            lines.append(f"With effects up to {size:g}, {leaders(rows)}")
        return lines
