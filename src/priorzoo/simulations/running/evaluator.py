"""Running every estimator on the samples of a chunk."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import states
from priorzoo.diagnostics.identification import check_identification, has_proper_posterior
from priorzoo.diagnostics.prediction_scores import SCORES, pooled_calibration_slopes, score
from priorzoo.diagnostics.separation import KINDS, Separation
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.inference.method import CampaignSample, CampaignSettings, failed_outcome
from priorzoo.inference.outcome import Outcome, Status
from priorzoo.inference.registry import METHODS
from priorzoo.models.collapse import collapse
from priorzoo.models.families import FAMILIES, Family
from priorzoo.models.links import LINKS
from priorzoo.models.predictive import Prediction, predict
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.base import PlacedPrior
from priorzoo.priors.registry import DEFAULT_PRIOR
from priorzoo.priors.scaling import SCALINGS
from priorzoo.progress import stop_flag
from priorzoo.simulations.running.batches import Batch, plan_batches
from priorzoo.simulations.running.chunks import NO_ESTIMATE, Chunk, Span
from priorzoo.simulations.running.derived import needs_posterior, record_derived
from priorzoo.simulations.running.user_estimators import run_user_estimator
from priorzoo.simulations.spec.study import CHAINS_STREAM, ESTIMATOR_STREAM, Study
from priorzoo.simulations.spec.submodels import Submodel

_SMALL_SAMPLE = 3_000
"""Rows times the square of the terms, up to which a point estimator's kernel is quicker than its Python."""


