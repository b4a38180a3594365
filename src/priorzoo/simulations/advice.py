"""Which prior suits this design? A campaign on the user's own rows, over a range of effect sizes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.analysis.fitting import check_options, specify, warn
from priorzoo.analysis.summaries import as_html
from priorzoo.data.design import INTERCEPT, Design
from priorzoo.errors import InputError, listing
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.operations import on_arrays
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat
from priorzoo.simulations.campaign import Campaign
from priorzoo.simulations.runner import Progress, simulate

EFFECTS = {"binomial": (0.5, 1.0, 2.0, 4.0), "poisson": (0.25, 0.5, 1.0, 2.0)}
CANDIDATES = (
    *(f"{name}(variance={variance})" for name in ("normal", "student", "laplace") for variance in (0.5, 3.125, 12.5)),
    *("gumbel", "cauchy", "gelman", "genkin_normal", "genkin_laplace"),
)
_LEAST_COVERAGE, _HARDLY = 0.90, 1.05
_SHOWN = [
    "rank",
    "estimator",
    "mse",
    "mse_mcse",
    "difference",
    "difference_mcse",
    "coverage",
    "coverage_mcse",
    "tied",
    "failures",
]


class Advice:
    """What `priorzoo.advise` returns. Errors are those of the slopes, on the standard scale."""

    def __init__(self, campaign: Campaign, effects: list[float], unit: str, notes: list[str]) -> None:
        self.campaign, self.effects, self._unit = campaign, effects, unit
        self.warnings = notes + campaign.warnings
        slopes = {"coefficient": [term for term in campaign.terms if term != INTERCEPT]}
        self._overall = campaign.table(where=slopes)[_SHOWN]
        swept = len(effects) > 1
        detail = campaign.table("effect_size", slopes) if swept else self._overall.assign(effect_size=effects[0])
        self._detail = detail[["effect_size", *_SHOWN]]

    def table(self) -> pd.DataFrame:
        """The priors over all effect sizes. `worst_ratio` is the MSE over the best one's, where that is largest."""
        detail = self._detail
        best = detail["mse"].where(detail["rank"].notna()).groupby(detail["effect_size"]).transform("min")
        ratio = (detail["mse"] / best).groupby(detail["estimator"]).max()
        names = self._overall["estimator"]
        return self._overall.assign(
            worst_ratio=names.map(ratio), worst_coverage=names.map(detail.groupby("estimator")["coverage"].min())
        )

    def by_effect(self) -> pd.DataFrame:
        """The ranking at each effect size."""
        return self._detail.copy()

    @property
    def recommended(self) -> str:
        """The prior that is never far from the best, among those whose intervals cover at least 90%."""
        ranked = self.table().dropna(subset="rank")
        if ranked.empty:
            raise InputError(f"No prior had an estimate in every sample. {' '.join(self.warnings)}")
        covering = ranked[ranked["worst_coverage"] >= min(_LEAST_COVERAGE, ranked["worst_coverage"].max())]
        return str(covering.loc[covering["worst_ratio"].idxmin(), "estimator"])

    def describe(self) -> list[str]:
        """What was assumed."""
        sizes = ", ".join(f"{effect:g}" for effect in self.effects)
        return [
            (
                f"Assumed: each true effect is uniform within plus or minus the effect size, tried at {sizes} (change"
                " with --effect)."
            ),
            (
                f"An effect is {self._unit}, between the two values of an indicator or over two standard deviations of"
                " a number."
            ),
            (
                f"{self.campaign.replicates:,} responses were simulated on your rows at each size, around your observed"
                " rate."
            ),
        ]

    def verdict(self) -> list[str]:
        """The advice, the ties, and how the answer shifts with the effect size."""
        table = self.table().set_index("estimator")
        chosen, ranked = table.loc[self.recommended], table.dropna(subset="rank")
        lines = [
            f"Use {self.recommended}: at every effect size its MSE is at most {chosen['worst_ratio']:.2f} times the "
            f"best one's, and its 95% intervals cover at least {chosen['worst_coverage']:.0%}."
        ]
        if ranked["worst_ratio"].max() < _HARDLY:
            lines.append(
                f"The prior hardly matters for this design: none is ever {_HARDLY - 1:.0%} worse than the best."
            )
        elif 2 * (close := (ranked["worst_ratio"] < _HARDLY * chosen["worst_ratio"]).sum()) > len(ranked) > 2:
            lines.append(
                f"The choice matters little: {close} of the {len(ranked)} come within {_HARDLY - 1:.0%} of that."
            )

        def leaders(rows: pd.DataFrame) -> str:
            first, *others = rows.loc[rows["tied"], "estimator"]
            return f"{first} is best" + (f", tied with {listing(others, 4)}." if others else ", with no tie.")

        lines.append(f"Over all sizes, {leaders(self._overall)}")
        return lines + [
            f"With effects up to {size:g}, {leaders(rows)}" for size, rows in self._detail.groupby("effect_size")
        ]

    def __repr__(self) -> str:
        return "\n".join([*self.describe(), "", *self.verdict()])

    def _repr_html_(self) -> str:
        return as_html([*self.describe(), *self.verdict()], self.table().set_index("estimator"), self.warnings)


