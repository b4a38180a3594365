"""Running every estimator on a sample. Those that share a likelihood share one call to a kernel."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile

import numpy as np

from priorzoo.analysis.methods import METHODS
from priorzoo.arrays import Array
from priorzoo.compiled.random import states
from priorzoo.diagnostics.collinearity import aliased
from priorzoo.diagnostics.identification import examine, without_mean, without_variance
from priorzoo.diagnostics.separation import KINDS, Separation
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.inference.intervals import at_level
from priorzoo.inference.modes.doubts import local_doubts
from priorzoo.inference.pymc.samplers import Reusable
from priorzoo.inference.quadrature import framing
from priorzoo.inference.quadrature.refinement import Integrals
from priorzoo.inference.slice import chains
from priorzoo.inference.slice.extension import Goal, extend, summarise_chains
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Conjugate, Flat
from priorzoo.priors.base import Placement
from priorzoo.simulations.running.batches import Batch, plan
from priorzoo.simulations.running.chunks import NO_ESTIMATE, Chunk, Span, Status
from priorzoo.simulations.spec.study import CHAINS, OTHERS, Study

_SMALL_SAMPLE = 3_000
"""Rows times the square of the terms, up to which a point estimator's kernel is quicker than its Python."""
_MOST_PYMC_GROWTH = 50


@dataclass
class _Sample:
    """A sample, its row of the chunk, and the collapsed rows that its estimators share."""

    scenario: int
    replicate: int
    design: Design
    figures: Array
    status: np.ndarray
    ess: Array
    errors: dict[int, str]
    shared: dict[tuple[str, str], tuple[Regression, Rows]] = field(default_factory=dict)
    needs_prior: bool = False
    """Whether it is separated or collinear."""
    grids: dict[int, Integrals] = field(default_factory=dict)
    """Each quadrature batch's results, under its first member."""


