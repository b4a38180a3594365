"""Running every estimator on the samples of a chunk."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import states
from priorzoo.diagnostics.identification import check_identification, has_proper_posterior
from priorzoo.diagnostics.prediction_scores import SCORES, pooled_calibration_slopes, score
from priorzoo.diagnostics.separation import Separation
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.formulas.design_stack import DesignStack
from priorzoo.inference.method import CampaignSample, CampaignSettings, CampaignStack, failed_outcome
from priorzoo.inference.outcome import Outcome, Status
from priorzoo.inference.registry import METHODS
from priorzoo.models.collapse import collapse
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.predictive import Prediction, predict
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.base import PlacedPrior
from priorzoo.priors.scaling import SCALINGS
from priorzoo.progress import stop_flag
from priorzoo.simulations.running.batches import Batch, plan_batches
from priorzoo.simulations.running.chunks import NO_ESTIMATE, Chunk, Span
from priorzoo.simulations.running.derived import needs_posterior, record_derived
from priorzoo.simulations.running.drawn_samples import DrawnSamples
from priorzoo.simulations.running.user_estimators import run_user_estimator
from priorzoo.simulations.spec.study import CHAINS_STREAM, ESTIMATOR_STREAM, Study

_SMALL_SAMPLE = 3_000
"""Rows times the square of the terms, up to which a point estimator's kernel is quicker than its Python."""


