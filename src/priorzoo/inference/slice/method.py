"""The method `slice`."""

import logging

import numpy as np

from priorzoo.diagnostics.identification import prior_lacks
from priorzoo.inference.method import Case, Method, Run, Target
from priorzoo.inference.outcome import Outcome
from priorzoo.inference.result import Result
from priorzoo.inference.slice import chains
from priorzoo.inference.slice.extension import Goal, summarise_chains
from priorzoo.messages import Message, option
from priorzoo.models.collapse import prior_table
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_COSTLY_EVALUATIONS, _SOME_COEFFICIENTS, _MANY_COEFFICIENTS = 50, 10, 50
_TRY_NUTS = f"{option('method', 'nuts')} is likely to be faster on this model."


class Slice(Method):
    """Draws from the compiled slice sampler."""

    name = "slice"
    posterior_mean = many_priors = takes_weights = True

    def fit(self, regression: Regression, rows: Rows, run: Run) -> Result:
        _say_if_slow(regression)
        sample = chains.sample(rows, prior_table(regression), run.draws, run.chains, np.random.SeedSequence(run.seed))
        notes = sample.notes
        if sample.evaluations > _COSTLY_EVALUATIONS and len(regression.names) > _SOME_COEFFICIENTS:
            notes += (
                f"The slice sampler took {sample.evaluations:.0f} likelihood evaluations a draw, as happens with many "
                f"coefficients and few events. {_TRY_NUTS}",
            )
        return Result(regression.names, draws=regression.to_user(sample.draws), notes=notes)

    def summarise(self, case: Case, target: Target) -> Outcome:
        return self.summarise_some(case, np.arange(len(case.priors)), target)

    def summarise_some(self, case: Case, chosen: np.ndarray, target: Target) -> Outcome:
        """`summarise` for the priors at these positions."""
        if case.priors not in target.kept:  # Whether a prior has a variance does not depend on the sample.
            lacking = [prior_lacks(case.regression.with_prior(prior), moment=2).any() for prior in case.priors]
            target.kept[case.priors] = np.array(lacking)
        heavy = target.kept[case.priors][chosen]
        goal = Goal(target.effective_size, (1 - target.level) / 2, with_median=bool(heavy.any()))
        matrix, randoms = case.regression.scaling.matrix, case.randoms()[chosen]
        found = summarise_chains(case.rows, tables_of(case)[chosen], randoms, matrix, goal, target.stop)
        regressions = {k: case.regression.with_prior(case.priors[chosen[k]]) for k in np.flatnonzero(heavy).tolist()}
        return found.outcome(goal, case.rows, regressions)


def tables_of(case: Case) -> Table:
    """A table for each prior. One that the sample changes comes alone."""
    return prior_table(case.regression)[None] if case.tables is None else case.tables


def _say_if_slow(regression: Regression) -> None:
    """A fit's warnings come when it ends, which is too late for this one."""
    design, count = regression.design, len(regression.names)
    events = design.copies @ design.y
    if regression.family.kind == "binary":
        events = min(events, design.copies @ design.size - events)
    if regression.family.discrete and count >= _MANY_COEFFICIENTS and events < count:
        text = f"With {count} coefficients and {events:.0f} events, the slice sampler is slow. {_TRY_NUTS}"
        logging.getLogger("priorzoo").warning(Message(text))