class Evaluator:
    """Computes the chunks of one study. Threads may share it."""

    def __init__(self, study: Study) -> None:
        self.study, self.stop = study, np.zeros(1, dtype=np.uint8)
        self._goal = Goal(float(study.spec.effective_size), (1 - study.level) / 2, with_median=False)
        self._samplers: dict[tuple[object, ...], Reusable] = {}
        self._placements: dict[tuple[int, str], Placement] = {}
        self._pymc_lock = threading.Lock()
        links = {scenario.settings["link"]: index for index, scenario in enumerate(study.scenarios)}
        self._batches = {link: plan(study, index) for link, index in links.items()}

    def begin(self, span: Span) -> Callable[[], Chunk]:
        """Do the part of a span that holds the GIL, and return the rest. Once `stop` is set, its chunk is incomplete.

        That part is drawing small samples and their point estimates. With large ones, kernels take the time.
        """
        study, settings = self.study, self.study.scenarios[span.scenario].settings
        out, batches = Chunk.empty(span, len(study.estimators), len(study.terms)), self._batches[settings["link"]]

        def prepare() -> list[_Sample]:
            samples = [self._draw(out, row) for row in self._until_stopped(range(len(out.truth)))]
            self._estimate(samples, [batch for batch in batches if batch.quick])
            return samples

        def finish(samples: list[_Sample]) -> Chunk:
            self._estimate(samples, [batch for batch in batches if not batch.quick])
            estimated = np.isfinite(out.figures[..., 0]).all(axis=2)
            out.status[~estimated & (out.status != Status.NONEXISTENT)] = Status.FAILED
            out.figures[np.isin(out.status, NO_ESTIMATE)] = np.nan
            return out

        if settings["n"] * len(study.terms) ** 2 <= _SMALL_SAMPLE and not study.spec.data.generator:
            return partial(finish, prepare())
        return lambda: finish(prepare())

    def _until_stopped[T](self, items: Iterable[T]) -> Iterator[T]:
        return takewhile(lambda _: not self.stop[0], items)

    def _draw(self, out: Chunk, row: int) -> _Sample:
        scenario, replicate = out.span.scenario, out.span.start + row
        design, truth = self.study.sample(scenario, replicate)
        if design.terms != self.study.terms:
            raise InputError("Spec key 'data.generator' must name the same true coefficients every time.")
        sample = _Sample(scenario, replicate, design, out.figures[row], out.status[row], out.ess[row], out.errors)
        separation = Separation.of(self._model(sample, 0, flat=True)[1])
        out.truth[row], out.separation[row] = truth, KINDS.index(separation.kind)
        if not separation.determined:
            sample.needs_prior = separation.kind != "none" or bool(aliased(separation.xt).any())
        return sample

    def _estimate(self, samples: list[_Sample], batches: list[Batch]) -> None:
        for batch in batches:
            self._integrate(samples, batch)
            for sample in self._until_stopped(samples):
                with self._counted(sample, batch.members):
                    self._run(sample, batch)

    @contextmanager
    def _counted(self, sample: _Sample, members: list[int]) -> Iterator[None]:
        """Count an error as a failure. The user's code and PyMC may raise anything; ours only what is listed."""
        one = self.study.estimators[members[0]]
        foreign = one.function or METHODS[one.method].through_pymc
        expected: tuple[type[Exception], ...] = (Exception,) if foreign else (InputError, np.linalg.LinAlgError)
        try:
            yield
        except expected as error:
            sample.status[members] = Status.FAILED
            for k in members:
                sample.errors.setdefault(
                    k, str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                )

    def _model(self, sample: _Sample, k: int, *, flat: bool = False) -> tuple[Regression, Rows]:
        """Estimator k's regression and rows, or with `flat` those of the data alone."""
        one = self.study.estimators[k]
        prior = Flat() if flat else one.prior
        key = (one.family, prior.scaling(self.study.spec.model.scaling))
        if key not in sample.shared:
            base = self.study.regression(sample.scenario, sample.design, one).with_prior(
                Flat() if key[1] == "standard" else prior
            )
            sample.shared[key] = base, collapse(base)
        base, rows = sample.shared[key]
        regression = base if flat else base.with_prior(prior, self._placements.get((k, base.link.name)))
        if not (flat or prior.adapts):
            self._placements[k, base.link.name] = regression.placement
        return regression, collapse(regression) if isinstance(prior, Conjugate) else rows

    def _integrate(self, samples: list[_Sample], batch: Batch) -> None:
        """Run a quadrature batch's grids for all the samples at once, where they share its priors."""
        k = batch.members[0]
        if self.study.estimators[k].method == "quadrature" and batch.tables is not None and not self.stop[0]:
            regressions, rows = zip(*(self._model(sample, k) for sample in samples), strict=True)
            matrices = [regression.scaling.matrix for regression in regressions]
            grids = framing.shared(rows, batch.tables, matrices, self.stop, self.study.level)
            for sample, grid in zip(samples, grids, strict=True):
                sample.grids[k] = grid

    def _run(self, sample: _Sample, batch: Batch) -> None:
        k = batch.members[0]
        one, p = self.study.estimators[k], len(self.study.terms)
        if one.function:
            return self._users(sample, k)
        regression, rows = self._model(sample, k)
        if batch.tables is None and not regression.placement.proper:
            if regression.placement.pseudo:
                examine(regression, rows)
            elif sample.needs_prior:
                sample.status[k] = Status.NONEXISTENT
                return None
        if one.method in ("slice", "quadrature"):
            return self._posterior_means(sample, batch, regression, rows)
        if METHODS[one.method].through_pymc:
            return self._through_pymc(sample, k, regression, rows)
        estimate = METHODS[one.method].estimate
        assert estimate is not None
        result = at_level(estimate(regression, rows), regression, self.study.level)
        assert result.figures is not None
        sample.figures[k] = result.figures[:p]
        return None

    def _posterior_means(self, sample: _Sample, batch: Batch, regression: Regression, rows: Rows) -> None:
        members, matrix = np.array(batch.members), regression.scaling.matrix
        tables = prior_table(regression)[None] if batch.tables is None else batch.tables
        if self.study.estimators[members[0]].method == "quadrature":
            grid = sample.grids.pop(batch.members[0], None)
            if grid is None:
                grid = framing.single(rows, tables[0], matrix, framing.TOLERANCE, self.study.level)
            sample.figures[members] = grid.summaries
            rough = ~(grid.errors <= framing.TOLERANCE)
            members, tables = members[rough], tables[rough]
            if not len(members):
                return
            sample.status[members] = Status.FALLBACK
        randoms = states(self.study.seed(sample.scenario, sample.replicate, CHAINS), len(self.study.estimators))
        goal = self._goal._replace(with_median=batch.heavy)
        found = summarise_chains(rows, tables, randoms[members], matrix, goal, self.stop)
        sample.figures[members], sample.ess[members] = found.figures[..., :4], found.sizes[:, 0]
        started = ~np.isnan(found.sizes[:, 0])
        if batch.heavy:
            for k, figures in zip(members[started], found.figures[started], strict=True):
                self._medians(sample, k, self._model(sample, k)[0], rows, figures[:, 4])
        sample.status[members[found.short(goal)]] = Status.SHORT
        sample.status[members[found.missed]] = Status.MISSED_MODE
        for k in members[~started]:
            sample.status[k] = Status.FAILED
            sample.errors.setdefault(int(k), chains.NO_START)

    def _medians(self, sample: _Sample, k: int, regression: Regression, rows: Rows, medians: Array) -> None:
        sample.figures[k, without_variance(regression, rows), 1] = np.inf
        if (lacking := without_mean(regression, rows)).any():
            sample.figures[k, lacking, 0], sample.figures[k, lacking, 1] = medians[lacking], np.nan
            sample.status[k] = Status.MEDIAN

    def _through_pymc(self, sample: _Sample, k: int, regression: Regression, rows: Rows) -> None:
        one = self.study.estimators[k]
        seed = int(self.study.seed(sample.scenario, sample.replicate, OTHERS, k).generate_state(1)[0])
        with self._pymc_lock:
            key = (one.method, *Reusable.shape_of(regression))
            if key not in self._samplers:
                self._samplers[key] = Reusable(regression, one.method)
        divergences = 0

        def draw(count: int) -> Array:
            nonlocal divergences
            draws, divergences = self._samplers[key].draws(regression, count, seed)
            return draws

        found, draws = extend(draw, self._goal, _MOST_PYMC_GROWTH, self.stop)
        sample.figures[k], sample.ess[k] = found.figures[0, :, :4], found.sizes[0, 0]
        self._medians(sample, k, regression, rows, found.figures[0, :, 4])
        if local_doubts(regression, rows, draws):
            sample.status[k] = Status.MISSED_MODE
        elif divergences:
            sample.status[k] = Status.DIVERGED
        elif found.short(self._goal)[0]:
            sample.status[k] = Status.SHORT

    def _users(self, sample: _Sample, k: int) -> None:
        function, p = self.study.estimators[k].function, len(self.study.terms)
        assert function is not None
        rng = np.random.default_rng(self.study.seed(sample.scenario, sample.replicate, OTHERS, k))
        # A copy, so that code which alters its sample cannot alter the other estimators'.
        answer = np.asarray(function(sample.design.take(np.arange(len(sample.design.y))), rng), dtype=float)
        if answer.shape not in ((p,), (3, p)):
            raise InputError(f"It returned shape {answer.shape}. Return {p} estimates, or (estimates, lower, upper).")
        sample.figures[k][:, [0] if answer.ndim == 1 else [0, 2, 3]] = np.atleast_2d(answer).T