@dataclass
class _Sample:
    """A sample, its row of the chunk, and the collapsed rows that its estimators share."""

    scenario: int
    replicate: int
    row: int
    design: Design
    columns: slice | np.ndarray
    """Where the design's terms stand among the chunk's."""
    shared: dict[tuple[str, str], tuple[Regression, Rows]] = field(default_factory=dict)
    needs_prior: bool = False
    """Whether it is separated or collinear."""
    test_rows: tuple[Design, Array | None] | None = None
    """The rows to predict, and their true means."""
    predictions: dict[int, Prediction] = field(default_factory=dict)
    """Each estimator's, in cross-validation."""
    submodels: dict[str, "_Sample"] = field(default_factory=dict)
    """The same sample under each estimator's formula."""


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

        That part is drawing small samples and their point estimates. With large ones, kernels take the time.
        """
        study, batches = self.study, self._batches[self._representative[span.scenario]]
        data, terms = study.spec.data, len(study.scenario_terms[span.scenario])
        out = Chunk.of(study, span)

        def prepare(rows: Iterable[int]) -> list[_Sample]:
            samples = [self._draw_sample(out, row) for row in self._until_stopped(rows)]
            for batch in batches:
                if batch.quick:
                    self._run_batch(batch, samples, out)
            return samples

        def finish(groups: Iterable[list[_Sample]]) -> Chunk:
            held_out: dict[int, list[tuple[int, Design, Prediction]]] = {}
            for samples in groups:
                for batch in batches:
                    if not batch.quick:
                        self._run_batch(batch, samples, out)
                for sample in samples:
                    for k, prediction in sample.predictions.items():
                        assert sample.test_rows is not None
                        held_out.setdefault(k, []).append((sample.row, sample.test_rows[0], prediction))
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
            return partial(finish, (prepare([row]) for row in every))
        if study.scenarios[span.scenario].settings["n"] * terms**2 <= _SMALL_SAMPLE and not data.generator:
            return partial(finish, [prepare(every)])
        return lambda: finish([prepare(every)])

    def _until_stopped[T](self, items: Iterable[T]) -> Iterator[T]:
        return takewhile(lambda _: not self.stop[0], items)

    def _draw_sample(self, out: Chunk, row: int) -> _Sample:
        scenario, replicate = out.span.scenario, out.span.start + row
        design, truth = self.study.sample(scenario, replicate)
        if design.terms != self.study.scenario_terms[scenario]:
            raise InputError("Spec key 'data.generator' must name the same true coefficients throughout a scenario.")
        sample = _Sample(scenario, replicate, row, design, slice(len(truth)))
        kind, sample.needs_prior = self._separation(sample)
        out.truth[row, : len(truth)], out.separation[row] = truth, KINDS.index(kind)
        if self.study.estimands:
            out.truth[row, len(truth) :] = self.study.true_estimands(scenario, replicate, truth)
        if self.study.spec.data.predicts:
            sample.test_rows = self.study.test_rows(scenario, replicate, truth)
        return sample

    def _separation(self, sample: _Sample) -> tuple[str, bool]:
        """Its kind of separation, and whether it needs a prior."""
        separation = Separation.of(self._base_regression(sample, self._base_family, "standard")[1])
        kind, (rows, terms) = separation.reduced().kind, sample.design.x.shape
        return kind, kind != "none" or terms > rows or bool(separation.collinear.any())

    def _under_formula(self, sample: _Sample, formula: str) -> _Sample:
        """The sample with only a formula's terms. Its predictions are kept with the whole one's."""
        if formula not in sample.submodels:
            model = Submodel.of(formula, sample.design)
            own = replace(sample, design=model.applied_to(sample.design), columns=np.array(model.columns))
            own.shared, own.submodels = {}, {}
            own.needs_prior = sample.needs_prior and self._separation(own)[1]
            if sample.test_rows is not None:
                own.test_rows = model.applied_to(sample.test_rows[0]), sample.test_rows[1]
            sample.submodels[formula] = own
        return sample.submodels[formula]

    def _run_batch(self, batch: Batch, samples: list[_Sample], out: Chunk) -> None:
        waiting, cases = [], []
        if formula := self.study.estimators[batch.members[0]].formula:
            samples = [self._under_formula(sample, formula) for sample in samples]
        for sample in self._until_stopped(samples):
            found = self._case(sample, batch) if batch.method else self._run_function(sample, batch.members[0])
            if isinstance(found, Outcome):
                self._record(sample, batch, found, out)
            else:
                waiting.append(sample)
                cases.append(found)
        if batch.method:
            target = self._target_with_chains if needs_posterior(self.study, batch.members[0]) else self._target
            for sample, case, outcome in zip(waiting, cases, batch.method.summarise_each(cases, target), strict=False):
                self._record(sample, batch, outcome, out, case.regression)

    def _record(
        self, sample: _Sample, batch: Batch, outcome: Outcome, out: Chunk, regression: Regression | None = None
    ) -> None:
        out.record(sample.row, batch.members, outcome, sample.columns)
        if self.stop[0]:
            return
        if needs_posterior(self.study, batch.members[0]):
            record_derived(self.study, out, sample.row, batch.members, outcome, regression)
        if sample.test_rows is None:
            return
        (rows, true_mean), link = sample.test_rows, LINKS[self.study.link(sample.scenario)]
        for k, sampled in zip(batch.members, outcome.sampled, strict=False):
            family = FAMILIES[self.study.estimators[k].family]
            prediction = predict(family, link, rows, *sampled)
            out.scores[sample.row, k] = score(family, rows, prediction, true_mean)
            if self.study.spec.data.files and out.status[sample.row, k] not in NO_ESTIMATE:
                sample.predictions[k] = prediction

    def _case(self, sample: _Sample, batch: Batch) -> CampaignSample | Outcome:
        """What the method is given, or the outcome at once where there is nothing to fit."""
        study, first = self.study, batch.members[0]
        try:
            regression, rows = self._regression(sample, first)
            if regression.placed_prior.pseudo:
                if not regression.placed_prior.proper:
                    check_identification(regression, rows)
            elif _needs_prior(sample, regression, rows) and not has_proper_posterior(regression, rows):
                return Outcome.lacking(1, len(sample.design.terms), Status.NONEXISTENT)
        except InputError as error:
            return failed_outcome(len(batch.members), len(sample.design.terms), error)
        stream = partial(study.seed, sample.scenario, sample.replicate)
        return CampaignSample(
            regression,
            rows,
            batch.priors,
            randoms=lambda: states(stream(CHAINS_STREAM), len(study.estimators))[batch.members],
            seed=lambda: int(stream(ESTIMATOR_STREAM, first).generate_state(1)[0]),
            tables=batch.tables,
        )

    def _base_regression(self, sample: _Sample, family: Family, scaling: str) -> tuple[Regression, Rows]:
        """A regression of this family and scaling, with no prior or groups, and the rows that all such share."""
        if (family.name, scaling) not in sample.shared:
            design = replace(sample.design, groups=()) if sample.design.groups else sample.design
            base = Regression(design, family, LINKS[self.study.link(sample.scenario)], DEFAULT_PRIOR, scaling)
            base = base.with_prior(DEFAULT_PRIOR, PlacedPrior(()))
            sample.shared[family.name, scaling] = base, collapse(base)
        return sample.shared[family.name, scaling]

    def _regression(self, sample: _Sample, k: int) -> tuple[Regression, Rows]:
        """Estimator k's regression and rows."""
        one, key = self.study.estimators[k], (k, self._representative[sample.scenario])
        prior, scaling = one.prior, one.prior.scaling(self.study.spec.model.scaling)
        if scaling not in SCALINGS or (sample.design.groups and one.groups):
            regression = self.study.regression(sample.scenario, sample.design, one)
            return regression, collapse(regression)
        base, rows = self._base_regression(sample, FAMILIES[one.family], scaling)
        regression = base.with_prior(prior, self._placements.get(key))
        if not prior.adapts:
            self._placements[key] = regression.placed_prior
        return regression, collapse(regression) if regression.prior_in_likelihood else rows

    def _run_function(self, sample: _Sample, k: int) -> Outcome:
        rng = np.random.default_rng(self.study.seed(sample.scenario, sample.replicate, ESTIMATOR_STREAM, k))
        return run_user_estimator(self.study.estimators[k], sample.design, rng, self.study)


def _modelled_terms(study: Study, scenario: int) -> np.ndarray:
    """(estimator, term): whether its model has that coefficient."""
    terms = study.scenario_terms[scenario]
    if not any(one.formula for one in study.estimators):
        return np.ones((len(study.estimators), len(terms)), bool)
    design = study.placeholder_sample(scenario)
    return np.array([np.isin(terms, one.design(design).terms) for one in study.estimators])


def _needs_prior(sample: _Sample, regression: Regression, rows: Rows) -> bool:
    """Whether the rows leave a coefficient unbounded. A hurdle's may do so where the Poisson's do not."""
    if sample.needs_prior or not regression.family.truncated or regression.placed_prior.proper:
        return sample.needs_prior
    separation = Separation.of(rows)
    return separation.kind != "none" or bool(separation.collinear.any())
