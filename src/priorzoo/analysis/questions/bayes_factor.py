"""Bayes factors for dropping terms. The smaller model's prior is the full one, conditioned on those zeros."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from priorzoo.analysis.questions.leave_one_out import expanded_likelihood
from priorzoo.analysis.record import Fitted
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.inference.marginal_likelihood import LogMarginal, log_marginal, log_marginal_from, require_marginal
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.priors.base import PlacedPrior, Prior, PriorContext
from priorzoo.reuse import reusing

_GRADES = ((150, "very strong"), (20, "strong"), (3, "positive"))  # Kass and Raftery (1995).
_FEWEST_DRAWS, _FEWEST_DRAWS_OF_MANY_ROWS = 4_000, 1_000
"""With fewer, the posterior is sampled again. On many rows that takes long, and the posterior is nearly normal."""
_MOST_FULL_SHARE = 0.2
"""If an expansion computes more of the rows in full, the compiled likelihood of all is as quick."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FrozenPrior(Prior):
    """A prior that has been placed already, so that it stays as it is when the design changes."""

    placed_prior: PlacedPrior
    scaling_name: str
    source: Prior

    name = "fixed"

    @classmethod
    def of(cls, regression: Regression, dropped: Iterable[int] = ()) -> FrozenPrior:
        """The regression's prior, given that the `dropped` coefficients are zero."""
        kept = np.ones(len(regression.design.terms), dtype=bool)
        kept[list(dropped)] = False
        position, pseudo = np.cumsum(kept) - 1, regression.placed_prior.pseudo
        left = (block.subset(kept[block.columns]) for block in regression.blocks)
        blocks = tuple(block._replace(columns=position[block.columns]) for block in left)
        placed_prior = replace(
            regression.placed_prior, blocks=blocks, pseudo=pseudo and pseudo._replace(x=pseudo.x[:, kept])
        )
        return cls(placed_prior=placed_prior, scaling_name=regression.scaling.name, source=regression.prior)

    def scaling(self, requested: str) -> str:
        return self.scaling_name

    def place(self, context: PriorContext) -> PlacedPrior:
        return self.placed_prior

    def written(self, exact: bool) -> str:
        return self.source.label

    def named(self, name: str) -> Prior | None:
        return self.source.named(name)


@reusing()
def _full_evidence(fitted: Fitted) -> LogMarginal:
    """Compute the full model's log marginal likelihood, from the fit's own draws if there are enough."""
    regression, draws = fitted.regression, fitted.result.draws
    regression.require_one_part("The marginal likelihood", "Compare models by leave-one-out.")
    require_marginal(regression)
    count = draws[..., 0].size if draws is not None and draws.shape[2] == len(regression.names) else 0
    seed = np.random.SeedSequence([fitted.run.seed, 4])
    if count >= _FEWEST_DRAWS_OF_MANY_ROWS and not regression.placed_prior.pseudo:
        expanded = expanded_likelihood(fitted)
        if expanded and len(expanded.full_rows) < _MOST_FULL_SHARE * len(fitted.design.y):
            return log_marginal_from(expanded.total, regression, seed, regression.to_engine(fitted.draws))
    return log_marginal(regression, seed, regression.to_engine(fitted.draws) if count >= _FEWEST_DRAWS else None)


def marginal_likelihood(fitted: Fitted) -> pd.Series:
    """The fit's log marginal likelihood."""
    fitted.require_posterior("The marginal likelihood")
    return pd.Series(dict(zip(("log_marginal", "error", "method"), _full_evidence(fitted), strict=True)), name="value")


def null_evidence(regression: Regression, columns: list[int], seed: int) -> LogMarginal:
    """The log marginal likelihood without these columns."""
    design = regression.design
    is_centred = regression.scaling.name == "standard" and not regression.placed_prior.pseudo
    if design.has_intercept and 0 in columns and is_centred:
        raise InputError(
            "Under the standard scaling the prior is on a centred intercept. To test it, use"
            f" {option('scaling', 'none')}."
        )
    if len(columns) < len(design.terms):
        null = replace(regression, design=design.without(columns), prior=FrozenPrior.of(regression, columns))
        return log_marginal(null, np.random.SeedSequence([seed, 5, *columns]))
    if regression.extras:
        raise InputError("That would leave no coefficient. Keep the intercept or another term.")
    return LogMarginal(float(regression.log_likelihood(np.zeros(0), design.offset) @ design.copies), 0.0, "quadrature")


def bayes_factors(fitted: Fitted, drop: str | Iterable[str] | None, c: float) -> pd.DataFrame:
    """Tabulate a Bayes factor for each test.

    `bf01` is the smaller model's marginal likelihood over the full model's.
    """
    fitted.require_posterior("A Bayes factor")
    regression, design = fitted.regression, fitted.design
    regression.require_one_part("A Bayes factor", "Compare models by leave-one-out.")
    if drop is None:
        blocks = design.blocks or {term: (j,) for j, term in enumerate(design.terms)}
        tests = {term: list(block) for term, block in blocks.items() if not (design.has_intercept and block == (0,))}
    else:
        terms = [drop] if isinstance(drop, str) else list(drop)
        tests = {" + ".join(terms): design.columns_of(terms)} if terms else {}
    if not tests:
        raise InputError("There is no term to drop. Name one, or add a predictor to the formula.")
    closed_form = METHODS[fitted.method].approximate_log_marginal

    def closed(design: Design) -> LogMarginal | None:
        log = closed_form(design, c)
        return None if log is None else LogMarginal(log, 0.0, "closed form")

    full, rows = closed(design) or _full_evidence(fitted), {}
    for name, columns in tests.items():
        null = closed(design.without(columns)) or null_evidence(regression, columns, fitted.run.seed)
        log, error = null.log - full.log, math.hypot(null.error, full.error)
        method = full.method if null.method == full.method else "bridge sampling"
        rows[name] = {
            "log_bf01": log,
            "error": error,
            "bf01": math.exp(log) if log < 709 else math.inf,
            "method": method,
            "reading": _interpretation(log, name),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("dropped")


def _interpretation(log_bf01: float, name: str) -> str:
    """The Bayes factor in words."""
    grade = next((word for bound, word in _GRADES if abs(log_bf01) > math.log(bound)), None)
    if grade is None:
        return f"The data hardly tell whether {name} matters."
    times = f"{math.exp(abs(log_bf01)):,.0f}" if abs(log_bf01) < 14 else f"10^{abs(log_bf01) / math.log(10):.0f}"
    verdict, side = ("dropping", "without") if log_bf01 > 0 else ("keeping", "with")
    return f"{grade.capitalize()} evidence for {verdict} {name}: the data are {times} times as likely {side} it."