class Evaluator:
    """Computes the chunks of one study. Threads may share it."""

    def __init__(self, study: Study) -> None:
        self.study, size = study, float(study.spec.effective_size)
        self._target = CampaignSettings(
            size, study.spec.level, study.draws, intervals=study.spec.data.files is None, stop=stop_flag()
        )
        monitored = frozenset(name for quantity in study.estimands.values() for name in quantity.names)
        self._target_with_chains = replace(self._target, keeps_chains=True, monitored=monitored.difference(study.terms))
        self.stop = self._target.stop
        for one in study.estimators:
            if one.function is None:
                grouped = bool(one.groups and study.scenarios[0].groups)
                METHODS[one.method].prepare(hierarchical=one.prior.learns_scales or grouped)
        shapes = zip((one.settings["link"] for one in study.scenarios), study.scenario_terms, strict=True)
        first: dict[object, int] = {}
        self._representative = [first.setdefault(shape, scenario) for scenario, shape in enumerate(shapes)]
        """For each scenario, the first with its link and terms. They share their batches and their priors' places."""
        self._batches = {scenario: plan_batches(study, scenario) for scenario in first.values()}
        self._modelled = {scenario: _modelled_terms(study, scenario) for scenario in first.values()}
        self._placements: dict[tuple[int, int], PlacedPrior] = {}
        kind = FAMILIES[study.spec.data.family].kind
        self._base_family = next(family for family in FAMILIES.values() if family.kind == kind and not family.extends)

    def begin(self, span: Span) -> Callable[[], Chunk]:
        """Do the part of a span that holds the GIL, and return the rest. Once `stop` is set, its chunk is incomplete.

        That part is drawing small samples, and any point estimates that take them one by one. With large ones, kernels
        take the time.
        """
        study, batches = self.study, self._batches[self._representative[span.scenario]]
        data, terms = study.spec.data, len(study.scenario_terms[span.scenario])
        out = Chunk.of(study, span)

        def prepare(rows: range) -> DrawnSamples:
            samples = self._draw(out, rows)
            for batch in batches:
                if batch.quick:
                    self._run_batch(batch, samples, out)
            return samples

        def finish(groups: Iterable[DrawnSamples]) -> Chunk:
            held_out: dict[int, list[tuple[int, Design, Prediction]]] = {}
            for samples in self._until_stopped(groups):
                out.separation[samples.first : samples.first + len(samples)] = samples.separation
                for batch in batches:
                    if not batch.quick:
                        self._run_batch(batch, samples, out)
                for (i, k), prediction in samples.predictions.items():
                    held_out.setdefault(k, []).append((samples.first + i, samples.test_rows[i][0], prediction))
            for k, folds in held_out.items():
                slopes = pooled_calibration_slopes(self._base_family, [fold[1:] for fold in folds])
                out.scores[[fold[0] for fold in folds], k, SCORES.index("calibration_slope")] = slopes
            modelled = self._modelled[self._representative[span.scenario]]
            estimated = np.isfinite(out.figures[:, :, :terms, 0]).all(axis=2, where=modelled)
            out.status[~estimated & (out.status != Status.NONEXISTENT)] = Status.FAILED
            lacking = np.isin(out.status, NO_ESTIMATE)
            out.figures[lacking], out.scores[lacking], out.ranks[lacking] = np.nan, np.nan, -1
            out.inclusion[lacking] = np.nan
            return out

        every = range(len(out.truth))
        if data.predicts:  # One sample at a time, since its test rows are many.
            return partial(finish, (prepare(every[row : row + 1]) for row in every))
        if study.scenarios[span.scenario].settings["n"] * terms**2 <= _SMALL_SAMPLE and not data.generator:
            return partial(finish, [prepare(every)])
        return lambda: finish([prepare(every)])

    def _until_stopped[T](self, items: Iterable[T]) -> Iterator[T]:
        return takewhile(lambda _: not self.stop[0], items)

    def _draw(self, out: Chunk, rows: range) -> DrawnSamples:
        """The samples of these rows of the chunk, whose truths it records. Once stopped, it may give only some."""
        study, scenario, terms = self.study, out.span.scenario, self.study.scenario_terms[out.span.scenario]
        replicates = range(out.span.start + rows.start, out.span.start + rows.stop)
        if study.draws_quickly(scenario):
            designs, truths = study.simulated_samples(scenario, replicates)
        else:
            drawn = [study.sample(scenario, replicates[0])]
            drawn += (study.sample(scenario, replicate) for replicate in self._until_stopped(replicates[1:]))
            if any(design.terms != terms for design, _ in drawn):
                raise InputError(
                    "Spec key 'data.generator' must name the same true coefficients throughout a scenario."
                )
            designs, truths = DesignStack.of([design for design, _ in drawn]), np.array([truth for _, truth in drawn])
        own, test_rows = out.truth[rows.start : rows.start + len(truths)], []
        own[:, : len(terms)] = truths
        if study.estimands:
            own[:, len(terms) :] = list(map(partial(study.true_estimands, scenario), replicates, truths))
        if study.spec.data.predicts:
            test_rows = list(map(partial(study.test_rows, scenario), replicates, truths))
        link = LINKS[study.link(scenario)]
        return DrawnSamples(rows.start, designs, self._base_family, link, slice(len(terms)), test_rows)

    def _run_batch(self, batch: Batch, samples: DrawnSamples, out: Chunk) -> None:
        """Settle what one call to a kernel can, and then go through the other samples one by one."""
        if formula := self.study.estimators[batch.members[0]].formula:
            samples = samples.under_formula(formula)
        target = self._target_with_chains if needs_posterior(self.study, batch.members[0]) else self._target
        settled, left = self._run_stack(batch, samples, target, out)
        waiting, cases = [], []
        for i in self._until_stopped(left):
            found = self._case(batch, samples, i, out.span) if batch.method else self._call(batch, samples, i, out.span)
            if isinstance(found, Outcome):
                self._record(batch, samples, i, found, out)
            else:
                waiting.append(i)
                cases.append(found if settled is None else found._replace(settled=settled[i]))
        if batch.method:
            for i, case, outcome in zip(waiting, cases, batch.method.summarise_each(cases, target), strict=False):
                self._record(batch, samples, i, outcome, out, case.regression)

    def _run_stack(
        self, batch: Batch, samples: DrawnSamples, target: CampaignSettings, out: Chunk
    ) -> tuple[Array | None, Iterable[int]]:
        """Record what the method finds for all the samples at once. Returns that, and the samples that need more."""
        placed, one = batch.stacked_prior, self.study.estimators[batch.members[0]]
        if batch.method is None or batch.tables is None or placed is None:
            return None, range(len(samples))
        stack = samples.stack(FAMILIES[one.family], one.prior.scaling(self.study.spec.model.scaling))
        stack = stack._replace(regression=stack.regression.with_prior(one.prior, placed))
        identified = ~samples.needs_prior | placed.proper
        figures = batch.method.summarise_stack(CampaignStack(stack, batch.tables, identified), target)
        if figures is None or not target.figures_suffice:
            return figures, range(len(samples))
        out.record_figures(samples.first, batch.members, figures, samples.columns)
        left = np.isnan(figures).any(axis=(1, 2, 3))
        if len(placed.flat_columns) == figures.shape[2]:  # No prior makes up for anything.
            out.status[samples.first + np.flatnonzero(~identified), batch.members[0]] = Status.NONEXISTENT
            left &= identified
        return figures, np.flatnonzero(left).tolist()

    def _record(
        self,
        batch: Batch,
        samples: DrawnSamples,
        i: int,
        outcome: Outcome,
        out: Chunk,
        regression: Regression | None = None,
    ) -> None:
        row = samples.first + i
        out.record(row, batch.members, outcome, samples.columns)
        if self.stop[0]:
            return
        if needs_posterior(self.study, batch.members[0]):
            record_derived(self.study, out, row, batch.members, outcome, regression)
        if not samples.test_rows:
            return
        rows, true_mean = samples.test_rows[i]
        for k, sampled in zip(batch.members, outcome.sampled, strict=False):
            family = FAMILIES[self.study.estimators[k].family]
            prediction = predict(family, samples.link, rows, *sampled)
            out.scores[row, k] = score(family, rows, prediction, true_mean)
            if self.study.spec.data.files and out.status[row, k] not in NO_ESTIMATE:
                samples.predictions[i, k] = prediction

    def _case(self, batch: Batch, samples: DrawnSamples, i: int, span: Span) -> CampaignSample | Outcome:
        """What the method is given, or the outcome at once where there is nothing to fit."""
        study, first, terms = self.study, batch.members[0], len(samples.designs.whole.terms)
        needs_prior = bool(samples.needs_prior[i])
        try:
            regression, rows = self._regression(first, samples, i, span.scenario)
            if regression.placed_prior.pseudo:
                if not regression.placed_prior.proper:
                    check_identification(regression, rows)
            elif _is_unbounded(regression, rows, needs_prior) and not has_proper_posterior(regression, rows):
                return Outcome.lacking(1, terms, Status.NONEXISTENT)
        except InputError as error:
            return failed_outcome(len(batch.members), terms, error)
        stream = partial(study.seed, span.scenario, span.start + samples.first + i)
        return CampaignSample(
            regression,
            rows,
            batch.priors,
            randoms=lambda: states(stream(CHAINS_STREAM), len(study.estimators))[batch.members],
            seed=lambda: int(stream(ESTIMATOR_STREAM, first).generate_state(1)[0]),
            tables=batch.tables,
        )

    def _regression(self, k: int, samples: DrawnSamples, i: int, scenario: int) -> tuple[Regression, Rows]:
        """Estimator k's regression and rows, on sample i."""
        one, key, design = self.study.estimators[k], (k, self._representative[scenario]), samples.design(i)
        prior, scaling = one.prior, one.prior.scaling(self.study.spec.model.scaling)
        if scaling not in SCALINGS or (design.groups and one.groups):
            regression = self.study.regression(scenario, design, one)
            return regression, collapse(regression)
        base, rows = samples.regression(i, FAMILIES[one.family], scaling)
        regression = base.with_prior(prior, self._placements.get(key))
        if not prior.adapts:
            self._placements[key] = regression.placed_prior
        return regression, collapse(regression) if regression.prior_in_likelihood else rows

    def _call(self, batch: Batch, samples: DrawnSamples, i: int, span: Span) -> Outcome:
        """The outcome of the user's function."""
        k, replicate = batch.members[0], span.start + samples.first + i
        rng = np.random.default_rng(self.study.seed(span.scenario, replicate, ESTIMATOR_STREAM, k))
        return run_user_estimator(self.study.estimators[k], samples.design(i), rng, self.study)


def _modelled_terms(study: Study, scenario: int) -> np.ndarray:
    """(estimator, term): whether its model has that coefficient."""
    terms = study.scenario_terms[scenario]
    if not any(one.formula for one in study.estimators):
        return np.ones((len(study.estimators), len(terms)), bool)
    design = study.placeholder_sample(scenario)
    return np.array([np.isin(terms, one.design(design).terms) for one in study.estimators])


def _is_unbounded(regression: Regression, rows: Rows, needs_prior: bool) -> bool:
    """Whether the rows leave a coefficient unbounded. A hurdle's may do so where the Poisson's do not."""
    if needs_prior or not regression.family.truncated or regression.placed_prior.proper:
        return needs_prior
    separation = Separation.of(rows)
    return separation.kind != "none" or bool(separation.collinear.any())
