"""From a campaign over sizes and patterns of effects to one prior, and the reasons in words.

The rule is minimax regret. A prior's regret under one truth is its loss over the best estimator's. Among the priors
whose intervals cover well enough, the one with the least worst regret is chosen.
"""

from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from priorzoo.errors import InputError, listing, percent
from priorzoo.formulas.design import INTERCEPT
from priorzoo.inference.registry import METHODS
from priorzoo.priors.registry import DEFAULT_PRIOR
from priorzoo.simulations.results.campaign import Campaign
from priorzoo.simulations.spec.measures import with_mcse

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
_TRUTH_FACTORS = ["pattern", "effect_size"]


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


class PriorChoice:
    """The tables of advice, and what follows from them."""

    def __init__(self, campaign: Campaign, effects: list[float], measure: str, level: float) -> None:
        self._campaign, self._effects, self._level = campaign, effects, level
        self._loss, self._words = LOSSES[measure]
        self._slopes = {"coefficient": [term for term in campaign.terms if term != INTERCEPT]}
        self._shown = ["rank", "estimator", *with_mcse("mse", "difference", "coverage"), "tied", "failures"]
        self._predictive = [name for name in with_mcse(self._loss, measure) if name not in self._shown]
        self.has_sparse = "effect_distribution" in campaign.scenarios

    def _table(self, by: list[str], **where: Any) -> pd.DataFrame:
        factors = {"pattern": "effect_distribution", "effect_size": "effect_size"}
        swept = [factors[name] for name in by if factors[name] in self._campaign.scenarios]
        table = self._campaign.table(swept, self._slopes | where, measure=self._loss)
        table["pattern"] = table["effect_distribution"].map(PATTERNS) if "effect_distribution" in swept else "dense"
        if "effect_size" not in swept:
            table["effect_size"] = self._effects[0]
        return table[[*by, *self._shown, *self._predictive]]

    @cached_property
    def by_effect(self) -> pd.DataFrame:
        """The ranking at each size, over both patterns."""
        return self._table(["effect_size"])

    @cached_property
    def by_pattern(self) -> pd.DataFrame:
        """The ranking under each truth. `ratio` is the error over the best one's."""
        table = self._table(_TRUTH_FACTORS)
        best = table[self._loss].where(table["rank"].notna()).groupby([table[name] for name in _TRUTH_FACTORS])
        return table.assign(ratio=table[self._loss] / best.transform("min"))

    @cached_property
    def overall(self) -> pd.DataFrame:
        """The ranking over all truths, with each prior's worst."""
        table, each = self._table([]), self.by_pattern.groupby("estimator")
        ratio, coverage = (table["estimator"].map(worst) for worst in (each["ratio"].max(), each["coverage"].min()))
        return table[self._shown].assign(worst_ratio=ratio, worst_coverage=coverage).join(table[self._predictive])

    @cached_property
    def _priors(self) -> pd.DataFrame:
        """The ranked priors, by name. Point estimators are only there for comparison."""
        priors = self.overall.dropna(subset="rank").set_index("estimator")
        priors = priors[[METHODS[name].posterior_mean for name in self._campaign.estimators["method"][priors.index]]]
        if priors.empty:
            raise InputError(f"No prior had an estimate in every sample. {' '.join(self._campaign.warnings)}")
        return priors

    @cached_property
    def _chosen(self) -> str:
        """The safest candidate, or the default if it is a candidate and that one is not clearly better."""
        priors, least_coverage = self._priors, round(self._level - _COVERAGE_TOLERANCE, 10)
        covering = priors[priors["worst_coverage"] >= min(least_coverage, priors["worst_coverage"].max())]
        safest = str(covering["worst_ratio"].idxmin())
        if DEFAULT_LABEL not in priors.index or safest == DEFAULT_LABEL:
            return safest
        default = self.by_pattern[self.by_pattern["estimator"] == DEFAULT_LABEL]
        wanted = min(least_coverage, priors["worst_coverage"][safest])
        undercovers = (default["coverage"] + _CRITICAL_Z * default["coverage_mcse"] < wanted).any()
        riskier = priors["worst_ratio"][DEFAULT_LABEL] > _NEGLIGIBLE_RATIO * priors["worst_ratio"][safest]
        return safest if undercovers or (riskier and self._clearly_worse(DEFAULT_LABEL, safest)) else DEFAULT_LABEL

    def _clearly_worse(self, prior: str, other: str) -> bool:
        """Whether under some truth `prior`'s error is above `other`'s by enough to matter, beyond chance."""
        pair = self._table(_TRUTH_FACTORS, estimator=[prior, other])
        rows = pair[pair["estimator"] == prior]
        least_excess = rows["difference"] - _CRITICAL_Z * rows["difference_mcse"]
        return bool((least_excess > (_NEGLIGIBLE_RATIO - 1) * (rows[self._loss] - rows["difference"])).any())

    @cached_property
    def _equivalent(self) -> list[str]:
        """The priors whose error is near that of the choice under every truth."""
        errors = self.by_pattern.pivot(index=_TRUTH_FACTORS, columns="estimator", values=self._loss)[self._priors.index]
        ratios = errors.div(errors[self._chosen], axis=0)
        return list(errors.columns[((ratios < _EQUIVALENT_RATIO) & (ratios > 1 / _EQUIVALENT_RATIO)).all()])

    @property
    def indifferent(self) -> bool:
        """Whether the prior does not matter. A default that was not tried stands only if every candidate is alike."""
        alike, tried = len(self._equivalent), len(self._priors)
        if DEFAULT_LABEL in self._priors.index:
            return self._chosen == DEFAULT_LABEL and alike > max(tried / 2, 1)
        return alike == tried > 1

    @property
    def recommended(self) -> str:
        """The label of the prior to use."""
        return DEFAULT_LABEL if self.indifferent else self._chosen

    def verdict(self) -> list[str]:
        """The advice, its reservations, and who leads where."""
        ranked, lines = self.overall.dropna(subset="rank"), [self._headline()]
        if "mle" in ranked["estimator"].to_numpy() and self._beaten_by_mle():
            lines.append("Maximum likelihood does better than that. Add wider priors to the candidates.")
        margin = f"{_NEGLIGIBLE_RATIO - 1:.0%}"
        if ranked["worst_ratio"].max() < _NEGLIGIBLE_RATIO:
            lines.append(f"The prior hardly matters for this design: none is ever {margin} worse than the best.")
        elif not self.indifferent:
            ratios = self._priors["worst_ratio"]
            close = (ratios < _NEGLIGIBLE_RATIO * ratios[self._chosen]).sum()
            if 2 * close > len(ratios) > 2:
                lines.append(f"The choice matters little: {close} of the {len(ratios)} come within {margin} of that.")
        # Where the prior does not matter, to name a best one would be to read noise.
        return [*lines, *(self._to_avoid() if self.indifferent else self._leaders())]

    def _headline(self) -> str:
        everywhere = "at every effect size" + (", dense or sparse" if self.has_sparse else "")
        if self.indifferent:
            return (
                f"The prior does not matter here: {len(self._equivalent)} of the {len(self._priors)} tried are alike,"
                f" to within {_EQUIVALENT_RATIO - 1:.0%} in {self._words} {everywhere}."
                f" Keep the default, {DEFAULT_LABEL}."
            )
        chosen = self._priors.loc[self._chosen]
        return (
            f"Use {self._chosen}: {everywhere}, its {self._words} is at most {chosen['worst_ratio']:.2f} times the best"
            f" one's, and its {percent(self._level)} intervals cover at least {chosen['worst_coverage']:.0%}."
        )

    def _beaten_by_mle(self) -> bool:
        return self._clearly_worse(self._chosen, "mle") and not self._clearly_worse("mle", self._chosen)

    def _to_avoid(self) -> list[str]:
        others = self._priors.index.difference(self._equivalent)
        worse = [prior for prior in others if self._clearly_worse(prior, self._chosen)]
        return [f"But avoid {listing(worse)}: clearly less accurate at some effect size."] if worse else []

    def _leaders(self) -> list[str]:
        def leaders(rows: pd.DataFrame) -> str:
            first, *others = rows.loc[rows["tied"], "estimator"]
            return f"{first} is best" + (f", tied with {listing(others, 3)}." if others else ", with no tie.")

        lines = [f"Over all sizes, {leaders(self.overall)}"]
        if self._chosen == DEFAULT_LABEL and self._priors["worst_ratio"].idxmin() != DEFAULT_LABEL:
            lines.insert(0, "It is the default, and no other is clearly better. More replicates may tell them apart.")
        if self.has_sparse:
            for name, rows in self._table(["pattern"]).groupby("pattern"):
                lines.append(f"With {name} effects, {leaders(rows)}")
        for size, rows in self.by_effect.groupby("effect_size"):
            lines.append(f"With effects up to {size:g}, {leaders(rows)}")
        return lines