def advise(
    formula: str,
    data: Any,
    *,
    effects: Iterable[float] | None = None,
    priors: Iterable[Any] | None = None,
    replicates: int = 100,
    seed: int = 1,
    workers: int | None = None,
    progress: Progress = True,
    **options: Any,
) -> Advice:
    """Rank priors by accuracy and coverage on responses simulated for the rows of `data`.

    `effects` are the largest plausible effects to try, on the link's scale. Of the observed response, only
    its average is used. It takes `fit`'s family, link, trials, exposure, success and reference.
    """
    check_options(advise, options, "prior", "scaling")
    regression = specify(formula, data, prior=Flat(), **options)
    design, family = regression.design, regression.family.name
    if family not in EFFECTS:
        raise InputError(f"Advice is for the binomial and poisson families, not {family}.")
    if design.terms == (INTERCEPT,):
        raise InputError("The formula has no predictor, so there is no effect to advise on.")
    sizes = sorted({float(effect) for effect in (EFFECTS[family] if effects is None else effects)})
    if not sizes or not all(0 < size <= 20 for size in sizes):
        raise InputError("Effect sizes lie above 0 and at most 20, on the link's scale.")
    candidates = [*CANDIDATES, *["conjugate"] * (family == "poisson")] if priors is None else list(priors)
    spec = {
        "name": "advice",
        "effective_size": 400,
        "data": {"family": family, "link": regression.link.name, "file": _standardised(regression)},
        "coefficients": (
            {"*": {"distribution": "symmetric", "size": sizes}}
            | ({INTERCEPT: _intercept(regression)} if design.has_intercept else {})
        ),
        "estimators": [{"prior": candidates}, {"method": "mle"}],
    }
    campaign = simulate(spec, replicates=replicates, seed=seed, workers=workers, progress=progress)
    unit = (
        f"a log {regression.link.ratio}" if regression.link.ratio else f"a change on the {regression.link.name} scale"
    )
    advice = Advice(campaign, sizes, unit, list(design.notes))
    warn(design.notes)
    return advice


def _standardised(regression: Regression) -> Design:
    """The rows on the standard scale, where errors in different terms compare. Equal binary rows are counted."""
    design = replace(regression.design, x=regression.scaling.columns(regression.design.x))
    if regression.family.kind != "binary":
        return design
    first, place = distinct_rows(design.x)
    return Design(design.x[first], np.zeros(len(first)), design.terms, np.bincount(place, design.size))


def _intercept(regression: Regression) -> float:
    """The linear predictor of the observed rate, kept off 0 and 1."""
    from scipy.optimize import brentq

    design = regression.design
    if regression.family.kind != "binary":
        return float(np.log((design.y.sum() + 0.5) / np.exp(design.offset).sum()))
    rate = (design.y.sum() + 0.5) / (design.size.sum() + 1)
    return round(brentq(lambda eta: regression.link.mean(on_arrays(), np.float64(eta)) - rate, -40, 40), 9)
